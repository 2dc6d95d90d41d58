"""`n1n2 load` as a process, against `n1n2 serve` on the loopback."""

import json
import signal
import socket
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

PROGRAM = sys.argv.pop(1)
MANUAL = Path(sys.argv.pop(1))
KEY = "00112233445566778899aabbccddeeff"


class Load(unittest.TestCase):
    def setUp(self) -> None:
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        # A port of our own, on which nothing answers.
        silent = self.enterContext(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
        silent.bind(("127.0.0.1", 0))
        self.amf = f"127.0.0.1:{silent.getsockname()[1]}"

    def serve(self, settings: str = "") -> None:
        config = self.folder / "core.yaml"
        config.write_text(settings)
        command = [
            PROGRAM,
            "serve",
            "-c",
            str(config),
            "--listen",
            "127.0.0.1:0",
            "--metrics",
            "off",
        ]
        self.server = self.enterContext(
            subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
        )
        self.addCleanup(self.server.kill)
        assert self.server.stdout
        self.amf = self.server.stdout.readline().split()[2].rstrip(",")

    def command(self, settings: str, *arguments: str) -> list[str]:
        (self.folder / "load.yaml").write_text(settings)
        return [
            PROGRAM,
            "load",
            "-c",
            str(self.folder / "load.yaml"),
            "--amf",
            self.amf,
            *arguments,
        ]

    def load(
        self, *arguments: str, settings: str = "patience: 60s"
    ) -> subprocess.CompletedProcess[str]:
        command = self.command(settings, *arguments)
        return subprocess.run(command, capture_output=True, text=True, check=False, cwd=self.folder)

    def test_the_defaults_suit_those_of_serve(self) -> None:
        self.serve()
        done = self.load("--ues", "5", "-f", "json")
        self.assertEqual(done.returncode, 0, done.stdout + done.stderr)
        report = json.loads(done.stdout)
        self.assertEqual(
            {name: step["completed"] for name, step in report["steps"].items()},
            dict.fromkeys(["registration", "session", "idle", "service", "deregistration"], 5),
        )
        for key in report:
            self.assertIn(f"`{key}`", MANUAL.read_text())

    def test_the_manuals_file_runs_against_its_own_export(self) -> None:
        settings = MANUAL.read_text().split("```yaml\n")[1].split("```")[0] + "patience: 60s\n"
        done = self.load("--ues", "10", "--export", "sims.csv", settings=settings)
        self.assertEqual(done.returncode, 0, done.stderr)
        self.assertEqual((self.folder / "sims.csv").stat().st_mode & 0o777, 0o600)
        self.serve(
            "{subscribers_file: sims.csv, amf: {guami: {plmn: 999-70}, slices: [1-00a001]}}",
        )
        done = self.load("--ues", "10", "--rounds", "1", "--pause", "0", settings=settings)
        self.assertEqual(done.returncode, 0, done.stdout + done.stderr)
        self.assertRegex(done.stdout, r"^10 of 10 arrivals completed")
        self.assertRegex(done.stdout, r"\nhandover +2 ")

    def test_a_failed_ue_gives_status_1(self) -> None:
        self.serve()
        done = self.load("--ues", "2", settings=f"{{patience: 60s, k: {KEY}, opc: {KEY}}}")
        self.assertEqual(done.returncode, 1)
        self.assertIn("2 at registration: the UE refused the network: mac_failure", done.stdout)
        self.assertNotIn(KEY, done.stdout + done.stderr)

    def test_has_more_gnbs_than_the_soft_limit_has_descriptors(self) -> None:
        self.serve()
        options = ["--ues", "1", "--gnbs", "40", "--mix", "registration, session"]
        command = self.command("patience: 60s", *options)
        limited = ["sh", "-c", 'ulimit -Sn 32 && exec "$@"', "sh", *command]
        done = subprocess.run(limited, capture_output=True, text=True, check=False)
        self.assertEqual(done.returncode, 0, done.stdout + done.stderr)

    def test_says_that_no_amf_answers(self) -> None:
        done = self.load(settings="{patience: 100ms, sctp: udp}")
        self.assertEqual((done.returncode, done.stdout), (1, ""))
        self.assertEqual(done.stderr, f"n1n2: no AMF answers at {self.amf} over SCTP in UDP\n")

    def test_reports_what_it_has_when_interrupted(self) -> None:
        self.serve()
        options = ["--duration", "1h", "--rate", "20", "--progress", "json", "-f", "json"]
        command = self.command("patience: 60s", *options)
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
            assert process.stderr
            while json.loads(process.stderr.readline())["finished"] == 0:
                pass
            process.send_signal(signal.SIGINT)
            report = json.loads(process.communicate()[0])
        self.assertEqual((process.returncode, report["cut_short"]), (1, "interrupted"))
        self.assertGreater(report["completed"], 0)

    def test_saves_a_case_only_for_a_finding(self) -> None:
        self.serve()
        done = self.load("--mutate", "registered", "--count", "8")
        self.assertEqual(done.stdout, "8 mutants in 2 trials\nThe AMF served throughout.\n")
        self.assertEqual(sorted(p.name for p in self.folder.iterdir()), ["core.yaml", "load.yaml"])

    def test_saves_a_case_when_the_amf_dies_and_replays_it(self) -> None:
        self.serve()
        options = ["--mutate", "session", "--count", "1000000", "--progress", "json"]
        command = self.command("patience: 60s", *options, "--save", str(self.folder / "case.json"))
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
            assert process.stderr
            while json.loads(process.stderr.readline())["finished"] == 0:
                pass
            self.server.kill()
            output = process.communicate()[0].decode()
        self.assertEqual(process.returncode, 1)
        self.assertIn("Finding: a plain UE is no longer served", output)
        self.serve()
        done = self.load("--replay", "case.json", "-f", "json")
        self.assertEqual(done.returncode, 0, done.stdout + done.stderr)
        trials = json.loads((self.folder / "case.json").read_text())["trials"]
        self.assertEqual(json.loads(done.stdout)["mutants"], 4 * len(trials))

    def test_refuses_what_cannot_work(self) -> None:
        (self.folder / "empty.json").write_text("{}")
        cases: list[tuple[str, list[str], str]] = [
            ("gnbs: 1\nmix: [{steps: [race]}]", [], "load.yaml:2: mix[0].steps: race needs"),
            ("\nsupi: '999700000000001'", [], "load.yaml:2: supi: it must begin with the PLMN"),
            ("supi: '001019999999999'", [], "too few SUPIs"),
            (f"k: {KEY}", [], "give k, and either opc or op"),
            ("ue: {t3510: 0}", [], "load.yaml:1: ue"),
            ("gnb: {pci: 7}", [], "it follows from the settings at the top"),
            ("", ["--mix", "registration,sesion"], "did you mean 'session'"),
            ("", ["--ues", "0"], "--ues takes a number from 1"),
            ("", ["--timeout", "5"], "--timeout: "),
            ("", ["--count", "5"], "need --mutate"),
            ("", ["--replay", "empty.json"], "this is no saved case"),
        ]
        for settings, arguments, words in cases:
            with self.subTest(words):
                done = self.load(*arguments, settings=settings)
                self.assertEqual(done.returncode, 2)
                self.assertIn(words, done.stderr)


if __name__ == "__main__":
    unittest.main()
