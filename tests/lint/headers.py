"""Compiles each public header on its own, as the first thing that a user includes.

A source can hide a header's missing #include by what it includes earlier. For speed, a header gets
a precompiled one, but only of what it includes anyway.
"""

import argparse
import json
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tidy import Source, changed_since, is_generated, precompile, read_command, run, share


def public_headers(sources: list[Source]) -> list[Source]:
    """Those that were written by hand, in the include/ folders of the sources."""
    folders = sorted({each for source in sources for each in source.folders})
    public = tuple(folder for folder in folders if folder.name == "include")
    return [
        Source(file.resolve(), ("-std=c++20",), public)
        for folder in public
        if not is_generated(folder)
        for file in sorted(folder.glob("n1n2/**/*.h"))
    ]


def affected(headers: list[Source], changed: set[str]) -> list[Source]:
    """A header may have leant on what another has ceased to include, even a generated one."""
    if any(name.endswith(".schema") or "/generator/" in name for name in changed):
        changed = changed | {its for each in headers for its in each.headers if is_generated(its)}
    return [each for each in headers if changed & {str(each.file), *each.headers}]


def compile_each(compiler: str, headers: list[Source], jobs: int) -> bool:
    shared = share(headers)
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(jobs) as pool:
        files = {its: Path(scratch, f"{n}.pch") for n, its in enumerate(set(shared.values()))}
        made = pool.map(lambda its: precompile(compiler, its, headers[0], files[its]), files)
        usable = {its for its, is_made in zip(files, made, strict=True) if is_made}

        def compiles(header: Source) -> bool:
            options = [*header.options, *(f"-I{each}" for each in header.folders)]
            if shared.get(header) in usable:
                options += ["-include-pch", str(files[shared[header]])]
            return run([compiler, *options, "-w", "-fsyntax-only", "-xc++", str(header.file)])

        passed = list(pool.map(compiles, headers))
    return all(passed)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--build", type=Path, required=True, help="with compile_commands.json")
    parser.add_argument("--compiler", required=True, help="a clang++")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--since", help="a commit that has passed; only what differs is compiled")
    arguments = parser.parse_args()

    entries = json.loads((arguments.build / "compile_commands.json").read_text(encoding="utf-8"))
    headers = public_headers([read_command(entry) for entry in entries])
    if not headers:
        print(f"{arguments.build} has no public headers")
        return 1
    if arguments.since and (changed := changed_since(arguments.since)) is not None:
        total, headers = len(headers), affected(headers, changed)
        print(f"{len(headers)} of {total} headers may differ since {arguments.since}", flush=True)
    return 0 if compile_each(arguments.compiler, headers, arguments.jobs) else 1


if __name__ == "__main__":
    sys.exit(main())
