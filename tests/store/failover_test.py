"""Two `n1n2 serve`, Redis and `n1n2 load` as processes, of which all but the load are killed.

N1N2_UES and N1N2_RATE make it larger.
"""

import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
import unittest
from collections.abc import Callable
from pathlib import Path

PROGRAM = sys.argv.pop(1)
UES = int(os.environ.get("N1N2_UES", "40"))
RATE = os.environ.get("N1N2_RATE", "50")
PATIENCE_SECONDS = 300


class Process:
    """Its standard error goes to a file, so that it never has to wait or to drop a line."""

    def __init__(self, test: unittest.TestCase, log: Path, *command: str | Path) -> None:
        with log.open("w") as written:
            self.running = test.enterContext(
                subprocess.Popen(command, stdout=subprocess.PIPE, stderr=written, text=True)
            )
        test.addCleanup(self.running.kill)
        self.log = test.enterContext(log.open())
        self.unread = ""

    def news(self) -> str:
        """The whole lines since the last call."""
        lines, _, self.unread = (self.unread + self.log.read()).rpartition("\n")
        return lines

    def await_log(self, is_enough: Callable[[str], object]) -> None:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not is_enough(news := self.news()):
            assert self.running.poll() is None, news + self.news()
            assert time.monotonic() < deadline, "it does not happen"
            time.sleep(0.02)

    def end(self, how: signal.Signals = signal.SIGKILL) -> str:
        self.running.send_signal(how)
        return self.running.communicate()[0]


class Instance(Process):
    address: str

    def await_service(self, count: int = UES) -> set[str]:
        """Until so many UEs have had a user plane from now on, which are returned."""
        served: set[str] = set()

        def is_enough(news: str) -> bool:
            served.update(re.findall(r"UserPlaneChanged supi=\D*(\d+) .*=activated", news))
            return len(served) >= count

        self.news()
        self.await_log(is_enough)
        return served


class Failover(unittest.TestCase):
    def setUp(self) -> None:
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.socket = self.folder / "redis.sock"
        self.files = 0

    def file(self, text: str = "") -> Path:
        self.files += 1
        path = self.folder / str(self.files)
        path.write_text(text)
        return path

    def start_redis(self) -> Process:
        log = self.file()
        command = ["redis-server", "--port", "0", "--unixsocket", str(self.socket)]
        command += ["--appendonly", "yes", "--appendfsync", "always", "--save", ""]
        redis = Process(self, log, *command, "--dir", self.folder, "--logfile", log)
        redis.await_log(lambda news: "eady to accept" in news)
        return redis

    def stored_addresses(self) -> dict[str, str]:
        command = ["redis-cli", "-s", str(self.socket), "HGETALL", "n1n2:names"]
        words = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
        pairs = zip(words[::2], words[1::2], strict=True)
        return {supi: name[5:] for name, supi in pairs if name.startswith("ipv4:")}

    def serve(self, number: int, *more: str | Path, of: int = 2) -> list[str | Path]:
        settings = self.file(
            f"store: {{redis: {self.socket}, instance: {number}, instances: {of}}}\n"
            "log: {level: debug, lines_per_second: 0}\n"
            "ngap: {address: '127.0.0.1:0'}\n"
        )
        return [PROGRAM, "serve", "--config", settings, "--metrics", "off", *more]

    def start_instance(self, number: int, *more: str | Path, of: int = 2) -> Instance:
        instance = Instance(self, self.file(), *self.serve(number, *more, of=of))
        assert instance.running.stdout
        said = re.match(r"NGAP on (\S+),", instance.running.stdout.readline())
        assert said, instance.news()
        instance.address = said[1]
        return instance

    def start_load(self, settings: str, *instances: Instance) -> Process:
        amfs = [word for each in instances for word in ("--amf", each.address)]
        command = ["load", "--config", str(self.file(settings)), "-f", "json", "--progress", "off"]
        return Process(self, self.file(), PROGRAM, *command, *amfs)

    def test_no_ue_is_lost_with_an_instance_or_with_redis(self) -> None:
        redis = self.start_redis()
        capture = self.folder / "last.pcap"
        first, second = self.start_instance(0), self.start_instance(1)
        load = self.start_load(
            f"{{ues: {UES}, rate: {RATE}, mix: [{{steps: [session, idle, service]}}],"
            f" duration: 1h, timeout: {PATIENCE_SECONDS}s, patience: {PATIENCE_SECONDS}s}}",
            first,
            second,
        )
        while len(addresses := self.stored_addresses()) < UES:
            self.assertIsNone(load.running.poll(), load.news())
            time.sleep(0.1)
        self.assertEqual(len(set(addresses.values())), UES)
        first.await_service(UES // 4)

        first.end()
        began = time.monotonic()
        self.assertEqual(second.await_service(), set(addresses))
        print(f"\nAll {UES} UEs had service {time.monotonic() - began:.1f} s after the kill")

        redis.end()
        second.await_log(lambda news: "StoreUnreachable" in news)
        newcomers = self.start_load(
            "{ues: 5, supi: '001010000900001', timeout: 1s, patience: 1m, gnb: {id: 9000}}", second
        )
        refused = json.loads(newcomers.running.communicate()[0])
        self.assertEqual(refused["steps"]["registration"]["completed"], 0)
        self.assertEqual(refused["failed_ues"], 5)

        # The last instance has nothing but what Redis has read from its disk.
        self.start_redis()
        second.await_log(lambda news: "StoreReached" in news)
        last = self.start_instance(0, "--listen", first.address, "--pcap", capture)
        second.end()
        self.assertEqual(last.await_service(), set(addresses))

        report = json.loads(load.end(signal.SIGINT))
        print(json.dumps(report))
        self.assertEqual(report["failures"], [])
        for count in (
            "reauthentications",
            "sessions_lost",
            "addresses_changed",
            "addresses_shared",
        ):
            self.assertEqual(report[count], 0, count)
        self.assertEqual(self.stored_addresses(), addresses)
        last.end(signal.SIGTERM)
        self.assertEqual(last.running.returncode, 0)
        fields = ["tshark", "-r", str(capture), "-T", "fields", "-e", "pfcp.ue_ip_addr_ipv4"]
        at_upf = subprocess.run(fields, capture_output=True, text=True, check=True).stdout
        self.assertEqual(set(re.findall(r"[\d.]+", at_upf)), set(addresses.values()))

    def test_an_instance_needs_redis_and_gives_way_to_its_successor(self) -> None:
        alone = subprocess.run(self.serve(0), capture_output=True, text=True, check=False)
        self.assertEqual(alone.returncode, 2)
        self.assertIn(f"cannot connect to Redis at {self.socket}: No such file", alone.stderr)
        wrong = subprocess.run(self.serve(2), capture_output=True, text=True, check=False)
        self.assertIn("must be below store.instances", wrong.stderr)

        self.start_redis()
        earlier = self.start_instance(0)
        self.start_instance(0)
        self.assertEqual(earlier.running.wait(PATIENCE_SECONDS), 2)
        self.assertIn("store: another process has started as this instance", earlier.news())

    def test_an_instance_warns_of_another_number_of_instances(self) -> None:
        self.start_redis()
        self.assertNotIn("InstancesDiffer", self.start_instance(1).news())
        self.assertIn("InstancesDiffer instances=3 earlier=2", self.start_instance(0, of=3).news())


if __name__ == "__main__":
    unittest.main()
