"""Counts the instructions that `n1n2 bench` takes for each message of a workload."""

import argparse
import csv
import os
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from statistics import geometric_mean

_OPERATIONS = ("decode", "encode")
# The difference between two runs leaves out starting the program, and its first calls.
_FEW_PASSES, _MANY_PASSES = 1000, 3000


class CountError(Exception):
    """The workload cannot be read, or the program failed on it."""


@dataclass(frozen=True)
class Message:
    name: str
    protocol: str
    hex: str


def default_workload() -> Path:
    folder = os.environ.get("N1N2_PERFORMANCE")
    return Path(folder, "workload.tsv") if folder else Path(__file__).with_name("workload.tsv")


def read_workload(file: Path) -> list[Message]:
    with file.open(encoding="utf-8-sig", errors="replace", newline="") as lines:
        rows = list(csv.DictReader(lines, delimiter="\t"))
    if not rows or not all(row.get(key) for row in rows for key in ("name", "protocol", "hex")):
        raise CountError(f"{file}: expected rows under the headings name, protocol and hex")
    return [Message(row["name"], row["protocol"], row["hex"]) for row in rows]


def instructions(command: list[str]) -> int:
    with tempfile.TemporaryDirectory() as scratch:
        profile = Path(scratch, "profile")
        callgrind = ["valgrind", "-q", "--tool=callgrind", f"--callgrind-out-file={profile}"]
        run = subprocess.run([*callgrind, *command], capture_output=True, text=True, check=False)
        total = run.returncode == 0 and re.search(
            r"^(?:summary|totals): (\d+)", profile.read_text(encoding="utf-8"), re.MULTILINE
        )
    if not total:
        raise CountError(f"{' '.join(command)}\n{run.stderr.strip()}")
    return int(total[1])


def cost(bench: list[str], message: Message, operation: str) -> float:
    command = [*bench, "-p", message.protocol, "--op", operation, message.hex, "--repeat"]
    few, many = (instructions([*command, str(it)]) for it in (_FEW_PASSES, _MANY_PASSES))
    return (many - few) / (_MANY_PASSES - _FEW_PASSES)


def report(bench: list[str], messages: list[Message]) -> None:
    width = max(len(message.name) for message in messages) + 2

    def show(name: str, figures: list[float]) -> None:
        print(name.ljust(width) + "".join(f"{it:8,.0f}" for it in figures), flush=True)

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for protocol in dict.fromkeys(message.protocol for message in messages):
            print(f"\n{protocol}".ljust(width + 1) + "".join(f"{it:>8}" for it in _OPERATIONS))
            rows = []
            for message in (it for it in messages if it.protocol == protocol):
                counts = [pool.submit(cost, bench, message, it) for it in _OPERATIONS]
                rows.append([count.result() for count in counts])
                show(message.name, rows[-1])
            show("Geometric mean", [geometric_mean(column) for column in zip(*rows, strict=True)])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("program", help="an optimised n1n2")
    parser.add_argument("--workload", type=Path, default=default_workload())
    parser.add_argument("-p", "--protocol", help="only this protocol's messages")
    parser.add_argument("--tables-only", action="store_true", help="no straight-line code")
    arguments = parser.parse_args()
    bench = [arguments.program, "bench", *["--tables-only"] * arguments.tables_only]
    try:
        messages = read_workload(arguments.workload)
        messages = [it for it in messages if arguments.protocol in (None, it.protocol)]
        if not messages:
            raise CountError(f"{arguments.workload} has no {arguments.protocol} message")
        print(f"Instructions a message, for {arguments.workload}")
        report(bench, messages)
    except (CountError, OSError) as error:
        print(error, file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
