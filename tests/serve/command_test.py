"""`n1n2 serve` as a process: what it says, its metrics over HTTP, and its stop."""

import http.client
import json
import signal
import socket
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

PROGRAM = sys.argv.pop(1)
ANY_PORTS = ["--listen", "127.0.0.1:0", "--metrics", "127.0.0.1:0"]


class Serve(unittest.TestCase):
    def setUp(self) -> None:
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.config = self.folder / "core.yaml"

    def start(self, settings: str, *arguments: str) -> None:
        self.config.write_text(settings)
        command = [PROGRAM, "serve", "--config", str(self.config), *ANY_PORTS, *arguments]
        self.process = self.enterContext(
            subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
        )
        self.addCleanup(self.process.kill)
        assert self.process.stdout
        self.assertRegex(
            self.process.stdout.readline(),
            r"^NGAP on 127\.0\.0\.1:\d+, over (kernel SCTP|SCTP in UDP)$",
        )
        self.port = int(self.process.stdout.readline().split(":")[-1].split("/")[0])

    def stop(self, how: signal.Signals) -> tuple[int, str]:
        self.process.send_signal(how)
        log = self.process.communicate()[1]
        return self.process.returncode, log

    def get(self, path: str) -> tuple[int, str]:
        connection = http.client.HTTPConnection("127.0.0.1", self.port)
        self.addCleanup(connection.close)
        connection.request("GET", path)
        response = connection.getresponse()
        return response.status, response.read().decode()

    def check(self, settings: str, *arguments: str) -> subprocess.CompletedProcess[str]:
        self.config.write_text(settings)
        command = [PROGRAM, "serve", "--check", "--config", str(self.config), *arguments]
        return subprocess.run(command, capture_output=True, text=True, check=False)

    def test_stops_cleanly_on_sigterm(self) -> None:
        capture = self.folder / "core.pcap"
        self.start("log: {format: json}", "--pcap", str(capture))
        status, log = self.stop(signal.SIGTERM)
        self.assertEqual(status, 0, log)
        events = [json.loads(line)["event"] for line in log.splitlines()]
        self.assertEqual(events, ["Started", "AssociationChanged", "Stopped"])
        self.assertGreater(capture.stat().st_size, 24)

    def test_knows_a_kill_from_a_stop(self) -> None:
        logs = []
        for how in signal.SIGKILL, signal.SIGINT, signal.SIGTERM:
            self.start("state_directory: state")
            logs.append(self.stop(how)[1])
        self.assertIn("event=StateStale", logs[1])
        self.assertIn("event=StateRestored", logs[2])

    def test_answers_a_scrape_whatever_other_clients_do(self) -> None:
        self.start("")
        for request in [b"GET /met"] * 20 + [b"x" * 10000]:
            self.enterContext(socket.create_connection(("127.0.0.1", self.port))).sendall(request)
        status, text = self.get("/metrics")
        self.assertEqual(status, 200)
        self.assertIn("# TYPE n1n2_amf_ues gauge\nn1n2_amf_ues 0\n", text)
        self.assertEqual(self.get("/")[0], 404)

    def test_refuses_a_wrong_setting(self) -> None:
        result = self.check("amf:\n  stratgy: naive\n")
        self.assertEqual(result.returncode, 2)
        self.assertIn("core.yaml:2: ", result.stderr)

    def test_does_not_quote_a_password_that_runs_into_its_name(self) -> None:
        for settings in (
            "store: {prefix: a, password:hunter2}",
            "store: {prefix: a, password hunter2}",
            "store:\n  password=hunter2",
        ):
            error = self.check(settings).stderr
            self.assertIn('put a colon and a space after "password"', error)
            self.assertNotIn("hunter2", error)
        self.assertNotIn("hunter2", self.check("store: {pasword:hunter2}").stderr)

    def test_blames_the_option_that_gave_an_address(self) -> None:
        result = self.check("ngap: {address: 127.0.0.1}", "--listen", "0.0.0.0")
        self.assertRegex(result.stderr, "^n1n2: --listen: anybody has")

    def test_says_what_to_do_with_the_state_of_other_settings(self) -> None:
        self.start("state_directory: state")
        self.stop(signal.SIGTERM)
        self.config.write_text("{state_directory: state, smf: {data_networks: {dnn: ims}}}")
        command = [PROGRAM, "serve", "--config", str(self.config), *ANY_PORTS]
        result = subprocess.run(command, capture_output=True, text=True, check=False, timeout=300)
        self.assertIn("restore the setting, or remove the file", result.stderr)


if __name__ == "__main__":
    unittest.main()
