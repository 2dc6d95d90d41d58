"""Compares the schemas of PFCP and GTPv2-C with the tables of their specifications."""

import os
import re
import shutil
import tempfile
import unittest
from dataclasses import dataclass, field
from pathlib import Path

from datagram_standards import Row, Standard, Table, fold
from generator.model import Type
from generator.resolve import Loader
from generator.tlv.layouts import Layouts
from generator.tlv.shapes import INSTANCE_SHIFT, Format, Ie

SCHEMAS = Path(__file__).resolve().parents[2] / "codec" / "schemas"
STANDARDS = os.environ.get("N1N2_STANDARDS")


@dataclass(frozen=True)
class Protocol:
    name: str
    text: str
    message_table: str
    ie_table: str
    other_names: dict[str, list[int]]
    """What a message's table calls an IE type, where the table of types has another name."""
    differences: list[str]
    """All that the comparison is expected to find, each for a reason."""
    least_compared: int
    by_clause: dict[str, dict[str, int]] = field(default_factory=dict)
    """Names whose type depends on the clause that uses them."""


PFCP = Protocol(
    "pfcp",
    "29244-19.5.0",
    "7.3-1",
    "8.1.2-1",
    other_names={
        "DNN": [159],
        "GTP-U Path QoS Report": [239],
        "IP Multicast Addressing Info": [188],
        "Join IP Multicast Information": [189],
        "Leave IP Multicast Information": [190],
        "MAC Addressed Detected": [144],
        "N6 Delay Measurement Report": [356],
        "PFCP Session Retention Information": [183],
        "QoS Information": [240],
        "Query Packet Rate Status": [263],
        "Redundant Transmission Detection Parameters": [255],
    },
    by_clause={
        "Packet Rate Status Report": {"7.5.5": 264, "7.5.7": 252, "7.5.8": 252},
        "TSC Management Information": {"7.5.4": 199, "7.5.5": 200, "7.5.8": 201},
        "Update BAR": {"7.5.4": 86, "7.5.9": 12},
        "Usage Report": {"7.5.5": 78, "7.5.7": 79, "7.5.8": 80},
    },
    differences=[
        "message 17 is PFCP Session Set Modification Response, "
        "not PFCP Session Set Modifcation Response",
        # Each is mandatory on some interfaces only.
        "CreatePdr.precedence is mandatory in the table",
        "IpMulticastAddressingInfo.source_ip_address is mandatory in the table",
        "SessionEstablishmentRequest.mbs_session_n4mb_control_information "
        "is mandatory in the table",
        # One record serves both tables of the IE type.
        "DirectReportingInformation.reporting_flags is not in 7.5.4.18-2",
        "SessionReport.access_availability_report is not in 7.5.7.3-1",
        "SessionReport.traffic_parameter_measurement_report is not in 7.5.7.3-1",
        # Each replaces an IE that repeats, or there is one for each QER or vendor.
        "NodeReportRequest.vendor_specific_node_report_type is a list",
        "SessionDeletionResponse.packet_rate_status_report is a list",
        "SessionModificationRequest.dscp_to_ppi_control_information is a list",
        "SessionReportRequest.packet_rate_status_report is a list",
        "UpdateForwardingParameters.extended_transport_level_marking is a list",
        "UpdateForwardingParameters.header_handling_control_rule is a list",
        "UpdateUrr.additional_monitoring_time is a list",
        # The IE's figure has more octets that are always there than table 8.1.2-1 counts.
        "type 43 has 2 octets or more, not 1",
        "type 98 has 3 octets or more, not 1",
        "type 115 has 5 octets or more, not 1",
        "type 152 has 9 octets or more, not 7",
        "type 180 has 2 octets or more, not 1",
        "type 278 has 3 octets or more, not 1",
        "type 306 has 15 octets or more, not 5",
        "type 357 has 5 octets or more, not 1",
        "type 393 has 2 octets or more, not 1",
        # A count of no MAC addresses is accepted.
        "type 144 has 1 octets or more, not 7",
        "type 145 has 1 octets or more, not 7",
        # The address is one of two optional fields, of which a `require` demands one.
        "type 280 has 0 octets or more, not 4",
    ],
    least_compared=880,
)

