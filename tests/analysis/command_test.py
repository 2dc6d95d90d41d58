"""n1n2 check and flow, and what decode shares with them."""

import gzip
import json
import os
import pty
import re
import subprocess
import time

from program import WithFolder, faults, n1n2

# The simulator's first subscriber.
IMSI = "001010000000001"
K = IMSI.encode().hex() + "00"
OPC = "5a" * 16


class Check(WithFolder):
    def test_the_race_fails_and_a_sound_strategy_passes(self):
        found = n1n2("check", self.capture("naive"))
        self.assertEqual((found.returncode, found.err), (1, ""))
        self.assertRegex(
            found.out, r"late-release: frames \d+, \d+, \d+, UE 5g-guti-\w+\n  session"
        )
        self.assertRegex(found.out, r"(?s)TS 23.502.*Not judged:\nunverified.*\n2 faults in \d+")
        sound = n1n2("check", self.capture("activate-first"))
        self.assertEqual(sound.returncode, 0)
        self.assertIn("No faults", sound.out)
        self.assertEqual(
            n1n2("check", "--ignore", "late-release", self.capture("naive")).returncode, 0
        )

    def test_a_gzipped_pipe_reads_like_the_file(self):
        path = self.capture("naive")
        for command in (["check"], ["flow", "--ue", "10.45.0.2"]):
            piped = n1n2(*command, "-", data=gzip.compress(path.read_bytes()))
            self.assertEqual(piped.out, n1n2(*command, path).out)
            self.assertIn("late-release", piped.out)

    def test_a_capture_that_is_cut_short_gives_what_it_holds(self):
        cut = n1n2("check", "-f", "json", "-", data=self.capture("naive").read_bytes()[:-7])
        self.assertIn("warning", cut.err)
        self.assertIn("late-release", {fault["kind"] for fault in json.loads(cut.out)["faults"]})

    def test_a_wrong_call_has_status_two_and_quotes_no_key(self):
        path, text = self.capture("naive"), self.folder / "text"
        text.write_text(f"imsi,k,opc\n{IMSI},{K}0,{OPC}\n")
        for arguments, reason in [
            ([text], "is not a capture"),
            ([self.folder / "absent.pcap"], "No such file"),
            ([path, "--ignore", "rejectd"], "did you mean 'rejected'"),
            ([path, "--k", K], "--k goes with --opc or --op"),
            ([path, "--k", K[:-1], "--opc", OPC], "--k takes 32 hex digits"),
            ([path, "--keys", K], "--keys takes the name of a file"),
            ([path, "--keys", f"{K},{OPC}"], "--keys takes the name of a file"),
            ([path, "--K", K], "not expected"),
            ([path, "--keys", text], "line 2: K is not 32 hex digits"),
            ([path, "--supi", IMSI], "use --ue"),
        ]:
            done = n1n2("check", *arguments)
            self.assertEqual((done.returncode, done.out), (2, ""), reason)
            self.assertIn(reason, done.err)
            self.assertNotIn(K[:8], done.err)


