"""n1n2-fuzz finds, shrinks and shows the planted fault, and seeds from what a user has."""

import re
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

TOOL = sys.argv.pop(1)
REGRESSIONS = Path(__file__).parents[2] / "fuzz/regressions"
STORED = Path(__file__).parent.parent / "snapshot/stored/0.1"


class Tool(unittest.TestCase):
    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))

    def tool(self, status, *arguments):
        done = subprocess.run([TOOL, *arguments], capture_output=True, text=True, cwd=self.folder)
        self.assertEqual(done.returncode, status, done.stdout + done.stderr)
        return done.stdout + done.stderr

    def test_the_naive_fault_is_found_from_nothing_and_shrinks_to_a_call_flow(self):
        found = self.tool(1, "try", "500", "naive")
        rule = re.search("finding: (wanted-active|views-agree)", found)[0]
        choices = bytes.fromhex(re.search("The input was (.*)", found)[1])
        (self.folder / "long").write_bytes(choices + bytes(8))
        shown = self.tool(1, "shrink", "naive", "long", "short")
        self.assertIn(rule, shown)
        self.assertRegex(shown, "gNB1 +-> AMF +UEContextReleaseComplete")
        self.assertLessEqual((self.folder / "short").stat().st_size, len(choices))

    def test_regressions_have_no_finding_and_are_still_read(self):
        report = self.tool(0, "report", REGRESSIONS)
        accepted = dict(re.findall(r"(\w+): \d+ inputs, ([1-9]\d*) accepted", report))
        # The fix for each of the others is to refuse it.
        kept = ["multipart", "nas5gs", "naseps", "pfcp", "sbi", "smf"]
        self.assertEqual(accepted, dict.fromkeys(kept, "1"))

    def test_each_releases_script_is_played_whole(self):
        for release in STORED.parent.iterdir():
            flow = self.tool(0, "replay", "upf", release / "upf.script")
            self.assertRegex(flow, r"(?s)HeartbeatRequest.*HeartbeatResponse.*No finding\.")

    def replay_seeds(self, target, *options):
        self.tool(0, "seed", "seeds", target, *options)
        seeds = list((self.folder / "seeds" / target).iterdir())
        text = "".join(self.tool(0, "replay", target, seed) for seed in seeds)
        for seed in seeds:
            seed.unlink()
        return text

    def test_a_machine_starts_from_a_state_and_takes_protected_nas(self):
        flow = self.replay_seeds("amf", "--state", "challenged")
        self.assertNotIn("AuthenticationRequest", flow)
        self.assertRegex(flow, r"(?s)\[SecurityModeComplete.*\[RegistrationAccept\]")
        flow = self.replay_seeds("amf", "--state", "mid-handover")
        self.assertNotIn("HandoverRequired", flow)
        self.assertIn("HandoverNotify", flow)

    def test_the_eps_machines_start_from_their_own_states(self):
        flow = self.replay_seeds("mme", "--state", "challenged")
        self.assertRegex(flow, r"(?s)\[SecurityModeComplete.*CreateSessionRequest")
        self.assertIn("DeleteSessionRequest", self.replay_seeds("sgw", "--state", "restarted"))

    def test_it_starts_from_a_snapshot_with_the_messages_of_a_file(self):
        (self.folder / "heartbeat.hex").write_text("2001000c 00000100 00600004 00000001\n")
        options = ["--state", STORED / "upf.snapshot", "--from", "heartbeat.hex"]
        self.assertIn("HeartbeatResponse", self.replay_seeds("upf", *options))

    def test_what_cannot_be_used_is_named(self):
        seed = ["seed", "seeds", "amf", "--state"]
        self.assertIn("another role", self.tool(2, *seed, STORED / "upf.snapshot"))
        self.assertIn("mid-handover", self.tool(2, *seed, "asleep"))
        self.assertIn("no target 'sgsn'", self.tool(2, "try", "1", "sgsn"))
        self.assertEqual(list(self.folder.iterdir()), [])


if __name__ == "__main__":
    unittest.main()
