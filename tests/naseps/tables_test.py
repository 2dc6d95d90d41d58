"""Both NAS schemas against the tables of clauses 8 and 9 of their specifications."""

import functools
import gzip
import math
import os
import re
import shutil
import tempfile
import unittest
from dataclasses import dataclass, field
from pathlib import Path

from generator.model import Schema, Type
from generator.resolve import Loader
from generator.tlv.layouts import Layouts
from generator.tlv.shapes import Form, Format, Layout, Op, Presence, Shape, Step

SCHEMAS = Path(__file__).parents[2] / "codec" / "schemas"
STANDARDS = os.environ.get("N1N2_STANDARDS", "")
TEXTS = {"nas5gs": "24501-19.6.2-ch8-ch9", "naseps": "24301-19.6.0-ch8-ch9"}
FORMATS = {Format.HALF: "TV", Format.TV: "TV", Format.TLV: "TLV", Format.TLV_E: "TLV-E"}
OVERHEAD = {"V": 0, "TV": 1, "LV": 1, "LV-E": 2, "TLV": 2, "TLV-E": 3}

# These have no message type. Other tests read their few fields.
UNTYPED = {"SecurityProtectedMessage", "EmmTransport"}

SHORT_REQUEST = ("ServiceRequest", "naseps")

# The clauses of the IEs whose shortest value, in some message, is not the table's, and why.
LOWER_BOUNDS = {
    "The table counts less than the IE's own figure needs": (
        "9.11.3.31B 9.11.3.89 9.9.4.20 9.9.4.21"
    ),
    "The table counts more than the IE's own figure needs": (
        "9.11.2.2 9.11.3.18C 9.11.3.93 9.11.4.27 9.11.4.36 9.9.3.33 9.9.3.56"
    ),
    "One type serves every message, and some allow less": (
        "9.11.3.4 9.11.3.30 9.11.3.96 9.11.3.110 9.9.2.3 9.9.3.3A"
    ),
    "A condition, not a size, asks for the rest": "9.11.3.98 9.11.4.10 9.11.4.29",
    "A receiver must accept the shorter forms of earlier releases": "9.9.4.12",
}
# The same for the longest value.
UPPER_BOUNDS = {
    "The other octets are spare, and are kept as surplus": (
        "9.11.3.13 9.11.3.42 9.11.3.44 9.11.3.57 9.11.3.77 9.11.3.105 9.11.3.110 9.9.3.3A"
    ),
    "The IE's own clause allows less than the table": "9.11.2.2 9.11.3.18C",
    "One type serves every message, and some allow more": "9.11.4.10 9.9.3.46",
}


@dataclass(frozen=True)
class Row:
    """An IE of a message. Its lengths are in octets, and count its IEI and its length."""

    iei: str
    presence: str
    format: str
    least: float
    most: float
    clause: str = ""


@dataclass
class Table:
    clause: str
    direction: str | None
    rows: list[Row] = field(default_factory=list)


@functools.cache
def lines_of(name: str) -> list[str]:
    with gzip.open(Path(STANDARDS) / "text" / f"{name}.txt.gz", "rt", encoding="utf-8") as text:
        return [line.replace("\xa0", " ").rstrip("\n") for line in text]


def cells_of(line: str) -> list[str]:
    return [cell.strip() for cell in line.split("|")]


def read_row(cells: list[str]) -> Row:
    low, _, high = cells[5].replace("1/2", "0.5").partition("-")
    clause = re.findall(r"9\.[\d.]+[A-Za-z]?", cells[2])[-1].upper()
    most = math.inf if high == "n" else float(high or low)
    # The two relay key messages say LV for an IE that its clause and its length make LV-E.
    format_ = "LV-E" if cells[4] == "LV" and clause in ("9.11.3.89", "9.11.3.90") else cells[4]
    return Row(cells[0], cells[3], format_, float(low), most, clause)


def read_tables(lines: list[str]) -> list[Table]:
    tables: list[Table] = []
    clause, direction = "", None
    for line in lines[: next(at for at, line in enumerate(lines) if line.startswith("9.1\t"))]:
        if heading := re.match(r"(8\.[23]\.\d+[A-Z]?)\t", line):
            clause = heading[1]
        elif line.startswith("Direction:"):
            words = line.lower().split()
            direction = {"ue": "uplink", "both": None}.get(words[1], "downlink")
        elif title := re.match(r"Table (8\.\d+\.\d+(\.\d\d)?)", line):
            tables.append(Table(title[1] if title[2] else clause, direction))
        elif len(cells := cells_of(line)) == 6 and cells[0] != "IEI":
            tables[-1].rows.append(read_row(cells))
    return tables


def fold(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower().partition(" as specified")[0])


