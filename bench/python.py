"""Counts the instructions that Python takes to decode an NGAP message and read its UE IDs."""

import argparse
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import geometric_mean

from count import CountError, default_workload, read_workload

_TARGET = 25_000
# The difference between two runs leaves out the marks, and starting each loop.
_FEW_PASSES, _MANY_PASSES = 100, 600

# callgrind writes a profile whenever getppid is entered, so each run has one of its own.
_PROGRAM = f"""
import os, sys
from n1n2 import ngap

def run(data, nested, passes):
    for _ in range(passes):
        amf, ran = ngap.ue_ids_of(ngap.decode(data, nested=nested))

def run_attributes(data, nested, passes):
    for _ in range(passes):
        pdu = ngap.decode(data, nested=nested)
        amf, ran = getattr(pdu, "amf_ue_ngap_id", None), getattr(pdu, "ran_ue_ngap_id", None)

for data in map(bytes.fromhex, sys.argv[1:]):
    for loop, nested in (run, False), (run, True), (run_attributes, True):
        for passes in {_FEW_PASSES}, {_FEW_PASSES}, {_MANY_PASSES}:
            loop(data, nested, passes)
            os.getppid()
"""
_COLUMNS = ("ue_ids_of", "nested", "getattr")
_RUNS = 3


def instructions(profile: Path) -> int:
    total = re.search(r"^(?:summary|totals): (\d+)", profile.read_text("utf-8"), re.MULTILINE)
    if not total:
        raise CountError("callgrind's profile has no total")
    return int(total[1])


def costs(package: Path, messages: list[str]) -> list[float]:
    """Each column of each message in turn."""
    environment = {**os.environ, "PYTHONPATH": str(package), "PYTHONHASHSEED": "0"}
    with tempfile.TemporaryDirectory() as scratch:
        callgrind = ["valgrind", "-q", "--tool=callgrind", "--dump-before=getppid"]
        python = [sys.executable, "-B", "-c", _PROGRAM, *messages]
        command = [*callgrind, f"--callgrind-out-file={scratch}/profile", *python]
        run = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
        if run.returncode != 0:
            raise CountError(run.stderr.strip())
        count = len(messages) * len(_COLUMNS) * _RUNS
        totals = [instructions(Path(scratch, f"profile.{it + 1}")) for it in range(count)]
    pairs = zip(totals[1::_RUNS], totals[2::_RUNS], strict=True)
    return [(many - few) / (_MANY_PASSES - _FEW_PASSES) for few, many in pairs]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("package", type=Path, help="the folder that holds n1n2, as build/python")
    parser.add_argument("--workload", type=Path, default=default_workload())
    arguments = parser.parse_args()
    try:
        messages = [it for it in read_workload(arguments.workload) if it.protocol == "ngap"]
        if not messages:
            raise CountError(f"{arguments.workload} has no ngap message")
        figures = costs(arguments.package, [it.hex for it in messages])
    except (CountError, OSError) as error:
        print(error, file=sys.stderr)
        return 1
    columns = [figures[index :: len(_COLUMNS)] for index in range(len(_COLUMNS))]
    rows = [*zip(*columns, strict=True), tuple(map(geometric_mean, columns))]
    names = [*(it.name for it in messages), "Geometric mean"]
    width = max(map(len, names))
    print(" " * width + "".join(f"{it:>11}" for it in _COLUMNS))
    for name, row in zip(names, rows, strict=True):
        print(name.ljust(width) + "".join(f"{it:11,.0f}" for it in row))
    print(f"The dearest takes {max(figures):,.0f} instructions; the target is {_TARGET:,} at most.")
    return 0 if max(figures) <= _TARGET else 1


if __name__ == "__main__":
    sys.exit(main())
