import signal
import subprocess
import sys
from datetime import timedelta

from support import Case, needs_program, run_program

from n1n2 import fsm, ngap, sim

SMALL = sim.Settings(wanted={1}, active={1}, sessions=[{1}])


class Simulator(Case):
    def test_the_worked_case(self):
        run = sim.run("activate-first")
        self.assertEqual((run.active_sessions, run.violations), ({1, 2, 3, 4}, []))
        self.assertIn("{1,2,3,4} active at gNB2", run.outcome)
        (late,) = (it for it in run.flow if (it.source, it.destination) == ("gNB1", "AMF"))
        self.assertIsInstance(late.record, fsm.BytesReceived)
        self.assertEqual(ngap.active_sessions(ngap.decode(late.record.bytes)), {2, 4, 5, 6})
        self.assertIn(late.text, run.text)

    def test_python_exits_while_a_daemon_thread_simulates(self):
        program = """
import sys, threading, time
from n1n2 import sim

class Lingers:
    def __del__(self, sleep=time.sleep):
        sleep(0.2)

def simulate():
    while True:
        sim.run("activate-first")
        has_run.set()

has_run = threading.Event()
for _ in range(4):
    threading.Thread(target=simulate, daemon=True).start()
has_run.wait()
sys.lingers = Lingers()
"""
        ended = subprocess.run([sys.executable, "-c", program], capture_output=True, check=False)
        self.assertEqual(ended.returncode, 0, ended.stderr)

    @needs_program
    def test_settings_seed_and_capture_are_those_of_the_command_line(self):
        ours, theirs = self.folder() / "a.pcap", self.folder() / "b.pcap"
        settings = sim.Settings(
            wanted={1, 2},
            active={2, 3},
            sessions=[{1, 2}, {3}],
            cipher=2,
            form="reactivate",
            trigger="registration",
            old_gnb="drops",
            delay=timedelta(milliseconds=70),
        )
        run = sim.run("activate-first", settings, seed=9)
        run.write_pcap(ours)
        options = (
            "--wanted 1,2 --active 2,3 --sessions 1,2/3 --cipher 2 --form reactivate "
            "--trigger registration --old-gnb drops --delay 70 --seed 9"
        )
        text = run_program("sim", "activate-first", *options.split(), "--pcap", theirs)
        self.assertIn(run.text, text)
        self.assertEqual(ours.read_bytes(), theirs.read_bytes())

    @needs_program
    def test_a_crowd_in_eps_has_its_figures_and_the_same_capture(self):
        ours, theirs = self.folder() / "a.pcap", self.folder() / "b.pcap"
        run = sim.run("restart-many-ues", sim.Settings(ues=3))
        self.assertEqual(run.figures["pages_saved"], 6)
        run.write_pcap(ours)
        run_program("sim", "restart-many-ues", "--ues", "3", "--pcap", theirs)
        self.assertEqual(ours.read_bytes(), theirs.read_bytes())
        with self.refuses("not a crowd"):
            sim.run("attach", sim.Settings(ues=3))

    def test_a_search_finds_the_fault_and_a_replay_shows_it(self):
        found = sim.explore("naive", SMALL, stop_at_first_violation=True).counterexamples[0]
        replayed = sim.replay("naive", found.steps, SMALL)
        self.assertIn(found.invariant, [it.invariant for it in replayed.violations])
        search = sim.explore("activate-first", SMALL)
        self.assertEqual((search.complete, search.counterexamples), (True, []))
        self.assertFalse(sim.explore("activate-first", SMALL, max_states=2).complete)

    def test_faults_strike_where_they_are_allowed(self):
        faults = sim.Faults(losses=1, media=["n4"])
        runs = (sim.run("activate-first", SMALL, seed=it, faults=faults) for it in range(50))
        lost = next(it for run in runs for it in run.flow if it.kind == "lost")
        self.assertEqual(lost.medium, "n4")

    def test_a_signal_stops_a_search(self):
        self.addCleanup(signal.signal, signal.SIGALRM, signal.SIG_DFL)
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        with self.assertRaises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_REAL, 0.2)
            sim.explore("activate-first", faults=sim.Faults.any(9))

    def test_bad_arguments_are_refused(self):
        with self.refuses("did you mean 'activate-first'?"):
            sim.run("activate_first")
        with self.refuses("did you mean 'silent'?", "old_gnb"):
            sim.run("naive", sim.Settings(old_gnb="silint"))
        with self.refuses("not a session race"):
            sim.run(next(it.name for it in sim.scenarios() if not it.is_race), SMALL)
