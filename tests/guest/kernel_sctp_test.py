"""`n1n2 load` against `n1n2 serve` over kernel SCTP, by the kernel's own counters.

Its status is 77 where the kernel has no SCTP.
"""

import json
import socket
import subprocess
import sys
import unittest
from pathlib import Path

PROGRAM = sys.argv.pop(1)
UES = 50
GNBS = 3
STEPS = ["registration", "session", "idle", "service", "handover", "deregistration"]


def kernel_count(name: str) -> int:
    words = Path("/proc/net/sctp/snmp").read_text().split()
    return int(words[words.index(name) + 1])


class KernelSctp(unittest.TestCase):
    def test_carries_ues_through_every_step(self) -> None:
        command = [PROGRAM, "serve", "--listen", "127.0.0.1:0", "--metrics", "off"]
        serve = self.enterContext(
            subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
        )
        self.addCleanup(serve.kill)
        assert serve.stdout
        address, kind = serve.stdout.readline().removeprefix("NGAP on ").split(", ")
        self.assertEqual(kind, "over kernel SCTP\n")

        associations = kernel_count("SctpPassiveEstabs")
        chunks = kernel_count("SctpInOrderChunks")
        command = [PROGRAM, "load", "--amf", address, "--ues", str(UES), "--gnbs", str(GNBS)]
        command += ["--mix", ",".join(STEPS), "--rate", "10", "-f", "json", "--config", "-"]
        load = subprocess.run(
            command, input="patience: 1m", capture_output=True, text=True, check=False
        )
        self.assertEqual(load.returncode, 0, load.stdout + load.stderr)
        steps = json.loads(load.stdout)["steps"]
        self.assertEqual([steps[step]["completed"] for step in STEPS], [UES] * len(STEPS))
        self.assertGreaterEqual(kernel_count("SctpPassiveEstabs") - associations, GNBS)
        self.assertGreater(kernel_count("SctpInOrderChunks") - chunks, 2 * UES * len(STEPS))

        serve.terminate()
        log = serve.communicate()[1]
        self.assertEqual(serve.returncode, 0, log)
        self.assertEqual(log.count("event=AssociationUp"), GNBS, log)


if __name__ == "__main__":
    try:
        socket.socket(socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_SCTP).close()
    except OSError:
        print("This kernel has no SCTP. ./dev sctp runs the test under QEMU.")
        sys.exit(77)
    unittest.main()
