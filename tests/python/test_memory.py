"""These mean most under valgrind; docs/python.md has the command."""

import gc
import os
import sys
import threading
import unittest
import weakref
from datetime import timedelta
from pathlib import Path

from support import COMPLETE, INITIAL, Case

from n1n2 import core, fsm, gnb, nas5gs, ngap

NOW = timedelta()
STATM = Path("/proc/self/statm")


def churn():
    gc.collect()
    return [ngap.decode(COMPLETE) for _ in range(50)]


def station():
    address = core.TransportAddress(ipv4="192.0.2.1")
    return gnb.Gnb(gnb.Config(tai=core.Tai(plmn="00101", tac=1), n3_address=address))


class Lifetimes(Case):
    def test_a_child_outlives_its_message_and_the_input(self):
        data = bytearray(INITIAL)
        nas = ngap.decode(data, nested=True).nas_pdu
        data[:] = bytes(5000)
        churn()
        self.assertIn(nas.encode(), INITIAL)

    def test_a_view_outlives_what_replaces_it(self):
        pdu = ngap.decode(COMPLETE)
        items = pdu.pdu_session_resource_list_cxt_rel_cpl
        first = items[0]
        items *= 100
        items.clear()
        pdu.pdu_session_resource_list_cxt_rel_cpl = None
        location = ngap.decode(INITIAL).user_location_information
        old = location.user_location_information_nr
        n3iwf = {"ip_address": "192.0.2.1", "port_number": 1}
        location.user_location_information_n3iwf_with_port_number = n3iwf
        churn()
        self.assertEqual((first.pdu_session_id, old.tai.tac), (5, 100))
        self.assertIsNone(location.user_location_information_nr)

    def test_an_assigned_value_is_a_copy(self):
        source, target = ngap.decode(INITIAL), ngap.decode(COMPLETE)
        target.user_location_information = source.user_location_information
        source.user_location_information.user_location_information_nr.tai.tac = 1
        del source
        churn()
        self.assertEqual(target.user_location_information.user_location_information_nr.tai.tac, 100)

    def test_outputs_outlive_later_inputs_and_the_machine(self):
        machine = station()
        outputs = machine.handle(NOW, fsm.LinkUp(link=1))
        machine.handle(NOW, fsm.LinkDown(link=1))
        del machine
        churn()
        (send,) = (it for it in outputs if isinstance(it, fsm.SendBytes))
        self.assertIsInstance(ngap.decode(send.bytes), ngap.NgSetupRequest)

    @unittest.skipIf(not STATM.exists() or "LD_PRELOAD" in os.environ, "no measure of memory")
    def test_repeated_edits_take_no_more_memory(self):
        pdu = ngap.DownlinkNasTransport(amf_ue_ngap_id=1, ran_ue_ngap_id=1, nas_pdu=b"")
        forward, payload = fsm.Forward(input=fsm.Tick()), bytes(50_000)
        before = int(STATM.read_text().split()[0])
        for number in range(2000):  # 100 MB for each kind of edit, and an arena's usual cap is 64.
            pdu.nas_pdu = payload
            forward.input = fsm.BytesReceived(link=number, bytes=payload)
        grown = (int(STATM.read_text().split()[0]) - before) * os.sysconf("SC_PAGE_SIZE")
        self.assertLess(grown, 10_000_000)
        self.assertEqual(forward.input.link, 1999)

    def test_nesting_has_a_limit(self):
        message = nas5gs.RegistrationComplete()
        with self.refuses("nested too deeply"):
            for _ in range(100):
                message = nas5gs.SecurityModeComplete(nas_message_container=message)
        # Assignments see one level each, so the limit is met only when the whole is built.
        root = last = nas5gs.SecurityModeComplete()
        for _ in range(5000):
            last.nas_message_container = nas5gs.SecurityModeComplete()
            last = last.nas_message_container
        with self.refuses("nested too deeply"):
            root.encode()

    def test_a_cycle_is_refused_and_collected(self):
        class Message(ngap.UeContextReleaseComplete):
            pass

        pdu = Message(amf_ue_ngap_id=1, ran_ue_ngap_id=1, pdu_session_resource_list_cxt_rel_cpl=[])
        list.append(pdu.pdu_session_resource_list_cxt_rel_cpl, pdu)
        with self.refuses("expected ngap.PduSessionResourceItemCxtRelCpl"):
            pdu.encode()
        watcher = weakref.ref(pdu)
        del pdu
        gc.collect()
        self.assertIsNone(watcher())

    def test_a_value_may_change_while_it_is_read(self):
        location = ngap.decode(INITIAL).user_location_information
        items = []

        class Meddler:
            def __index__(self):
                items.clear()
                location.user_location_information_nr = location.user_location_information_nr
                churn()
                return 3

        items += [{"pdu_session_id": Meddler()}, {"pdu_session_id": 4}]
        pdu = ngap.decode(COMPLETE)
        pdu.pdu_session_resource_list_cxt_rel_cpl = items
        self.assertEqual(ngap.active_sessions(pdu), {3, 4})

    def test_a_machine_takes_threads_and_calls_from_its_arguments_in_turn(self):
        machine, setups = station(), []

        class Reentrant(timedelta):
            def __floordiv__(self, other):
                machine.handle(NOW, fsm.Tick())
                return 0

        def cycle(link):
            for _ in range(50):
                outputs = machine.handle(Reentrant(), fsm.LinkUp(link=link))
                setups.extend(it.link for it in outputs if isinstance(it, fsm.SendBytes))
                machine.handle(NOW, fsm.LinkDown(link=link))

        self.addCleanup(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(1e-6)
        threads = [threading.Thread(target=cycle, args=(link,)) for link in (1, 2, 3)]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
        self.assertEqual(sorted(setups), [1] * 50 + [2] * 50 + [3] * 50)
