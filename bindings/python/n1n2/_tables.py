"""The reflection tables as Python reads them, to make classes and their stubs."""

import keyword
from typing import NamedTuple

from . import _native
from ._native import Handle
from ._values import Choice

_TAKEN_BY_VALUES = frozenset(dir(Choice))


class Field(NamedTuple):
    name: str
    type: Handle
    may_be_absent: bool
    is_required: bool
    is_secret: bool
    is_quiet: bool


class Table(NamedTuple):
    kind: str
    module: str
    name: str
    standard_name: str
    has_notation: bool
    has_extras: bool
    fields: list[Field]
    enumerators: list[tuple[str, int]]
    members: list[Handle]
    element: Handle | None
    family: Handle | None


def _identifier(name: str, taken: frozenset[str]) -> str:
    return f"{name}_" if keyword.iskeyword(name) or name in taken else name


def describe(handle: Handle) -> Table:
    """With the names that Python can use."""
    table = Table(*_native.describe(handle))
    return table._replace(
        fields=[Field(_identifier(row[0], _TAKEN_BY_VALUES), *row[1:]) for row in table.fields],
        enumerators=[
            (_identifier(name, frozenset({"name", "value", "mro"})), value)
            for name, value in table.enumerators
        ],
    )
