import copy
import importlib
import json
import pickle
from datetime import timedelta

from support import (
    COMPLETE,
    INITIAL,
    WITH_UNKNOWN,
    Case,
    needs_program,
    needs_protobuf,
    run_program,
)

import n1n2
from n1n2 import Bits, amf, core, fsm, nas5gs, ngap, security, ue

Item = ngap.PduSessionResourceItemCxtRelCpl
SESSIONS = "pdu_session_resource_list_cxt_rel_cpl"


def complete(**members):
    return ngap.UeContextReleaseComplete(**{"amf_ue_ngap_id": 7, "ran_ue_ngap_id": 42, **members})


class Reading(Case):
    def test_a_message_is_an_instance_of_its_class(self):
        pdu = ngap.decode(COMPLETE)
        self.assertIs(type(pdu), ngap.UeContextReleaseComplete)
        self.assertIsInstance(pdu, ngap.Pdu)
        self.assertEqual((pdu.amf_ue_ngap_id, pdu.ran_ue_ngap_id), (7, 42))
        self.assertEqual(ngap.ue_ids_of(pdu), (7, 42))
        self.assertEqual([it.pdu_session_id for it in getattr(pdu, SESSIONS)], [5, 6])
        self.assertEqual(ngap.active_sessions(pdu), {5, 6})
        self.assertIsNone(pdu.user_location_information)
        self.assertEqual(pdu.findings, [])
        self.assertIn("amf_ue_ngap_id", dir(pdu))
        self.assertIn("Paging", dir(importlib.import_module("n1n2.ngap")))

    def test_choices_enumerations_and_plmns_are_readable(self):
        pdu = ngap.decode(INITIAL)
        location = pdu.user_location_information
        self.assertEqual(location.which, "user_location_information_nr")
        self.assertIsNone(location.user_location_information_eutra)
        self.assertEqual(location.user_location_information_nr.tai.plmn_identity, "46011")
        self.assertIs(pdu.rrc_establishment_cause, ngap.RrcEstablishmentCause.mo_signalling)
        self.assertEqual(f"{pdu.rrc_establishment_cause}", "mo_signalling")
        self.assertTrue(ngap.RrcEstablishmentCause(0))

    def test_an_enumerator_of_a_later_release_survives(self):
        cause = ngap.Cause.decode(ngap.Cause(nas=40).encode())
        self.assertEqual((cause.nas, cause.nas.name), (40, None))
        self.assertEqual(repr(pickle.loads(pickle.dumps(cause))), "Cause(nas=CauseNas(40))")

    def test_a_container_is_bytes_until_asked(self):
        closed, opened = ngap.decode(INITIAL), ngap.decode(INITIAL, nested=True)
        self.assertEqual(closed.nas_pdu[:3].hex(), "7e0041")
        self.assertIsInstance(opened.nas_pdu, nas5gs.RegistrationRequest)
        self.assertEqual(nas5gs.decode(closed.nas_pdu), opened.nas_pdu)
        self.assertEqual(str(opened.nas_pdu.mobile_identity.suci), "suci-0-460-11-0-0-0-9876543210")

    def test_findings_come_with_the_message(self):
        (finding,) = ngap.decode(WITH_UNKNOWN).findings
        self.assertEqual((finding.code, finding.id), ("unknown_ie", 999))
        self.assertIs(finding.criticality, core.Criticality.ignore)

    def test_a_failure_has_path_reason_and_offset(self):
        with self.refuses("ends early") as caught:
            ngap.decode(COMPLETE.replace(b"\x01\x00\x05", b"\x02\x00\x05"))
        error = pickle.loads(pickle.dumps(caught.exception))
        self.assertIn(f"{SESSIONS}[2]", error.path)
        self.assertEqual((error.code, error.offset_bits), ("truncated", 8 * len(COMPLETE)))
        with self.refuses("expected bytes, not str"):
            ngap.decode(COMPLETE.hex())

    def test_a_misspelt_name_gets_a_suggestion(self):
        pdu = ngap.decode(COMPLETE)
        with self.assertRaisesRegex(AttributeError, "did you mean 'amf_ue_ngap_id'"):
            _ = pdu.amf_ue_ngapid
        with self.assertRaisesRegex(AttributeError, "did you mean 'ran_ue_ngap_id'"):
            pdu.ran_ue_ngapid = 1
        with self.assertRaisesRegex(AttributeError, "did you mean 'UeContextReleaseComplete'"):
            _ = ngap.UEContextReleaseComplete
        with self.refuses("did you mean 'cause'?"):
            ngap.ErrorIndication(couse=None)


