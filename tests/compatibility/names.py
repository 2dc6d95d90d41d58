"""The names that a build offers, a line each. A later one may only have more.

Those of the types in JSON, Python and C's paths are in tests/protobuf/numbers.pin.
"""

import inspect
import json
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from programs import HERE, PROGRAM, ROOT, run, serving, wait_until

PROTOCOLS = ("ngap", "s1ap", "nas5gs", "naseps", "pfcp", "gtpv2")


def flags() -> Iterator[str]:
    """Each spelling of each flag, whether it takes a value, and the choices for that."""
    commands = run(PROGRAM, "--help").split("Subcommands:")[1].split("\n\n")[0]
    for command in [[], *([it] for it in re.findall(r"^  (\S+)", commands, re.M))]:
        usage = run(PROGRAM, *command, "--help")
        start = " ".join(["n1n2", *command])
        for names, value in re.findall(r"^  (-\S+) ?(\S*)", usage, re.M):
            for name in names.split(","):
                yield f"{start} {name}{' VALUE' * bool(value)}"
            if "|" in value:
                yield from (f"{start} {name} {choice}" for choice in value.split("|"))
    yield from (f"n1n2 sim {name}" for name in run(PROGRAM, "sim", "--list").split())


def c_declarations() -> Iterator[str]:
    """Signatures without their parameters' names, typedefs, and constants with their values."""
    header = re.sub(r"//.*", "", (ROOT / "bindings/include/n1n2/c.h").read_text())
    for name, value in re.findall(r"^#define (N1N2_\S+) (.+)", header, re.M):
        yield name if re.match("N1N2_(MAX_|ABI_MINOR)", name) else f"{name} {value}"
    yield from re.findall(r"N1N2_\w+ = \w+", header)
    for declaration in re.findall(r"^(?!enum|extern)[a-z][^;]*", header, re.M):
        yield re.sub(r" \w+(?=[,)])", "", " ".join(declaration.split()))


def keys_of(value: Any, path: str) -> Iterator[str]:
    """The way to each part of a JSON value. A message and a search's reasons are data."""
    if isinstance(value, list):
        for element in value:
            yield from keys_of(element, f"{path}[]")
    elif isinstance(value, dict):
        for key, member in value.items():
            yield f"{path}.{key}"
            if key not in ("value", "reasons"):
                yield from keys_of(member, f"{path}.{key}")


def output() -> Iterator[str]:
    """What programs read: the keys of each `-f json`, messages' names, metrics and the log."""
    for protocol in PROTOCOLS:
        rows = run(PROGRAM, "list", "-p", protocol).splitlines()[1:]
        yield from (f"message {protocol} {row.split('  ')[0]}" for row in rows)
    # No one server has them all.
    for source in (ROOT / "bindings/host/serve").glob("*.cpp"):
        names = re.findall(r'"((?:n1n2|process)_\w+)"', source.read_text())
        yield from (f"metric {name}" for name in names)

    with tempfile.TemporaryDirectory() as scratch:
        typed = shutil.copytree(HERE / "0.1/typed", Path(scratch) / "typed")
        capture = typed / "naive.pcap"
        small = ["--wanted", "1", "--active", "1", "--sessions", "1"]
        calls: list[tuple[int, list[str | Path]]] = [
            (1, ["sim", "naive", "--pcap", capture]),
            (1, ["sim", "naive", "--explore", *small]),
            (1, ["check", capture]),
            (0, ["decode", capture]),
            (0, ["decode", "-p", "nas5gs", "7e00437001ff"]),
            (0, ["bench", "--repeat", "1", capture]),
        ]
        for status, call in calls:
            text = run(PROGRAM, *call, "-f", "json", status=status)
            for value in text.splitlines() if call[0] == "decode" else [text]:
                yield from keys_of(json.loads(value), f"json {call[0]} ")
        with serving(typed / "serve.yaml") as server:
            yield from keys_of(json.loads(run(*server.load(typed / "load.yaml"))), "json load ")
            # Each thread publishes its own, now and then.
            last = ("ConnectionReleased", "n1n2_associations{", "n1n2_queue_messages{")
            wait_until(lambda: all(it in server.metrics() for it in last))
            for name, labels in re.findall(r"^(\w+){(.*)}", server.metrics(), re.M):
                yield from (f"metric {name} {it}" for it in re.findall(r'(\w+)="', labels))
        for line in server.log.read_text().splitlines():
            if (entry := json.loads(line))["event"] in ("UeRegistered", "SessionEstablished"):
                yield from keys_of(entry, f"log {entry['event']} ")


def records() -> Iterator[str]:
    """Of the schemas that have no .proto file: settings, saved cases and the fuzzer's scripts."""
    for schema in [*ROOT.glob("bindings/host/*/*.schema"), ROOT / "fuzz/script.schema"]:
        text = re.sub(r" *#.*\n", "\n", schema.read_text())
        for name, body in re.findall(r"^(?:struct|enum) (\w+).*\n((?:  .*\n|\n)*)", text, re.M):
            for place, line in enumerate(re.findall(r"\S.*", body), 1):
                member = re.sub(r"(?<=int)\(.*?\)", "", line)  # Bounds may widen.
                yield f"{schema.stem}.{name} {place} {member}"


def python_names() -> Iterator[str]:
    """Of the package's written part. A parameter that may be given by its place has that place."""
    import n1n2

    def parameters(function: Any, path: str) -> Iterator[str]:
        for place, it in enumerate(inspect.signature(function).parameters.values()):
            where = f"{place} " * (it.kind < it.KEYWORD_ONLY)
            if not it.name.startswith("_"):
                yield f"{path}({where}{it.name}{'=' * (it.default is not it.empty)})"

    def members(owner: Any, path: str) -> Iterator[str]:
        fields = inspect.get_annotations(owner) if inspect.isclass(owner) else {}
        for name in {*vars(owner), *fields}:
            member = getattr(owner, name, None)
            is_written = inspect.isclass(member) or inspect.isroutine(member)
            if name.startswith("_") and not (name == "__init__" and inspect.isfunction(member)):
                continue
            home = str(getattr(member, "__module__", ""))
            if is_written and not home.startswith(path if inspect.ismodule(owner) else "n1n2"):
                continue
            if is_written or inspect.isclass(owner):
                yield f"{path}.{name}"
            if inspect.isclass(member):
                yield from members(member, f"{path}.{name}")
            elif inspect.isfunction(member) or inspect.ismethod(member):
                yield from parameters(member, f"{path}.{name}")

    for module in (n1n2, n1n2.capture, n1n2.sim):
        yield from members(module, module.__name__)


KINDS: dict[str, Callable[[], Iterator[str]]] = {
    "c": c_declarations,
    "flags": flags,
    "output": output,
    "python": python_names,
    "records": records,
}
