"""Counts instructions a message with callgrind, and holds them to their targets or a baseline."""

import argparse
import csv
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import geometric_mean

_HERE = Path(__file__).resolve().parent
_PASSES = 200
_MOST_GROWTH = 0.10
_SKIPPED = 77
"""The exit status when nothing can be compared, which ctest shows as a skip."""


class CountError(Exception):
    """A file cannot be read, or a program failed."""


class IncomparableError(CountError):
    """The counts of this build or machine say nothing about the baseline."""


@dataclass(frozen=True)
class Message:
    name: str
    protocol: str
    hex: str


@dataclass(frozen=True)
class Row:
    """One kind of work, and the instructions for each of its cases."""

    name: str
    counts: dict[str, float]
    target: float | None = None

    @property
    def mean(self) -> float:
        return geometric_mean(self.counts.values())


@dataclass(frozen=True)
class CodecWork:
    protocol: str
    name: str
    options: str
    """Of `n1n2 bench`."""
    target: int | None = None


_CODEC_WORK = (
    CodecWork("ngap", "decode", "--operation decode", 640),
    CodecWork("ngap", "encode", "--operation encode", 460),
    CodecWork("ngap", "decode by tables", "--operation decode --tables-only", 3200),
    CodecWork("ngap", "encode by tables", "--operation encode --tables-only", 3200),
    CodecWork("ngap", "route", "--operation route", 100),
    CodecWork("nas5gs", "decode messages", "--operation decode --depth messages", 440),
    CodecWork("nas5gs", "encode messages", "--operation encode --depth messages", 420),
    CodecWork("nas5gs", "decode", "--operation decode"),
    CodecWork("nas5gs", "encode", "--operation encode"),
)


@dataclass(frozen=True)
class OtherProgram:
    """One that counts for itself, and prints `{"KEY": {"value": 1, "at_most": 2}, ...}`."""

    name: str
    file: str
    """In the folder of n1n2."""
    arguments: str
    key: str


_OTHER_PROGRAMS = (
    OtherProgram(
        "amf", "n1n2-bench-machines", "--json --ues 64 count", "count.message_instructions"
    ),
)


def default_workload() -> Path:
    folder = os.environ.get("N1N2_PERFORMANCE")
    return Path(folder or _HERE, "workload.tsv")


def read_workload(file: Path) -> list[Message]:
    with file.open(encoding="utf-8-sig", errors="replace", newline="") as lines:
        table = [[cell.strip() for cell in row] for row in csv.reader(lines, delimiter="\t")]
    headings, *body = [row for row in table if any(row)] or [[]]
    rows = [dict(zip(map(str.lower, headings), row, strict=False)) for row in body]
    if not rows or not all(row.get(key) for row in rows for key in ("name", "protocol", "hex")):
        raise CountError(
            f"{file}: expected a first line with name, protocol and hex, separated by tabs, "
            "and then rows that have all three"
        )
    messages = [Message(row["name"], row["protocol"].lower(), row["hex"]) for row in rows]
    if len({(it.protocol, it.name) for it in messages}) < len(messages):
        raise CountError(f"{file}: two messages of a protocol have the same name")
    return messages


def output_of(command: Sequence[str | Path], text: str = "") -> str:
    run = subprocess.run(command, input=text, capture_output=True, text=True, check=False)
    if run.returncode != 0:
        raise CountError(f"{' '.join(map(str, command))}\n{run.stderr.strip()}")
    return run.stdout


def build_of(program: Path, message: Message) -> str:
    """What counts depend on: the architecture, the compiler's major version and its level."""
    bench = ["bench", "-f", "json", "--repeat", "0", "-p", message.protocol, message.hex]
    report = json.loads(output_of([program, *bench]))
    level = ["-O0", *re.findall(r"(?<!\S)-O\w*", report["flags"])][-1]
    return f"{report['architecture']} {report['compiler'].split('.')[0]} {level}"


def count_codec(program: Path, work: CodecWork, messages: list[Message]) -> Row:
    """One run, in which callgrind writes a profile each time that a message's passes end."""
    with tempfile.TemporaryDirectory() as scratch:
        callgrind = ["valgrind", "-q", "--tool=callgrind", f"--callgrind-out-file={scratch}/part"]
        # Callgrind obeys only one of two options whose patterns begin alike.
        callgrind += ["--skip-plt=no", "--toggle-collect=*::measured_passes(*"]
        callgrind += ["--dump-after=n1n2::cli::(anonymous namespace)::measured_passes(*"]
        bench = ["bench", "-p", work.protocol, *work.options.split(), "--each"]
        lines = "".join(f"{it.hex}\n" for it in messages)
        output_of([*callgrind, program, *bench, "--repeat", str(_PASSES), "-"], lines)
        parts = sorted(Path(scratch).glob("part.*"), key=lambda it: int(it.suffix[1:]))
        profiles = "".join(it.read_text(encoding="utf-8", errors="replace") for it in parts)
    totals = re.findall(r"^totals: ([1-9]\d*)", profiles, re.MULTILINE)
    if len(totals) != len(messages):
        raise CountError(
            f"{len(totals)} counts for {len(messages)} messages; is {program} stripped?"
        )
    counts = {it.name: int(total) / _PASSES for it, total in zip(messages, totals, strict=True)}
    return Row(f"{work.protocol} {work.name}", counts, work.target)


def count_other(folder: Path, other: OtherProgram) -> Row:
    figure = json.loads(output_of([folder / other.file, *other.arguments.split()]))[other.key]
    if not figure["value"]:
        raise CountError(f"{other.file} cannot count; was it built with valgrind's headers?")
    return Row(other.name, {"all": figure["value"]}, figure.get("at_most"))


