"""Runs fuzzing campaigns on a build of the `fuzz` preset. `./dev fuzz` builds, then calls this."""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
TOOL = ROOT / "build-fuzz/bin/n1n2-fuzz"
ENGINE = ROOT / "build-fuzz/bin/n1n2-fuzzer"
CORPORA = ROOT / "build-corpus"
LEDGER = CORPORA / "ledger.tsv"

ENGINE_OPTIONS = [
    "-max_len=65536",
    "-timeout=30",
    "-rss_limit_mb=4096",
    "-entropic_scale_per_exec_time=1",
    "-print_funcs=0",
    # Leaks are still reported at the end. Looking for them sooner takes much of a short run.
    "-detect_leaks=0",
]
ROLES = ("ue", "gnb", "amf", "smf", "upf", "udm", "mme", "sgw", "enb", "nef", "af")
LINE_GROUPS = {
    "codec runtime": ("codec/core/", "codec/aper/", "codec/tlv/", "codec/reflect/"),
    "machines": tuple(f"fsm/{folder}/" for folder in (*ROLES, "ran")),
    "readers": tuple(f"bindings/{name}/" for name in ("capture", "json", "protobuf", "snapshot")),
}
USAGE = """./dev fuzz [TARGET] [SECONDS] [--from FILE] [--state STATE [--config FILE]]
       ./dev fuzz replay FILE
       ./dev fuzz report [TARGET...] [--missing]
       ./dev fuzz compare TARGET [SECONDS]"""


def tool(*arguments: str | Path) -> None:
    """Ends this program too if the tool fails, which has then said why."""
    if status := subprocess.run([TOOL, *arguments], check=False).returncode:
        sys.exit(status)


def all_targets() -> list[str]:
    return subprocess.check_output([TOOL, "list"], text=True).split()


def ledger() -> Counter[str]:
    seconds: Counter[str] = Counter()
    for line in LEDGER.read_text().splitlines() if LEDGER.exists() else []:
        target, spent = line.split("\t")
        seconds[target] += int(spent)
    return seconds


def run_engine(target: str, corpus: Path, seconds: int, mutator: str = "", seed: int = 0) -> str:
    """Returns a line on what the run has reached. A finding or an interrupt ends the program."""
    findings = CORPORA / "findings" / target
    findings.mkdir(parents=True, exist_ok=True)
    log = CORPORA / f"{target}.log"
    variables = {"N1N2_TARGET": target, "N1N2_CPU_SECONDS": str(seconds), "N1N2_MUTATOR": mutator}
    before = os.times()
    interrupted = False
    with log.open("w") as errors:
        engine = subprocess.Popen(
            [ENGINE, *ENGINE_OPTIONS, f"-seed={seed}", f"-artifact_prefix={findings}/", corpus],
            env=os.environ | variables,
            stderr=errors,
        )
        try:
            engine.wait()
        except KeyboardInterrupt:
            interrupted = True
            engine.terminate()
            engine.wait()
    after = os.times()
    spent = after.children_user + after.children_system
    spent -= before.children_user + before.children_system
    text = log.read_text(errors="replace")
    # A run that ends while it still loads its corpus has tried nothing new.
    if "INITED" in text:
        with LEDGER.open("a") as rows:
            rows.write(f"{target}\t{int(spent)}\n")
    if interrupted:
        sys.exit(130)

    if found := re.search(r"Test unit written to (.*)", text):
        print(f"{target}: a finding after {spent:.0f} s; the engine's report is in {log}")
        replay(Path(found[1]))
        sys.exit(1)
    summary = re.search(rf"^{target}: .*", text, re.MULTILINE)
    edges = re.findall(r" cov: (\d+)", text)
    if engine.returncode != 0 or not summary or not edges:
        sys.exit(f"{target}: the engine ended with status {engine.returncode}; see {log}")
    return f"{summary[0]}, {edges[-1]} edges"