GTPV2 = Protocol(
    "gtpv2",
    "29274-19.6.0",
    "6.1-1",
    "8.1-1",
    other_names={
        "Local Distinguished Name (LDN)": [151],
        "Local Distinguished Name (LDN)Name": [151],
        "MM Context": [103, 104, 105, 106, 107, 108],
        "PTI": [100],
        "TWMI": [174],
    },
    differences=[
        # Two rows have one type and instance, on different interfaces.
        "CreateBearerResponse.mme_identifier_or_ue_local_ip_address is not a list",
        "DeleteBearerResponse.mme_identifier_or_ue_local_ip_address is not a list",
        "UpdateBearerResponse.mme_identifier_or_ue_local_ip_address is not a list",
        # The row speaks of a list of failed bearers, and §8.40 has the PDU numbers repeat.
        "DeleteBearerRequest.failed_bearer_contexts is a list",
        "ForwardAccessContextNotification.pdu_numbers is a list",
        # One of the six is mandatory, which the error rules check.
        "ForwardRelocationRequest.eps_mm_context is mandatory in the table",
        "ForwardRelocationRequest.gsm_quintuplets_mm_context is mandatory in the table",
        "ForwardRelocationRequest.gsm_triplets_mm_context is mandatory in the table",
        "ForwardRelocationRequest.umts_cipher_quintuplets_mm_context is mandatory in the table",
        "ForwardRelocationRequest.umts_quadruplets_mm_context is mandatory in the table",
        "ForwardRelocationRequest.umts_quintuplets_mm_context is mandatory in the table",
        # It only says that the real type follows.
        "no member has type 254",
        # §8.143 makes the eleventh octet optional.
        "type 212 has 10 octets or more, not 11",
    ],
    least_compared=1200,
)

# How the title of a table of TS 29.274 starts or goes on, for each grouped IE.
GTPV2_GROUPS = {
    93: "^Bearer Context",
    109: "^MME/SGSN/AMF UE EPS PDN",
    180: "^Overload",
    181: "^Load",
    191: "^Remote UE",
    195: "SCEF PDN",
    208: "V2X",
    209: "^PC5",
    214: "^PGW Change",
}


class Comparison:
    def __init__(self, protocol: Protocol, standard: Standard, schemas: Path) -> None:
        self.differences: set[str] = set()
        self.compared = 0
        self._protocol = protocol
        self._layouts = Layouts(protocol.name)
        self._tables = [table for table in standard.tables if table.lists_ies]
        self._types = {type_.number: type_ for type_ in standard.ie_types(protocol.ie_table)}
        self._numbers = {fold(name): ids for name, ids in protocol.other_names.items()}
        for type_ in self._types.values():
            long, _, short = type_.name.removesuffix(")").rpartition("(")
            for name in (type_.name, long, short):
                self._numbers.setdefault(fold(name), [type_.number])
        self._visited: set[tuple[int, Type]] = set()
        self._used_types: set[int] = set()
        messages = Loader([schemas]).load(schemas / f"{protocol.name}.schema").messages
        self._compare_messages(messages, standard.message_types(protocol.message_table))
        for at in set(range(len(self._tables))) - {at for at, _ in self._visited}:
            if self._rows(self._tables[at]):
                self.differences.add(f"no record has table {self._tables[at].number}")
        for number in self._types.keys() - self._used_types:
            self.differences.add(f"no member has type {number}")

    def _rows(self, table: Table) -> list[Row]:
        return table.rows(has_instances=self._protocol is GTPV2)

    def _compare_messages(self, messages: list[Type], names: dict[int, str]) -> None:
        ours = {type_.attributes.number("id"): type_ for type_ in messages}
        for number in (ours.keys() | names.keys()) - {None}:
            name = ours[number].standard_name if number in ours else None
            if number is None or name != names.get(number):
                self.differences.add(f"message {number} is {name}, not {names.get(number or 0)}")
        for at, table in enumerate(self._tables):
            title = fold(table.title).removesuffix("message")
            named = [
                type_
                for type_ in messages
                if title.endswith(fold((type_.standard_name or "").removeprefix("PFCP ")))
            ]
            if named and not table.is_of_group:
                self._compare_record(max(named, key=lambda type_: len(type_.name or "")), at)

    def _ids(self, row: Row, table: Table) -> list[int]:
        if by_clause := self._protocol.by_clause.get(row.type_name):
            return [by_clause[table.number[:5]]]
        instance = 0 if row.instance == "VS" else int(row.instance)
        return [id_ | instance << INSTANCE_SHIFT for id_ in self._numbers[fold(row.type_name)]]

    def _compare_record(self, record: Type, at: int) -> None:
        if (at, record) in self._visited:
            return
        self._visited.add((at, record))
        table = self._tables[at]
        theirs: dict[int, list[Row]] = {}
        for row in self._rows(table):
            for id_ in self._ids(row, table):
                theirs.setdefault(id_, []).append(row)
        ours = {ie.id: ie for ie in self._layouts.of(record).ies}
        for id_ in theirs.keys() - ours.keys():
            self.differences.add(f"{record.name} lacks {theirs[id_][0].name} of {table.number}")
        for id_, ie in ours.items():
            where = f"{record.name}.{ie.member.name}"
            if id_ not in theirs:
                self.differences.add(f"{where} is not in {table.number}")
                continue
            self.compared += 1
            self.differences |= {f"{where} {fault}" for fault in _faults(ie, theirs[id_])}
            self._compare_contents(ie, at)

    def _compare_contents(self, ie: Ie, at: int) -> None:
        type_ = self._types[ie.id % (1 << INSTANCE_SHIFT)]
        self._used_types.add(type_.number)
        is_group = ie.shape.layout is not None and ie.shape.layout.framing is not None
        tables = self._tables_of_group(type_.number, ie.id >> INSTANCE_SHIFT, at)
        if is_group != bool(tables):
            self.differences.add(f"type {type_.number} is {'' if tables else 'not '}grouped")
        for group_at in tables if is_group else []:
            self._compare_record(ie.shape.type, group_at)
        least = ie.shape.size.least // 8 - (ie.format is Format.GTPV2_SHARED)
        if not is_group and type_.fixed_octets not in (None, least):
            self.differences.add(
                f"type {type_.number} has {least} octets or more, not {type_.fixed_octets}"
            )
        if type_.reference.startswith("Fixed") and not ie.shape.size.fixed:
            self.differences.add(f"type {type_.number} has a fixed length")

    def _tables_of_group(self, number: int, instance: int, parent: int) -> list[int]:
        if self._protocol is PFCP:
            # A table states its type in its first line; one without rows is like the one before.
            return [
                at if self._rows(table) else at - 1
                for at, table in enumerate(self._tables)
                if table.is_of_group and re.search(rf"= ?{number}\b", " ".join(table.lines[0]))
            ]
        first = max(at for at in range(parent + 1) if not self._tables[at].is_of_group)
        found = []
        for at in range(first + 1, len(self._tables)):
            if not self._tables[at].is_of_group:
                break
            if number in GTPV2_GROUPS and re.search(GTPV2_GROUPS[number], self._tables[at].title):
                found.append(at)
        return found[instance : instance + 1] if len(found) > 1 else found


