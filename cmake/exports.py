"""Writes the linker version script that exports what a library's public headers declare.

The objects give the symbols, and the headers give the names in each namespace and class. A symbol
is exported if every name of ours in it is declared. A class that is only forward-declared has no
members, so what is behind a pointer to it stays hidden.
"""

import argparse
import fnmatch
import re
import subprocess
from collections.abc import Iterator
from pathlib import Path

Name = tuple[str, ...]

_NOT_CODE = re.compile(
    r"""//[^\n]*|/\*.*?\*/|"(?:\\.|[^"\\\n])*"|(?<!\w)'(?:\\.|[^'\\\n])*'|^\s*\#(?:\\\n|[^\n])*""",
    re.DOTALL | re.MULTILINE,
)
_STATEMENT = re.compile(r"([^{};]*)([{};])")
_WORD = re.compile(r"\b[A-Za-z_]\w*")
_NAMESPACE = re.compile(r"\s*(?:namespace\s+([\w:]+)|extern)\s*")
_ATTRIBUTE = re.compile(r"\[\[.*?\]\]|\balignas\(.*?\)")
_CLASS = re.compile(
    r"(?<!enum )\b(?:struct|class|union)\s+(\w+)\s*(?:<.*>)?\s*(?:final\s*)?(?::.*)?$"
)
_TEMPLATE_PARAMETER = re.compile(r"(?<=[<,])\s*class\b")
_SPECIAL = re.compile(r"^(?:[\w -]+ (?:for|to) )")
_OURS = re.compile(r"(?<![\w:])n1n2(?:::~?\w+)+")
# Stands as a member of each class that has a body.
_DEFINED = "{}"
# nm's letter for an inline function or a template's instance, of which each user has a copy.
_WEAK_FUNCTION = "W"


def declared_names(text: str) -> Iterator[Name]:
    """Each word that a header has in a namespace or a class, but not in a function's body."""
    scopes: list[Name | None] = [()]
    for statement, end in _STATEMENT.findall(_NOT_CODE.sub(" ", text)):
        scope, inner = scopes[-1], None
        if scope is not None:
            head = " ".join(_ATTRIBUTE.sub(" ", statement).split())
            # A friend function belongs to the namespace around its class.
            homes = [scope, scope[:-1]] if "friend " in head and "(" in head else [scope]
            yield from ((*home, word) for home in homes for word in _WORD.findall(head))
            inner = _scope_opened_by(head, scope) if end == "{" else None
            if inner:
                yield (*inner, _DEFINED)
        if end == "{":
            scopes.append(inner)
        elif end == "}":
            scopes.pop()


def _scope_opened_by(head: str, scope: Name) -> Name | None:
    if namespace := _NAMESPACE.fullmatch(head):
        return (*scope, *namespace[1].split("::")) if namespace[1] else scope
    if record := _CLASS.search(_TEMPLATE_PARAMETER.sub("", head)):
        return (*scope, record[1])
    return None


def is_declared(symbol: str, names: set[Name]) -> bool:
    """Whether the headers declare a demangled symbol, its class and its template arguments."""
    entity = _SPECIAL.sub("", symbol).partition("(")[0]
    if not entity.startswith("n1n2::"):
        return (entity,) in names
    for qualified in _OURS.findall(entity):
        name = tuple(qualified.replace("~", "").split("::"))
        # Constructors and destructors may be implicit.
        if ((*name[:-1], _DEFINED) if name[-1] == name[-2] else name) not in names:
            return False
    return True


def defined_symbols(nm: str, objects: list[str]) -> Iterator[tuple[str, str, str]]:
    """The kind, the mangled name and the demangled name of each global symbol."""

    def lines(*options: str) -> list[list[str]]:
        command = [nm, "--defined-only", "--extern-only", "--no-sort", *options, *objects]
        output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
        return [line.split(" ", 2) for line in output.splitlines() if line and line[-1] != ":"]

    for (_, kind, mangled), (_, _, demangled) in zip(lines(), lines("--demangle"), strict=True):
        yield kind, mangled, demangled


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("objects", nargs="+")
    parser.add_argument("--nm", required=True)
    parser.add_argument("--headers", type=Path, required=True, help="lists headers and folders")
    parser.add_argument("--also", action="append", default=[], help="a pattern to export too")
    parser.add_argument("--out", type=Path, required=True)
    arguments = parser.parse_args()

    names: set[Name] = set()
    for path in map(Path, arguments.headers.read_text(encoding="utf-8").splitlines()):
        for header in path.rglob("*.h") if path.is_dir() else [path]:
            names.update(declared_names(header.read_text(encoding="utf-8")))
    exported = {
        mangled
        for kind, mangled, demangled in defined_symbols(arguments.nm, arguments.objects)
        if (kind != _WEAK_FUNCTION and is_declared(demangled, names))
        or any(fnmatch.fnmatchcase(demangled, pattern) for pattern in arguments.also)
    }
    listed = "".join(f"    {symbol};\n" for symbol in sorted(exported))
    script = f"{{\n  global:\n{listed}  local: *;\n}};\n" if exported else "{ local: *; };\n"
    arguments.out.write_text(script, encoding="utf-8")


if __name__ == "__main__":
    main()
