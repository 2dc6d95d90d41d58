"""The types that a schema can write in place: `int(0..255)`, `list(Item, 1..16)` and the rest."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from .model import Bounds, Holding, Kind, Type
from .syntax import Expression, Location, SchemaError, parse_number

MAX_SMALL_SIZE = 255

_BARE = {
    "null": Kind.NULL,
    "bool": Kind.BOOLEAN,
    "sessions": Kind.SESSIONS,
    "object_identifier": Kind.OCTETS,
}
_BOUNDED = {
    "int": Kind.INTEGER,
    "octets": Kind.OCTETS,
    "bits": Kind.BITS,
    "text": Kind.TEXT,
    "printable": Kind.TEXT,
    "visible": Kind.TEXT,
}
_SIZED = {
    "array": (Kind.OCTETS, Holding.FIXED),
    "small_octets": (Kind.OCTETS, Holding.SMALL),
    "small_text": (Kind.TEXT, Holding.SMALL),
}
_BITS_PER_UNIT = {"bit_number": 1, "octet_number": 8}
_LISTS = {"list": Holding.VIEW, "small_list": Holding.SMALL, "pooled": Holding.POOLED}


@dataclass(frozen=True)
class _Arguments:
    expression: Expression
    where: Location

    def fault(self, reason: str) -> SchemaError:
        return SchemaError(self.where, f"{self.expression}: {reason}")

    def exactly(self, count: int) -> tuple[Expression, ...]:
        if len(self.expression.arguments) != count:
            raise self.fault(f"'{self.expression.name}' takes {count} argument(s)")
        return self.expression.arguments

    def size(self, index: int, count: int, most: int) -> int:
        size = parse_number(self.exactly(count)[index].name, self.where)
        if not 1 <= size <= most:
            raise self.fault(f"the size must be 1 to {most}")
        return size

    def bounds(self, skip: int) -> Bounds:
        """From `3`, `1..16` or `1..`, which `...` may follow."""
        words = [str(argument) for argument in self.expression.arguments[skip:]]
        if not words:
            return Bounds()
        if words[1:] not in ([], ["..."]):
            raise self.fault("expected bounds such as (1..16) or (1..16, ...)")
        low, dots, high = words[0].partition("..")
        lower = parse_number(low, self.where)
        upper = lower if not dots else parse_number(high, self.where) if high else None
        if lower < 0 and self.expression.name != "int":
            raise self.fault("a size cannot be negative")
        limit = 2**63 if lower < 0 else 2**64
        if upper is not None and not -(2**63) <= lower <= upper < limit:
            raise self.fault("the bounds must rise, and fit in 64 bits")
        return Bounds(lower, upper, extensible=len(words) == 2)


def fill_builtin(
    type_: Type, expression: Expression, resolve: Callable[[Expression], Type]
) -> bool:
    """Makes `type_` what `expression` says. False if that is not a built-in type."""
    arguments = _Arguments(expression, type_.where)
    name = type_.builtin = expression.name
    if name in _BARE:
        arguments.exactly(0)
        type_.kind = _BARE[name]
    elif name in _BOUNDED:
        type_.kind, type_.bounds = _BOUNDED[name], arguments.bounds(skip=0)
        if name == "int" and type_.bounds.upper is None:
            raise arguments.fault("an integer needs both bounds")
    elif width := re.fullmatch(r"u([1-9]|[1-5][0-9]|6[0-4])", name):
        arguments.exactly(0)
        type_.kind, type_.builtin = Kind.INTEGER, "int"
        type_.bounds = Bounds(0, 2 ** int(width[1]) - 1)
    elif name in _BITS_PER_UNIT:
        unit = _BITS_PER_UNIT[name]
        type_.kind = Kind.INTEGER
        type_.bounds = Bounds(0, 2 ** (unit * arguments.size(0, 1, 64 // unit)) - 1)
    elif name in _SIZED:
        type_.kind, type_.holding = _SIZED[name]
        fixed = type_.holding is Holding.FIXED
        size = arguments.size(0, 1, 2**16 if fixed else MAX_SMALL_SIZE)
        type_.bounds = Bounds(size if fixed else 0, size)
    elif name == "pooled_octets":
        arguments.exactly(0)
        type_.kind, type_.holding = Kind.OCTETS, Holding.POOLED
    elif name in _LISTS:
        if not expression.arguments:
            raise arguments.fault("a list needs an element type")
        type_.kind, type_.holding = Kind.LIST, _LISTS[name]
        type_.element = resolve(expression.arguments[0])
        small = type_.holding is Holding.SMALL
        type_.bounds = (
            Bounds(0, arguments.size(1, 2, MAX_SMALL_SIZE)) if small else arguments.bounds(skip=1)
        )
    else:
        return False
    return True