def _faults(ie: Ie, rows: list[Row]) -> list[str]:
    """How a member's presence and repetition differ from the rows that it stands for."""
    faults = []
    presences = {presence for row in rows for presence in row.presences}
    if (ie.mandatory or ie.need == "when_accepted") != ("M" in presences):
        faults.append("is mandatory in the table" if "M" in presences else "may be absent")
    is_group = ie.shape.layout is not None and ie.shape.layout.framing is not None
    if is_group and "M" not in presences and (ie.need == "conditional") != ("C" in presences):
        faults.append("is conditional" if "C" in presences else "is not conditional")
    if ie.repeats != (len(rows) > 1 or any(row.repeats or row.instance == "VS" for row in rows)):
        faults.append("is a list" if ie.repeats else "is not a list")
    return faults


@unittest.skipUnless(STANDARDS, "N1N2_STANDARDS is not set; see docs/testing.md")
class Tables(unittest.TestCase):
    maxDiff = None

    def compare(self, protocol: Protocol, schemas: Path = SCHEMAS) -> Comparison:
        standard = Standard(Path(STANDARDS or "") / "text" / f"{protocol.text}.txt.gz")
        return Comparison(protocol, standard, schemas)

    def test_the_schemas_have_what_the_tables_have(self) -> None:
        for protocol in (PFCP, GTPV2):
            with self.subTest(protocol.name):
                comparison = self.compare(protocol)
                print(f"{protocol.name}: compared {comparison.compared} members")
                self.assertEqual(sorted(comparison.differences), sorted(protocol.differences))
                self.assertGreaterEqual(comparison.compared, protocol.least_compared)

    def test_planted_faults_are_found(self) -> None:
        edits = {
            "id=170 standard": "id=172 standard",
            "s12_rnc_f_teid: FTeid? id=87 instance=4": "s12_rnc_f_teid: FTeid? id=87 instance=9",
            "rat_type: RatType id=82": "rat_type: RatType? id=82",
            "rabs: list(u4, 0..)": "rabs: u4?",
            "charging_id: u32?": "charging_id: u24?",
        }
        with tempfile.TemporaryDirectory() as folder:
            schemas = Path(shutil.copytree(SCHEMAS, Path(folder) / "schemas"))
            file = schemas / "gtpv2_tunnel_messages.schema"
            text = file.read_text()
            for before, after in edits.items():
                text = text.replace(before, after, 1)
            file.write_text(text)
            found = self.compare(GTPV2, schemas).differences - set(GTPV2.differences)
        self.assertEqual(
            sorted(found),
            [
                "BearerContextToBeCreated lacks S12 RNC F-TEID of 7.2.1-2",
                "BearerContextToBeCreated.s12_rnc_f_teid is not in 7.2.1-2",
                "CreateSessionRequest.rat_type is mandatory in the table",
                "ReleaseAccessBearersRequest.rabs is not a list",
                "message 170 is None, not Release Access Bearers Request",
                "message 172 is Release Access Bearers Request, not None",
                "type 94 has 3 octets or more, not 4",
            ],
        )