def read_message_types(lines: list[str]) -> dict[str, int]:
    start = next(at for at, line in enumerate(lines) if re.match(r"9\.\d\tMessage type", line))
    types = {}
    for line in lines[start + 1 :]:
        if re.match(r"9\.\d\t", line):
            break
        if len(cells := cells_of(line)) > 8 and set(cells[:8]) <= {"0", "1"}:
            types[fold("".join(cells[8:]))] = int("".join(cells[:8]), 2)
    return types


def most_bits(shape: Shape) -> float:
    """Of the contents, after any length."""
    around = shape.contents_size.least - shape.value_size.least
    if shape.value_size.fixed:
        return shape.contents_size.least
    if shape.layout and shape.layout.framing is None:
        steps = [most_bits_of_step(step) for step in shape.layout.steps]
        if shape.form is Form.CHOICE:
            return around + (math.inf if shape.type.bounds.extensible else max(steps))
        return around + sum(steps)
    if shape.upper is None:
        return math.inf
    if shape.element:
        return around + shape.upper * (8 * shape.element.length_octets + most_bits(shape.element))
    if shape.form is Form.IDENTITY_DIGITS:
        return around + 8 * (shape.upper // 2 + 1)
    return around + 8 * (math.ceil(shape.upper / 2) if shape.form is Form.DIGITS else shape.upper)


def most_bits_of_step(step: Step) -> float:
    if step.shape is None:
        return step.bits
    tag_bits = step.tag.own_bits if step.tag else 0
    return tag_bits + 8 * step.shape.length_octets + most_bits(step.shape)


def row_of(iei: str, presence: str, format_: str, shape: Shape) -> Row:
    overhead = 0.5 if iei.endswith("-") else OVERHEAD[format_]
    least, most = shape.contents_size.least / 8, most_bits(shape) / 8
    return Row(iei, presence, format_, overhead + least, overhead + most)


def rows_of(layout: Layout) -> list[tuple[Row, Shape]]:
    """In the order of a table, where the low half of an octet comes before the high one."""
    rows: list[tuple[Row, Shape]] = []
    for step in layout.steps:
        if step.is_ie and step.shape and step.presence is Presence.ALWAYS:
            format_ = ["V", "LV", "LV-E"][step.shape.length_octets]
            row = row_of("", "M", format_, step.shape)
            is_low_half = row.most == 0.5 and sum(before.most == 0.5 for before, _ in rows) % 2
            rows.insert(len(rows) - 1 if is_low_half else len(rows), (row, step.shape))
    for ie in layout.ies:
        iei = f"{ie.id >> 4:X}-" if ie.format is Format.HALF else f"{ie.id:02X}"
        presence = "M" if ie.mandatory else "C" if ie.need == "conditional" else "O"
        rows.append((row_of(iei, presence, FORMATS[ie.format], ie.shape), ie.shape))
    return rows


def information_elements(table: Table) -> list[Row]:
    """Without the header. A spare half octet goes to the IE that shares its octet."""
    rows: list[Row] = []
    for row in table.rows:
        is_spare = row.clause in ("9.5", "9.9.2.9") and row.most == 0.5
        if is_spare and rows:
            rows[-1] = Row("", "M", "V", 1, 1, rows[-1].clause)
        elif row.clause.count(".") == 3 and not is_spare:
            rows.append(row)
    return rows


def clause_of(type_: Type) -> str:
    match = re.match(r"TS 24\.\d01 §(8[\d.]+\d[A-Z]?)\.", " ".join(type_.doc))
    return match[1] if match else ""


class Protocol:
    def __init__(self, name: str, schemas: Path = SCHEMAS) -> None:
        self.schema: Schema = Loader([schemas]).load(schemas / f"{name}.schema")
        self.layouts = Layouts(name)
        self.lines = lines_of(TEXTS[name])
        self.pairs = [(table, self._record_of(table)) for table in read_tables(self.lines)]

    def _record_of(self, table: Table) -> Type:
        records = [one for one in self.schema.types.values() if clause_of(one) == table.clause]
        if len(records) > 1:
            records = [one for one in records if direction_of(one) == table.direction]
        assert len(records) == 1, f"no one record has the table of §{table.clause}"
        return records[0]

    def with_rows(self) -> list[tuple[Type, list[Row], list[tuple[Row, Shape]]]]:
        return [
            (record, information_elements(table), rows_of(self.layouts.of(record)))
            for table, record in self.pairs
            if record.name not in UNTYPED and (record.name, self.schema.name) != SHORT_REQUEST
        ]


def direction_of(message: Type) -> str | None:
    return message.attributes.one_of("uplink", "downlink")


@unittest.skipUnless(STANDARDS, "N1N2_STANDARDS is not set; see docs/testing.md")
class Tables(unittest.TestCase):
    protocols: list[Protocol]
    maxDiff = None

    @classmethod
    def setUpClass(cls) -> None:
        cls.protocols = [Protocol(name) for name in TEXTS]

    def test_every_message_has_its_table_and_direction(self) -> None:
        for protocol in self.protocols:
            known = {one for one in protocol.schema.messages if not one.attributes.flag("unknown")}
            self.assertEqual(known, {record for _, record in protocol.pairs if record.is_message})
            for message in known:
                ways = {table.direction for table, record in protocol.pairs if record is message}
                one_way = ways.pop() if len(ways) == 1 else None
                self.assertEqual(direction_of(message), one_way, message.name)

    def test_message_types(self) -> None:
        for protocol in self.protocols:
            ours = {}
            for message in protocol.schema.messages:
                name = message.standard_name or ""
                # The two detach requests of EPS have one type.
                name = name.partition(" (")[0] if protocol.schema.name == "naseps" else name
                for step in protocol.layouts.of(message).steps:
                    if step.op is Op.MESSAGE_TYPE:
                        ours[fold(name)] = step.value
            self.assertEqual(ours, read_message_types(protocol.lines))

    def test_ieis_presence_formats_and_order(self) -> None:
        count = 0
        for protocol in self.protocols:
            for record, theirs, ours in protocol.with_rows():
                self.assertEqual(
                    [(row.iei, row.presence, row.format) for row, _ in ours],
                    [(row.iei, row.presence, row.format) for row in theirs],
                    record.name,
                )
                count += len(theirs)
        self.assertEqual(count, 828)

    def test_lengths(self) -> None:
        """The shortest value is as long as the table says, and the longest fits."""
        lower, upper = {}, {}
        for protocol in self.protocols:
            for record, theirs, ours in protocol.with_rows():
                for row, (our_row, shape) in zip(theirs, ours, strict=True):
                    if shape.form is Form.CONTAINER:
                        continue
                    where = f"{record.name}: {our_row} against {row}"
                    room = OVERHEAD[row.format] + (0xFFFF if row.format.endswith("-E") else 0xFF)
                    if our_row.least != row.least:
                        lower[row.clause] = where
                    is_fixed = row.least == row.most
                    if our_row.most < min(row.most, room) or (is_fixed and our_row.most > row.most):
                        upper[row.clause] = where
        for found, excused in ((lower, LOWER_BOUNDS), (upper, UPPER_BOUNDS)):
            clauses = set(" ".join(excused.values()).split())
            self.assertEqual([found[clause] for clause in found.keys() - clauses], [])
            self.assertEqual(clauses - found.keys(), set(), "these need no excuse")

    def test_what_release_17_lacks_is_marked(self) -> None:
        def key(row: Row) -> tuple[str, str]:
            # This IE had another IEI in a Registration Accept of V17.9.0.
            return ("" if row.clause == "9.11.3.81" else row.iei, row.clause)

        earlier = {table.clause: table for table in read_tables(lines_of("24501-17.9.0-ch8-end"))}
        protocol = self.protocols[0]
        for table, record in protocol.pairs:
            if record.is_message and record.name not in UNTYPED:
                known = {key(row) for row in earlier[table.clause].rows}
                self.assertEqual(
                    [ie.member.release is not None for ie in protocol.layouts.of(record).ies],
                    [key(row) not in known for row in table.rows if row.iei],
                    record.name,
                )

    def test_planted_faults_are_found(self) -> None:
        rows = self.test_ieis_presence_formats_and_order
        directions = self.test_every_message_has_its_table_and_direction
        plants = [
            ("id=0x5f format=TLV", "id=0x5d format=TLV", rows, "AttachReject"),
            ("id=0x17 format=TV", "id=0x17 format=TLV", rows, "AttachAccept"),
            ("dcn_id: u16?", "dcn_id: u24?", self.test_lengths, "AttachAccept"),
            ("AttachReject id=0x44", "AttachReject id=0x47", self.test_message_types, "71"),
            ("id=0x43 uplink", "id=0x43 downlink", directions, "AttachComplete"),
        ]
        with tempfile.TemporaryDirectory() as folder:
            schemas = Path(shutil.copytree(SCHEMAS, Path(folder) / "schemas"))
            file = schemas / "naseps_emm.schema"
            text = file.read_text(encoding="utf-8")
            for before, after, check, name in plants:
                file.write_text(text.replace(before, after, 1), encoding="utf-8")
                self.protocols = [Tables.protocols[0], Protocol("naseps", schemas)]
                with self.subTest(after), self.assertRaisesRegex(AssertionError, name):
                    check()


if __name__ == "__main__":
    unittest.main()
