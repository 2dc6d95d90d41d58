"""A program that was written against release 0.1. It must pass unchanged with each later one."""

import copy
import tempfile
from collections import deque
from datetime import timedelta
from pathlib import Path
from typing import Any

import n1n2
from n1n2 import (
    amf,
    capture,
    core,
    fsm,
    gnb,
    gtpv2,
    nas5gs,
    naseps,
    ngap,
    pfcp,
    s1ap,
    security,
    sim,
    smf,
    udm,
    ue,
    upf,
)

RELEASE_COMPLETE = bytes.fromhex("20290018000003000a4002000700554002002a003c00050100050006")
UE, GNB, AMF, SMF, UPF, UDM = range(1, 7)
LINKS = {1: (AMF, GNB), 2: (UPF, SMF)}
NOW = timedelta()


def protocols() -> None:
    messages: list[tuple[Any, n1n2.Record, str]] = [
        (
            s1ap,
            s1ap.UeContextReleaseComplete(mme_ue_s1ap_id=7, enb_ue_s1ap_id=42),
            "2017000f00000200004002000700084002002a",
        ),
        (nas5gs, nas5gs.ServiceReject(cause=nas5gs.MmCause.illegal_ue), "7e004d03"),
        (naseps, naseps.ServiceReject(cause=naseps.EmmCause.illegal_ue), "074e03"),
        (gtpv2, gtpv2.EchoRequest(sequence_number=5, recovery=7), "40010009000005000300010007"),
        (
            pfcp,
            pfcp.HeartbeatRequest(sequence_number=5, recovery_time_stamp=9),
            "2001000c000005000060000400000009",
        ),
    ]
    for protocol, message, wire in messages:
        assert message.encode().hex() == wire
        assert protocol.decode(bytes.fromhex(wire)) == message


def values() -> None:
    message = ngap.decode(RELEASE_COMPLETE, nested=True)
    assert isinstance(message, ngap.UeContextReleaseComplete) and not message.findings
    assert ngap.active_sessions(message) == {5, 6} and ngap.ue_ids_of(message).ran == 42
    assert message.to_dict()["pdu_session_resource_list_cxt_rel_cpl"][1] == {"pdu_session_id": 6}
    assert ngap.Pdu.from_json(message.to_json(named=True)) == message
    assert ngap.UeContextReleaseComplete.from_protobuf(message.to_protobuf()) == message
    assert ngap.Cause(nas=ngap.CauseNas.deregister).which == "nas"

    edited = copy.copy(message)
    del edited.ran_ue_ngap_id
    findings = ngap.decode(bytes(edited), allow_missing=True).findings
    assert [(finding.code, finding.id) for finding in findings] == [("missing_ie", 85)]
    try:
        ngap.decode(RELEASE_COMPLETE[:4])
    except n1n2.Error as error:
        assert error.code == "truncated"
    else:
        raise AssertionError("it decodes")

    mutant = n1n2.mutate(type(message), RELEASE_COMPLETE, seed=7, keep=["amf_ue_ngap_id"])
    assert mutant != RELEASE_COMPLETE
    assert ngap.ue_ids_of(ngap.decode(mutant, allow_missing=True)).amf == 7


def captures() -> None:
    with tempfile.TemporaryDirectory() as folder:
        with capture.PduWriter(path := Path(folder) / "one.pcap") as writer:
            writer.write(ngap.decode(RELEASE_COMPLETE))
        (found,) = capture.read(path)
    assert (found.frame, found.protocol, bytes(found.decode())) == (1, "ngap", RELEASE_COMPLETE)


def give(machines: dict[int, Any], node: int, command: fsm.Input) -> list[fsm.Output]:
    """Returns the events that follow."""
    events, queue = [], deque([(node, command)])
    while queue:
        node, message = queue.popleft()
        for output in machines[node].handle(NOW, message):
            match output:
                case fsm.SendBytes(link=link, stream=stream, bytes=data):
                    (peer,) = set(LINKS[link]) - {node}
                    queue.append((peer, fsm.BytesReceived(link=link, stream=stream, bytes=data)))
                case fsm.SendRadio(peer=peer, message=radio):
                    queue.append((peer or UE, fsm.RadioReceived(peer=node, message=radio)))
                case fsm.SendCall(peer=peer, token=token, request=request):
                    queue.append((peer, fsm.CallReceived(peer=node, token=token, request=request)))
                case fsm.SendReply(peer=peer, token=token, response=reply):
                    queue.append((peer, fsm.ReplyReceived(peer=node, token=token, response=reply)))
                case _:
                    events.append(output)
    return events


def network() -> None:
    supi, tai = "001010000000001", core.Tai(plmn="001-01", tac=1)
    keys = security.Credentials(k=b"k" * 16, opc=b"o" * 16)
    suci = security.SuciSettings(home_plmn=tai.plmn)
    config = amf.Config(
        guami=core.Guami(plmn=tai.plmn),
        slices=[core.Snssai(sst=1)],
        ausf=UDM,
        udm=UDM,
        smfs=[amf.SmfRoute(peer=SMF)],
        t3512=timedelta(minutes=10),
    )
    machines: dict[int, Any] = {
        UE: ue.Ue(ue.Config(supi=supi, credentials=keys, suci=suci)),
        GNB: gnb.Gnb(gnb.Config(tai=tai, n3_address=core.TransportAddress(ipv4="192.0.2.1"))),
        AMF: amf.Amf(config),
        SMF: smf.Smf(smf.Config(udm=UDM, data_networks=[smf.DataNetwork(dnn="internet")])),
        UPF: upf.Upf(upf.Config()),
        UDM: udm.Udm(udm.Config()),
    }
    for link, ends in LINKS.items():
        for node in ends:
            give(machines, node, fsm.LinkUp(link=link))
    give(machines, UDM, udm.Provision(subscriber=udm.Subscriber(supi=supi, credentials=keys)))
    give(machines, UE, ue.Camp(gnb=GNB, tai=tai))
    events = give(machines, UE, ue.Register())
    assert [it.supi for it in events if isinstance(it, amf.UeRegistered)] == [supi]

    saved = machines[AMF].save(NOW)
    machines[AMF] = amf.Amf(config)
    machines[AMF].restore(NOW, saved, latest=True)
    events = give(machines, UE, ue.EstablishSession(id=5, dnn="internet"))
    assert [it.tunnel.session for it in events if isinstance(it, gnb.TunnelOpened)] == [5]
    give(machines, GNB, gnb.RequestRelease(ue=UE))
    assert machines[UE].next_deadline() == timedelta(minutes=10)


def simulator() -> None:
    run = sim.run("activate-first", seed=7)
    assert run.active_sessions == {1, 2, 3, 4} and not run.violations
    small = sim.Settings(wanted={1}, active={1}, sessions=[{1}])
    found = sim.explore("naive", small, faults=sim.Faults()).counterexamples[0]
    assert found.invariant == "wanted-active"
    assert not sim.replay("naive", found.steps, small).active_sessions


if __name__ == "__main__":
    protocols()
    values()
    captures()
    network()
    simulator()
