"""Writes the type stubs of the schemas' modules into the package. The build runs it."""

import re
import sys
from collections.abc import Iterator
from pathlib import Path

from . import _native
from ._modules import FUNCTIONS, machine_name
from ._native import Handle
from ._tables import Field, Table, describe

_HEADING = "# Generated from the reflection tables by n1n2._stubs.\n"

# Members have names such as `bytes` and `security`, so a stub knows everything else by an alias.
_PRELUDE = """\
from builtins import bytes as _bytes, frozenset as _frozenset, int as _int, list as _list
from builtins import bool as _bool, str as _str
from collections.abc import Iterable as _Iterable
from datetime import timedelta as _timedelta
from typing import Generic as _Generic, Literal as _Literal, TypeVar as _TypeVar

from . import _machine, _values
"""

_DESCRIPTOR = """
_Read = _TypeVar("_Read")
_Written = _TypeVar("_Written")

class _Member(_Generic[_Read, _Written]):
    def __get__(self, owner: object, cls: object = ...) -> _Read: ...
    def __set__(self, owner: object, value: _Written) -> None: ...
    def __delete__(self, owner: object) -> None: ...
"""

_SCALARS = {
    "null": "_Literal[True]",
    "boolean": "_bool",
    "integer": "_int",
    "time": "_timedelta",
    "octets": "_bytes",
    "bits": "_values.Bits",
    "text": "_str",
}


class _Stub:
    def __init__(self, schema: str) -> None:
        self.schema = schema
        self.tables = _native.types_of(schema)

    def name(self, table: Table) -> str:
        return table.name if table.module == self.schema else f"_{table.module}.{table.name}"

    def annotation(self, handle: Handle | None, written: bool) -> str:
        assert handle is not None
        table = describe(handle)
        if table.kind in _SCALARS:
            raw = "_bytes" if table.has_notation and table.kind == "text" else _SCALARS[table.kind]
            return f"_str | {raw}" if table.has_notation else raw
        if table.kind == "sessions":
            return "_Iterable[_int]" if written else "_frozenset[_int]"
        if table.kind == "list":
            element = self.annotation(table.element, written)
            return f"_Iterable[{element}]" if written else f"_list[{element}]"
        if table.kind == "encoded":
            return f"_bytes | {self.annotation(table.element, written)}"
        # A family may include another, whose records derive from that one's class.
        included = (describe(member).family or member for member in table.members)
        names = dict.fromkeys([self.name(table), *(self.name(describe(it)) for it in included)])
        return " | ".join([*names, *["_str"] * (written and table.has_notation)])

    def member(self, field: Field, in_choice: bool) -> tuple[str, str]:
        """Its declaration, and its parameter in the constructor."""
        read, written = (self.annotation(field.type, it) for it in (False, True))
        if field.may_be_absent or in_choice:
            read, written = f"{read} | None", f"{written} | None"
        declared = read if read == written else f"_Member[{read}, {written}]"
        default = "" if field.is_required else " = ..."
        return f"{field.name}: {declared}", f"{field.name}: {written}{default}"

    def class_lines(self, table: Table) -> Iterator[str]:
        if table.kind == "enumeration":
            yield f"class {table.name}(_values.Enumeration):"
            # A name such as `real` hides an attribute of int.
            for name, value in table.enumerators:
                yield f"    {name} = {value}" + "  # type: ignore" * hasattr(int, name)
            return
        is_choice = table.kind == "choice"
        plain = "_values.Choice" if is_choice else "_values.Record"
        yield f"class {table.name}({self.name(describe(table.family)) if table.family else plain}):"
        if table.kind == "family":
            yield "    ..."
            return
        members = [self.member(field, is_choice) for field in table.fields]
        if table.has_extras:
            extras = "Extras" if self.schema == "core" else "_core.Extras"
            members.append((f"extras: {extras} | None", f"extras: {extras} | None = ..."))
        yield from (f"    {declared}" for declared, _ in members)
        parameters = ["self", *["*"] * bool(members), *(parameter for _, parameter in members)]
        yield f"    def __init__({', '.join(parameters)}) -> None: ..."

    def text(self) -> str:
        blocks = ["\n".join(self.class_lines(describe(it))) for it in self.tables.values()]
        if machine := machine_name(self.schema):
            blocks.append(
                f"class {machine}(_machine.Machine[Config, _fsm.Input, _fsm.Output]): ..."
            )
        if "Pdu" in self.tables:
            blocks.append("decode = Pdu.decode")
        body = "\n\n".join(blocks)
        used = set(re.findall(r"\b_(\w+)\.", body))
        imports = [f"from . import {it} as _{it}\n" for it, _ in _native.schemas() if it in used]
        if written := FUNCTIONS.get(self.schema):
            imports += [f"from {written.__name__} import {it} as {it}\n" for it in written.__all__]
        return f"{_HEADING}{_PRELUDE}{''.join(imports)}{_DESCRIPTOR}\n{body}\n"


def _package_stub() -> str:
    package = sys.modules["n1n2"]
    lines = [f"from . import {schema} as {schema}" for schema, _ in _native.schemas()]
    for name in package.__all__:
        source = getattr(getattr(package, name), "__module__", ".")
        lines.append(f"from {source} import {name} as {name}")
    return _HEADING + "\n".join(lines) + "\n\n__version__: str\n"


def main() -> None:
    folder = Path(__file__).parent
    for schema, _ in _native.schemas():
        (folder / f"{schema}.pyi").write_text(_Stub(schema).text(), encoding="utf-8")
    (folder / "__init__.pyi").write_text(_package_stub(), encoding="utf-8")


if __name__ == "__main__":
    main()
