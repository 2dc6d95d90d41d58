import sys
from datetime import timedelta

from support import ROOT, Case, needs_snapshots

import n1n2
from n1n2 import amf, fsm, gnb, ngap, ue

sys.path.append(str(ROOT / "examples" / "python"))
import session_race as example  # noqa: E402


def registered():
    host = example.make_network(amf.Strategy.activate_first)
    host.give(example.UE, ue.Camp(gnb=example.GNB1, tai=example.TAI))
    host.give(example.UE, ue.Register())
    return host


def station(**options):
    return gnb.Gnb(gnb.Config(tai=example.TAI, n3_address={"ipv4": "192.0.2.1"}), **options)


class Machines(Case):
    def test_a_tick_at_the_deadline_fires_a_timer(self):
        machine, start = station(), timedelta(hours=1)
        self.assertIsNone(machine.next_deadline())
        machine.handle(start, fsm.LinkUp(link=4))
        deadline = machine.next_deadline()
        self.assertGreater(deadline, start)
        self.assertEqual(machine.handle(deadline - timedelta.resolution, fsm.Tick()), [])
        (send,) = (it for it in machine.handle(deadline, fsm.Tick()) if type(it) is fsm.SendBytes)
        self.assertEqual((send.link, type(ngap.decode(send.bytes))), (4, ngap.NgSetupRequest))

    def test_events_are_records(self):
        events = [event for _, event in registered().events if type(event) is amf.UeRegistered]
        self.assertEqual([event.supi for event in events], [example.SIM.supi])

    def test_bad_arguments_are_refused(self):
        self.assertRaisesRegex(n1n2.Error, "^config", amf.Amf, amf.Config())
        with self.refuses("expected amf.Config", "config"):
            amf.Amf(gnb.Config())
        with self.refuses("expected fsm.Input, not SendBytes", "input"):
            station().handle(timedelta(), fsm.SendBytes())
        with self.refuses("expected a timedelta, not float", "now"):
            station().handle(1.5, fsm.Tick())
        with self.refuses("expected a number", "now"):
            station().handle(timedelta.max, fsm.Tick())
        empty = fsm.CallReceived.from_dict({"peer": 1, "token": 1, "request": None})
        with self.refuses("expected a value", "input.request"):
            station().handle(timedelta(), empty)

    def test_a_command_for_another_role_comes_back(self):
        (output,) = station().handle(timedelta(), ue.Register())
        self.assertIsInstance(output, fsm.Unclaimed)

    @needs_snapshots
    def test_a_restored_amf_goes_on_serving(self):
        host = registered()
        snapshot = host.machines[example.AMF].save(host.now)
        fresh = example.make_network(amf.Strategy.activate_first).machines[example.AMF]
        self.assertRaises(n1n2.Error, fresh.restore, host.now, snapshot[:-1], latest=True)
        self.assertEqual(fresh.restore(host.now, snapshot, latest=True), [])
        self.assertLess(len(fresh.save(host.now, supi=example.SIM.supi)), len(snapshot))
        host.machines[example.AMF] = fresh
        host.give(example.UE, ue.EstablishSession(id=3, dnn="internet"))
        self.assertEqual(example.active_at(host, example.GNB1), [3])
