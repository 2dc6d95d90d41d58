"""Reads and builds our messages with nothing but protoc's output, which is in the given folder.

`judge.py FOLDER echo` reads lines of a message type and hex, and prints each as it serialises it.
`judge.py FOLDER inspect HEX` checks the fields of a known message, and prints some of its own.
"""

import importlib
import sys
from pathlib import Path

from google.protobuf import symbol_database

folder = Path(sys.argv[1])
sys.path.insert(0, str(folder))


def load(name):
    return importlib.import_module(f"n1n2_proto.{name}_pb2")


def echo():
    for file in folder.glob("n1n2_proto/*_pb2.py"):
        load(file.stem.removesuffix("_pb2"))
    for line in sys.stdin:
        name, _, digits = line.strip().partition(" ")
        message = symbol_database.Default().GetSymbol(name).FromString(bytes.fromhex(digits))
        # So a field that the .proto files lack shows as a difference.
        message.DiscardUnknownFields()
        print(message.SerializeToString(deterministic=True).hex())


def inspect(digits):
    from n1n2_proto import ngap_pb2 as ngap

    nas5gs = load("nas5gs")
    pdu = ngap.Pdu.FromString(bytes.fromhex(digits))
    assert pdu.WhichOneof("which") == "initial_ue_message"
    first = pdu.initial_ue_message
    assert first.ran_ue_ngap_id == 2
    assert first.rrc_establishment_cause == ngap.RRC_ESTABLISHMENT_CAUSE_MO_SIGNALLING
    assert not first.HasField("ue_context_request")
    location = first.user_location_information.user_location_information_nr
    assert location.tai.plmn_identity.text == "46011"
    assert location.tai.tac == 100
    request = first.nas_pdu.value.registration_request
    assert request.registration_type.value == nas5gs.REGISTRATION_KIND_INITIAL

    # As docs/protobuf.md shows it.
    pdu = ngap.Pdu()
    done = pdu.ue_context_release_complete
    done.amf_ue_ngap_id = 7
    done.ran_ue_ngap_id = 0
    done.pdu_session_resource_list_cxt_rel_cpl.items.add(pdu_session_id=5)
    print(pdu.SerializeToString().hex())

    call = load("fsm_families").Input()
    call.call_received.peer = 3
    call.call_received.request.services_authenticate.supi.text = "001010000000001"
    print(call.SerializeToString().hex())


if sys.argv[2] == "echo":
    echo()
else:
    inspect(sys.argv[3])
