"""Running the n1n2 program."""

import json
import os
import subprocess
import tempfile
import unittest
from pathlib import Path


def n1n2(*arguments, data=b"", **more):
    command = [os.environ["N1N2_PROGRAM"], *map(str, arguments)]
    done = subprocess.run(command, input=data, capture_output=True, check=False, **more)
    done.out, done.err = done.stdout.decode(), done.stderr.decode()
    return done


def faults(*arguments):
    return json.loads(n1n2("check", "-f", "json", *arguments).out)["faults"]


class WithFolder(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.folder = Path(cls.enterClassContext(tempfile.TemporaryDirectory()))

    @classmethod
    def capture(cls, scenario, *options):
        path = cls.folder / f"{scenario}{len(options)}.pcap"
        if not path.exists():
            n1n2("sim", scenario, "--pcap", path, *options)
        return path
