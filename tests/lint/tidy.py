"""Runs clang-tidy on the files of a clang build, reading the headers that they share just once.

A file gets a precompiled header only if it includes all of those headers anyway. So, unlike the
build, this finds a missing #include.
"""

import argparse
import json
import re
import shlex
import subprocess
import sys
import tempfile
from collections import defaultdict
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache
from itertools import combinations
from pathlib import Path

# Each is a path for our own headers, and a name in angle brackets for others'.
Headers = frozenset[str]

# In units of one standard header.
LIBRARY_HEADER_COST = 8
BYTES_PER_UNIT = 20_000
# Precompiling, in readings of the same headers.
PRECOMPILING_COST = 2.5


@dataclass(frozen=True)
class Source:
    file: Path
    options: tuple[str, ...]
    folders: tuple[Path, ...]

    @property
    def headers(self) -> Headers:
        return included_by(str(self.file), self.folders)


def read_command(entry: dict[str, str]) -> Source:
    """Drops the outputs, the warnings, which the build checks, and the build's own header."""
    options = []
    folders = []
    words = iter(shlex.split(entry["command"])[1:])
    for word in words:
        if word in ("-o", "-c", "-Xclang"):
            next(words)
        elif word.startswith("-I"):
            folders.append(Path(word[2:]))
        elif not word.startswith(("-W", "-fpch")):
            options.append(word)
    return Source(Path(entry["file"]), tuple(options), tuple(folders))


@cache
def includes_in(file: str) -> list[str]:
    """Only those that no condition or macro can affect."""
    text = Path(file).read_text(encoding="utf-8")
    plain = re.split(r"^#\s*(?:if|define)", text, maxsplit=1, flags=re.MULTILINE)[0]
    return re.findall(r'^#include ([<"].+?[>"])', plain, flags=re.MULTILINE)


@cache
def locate(name: str, folders: tuple[Path, ...]) -> str:
    found = (folder / name for folder in folders if (folder / name).is_file())
    return next((str(file.resolve()) for file in found), f"<{name}>")


@cache
def included_by(file: str, folders: tuple[Path, ...]) -> Headers:
    headers: set[str] = set()
    for name in [] if file.startswith("<") else includes_in(file):
        beside = (Path(file).parent,) if name.startswith('"') else ()
        header = locate(name[1:-1], beside + folders)
        headers |= {header} | included_by(header, folders)
    return frozenset(headers)


@cache
def cost(header: str) -> float:
    if header.startswith("<"):
        return LIBRARY_HEADER_COST if "/" in header else 1
    return Path(header).stat().st_size / BYTES_PER_UNIT


def share(sources: list[Source]) -> dict[Source, Headers]:
    """For sources with the same options, picks the sets that save the most, one by one."""
    included = [source.headers for source in sources]
    offers = [
        (sum(map(cost, headers)), headers, [n for n, its in enumerate(included) if headers <= its])
        for headers in sorted({a & b for a, b in combinations(included, 2)}, key=sorted)
    ]
    chosen: dict[Source, Headers] = {}
    saved = [0.0] * len(sources)

    def gain(offer: tuple[float, Headers, list[int]]) -> float:
        saving, _, users = offer
        return sum(max(0, saving - saved[n]) for n in users) - PRECOMPILING_COST * saving

    while offers := [offer for offer in offers if gain(offer) > 0]:
        saving, headers, users = max(offers, key=gain)
        for n in users:
            if saving > saved[n]:
                saved[n], chosen[sources[n]] = saving, headers
    return chosen


def is_generated(path: str | Path) -> bool:
    return "/generated/" in str(path)


def plan(sources: list[Source]) -> dict[Source, Headers]:
    """What is precompiled for each source that gets anything."""
    alike = defaultdict(list)
    for source in sources:
        alike[source.options].append(source)
    shared = {source: its for group in alike.values() for source, its in share(group).items()}

    # The checks of macros see nothing that is precompiled, so some source must read each header.
    read = {header for each in sources for header in each.headers - shared.get(each, frozenset())}
    for source in sorted(shared, key=lambda each: -len(shared[each])):
        if any(not h.startswith("<") and not is_generated(h) for h in shared[source] - read):
            read |= shared.pop(source)
    return shared


