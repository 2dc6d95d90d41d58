"""Finds each file that includes, and each library that links, something of a later layer."""

import re
from collections.abc import Iterator
from pathlib import Path

# Each may use those before it. A folder belongs to the last that contains it.
LAYERS = ["codec", "asn1", "fsm", "fsm/features", "fsm/sim", "bindings"]

INCLUDE = re.compile(r'^#include (?:<(n1n2/[^>]+)>|"([^"]+)")', re.MULTILINE)
LINKING = re.compile(r"(?:n1n2_library|target_link_libraries)\([^)]*\)")


class Tree:
    def __init__(self, root: Path) -> None:
        self.root = root.resolve()
        self.libraries = {
            name: self.layer_of_folder(path)
            for path in self.files("CMakeLists.txt")
            for name in re.findall(r"n1n2_library\((\w+)", path.read_text())
        }

    def files(self, *patterns: str) -> list[Path]:
        folders = [self.root / layer for layer in LAYERS if "/" not in layer]
        return sorted(
            path for folder in folders for each in patterns for path in folder.rglob(each)
        )

    def layer_of_folder(self, path: Path) -> int:
        """What is in no layer, such as the tests, comes after all of them."""
        within = (n for n, layer in enumerate(LAYERS) if path.is_relative_to(self.root / layer))
        return max(within, default=len(LAYERS))

    def layer_of_header(self, name: str) -> int:
        """A public header is its library's, if it is named after one."""
        library = re.split(r"[/.]", name)[1]
        holders = (
            n for n, layer in enumerate(LAYERS) if (self.root / layer / "include" / name).exists()
        )
        return self.libraries.get(library, next(holders, 0))

    def layer_of(self, path: Path) -> int:
        _, is_public, name = path.relative_to(self.root).as_posix().partition("/include/")
        return self.layer_of_header(name) if is_public else self.layer_of_folder(path)

    def uses(self, path: Path) -> Iterator[tuple[str, int]]:
        text = path.read_text(encoding="utf-8")
        for public, private in INCLUDE.findall(text):
            if public:
                yield public, self.layer_of_header(public)
            else:
                yield private, self.layer_of_folder((path.parent / private).resolve())
        for name in re.findall(r"n1n2::(\w+)", " ".join(LINKING.findall(text))):
            yield f"n1n2::{name}", self.libraries.get(name, 0)

    def faults(self) -> list[str]:
        return [
            f"{path.relative_to(self.root)} uses {name}, which is of a later layer"
            for path in self.files("*.h", "*.cpp", "CMakeLists.txt")
            for name, layer in self.uses(path)
            if layer > self.layer_of(path)
        ]