def campaign(targets: list[str], seconds: int, sources: dict[str, str]) -> None:
    folder = CORPORA
    if state := sources.get("--state"):
        folder /= "from-" + re.sub(r"[^\w.-]", "-", Path(state).name)
    seeded = set(folder.glob("*"))
    unseeded = [target for target in targets if sources or folder / target not in seeded]
    if unseeded:
        tool("seed", folder, *unseeded, *(word for pair in sources.items() for word in pair))
    spent = ledger()
    for target in sorted(targets, key=lambda name: spent[name]):
        print(run_engine(target, folder / target, seconds), flush=True)


def replay(finding: Path) -> None:
    """The finding's folder is named after its target."""
    smaller = finding.with_name(finding.name + ".shrunk")
    tool("shrink", finding.resolve().parent.name, finding, smaller)


def llvm(name: str) -> str:
    return shutil.which(f"{name}-19") or shutil.which(name) or sys.exit(f"{name} is missing")


def report(arguments: list[str]) -> None:
    raw, merged = CORPORA / "lines.profraw", CORPORA / "lines.profdata"
    os.environ["LLVM_PROFILE_FILE"] = str(raw)
    tool("report", CORPORA, *arguments)
    subprocess.run([llvm("llvm-profdata"), "merge", "-sparse", raw, "-o", merged], check=True)
    export = [llvm("llvm-cov"), "export", "-summary-only", f"-instr-profile={merged}", str(TOOL)]
    output = subprocess.run(export, check=True, capture_output=True).stdout
    lines = {
        os.path.relpath(file["filename"], ROOT): file["summary"]["lines"]
        for file in json.loads(output)["data"][0]["files"]
    }
    for group, folders in LINE_GROUPS.items():
        files = {name: counts for name, counts in lines.items() if name.startswith(folders)}
        reached = sum(counts["covered"] for counts in files.values())
        total = sum(counts["count"] for counts in files.values())
        print(f"{group}: {reached} of {total} lines, {reached / total:.1%}")
        for name, counts in files.items() if "--missing" in arguments else []:
            if missed := counts["count"] - counts["covered"]:
                print(f"  {name}: {missed}")
    spent = ledger()
    print("seconds:", *(f"{name} {spent[name]}," for name in all_targets()), end=" ")
    print(f"in all {spent.total()}")


def compare(target: str, seconds: int) -> None:
    """Gives each mutator the same single seed, the smallest."""
    with tempfile.TemporaryDirectory() as scratch:
        tool("seed", scratch, target, *(["--state", "set-up"] if has_states(target) else []))
        seeds = list(Path(scratch, target).iterdir())
        first = min(seeds, key=lambda path: (path.stat().st_size, path.name), default=None)
        for mutator in ("bytes", "n1n2"):
            corpus = Path(scratch, mutator)
            corpus.mkdir()
            if first:
                shutil.copy(first, corpus)
            print(f"{mutator:6}{run_engine(target, corpus, seconds, mutator, seed=1)}", flush=True)


def has_states(target: str) -> bool:
    return target in (*ROLES, "snapshot")


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="./dev fuzz", usage=USAGE, epilog="Without a target, each runs in turn."
    )
    parser.add_argument("words", nargs="*", help=argparse.SUPPRESS)
    parser.add_argument("--from", metavar="FILE", help="also seed from a capture or hex text")
    parser.add_argument("--state", help="a named state, SCENARIO:MESSAGE or a snapshot's file")
    parser.add_argument("--config", metavar="FILE", help="that snapshot's configuration, in JSON")
    parser.add_argument("--missing", action="store_true", help="name what has not been reached")
    options = parser.parse_intermixed_args()
    sources = {
        f"--{name}": value for name in ("from", "state", "config") if (value := vars(options)[name])
    }
    words: list[str] = options.words
    seconds = int(words.pop()) if words and words[-1].isdecimal() else 60
    match words:
        case ["replay", finding] if not sources:
            replay(Path(finding))
        case ["report", *targets] if not sources:
            report(targets + (["--missing"] if options.missing else []))
        case ["compare", target] if seconds and not sources:
            compare(target, seconds)
        case [target] if seconds and target not in ("replay", "compare"):
            campaign([target], seconds, sources)
        case [] if seconds:
            chosen = [name for name in all_targets() if has_states(name) or not options.state]
            campaign(chosen, seconds, sources)
        case _:
            parser.error("that is none of these forms")


if __name__ == "__main__":
    main()
