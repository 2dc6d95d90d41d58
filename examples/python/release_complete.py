"""Decodes a UE Context Release Complete, and prints its active sessions."""

from n1n2 import ngap

data = bytes.fromhex("20290018000003000a4002000700554002002a003c00050100050006")
match ngap.decode(data):
    case ngap.UeContextReleaseComplete() as complete:
        print(f"UE {complete.amf_ue_ngap_id} had {sorted(ngap.active_sessions(complete))}")
