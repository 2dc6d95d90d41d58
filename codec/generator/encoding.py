"""What an encoding adds to a schema's tables, and the straight-line code that it writes."""

from dataclasses import dataclass
from pathlib import Path

from .cpp import Code
from .model import Directive, Member, Schema, Type
from .syntax import SchemaError, read_lines


@dataclass(frozen=True)
class Wire:
    """An encoding's part of one reflect::Type, as C++ expressions."""

    form: str | None = None
    id: str | None = None
    table: str | None = None


@dataclass(frozen=True)
class Identity:
    """An encoding's part of one reflect::Field."""

    id: int | None = None
    criticality: str | None = None
    omissible: bool = False


class Encoding:
    """No encoding: the records of contexts and service calls. Real ones override each method."""

    runtime_header: str | None = None
    decode_function = ""
    encode_function = ""
    value_rules = ""
    """The C++ name of its detail::ValueRules."""

    def __init__(self, schema: Schema, hot: list[Type]) -> None:
        self.schema = schema
        self.hot = hot

    def identity(self, owner: Type, member: Member) -> Identity:
        return Identity()

    def is_implied(self, owner: Type, member: Member) -> bool:
        """Whether a plain member need not be on the wire, and is then zero or empty."""
        return False

    def write_prelude(self, code: Code) -> None:
        """Writes, in the schema's `detail` namespace, what the tables refer to."""

    def write_wire(self, code: Code, type_: Type) -> Wire:
        """Checks that a type can be encoded, and writes its table. Its fields come before."""
        for line in type_.layout:
            if isinstance(line, Directive):
                raise SchemaError(line.where, f"expected 'name: Type', not '{line.name}'")
        return Wire()

    def write_straight_line(self, parts: list[Code]) -> None:
        """Spreads the code for the hot list over `parts`, each in the `detail` namespace."""


def read_hot_list(schema: Schema, files: list[Path]) -> list[Type]:
    """The types that hot lists name, as words on any number of lines."""
    hot: dict[Type, None] = {}
    for file in files:
        for block in read_lines(file):
            for line in (block, *block.body):
                for name in line.words:
                    type_ = schema.types.get(name) or schema.aliases.get(name)
                    if type_ is None:
                        raise SchemaError(line.where, f"there is no type {name} in {schema.name}")
                    hot[type_] = None
    return list(hot)
