import os
import subprocess
import tempfile
import unittest
from contextlib import contextmanager
from pathlib import Path

import n1n2

ROOT = Path(__file__).resolve().parents[2]
TRAFFIC = Path(os.environ.get("N1N2_TRAFFIC", "/nonexistent"))
PROGRAM = os.environ.get("N1N2_PROGRAM", "")

needs_traffic = unittest.skipUnless(TRAFFIC.is_dir(), "N1N2_TRAFFIC is not set")
needs_program = unittest.skipUnless(Path(PROGRAM).is_file(), "the command line is not built")
needs_protobuf = unittest.skipUnless(os.environ.get("N1N2_HAS_PROTOBUF"), "no Protobuf")
needs_snapshots = unittest.skipUnless(os.environ.get("N1N2_HAS_SNAPSHOT"), "no snapshots")

# UE Context Release Complete: AMF ID 7, RAN ID 42, sessions 5 and 6.
COMPLETE = bytes.fromhex("20290018000003000a4002000700554002002a003c00050100050006")
# The same, with the unknown IE 999 between the two IDs.
WITH_UNKNOWN = bytes.fromhex("2029001e000004000a4002000703e74002beef00554002002a003c00050100050006")
# An Initial UE Message with a Registration Request.
INITIAL = bytes.fromhex(
    "000f403d00000400550002000200260018177e004179000d0164f011f0ff000089674523012e02f070"
    "0079000f4064f01100001c001064f011000064005a400118"
)


def run_program(*arguments):
    return subprocess.run([PROGRAM, *arguments], capture_output=True, text=True, check=True).stdout


class Case(unittest.TestCase):
    @contextmanager
    def refuses(self, reason, path=None):
        with self.assertRaises(n1n2.Error) as caught:
            yield caught
        self.assertIn(reason, caught.exception.reason)
        if path is not None:
            self.assertEqual(caught.exception.path, path)

    def folder(self):
        return Path(self.enterContext(tempfile.TemporaryDirectory()))
