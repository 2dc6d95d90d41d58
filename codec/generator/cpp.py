"""How things are spelled in C++, and a writer of indented code."""

import re
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager

from .model import Holding, Kind, Member, Schema, Storage, Type

COLUMNS = 100

_BREAKS = re.compile(r'"(?:[^"\\]|\\.)*"|//.*|::|->|(?<=\w)<(?=\w)|(?<=[a-z_)])\.|[ ()\[\]]')

_KEYWORDS = frozenset(
    re.findall(
        r"\w+",
        """alignas alignof and asm auto bool break case catch char class concept const continue
        default delete do double else enum errno explicit export extern false float for friend goto
        if inline int linux long mutable namespace new not operator or private protected public
        register requires return short signed sizeof static struct switch template this throw true
        try typedef typename union unix unsigned using virtual void volatile while xor""",
    )
)


class Code:
    def __init__(self) -> None:
        self.lines: list[str] = []
        self._depth = 0

    def line(self, text: str = "") -> None:
        self.lines.append("  " * self._depth + text if text else "")

    def extend(self, other: "Code") -> None:
        for text in other.lines:
            self.line(text)

    def comment(self, lines: list[str], marker: str = "///") -> None:
        for text in textwrap.wrap(" ".join(lines), COLUMNS - 2 * self._depth - len(marker) - 1):
            self.line(f"{marker} {text}")

    def wrapped(self, opening: str, items: list[str], closing: str) -> None:
        """Items with commas between them, on as few lines as they fit."""
        text = opening
        for index, item in enumerate(items):
            item += "," if index + 1 < len(items) else closing
            if index > 0 and 2 * self._depth + len(text) + 1 + len(item) > COLUMNS:
                self.line(text)
                text = "    " + item
            else:
                text += item if index == 0 else " " + item
        self.line(text if items else opening + closing)

    @contextmanager
    def block(self, opening: str, closing: str = "}") -> Iterator[None]:
        self.line(f"{opening} {{" if opening else "{")
        self._depth += 1
        yield
        self._depth -= 1
        self.line(closing)

    @contextmanager
    def namespace(self, name: str) -> Iterator[None]:
        self.line(f"namespace {name} {{" if name else "namespace {")
        self.line()
        yield
        if self.lines[-1]:
            self.line()
        self.line(f"}}  // namespace {name}".rstrip())
        self.line()

    def label(self, text: str) -> None:
        self.lines.append("  " * self._depth + text if self._depth == 0 else f" {text}")

    def text(self) -> str:
        return "\n".join(piece for line in self.lines for piece in _fitted(line)).rstrip() + "\n"


def _fitted(line: str) -> list[str]:
    """A line in pieces of at most COLUMNS, as far as its names and literals allow."""
    if len(line) <= COLUMNS or line.lstrip().startswith(("#", "//")):
        return [line]
    indent = " " * (len(line) - len(line.lstrip()) + 4)
    pieces = []
    while len(line) > COLUMNS and (at := _best_break(line, len(indent))):
        pieces.append(line[:at].rstrip())
        line = indent + line[at:].lstrip()
    return [*pieces, line]


def _best_break(line: str, least: int) -> int | None:
    """The last place in the fewest brackets. Inside a name, early or too late only if need be."""
    places = []
    depth = 0
    for token in _BREAKS.finditer(line):
        depth += (token[0] in ("(", "[")) - (token[0] in (")", "]"))
        at = token.end()
        if token[0] in (" ", "(", "<", "::", ".", "->") and least < at < len(line):
            excess = max(len(line[:at].rstrip()) - COLUMNS, 0)
            is_early, splits_name = at < COLUMNS // 4, token[0] not in (" ", "(")
            places.append((excess, is_early, splits_name, depth, -at))
    return -min(places)[-1] if places else None


def start_file(schema: Schema, purpose: str) -> Code:
    code = Code()
    code.comment([purpose], "//")
    code.line(f"// Generated from {schema.files[0].name}; change that, not this.")
    return code


def identifier(name: str) -> str:
    return f"{name}_" if name in _KEYWORDS else name


def snake_case(name: str) -> str:
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "_", name).lower()


def string(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


def number(value: int) -> str:
    """A literal for an unsigned 64-bit member, in two's complement if negative."""
    if value == -(2**63):
        # C++ has no negative literals, and this one's magnitude fits no signed type.
        return "static_cast<std::uint64_t>(INT64_MIN)"
    if value < 0:
        return f"static_cast<std::uint64_t>({value})"
    return f"{value}u" if value >= 2**63 else str(value)


def storage_bits(type_: Type) -> int:
    """The width of an integer or an enumeration. What may grow has room to."""
    bounds = type_.bounds
    if type_.kind is Kind.INTEGER and (bounds.extensible or bounds.lower < 0):
        return 64
    least = 16 if bounds.extensible else 8
    return next(bits for bits in (8, 16, 32, 64) if bits >= least and (bounds.upper or 0) < 2**bits)


def integer_type(type_: Type) -> str:
    return f"std::{'' if type_.bounds.lower < 0 else 'u'}int{storage_bits(type_)}_t"


def type_name(type_: Type, within: Schema | None) -> str:
    """The type as code in the namespace of `within` spells it."""
    if type_.name is None:
        return definition(type_, within)
    return type_.name if type_.schema is within else f"{type_.schema.namespace}::{type_.name}"


def definition(type_: Type, within: Schema | None) -> str:
    """What a type that is not composite stands for."""
    if type_.base is not None:
        return type_name(type_.base, within)
    if type_.kind is Kind.INTEGER:
        return integer_type(type_)
    element = type_name(type_.element, within) if type_.element else ""
    if type_.kind is Kind.ENCODED:
        return f"Encoded<{element or f'n1n2::{type_.foreign}::Pdu'}>"
    if type_.holding is Holding.FIXED:
        return f"Octets<{type_.bounds.upper}>"
    element = element or ("char" if type_.kind is Kind.TEXT else "std::uint8_t")
    if type_.holding is Holding.SMALL:
        return f"SmallList<{element}, {type_.bounds.upper}>"
    if type_.holding is Holding.POOLED:
        return f"Pooled<{element}>"
    return {
        Kind.NULL: "Null",
        Kind.BOOLEAN: "bool",
        Kind.OCTETS: "Bytes",
        Kind.BITS: "Bits",
        Kind.TEXT: "Text",
        Kind.SESSIONS: "SessionSet",
        Kind.LIST: f"List<{element}>",
    }[type_.kind]


def member_type(member: Member, within: Schema | None) -> str:
    name = type_name(member.type, within)
    if member.storage is Storage.PLAIN:
        return name
    return f"Handle<{name}>" if member.storage is Storage.HANDLE else f"Opt<{name}>"


def local_name(type_: Type) -> str:
    """A lower-case name that no other type of its schema has, for tables and functions."""
    if type_.name is not None:
        return snake_case(type_.name)
    spelling = type_.spelling.replace("...", "extensible").replace("..", " to ")
    return "_".join(snake_case(word) for word in re.findall(r"\w+", spelling.replace("-", "minus")))


def table(type_: Type) -> str:
    """The reflect::Type of a type, as code in its schema's `detail` namespace names it."""
    if type_.is_composite:
        return f"reflect::Described<{type_name(type_, None)}>::type"
    if type_.name:
        return f"{local_name(type_)}_type"
    # Schemas that share a public namespace would otherwise define the same names.
    schema = type_.schema
    is_guest = schema.namespace.rpartition("::")[2] not in (schema.name, "detail", "n1n2")
    return f"{local_name(type_)}_unnamed{f'_in_{schema.name}' if is_guest else ''}"