def changed_since(commit: str) -> set[str] | None:
    """None if every file must be linted: git cannot tell, or the checks themselves differ."""
    listings = (
        ["diff", "--name-only", "--relative", commit],
        ["ls-files", "-o", "--exclude-standard"],
    )
    names: set[str] = set()
    for listing in listings:
        done = subprocess.run(
            ["git", listing[0], "-z", *listing[1:]], capture_output=True, text=True
        )
        if done.returncode != 0:
            return None
        names |= set(filter(None, done.stdout.split("\0")))
    return None if ".clang-tidy" in names else {str(Path(name).resolve()) for name in names}


def covering(sources: list[Source], changed: set[str]) -> list[Source]:
    """The sources that have changed, and enough others to read each header that has."""
    chosen = [source for source in sources if str(source.file.resolve()) in changed]
    unread = changed.difference(*(source.headers for source in chosen))
    while unread.intersection(
        (best := max(sources, key=lambda source: len(source.headers & unread))).headers
    ):
        chosen.append(best)
        unread -= best.headers
    return chosen


def run(command: list[str]) -> bool:
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    if done.returncode != 0:
        print(done.stdout or f"{shlex.join(command)} ended with {done.returncode}", flush=True)
    return done.returncode == 0


def precompile(compiler: str, headers: Headers, user: Source, out: Path) -> bool:
    """Generated headers, whose findings are ignored, become system headers and are not searched.

    So does whatever they are the first to include, hence each header follows those that it needs.
    """

    def spelled(header: str) -> str:
        if is_generated(header):
            return f"<{header.rpartition('/include/')[2]}>"
        return header if header.startswith("<") else f'"{header}"'

    ordered = sorted(headers, key=lambda each: (len(included_by(each, user.folders)), each))
    text = out.with_suffix(".hxx")
    text.write_text("".join(f"#include {spelled(each)}\n" for each in ordered), encoding="utf-8")
    folders = [f"{'-isystem' if is_generated(each) else '-I'}{each}" for each in user.folders]
    making = ["-w", "-fpch-instantiate-templates", "-xc++-header", str(text), "-o", str(out)]
    return run([compiler, *user.options, *folders, *making])


def lint(tidy: str, source: Source, header: tuple[Path, Future[bool]] | None) -> bool:
    options = [*source.options, *(f"-I{each}" for each in source.folders)]
    if header:
        file, made = header
        if not made.result():
            return False
        options += ["-include-pch", str(file)]
    return run([tidy, "--quiet", str(source.file), "--", *options, "-w", "-fno-caret-diagnostics"])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", type=Path, nargs="+")
    parser.add_argument("--build", type=Path, required=True, help="with compile_commands.json")
    parser.add_argument("--tidy", required=True, help="clang-tidy")
    parser.add_argument("--compiler", required=True, help="clang++ of the very same version")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--since", help="a commit that has passed; only what differs is linted")
    arguments = parser.parse_args()

    entries = json.loads((arguments.build / "compile_commands.json").read_text(encoding="utf-8"))
    built = {source.file.resolve(): source for source in map(read_command, entries)}
    sources = []
    for file in arguments.files:
        if file.resolve() in built:
            sources.append(built[file.resolve()])
        else:
            print(f"{file} is not linted: it is no part of {arguments.build}", flush=True)
    if not sources:
        return 1
    if arguments.since and (changed := changed_since(arguments.since)) is not None:
        total, sources = len(sources), covering(sources, changed)
        print(f"{len(sources)} of {total} files cover what is new since {arguments.since}")
    # Largest first, so that no core idles at the end.
    sources.sort(key=lambda source: (-source.file.stat().st_size, source.file))
    shared = plan(sources)

    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(arguments.jobs) as pool:
        made: dict[tuple[tuple[str, ...], Headers], tuple[Path, Future[bool]]] = {}
        header_of = {}
        for source, headers in shared.items():
            key = (source.options, headers)
            if key not in made:
                out = Path(scratch, f"{len(made)}.pch")
                made[key] = out, pool.submit(precompile, arguments.compiler, headers, source, out)
            header_of[source] = made[key]
        passed = list(pool.map(lambda it: lint(arguments.tidy, it, header_of.get(it)), sources))
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
