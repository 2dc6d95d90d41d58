"""Checks that .proto files have only grown since their numbers were pinned.

The pin has a short digest of each message and enumeration, as protoc sees it. A type may have
gained fields since, so it is digested once for each of its beginnings, and one of those must be the
pinned one. A family's records have no order, so each has a digest of its own.
"""

import argparse
import base64
import hashlib
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from google.protobuf import descriptor_pb2  # type: ignore[import]

# The numbers from here on do not follow from a place: the side record's, and a family's records'.
FIRST_FIXED_NUMBER = 10000
DIGEST_LETTERS = 5
DIGESTS_PER_LINE = 16


def digest(text: str) -> str:
    return base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()[:DIGEST_LETTERS]


def beginnings(name: str, parts: list[str]) -> list[str]:
    return [digest(" ".join([name, *parts[:count]])) for count in range(len(parts) + 1)]


def describe(field: Any) -> str:
    return f"{field.name}={field.number}:{field.label}:{field.type}:{field.type_name}"


def types_of(file: Any) -> Iterator[tuple[str, list[str]]]:
    """Each type's name and digests, of which the last is that of the whole."""
    for message in file.message_type:
        members = [describe(field) for field in message.field if field.number < FIRST_FIXED_NUMBER]
        yield message.name, beginnings(message.name, members)
        for field in message.field:
            if field.number >= FIRST_FIXED_NUMBER and field.name != "extras":
                yield f"{message.name}.{field.name}", [digest(message.name + describe(field))]
    for enum in file.enum_type:
        # A zero is moved to the front, or made up, so it is no part of the order.
        values = [f"{value.name}={value.number}" for value in enum.value if value.number != 0]
        yield enum.name, beginnings(enum.name, values)
        zero = enum.value[0].name
        if zero.replace("_", "") != enum.name.replace("_", "").upper() + "0":
            yield f"{enum.name}.{zero}", [digest(f"{enum.name} {zero}")]


def compile_packages(protoc: str, folder: Path) -> dict[str, dict[str, list[str]]]:
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch) / "descriptors"
        sources = sorted(folder.rglob("*.proto"))
        subprocess.run([protoc, f"-I{folder}", f"-o{out}", *sources], check=True)
        files = descriptor_pb2.FileDescriptorSet.FromString(out.read_bytes()).file
    packages: dict[str, dict[str, list[str]]] = {}
    for file in files:
        packages.setdefault(file.package, {}).update(types_of(file))
    return packages


def pin_text(packages: dict[str, dict[str, list[str]]]) -> str:
    lines = ["# Written by pin.py; docs/compatibility.md says when to renew it."]
    for package, types in sorted(packages.items()):
        whole = [digests[-1] for digests in types.values()]
        lines.append(f"[{package}]")
        for start in range(0, len(whole), DIGESTS_PER_LINE):
            lines.append(" ".join(whole[start : start + DIGESTS_PER_LINE]))
    return "\n".join(lines) + "\n"


def read_pin(file: Path) -> dict[str, set[str]]:
    pinned: dict[str, set[str]] = {}
    current: set[str] = set()
    for line in file.read_text().splitlines():
        if line.startswith("["):
            current = pinned.setdefault(line.strip("[]"), set())
        elif not line.startswith("#"):
            current.update(line.split())
    return pinned


def complaints(pin: Path, packages: dict[str, dict[str, list[str]]]) -> Iterator[str]:
    for package, pinned in read_pin(pin).items():
        types = packages.get(package, {})
        if lost := pinned.difference(*types.values()):
            suspects = [name for name, digests in types.items() if pinned.isdisjoint(digests)]
            yield (
                f"{package}: {len(lost)} pinned types have changed or gone. "
                f"These are changed or new: {', '.join(suspects) or 'none'}"
            )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds n1n2_proto/")
    parser.add_argument("pin", type=Path)
    parser.add_argument("--protoc", default="protoc")
    parser.add_argument("--renew", action="store_true", help="writes the pin instead")
    arguments = parser.parse_args()
    packages = compile_packages(arguments.protoc, arguments.folder)
    if arguments.renew:
        arguments.pin.write_text(pin_text(packages))
        return 0
    found = list(complaints(arguments.pin, packages))
    for complaint in found:
        print(complaint, file=sys.stderr)
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main())
