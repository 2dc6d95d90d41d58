"""A host for the machines, which drives the worked case of docs/session-race.md.

A UE that has sessions {2,4,5,6} active at gNB1 turns up at gNB2 and asks for {1,2,3,4}. gNB1's
UE Context Release Complete is held back until it has them. Give `naive` to see the fault.
"""

import sys
from collections import deque
from datetime import timedelta
from typing import Any

from n1n2 import Machine, amf, core, fsm, gnb, ngap, security, smf, udm, ue, upf

UE, GNB1, GNB2, AMF, SMF, UPF, UDM = range(1, 8)
LINKS = {1: (GNB1, AMF), 2: (GNB2, AMF), 3: (UPF, SMF)}
TAI = core.Tai(plmn="00101", tac=1)
SIM = udm.Subscriber(
    supi="001010000000001", credentials=security.Credentials(k=b"k" * 16, opc=b"o" * 16)
)


class Host:
    """Carries each output to its peer, and keeps the time. It decides nothing."""

    def __init__(self, machines: dict[int, Machine[Any, fsm.Input, fsm.Output]]) -> None:
        self.machines = machines
        self.now = timedelta()
        self.in_flight: deque[tuple[int, fsm.Input]] = deque()
        self.events: list[tuple[int, fsm.Output]] = []
        self.slow_node: int | None = None
        self.held_back: list[tuple[int, fsm.BytesReceived]] = []

    def give(self, node: int, command: fsm.Input) -> None:
        self.in_flight.append((node, command))
        while self.in_flight:
            node, message = self.in_flight.popleft()
            for output in self.machines[node].handle(self.now, message):
                self.carry(node, output)

    def carry(self, sender: int, output: fsm.Output) -> None:
        post = self.in_flight.append
        match output:
            case fsm.SendBytes(link=link, stream=stream, bytes=data):
                (peer,) = set(LINKS[link]) - {sender}
                queue = self.held_back.append if sender == self.slow_node else post
                queue((peer, fsm.BytesReceived(link=link, stream=stream, bytes=data)))
            case fsm.SendRadio(peer=peer, message=message):
                post((peer or UE, fsm.RadioReceived(peer=sender, message=message)))
            case fsm.SendCall(peer=peer, token=token, request=request):
                post((peer, fsm.CallReceived(peer=sender, token=token, request=request)))
            case fsm.SendReply(peer=peer, token=token, response=response):
                post((peer, fsm.ReplyReceived(peer=sender, token=token, response=response)))
            case _:
                self.events.append((sender, output))

    def wait(self, length: timedelta) -> None:
        self.now += length
        for node, machine in self.machines.items():
            deadline = machine.next_deadline()
            if deadline is not None and deadline <= self.now:
                self.give(node, fsm.Tick())


def make_network(strategy: amf.Strategy) -> Host:
    def station(number: int) -> gnb.Gnb:
        address = core.TransportAddress(ipv4=f"198.51.100.{number}")
        return gnb.Gnb(gnb.Config(tai=TAI, id=number, n3_address=address))

    suci = security.SuciSettings(home_plmn=TAI.plmn)
    amf_config = amf.Config(
        guami=core.Guami(plmn=TAI.plmn),
        slices=[core.Snssai(sst=1)],
        ausf=UDM,
        udm=UDM,
        smfs=[amf.SmfRoute(peer=SMF, extended=True)],
        strategy=strategy,
    )
    host = Host(
        {
            UE: ue.Ue(ue.Config(supi=SIM.supi, credentials=SIM.credentials, suci=suci)),
            GNB1: station(1),
            GNB2: station(2),
            AMF: amf.Amf(amf_config),
            SMF: smf.Smf(smf.Config(udm=UDM, data_networks=[smf.DataNetwork(dnn="internet")])),
            UPF: upf.Upf(upf.Config()),
            UDM: udm.Udm(udm.Config()),
        }
    )
    host.give(UDM, udm.Provision(subscriber=SIM))
    for link, ends in LINKS.items():
        host.in_flight.append((ends[0], fsm.LinkUp(link=link)))
        host.in_flight.appendleft((ends[1], fsm.LinkUp(link=link)))
    host.give(AMF, fsm.Tick())
    return host


def active_at(host: Host, station: int) -> list[int]:
    """The sessions whose downlink packets the UPF sends into a tunnel that the gNB has open."""
    addresses, tunnels = {}, {}
    for node, event in host.events:
        match event:
            case ue.SessionEstablished(session=session):
                addresses[session.id] = session.addresses[0].ipv4 or ""
            case gnb.TunnelOpened(tunnel=tunnel) if node == station:
                tunnels[tunnel.session] = tunnel.downlink
            case gnb.TunnelClosed(tunnel=tunnel) if node == station:
                del tunnels[tunnel.session]
    active = []
    for session_id, end in sorted(tunnels.items()):
        packet = upf.DownlinkData(ue_address=addresses[session_id])
        for output in host.machines[UPF].handle(host.now, packet):
            if isinstance(output, upf.DownlinkDataRouted) and (sent := output.route.tunnel):
                active += [session_id] * (sent.address == end.address and sent.teid == end.teid)
    return active


def main() -> None:
    host = make_network(amf.Strategy[sys.argv[1] if sys.argv[1:] else "activate_first"])
    host.give(UE, ue.Camp(gnb=GNB1, tai=TAI))
    host.give(UE, ue.Register())
    for session_id in range(1, 7):
        host.give(UE, ue.EstablishSession(id=session_id, dnn="internet"))
    host.give(GNB1, gnb.RequestRelease(ue=UE))
    host.give(UE, ue.SendData(sessions={2, 4, 5, 6}))
    host.give(GNB1, gnb.Suspend(ue=UE))

    host.slow_node = GNB1
    host.give(UE, ue.Camp(gnb=GNB2, tai=TAI, data={1, 2, 3, 4}))
    host.wait(timedelta(milliseconds=100))
    host.slow_node = None
    for peer, late in host.held_back:
        pdu = ngap.decode(late.bytes)
        print(f"Late from gNB1: {type(pdu).__name__} {sorted(ngap.active_sessions(pdu))}")
        host.give(peer, late)
    print(f"Active at gNB2: {active_at(host, GNB2)}")


if __name__ == "__main__":
    main()