class Building(Case):
    def test_keywords_give_the_bytes(self):
        built = complete(**{SESSIONS: [Item(pdu_session_id=5), {"pdu_session_id": 6}]})
        self.assertEqual(bytes(built), COMPLETE)
        self.assertEqual(built, ngap.decode(COMPLETE))
        self.assertNotEqual(built, complete())
        self.assertEqual(eval(repr(built), {it: getattr(ngap, it) for it in dir(ngap)}), built)

    def test_bad_members_are_refused_with_their_path(self):
        root = "UeContextReleaseComplete"
        with self.refuses("0 to 255", f"{root}.{SESSIONS}[1].pdu_session_id"):
            complete(**{SESSIONS: [{"pdu_session_id": 1}, {"pdu_session_id": 256}]})
        for number in (-1, 2**40, 2**64):
            with self.refuses("0 to 1099511627775", f"{root}.amf_ue_ngap_id"):
                complete(amf_ue_ngap_id=number)
        with self.refuses("expected a value for ran_ue_ngap_id", root):
            ngap.UeContextReleaseComplete(amf_ue_ngap_id=1)
        with self.refuses("one alternative, not 2"):
            ngap.Cause(nas=0, misc=0)
        with self.refuses("expected CauseNas, not CauseMisc", "Cause.nas"):
            ngap.Cause(nas=ngap.CauseMisc(0))
        with self.refuses("expected 3 octets, not 2", "Tai.plmn"):
            core.Tai(plmn=b"ab")
        with self.refuses("expected nas5gs.Pdu or bytes", "DownlinkNasTransport.nas_pdu"):
            ngap.DownlinkNasTransport(amf_ue_ngap_id=1, ran_ue_ngap_id=1, nas_pdu=complete())
        with self.refuses("", f"UEContextReleaseComplete.{SESSIONS}"):
            complete(**{SESSIONS: []}).encode()
        for wrong in (lambda: complete(amf_ue_ngap_id=1.0), ngap.Pdu, lambda: Item(1), n1n2.Record):
            self.assertRaises((TypeError, AttributeError), wrong)

    def test_bits_and_addresses(self):
        self.assertEqual(ngap.GnbId(gnb_id=Bits(1, 22)).encode().hex(), "00000004")
        self.assertEqual(bytes(Bits.from_bytes(b"\xff\xff", 9)), b"\xff\x80")
        tunnel = ngap.GtpTunnel(transport_layer_address=Bits(0xC0000201, 32), gtp_teid=1)
        self.assertEqual(tunnel.transport_layer_address, "192.0.2.1")
        tunnel.transport_layer_address = Bits(1, 70)
        self.assertEqual(ngap.GtpTunnel.decode(bytes(tunnel)).transport_layer_address, Bits(1, 70))
        self.assertRaises(n1n2.Error, Bits, 4, 2)

    def test_machines_records_have_their_defaults(self):
        self.assertEqual(ue.Config().t3510, timedelta(seconds=15))
        self.assertEqual(ue.SendData(sessions=range(1, 3)).sessions, frozenset({1, 2}))
        with self.refuses("expected a timedelta, not int", "Config.t3510"):
            ue.Config(t3510=15)
        with self.refuses("expected a value for request"):
            fsm.CallReceived(peer=1)

    def test_a_long_message_is_encoded(self):
        pdu = ngap.DownlinkNasTransport(amf_ue_ngap_id=1, ran_ue_ngap_id=1, nas_pdu=bytes(300_000))
        self.assertEqual(ngap.decode(pdu.encode()), pdu)