class Decode(WithFolder):
    def test_keys_come_from_flags_or_a_file(self):
        path, table = self.capture("service-request", "--cipher", "2"), self.folder / "keys.csv"
        table.write_text(f"IMSI;Ki;OPc\n{IMSI};{K};{OPC}\n", encoding="utf-16")
        opened = n1n2("decode", "-f", "summary", "--keys", table, path)
        self.assertEqual((opened.returncode, opened.err), (0, ""))
        self.assertRegex(opened.out, r"\[Service accept\].* nas=verified")
        flags = ["--supi", IMSI, "--k", K.upper(), "--opc", OPC]
        self.assertEqual(n1n2("decode", "-f", "summary", *flags, path).out, opened.out)
        self.assertEqual(faults(*flags, path), [])

        closed = n1n2("decode", "-f", "json", path)
        self.assertIn('"nas": "ciphered"', closed.out)
        self.assertIn("--keys", closed.err)
        self.assertEqual(n1n2("encode", data=closed.stdout).returncode, 0)
        wrong = n1n2("decode", "-f", "json", "--k", OPC, "--opc", K, path)
        self.assertEqual(wrong.out.count("ciphered"), closed.out.count("ciphered"))
        self.assertRegex(wrong.err, r"frame \d+: warning: the keys are wrong")

    def test_any_identity_picks_all_of_a_ues_messages_and_no_others(self):
        path = self.capture("restart-many-ues", "--ues", "3")
        everyone = n1n2("decode", "-f", "summary", path).out.splitlines()
        own = n1n2("decode", "-f", "summary", "--ue", IMSI, path).out
        shared = [
            line
            for line in everyone
            if re.search("Setup(Req|Res| R)|Echo|Reset|Heartb", line) and "_id=" not in line
        ]
        self.assertEqual(3 * len(own.splitlines()), len(everyone) - len(shared))
        page = n1n2("flow", "-f", "html", "--ue", IMSI, path).out
        [[_, identities]] = json.loads(re.search('json">(.*?)</script>', page, re.S)[1])["ues"]
        for kind in ["guti-", "tmsi-", "10."]:
            identity = next(each for each in identities if each.startswith(kind))
            self.assertEqual(n1n2("decode", "-f", "summary", "--ue", identity, path).out, own)
        nobody = n1n2("decode", "--ue", "999990000000001", path)
        self.assertEqual((nobody.returncode, nobody.out), (1, ""))
        self.assertIn("no UE has the identity", nobody.err)

    def test_a_long_run_shows_progress_on_a_terminal(self):
        whole = self.capture("naive").read_bytes()
        terminal, device = pty.openpty()
        command = [os.environ["N1N2_PROGRAM"], "check", "-"]
        with subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=device
        ) as child:
            os.close(device)
            os.set_blocking(terminal, False)
            child.stdin.write(whole)
            shown = b""
            # It is fed until it says something.
            while b"messages" not in shown and child.poll() is None:
                child.stdin.write(whole[24:])
                child.stdin.flush()
                time.sleep(0.1)
                shown += read_some(terminal)
        os.close(terminal)
        self.assertRegex(shown, rb"n1n2: reading, \d+ MB, \d+ messages")


def read_some(descriptor):
    try:
        return os.read(descriptor, 4096)
    except BlockingIOError:
        return b""


class Flow(WithFolder):
    def test_a_capture_is_a_ladder_between_named_nodes(self):
        drawn = n1n2("flow", self.capture("naive"), "--name", "192.0.2.41=edge")
        self.assertEqual((drawn.returncode, drawn.err), (0, ""))
        self.assertRegex(drawn.out, r"seconds  gNB1 gNB2 AMF  SMF1 SMF2 SMF3 edge UPF1 UPF2\n")
        self.assertRegex(drawn.out, r"  \|-------->\|(    \|){6}  UEContextReleaseComplete")
        self.assertRegex(
            drawn.out, r"\|    \|<---\|.*InitialContextSetupRequest \[Service accept\]"
        )
        self.assertEqual(drawn.out.count("! late-release"), 2)

    def test_a_scenario_also_has_its_radio_and_service_calls(self):
        drawn = n1n2("flow", "-f", "mermaid", "naive").out
        names = dict(re.findall(r"participant (\w+) as (.*)", drawn))
        arrows = {
            (names[a], names[b], text)
            for a, b, text in re.findall(r"(\w+)->>(\w+): \d+ (\w+)", drawn)
        }
        self.assertLessEqual(
            {("UE", "gNB2", "ResumeRequest"), ("AMF", "SMF1", "UpdateSmContexts")}, arrows
        )
        self.assertIn("late-release#58; session 2", drawn)
        self.assertNotIn("NGSetup", drawn)
        self.assertIn("NGSetup", n1n2("flow", "--set-up", "paging").out)
        self.assertIn("did you mean 'naive'", n1n2("flow", "naiv").err)

    def test_a_name_cannot_break_mermaid_or_steer_a_terminal(self):
        name = "192.0.2.41=<b>x</b>;\nclick n0 #\x1b[2J"
        for form in ["mermaid", "text"]:
            drawn = n1n2("flow", "-f", form, "--name", name, self.capture("naive")).out
            self.assertNotRegex(drawn, "\x1b|\nclick")
            self.assertEqual("<b>" in drawn, form == "text")

    def test_a_failed_run_leaves_the_old_file(self):
        page, path = self.folder / "old.html", self.capture("naive")
        page.write_text("mine")
        self.assertEqual(n1n2("flow", "-o", page, "--ue", "nobody", path).returncode, 1)
        self.assertEqual(n1n2("flow", "-o", path, path).returncode, 2)
        self.assertEqual(page.read_text(), "mine")
        self.assertEqual(n1n2("flow", "-o", page, path).returncode, 0)
        self.assertTrue(page.read_text().startswith("<!doctype html>"))