def count_all(program: Path, messages: list[Message], wanted: str) -> list[Row]:
    """The rows whose names start with `wanted`."""
    jobs: dict[str, Callable[[], Row]] = {}
    for protocol in dict.fromkeys(it.protocol for it in messages):
        plain = [CodecWork(protocol, it, f"--operation {it}") for it in ("decode", "encode")]
        own = [it for it in messages if it.protocol == protocol]
        for work in [it for it in _CODEC_WORK if it.protocol == protocol] or plain:
            jobs[f"{protocol} {work.name}"] = partial(count_codec, program, work, own)
    for other in _OTHER_PROGRAMS:
        if (program.parent / other.file).exists():
            jobs[other.name] = partial(count_other, program.parent, other)
        elif other.name.startswith(wanted):
            print(f"{other.name} is not counted: {other.file} is not built", file=sys.stderr)
    chosen = [job for name, job in jobs.items() if name.startswith(wanted)]
    if not chosen:
        raise CountError(f"no row starts with '{wanted}'; there are: {', '.join(jobs)}")
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return [row.result() for row in [pool.submit(job) for job in chosen]]


def print_rows(rows: list[Row]) -> None:
    width = max(len(name) for row in rows for name in (row.name, *row.counts)) + 4
    for row in rows:
        verdict = ""
        if row.target:
            verdict = f"  target {row.target:,.0f}: {'met' if row.mean <= row.target else 'MISSED'}"
        print(f"{row.name:{width}}{row.mean:7,.0f}{verdict}")
        for name, count in row.counts.items() if len(row.counts) > 1 else ():
            print(f"  {name:{width - 2}}{count:7,.0f}")


Counts = dict[tuple[str, str], int]


def flattened(rows: list[Row]) -> Counts:
    return {(row.name, case): round(count) for row in rows for case, count in row.counts.items()}


def read_baseline(file: Path) -> tuple[str, Counts]:
    """The build that it is of, and its counts."""
    try:
        heading, _, *lines = file.read_text(encoding="utf-8").splitlines()
        cells = [line.split("\t") for line in lines]
        counts = {(row, case): int(count) for row, case, count in cells}
    except ValueError:
        counts = {}
    if not counts or not heading.startswith("# ") or min(counts.values()) <= 0:
        raise CountError(f"{file} is no baseline; --update writes one")
    return heading[2:], counts


def write_baseline(file: Path, build: str, counts: Counts) -> None:
    lines = [f"# {build}", "row\tcase\tinstructions"]
    lines += [f"{row}\t{case}\t{count}" for (row, case), count in counts.items()]
    draft = file.with_name(f"{file.name}.new")
    draft.write_text("\n".join(lines) + "\n", encoding="utf-8")
    draft.replace(file)


def faults_in(counts: Counts, baseline: Counts) -> list[str]:
    """A count that one side lacks is a fault too, or it could grow unseen."""
    faults = []
    for key in dict.fromkeys([*baseline, *counts]):
        name = ", ".join(key)
        if key not in counts or key not in baseline:
            faults.append(f"{name}: {'not in the baseline' if key in counts else 'not counted'}")
        elif (growth := (counts[key] - baseline[key]) / baseline[key]) >= _MOST_GROWTH:
            faults.append(f"{name}: {baseline[key]:,} has grown by {growth:.0%} to {counts[key]:,}")
    return faults


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("program", type=Path, help="an optimised n1n2")
    parser.add_argument("--workload", type=Path, help="a table of name, protocol and hex")
    parser.add_argument("--only", default="", metavar="ROW", help="rows that start so, as 'ngap'")
    parser.add_argument("--baseline", type=Path, default=_HERE / "baseline.tsv")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--check", action="store_true", help="fail if a count has grown by 10%%")
    mode.add_argument("--update", action="store_true", help="make these counts the baseline")
    arguments = parser.parse_args()
    if arguments.update and arguments.only:
        parser.error("--update writes every row")
    return arguments


def run(arguments: argparse.Namespace) -> int:
    uses_baseline = arguments.check or arguments.update
    workload = arguments.workload or (
        _HERE / "workload.tsv" if uses_baseline else default_workload()
    )
    messages, program = read_workload(workload), arguments.program.absolute()
    if not shutil.which("valgrind"):
        raise (IncomparableError if arguments.check else CountError)("valgrind is not installed")
    build = build_of(program, messages[0])
    its_build, baseline = read_baseline(arguments.baseline) if arguments.check else (build, {})
    if its_build != build:
        raise IncomparableError(f"the baseline is for {its_build}, and this is {build}")
    rows = count_all(program, messages, arguments.only)
    print(f"Instructions a message and their geometric means, {build}, for {workload}")
    print_rows(rows)
    if arguments.update:
        write_baseline(arguments.baseline, build, flattened(rows))
    if not arguments.check:
        return 0
    baseline = {key: it for key, it in baseline.items() if key[0].startswith(arguments.only)}
    if faults := faults_in(flattened(rows), baseline):
        raise CountError("\n".join([*faults, "If that is meant, run ./dev bench --update"]))
    print(f"No count has grown by {_MOST_GROWTH:.0%}")
    return 0


def main() -> int:
    try:
        return run(parse_arguments())
    except (CountError, OSError) as error:
        print(error, file=sys.stderr)
        return _SKIPPED if isinstance(error, IncomparableError) else 1


if __name__ == "__main__":
    sys.exit(main())