class Editing(Case):
    def test_an_edit_changes_only_what_it_touches(self):
        pdu = ngap.decode(WITH_UNKNOWN)
        pdu.ran_ue_ngap_id = 43
        getattr(pdu, SESSIONS)[1].pdu_session_id = 9
        self.assertEqual(pdu.encode(), WITH_UNKNOWN.replace(b"\x2a", b"\x2b")[:-1] + b"\x09")

    def test_a_list_is_a_list_that_checks(self):
        pdu = ngap.decode(COMPLETE)
        items = getattr(pdu, SESSIONS)
        items.append(Item(pdu_session_id=1))
        items += [Item(pdu_session_id=2)]
        items.insert(0, Item(pdu_session_id=3))
        items[1:2] = [Item(pdu_session_id=4)]
        items.sort(key=lambda it: it.pdu_session_id)
        del items[0]
        again = getattr(ngap.decode(pdu.encode()), SESSIONS)
        self.assertEqual([it.pdu_session_id for it in again], [2, 3, 4, 6])
        with self.refuses("expected ngap.PduSessionResourceItemCxtRelCpl, not int"):
            items.extend([Item(pdu_session_id=1), 5])
        self.assertEqual(items, again)

    def test_a_refused_assignment_changes_nothing(self):
        pdu, cause = ngap.decode(COMPLETE), ngap.Cause(nas="deregister")
        with self.refuses("not None", "UeContextReleaseComplete.amf_ue_ngap_id"):
            pdu.amf_ue_ngap_id = None
        with self.refuses("there is no value 'x'", "Cause.misc"):
            cause.misc = "x"
        self.assertEqual((pdu.encode(), cause.nas), (COMPLETE, ngap.CauseNas.deregister))

    def test_assigning_an_alternative_chooses_it(self):
        cause = ngap.Cause(nas=ngap.CauseNas.deregister)
        cause.misc = ngap.CauseMisc.unspecified
        self.assertEqual((cause.which, cause.nas), ("misc", None))
        self.assertEqual(cause, ngap.Cause(misc="unspecified"))

    def test_a_mandatory_ie_is_left_out_and_put_back(self):
        pdu = ngap.decode(COMPLETE)
        del pdu.ran_ue_ngap_id
        setattr(pdu, SESSIONS, None)
        self.assertEqual(pdu.encode().hex(), "20290009000001000a40020007")
        self.assertEqual(pickle.loads(pickle.dumps(pdu)), pdu)
        self.assertRaises(n1n2.Error, ngap.decode, pdu.encode())
        lacking = ngap.decode(pdu.encode(), allow_missing=True)
        self.assertIsNone(lacking.ran_ue_ngap_id)
        lacking.ran_ue_ngap_id = 0
        self.assertEqual(lacking.encode(), complete(ran_ue_ngap_id=0).encode())

    def test_an_edit_inside_a_container_is_encoded(self):
        pdu = ngap.decode(INITIAL, nested=True)
        pdu.nas_pdu.mobile_identity.suci = "suci-0-460-11-0-0-0-9876543211"
        self.assertEqual(pdu.encode(), INITIAL.replace(b"\x45\x23\x01", b"\x45\x23\x11"))


class Forms(Case):
    def test_copies_are_equal_and_apart(self):
        pdu = ngap.decode(WITH_UNKNOWN)
        for other in (copy.copy(pdu), copy.deepcopy(pdu), pickle.loads(pickle.dumps(pdu))):
            self.assertEqual(other.encode(), WITH_UNKNOWN)
            getattr(other, SESSIONS)[0].pdu_session_id = 1
            self.assertEqual(pdu.encode(), WITH_UNKNOWN)
        self.assertRaises(TypeError, hash, pdu)

    def test_json_and_dicts(self):
        pdu = complete(**{SESSIONS: [Item(pdu_session_id=5)]})
        members = {"amf_ue_ngap_id": 7, "ran_ue_ngap_id": 42, SESSIONS: [{"pdu_session_id": 5}]}
        self.assertEqual(pdu.to_dict(), members)
        self.assertEqual(type(pdu).from_dict(members), pdu)
        self.assertEqual(ngap.Pdu.from_json(pdu.to_json(named=True)), pdu)
        self.assertEqual(fsm.Input.from_json(ue.Register().to_json(named=True)), ue.Register())
        with self.refuses("expected nas5gs.Pdu, not ngap.UeContextReleaseComplete"):
            nas5gs.Pdu.from_json(pdu.to_json(named=True))
        with self.refuses("whole number", "amf_ue_ngap_id"):
            type(pdu).from_dict({**members, "amf_ue_ngap_id": -1})

    @needs_program
    def test_json_is_that_of_the_command_line(self):
        line = run_program("decode", "-p", "ngap", "-f", "json", INITIAL.hex())
        self.assertEqual(ngap.decode(INITIAL, nested=True).to_dict(named=True), json.loads(line))
        self.assertEqual(ngap.Pdu.from_json(line).encode(), INITIAL)

    @needs_protobuf
    def test_protobuf(self):
        self.assertEqual(Item(pdu_session_id=5).to_protobuf()[-1], 5)
        pdu = ngap.decode(WITH_UNKNOWN)
        self.assertEqual(type(pdu).from_protobuf(pdu.to_protobuf()), pdu)
        self.assertEqual(ngap.Pdu.from_protobuf(pdu.to_protobuf(named=True)).encode(), WITH_UNKNOWN)
        command = ue.Camp(gnb=3, tai=core.Tai(plmn="00101"))
        self.assertEqual(fsm.Input.from_protobuf(command.to_protobuf(named=True)), command)
        self.assertRaises(n1n2.Error, ngap.Pdu.from_protobuf, pdu.to_protobuf(named=True)[:-1])

    def test_no_text_shows_a_secret(self):
        config = ue.Config(credentials=security.Credentials(k=b"Z" * 16, opc=b"Z" * 16))
        texts = [repr(config), str(config.credentials), config.to_text(), config.to_json()]
        self.assertNotRegex("\n".join([*texts, config.to_summary()]), "ZZ|5a5a")
        self.assertIn("5a5a", config.to_json(secrets=True))
        self.assertEqual(pickle.loads(pickle.dumps(config)).credentials.k, b"Z" * 16)
        self.assertEqual(pickle.loads(pickle.dumps(amf.Config())), amf.Config())
