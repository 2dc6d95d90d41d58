"""What a schema says, with every name resolved. Kinds mirror <n1n2/reflect/type.h>."""

from dataclasses import dataclass, field
from enum import Enum
from pathlib import Path

from .syntax import Attributes, Location


class Kind(Enum):
    NULL = "null"
    BOOLEAN = "boolean"
    INTEGER = "integer"
    ENUMERATION = "enumeration"
    OCTETS = "octets"
    BITS = "bits"
    TEXT = "text"
    SESSIONS = "sessions"
    RECORD = "record"
    CHOICE = "choice"
    LIST = "list"
    ENCODED = "encoded"
    FAMILY = "family"


COMPOSITE_KINDS = (Kind.ENUMERATION, Kind.RECORD, Kind.CHOICE, Kind.FAMILY)
"""The kinds that are a C++ type of their own, and so have one table for all schemas."""


class Holding(Enum):
    VIEW = "view"
    FIXED = "fixed"
    SMALL = "small"
    POOLED = "pooled"


class Storage(Enum):
    PLAIN = "plain"
    OPTIONAL = "optional"
    BORROWED = "borrowed"
    HANDLE = "handle"


@dataclass(frozen=True)
class Bounds:
    """Of a number, or of a size. There may be no upper one."""

    lower: int = 0
    upper: int | None = None
    extensible: bool = False

    @property
    def fixed(self) -> bool:
        return self.lower == self.upper and not self.extensible


@dataclass(eq=False)
class Enumerator:
    name: str
    value: int
    doc: list[str]
    release: int | None = None


@dataclass(eq=False)
class Member:
    """A member of a record, or an alternative of a choice."""

    name: str
    type: "Type"
    storage: Storage
    attributes: Attributes
    doc: list[str]
    default: str | None
    secret: bool
    release: int | None = None
    """The earliest release that is known to have it. None for the protocol's first."""

    @property
    def optional(self) -> bool:
        return self.storage is not Storage.PLAIN

    @property
    def where(self) -> Location:
        return self.attributes.where


@dataclass(eq=False)
class Directive:
    """A line among the members that only the encoding understands, such as `...`."""

    name: str
    attributes: Attributes

    @property
    def where(self) -> Location:
        return self.attributes.where


@dataclass(eq=False)
class Type:
    kind: Kind
    schema: "Schema"
    attributes: Attributes
    builtin: str = ""
    """The word that the type was made from, such as `int`, `octets` or `record`."""
    name: str | None = None
    """None for a type that is written in place."""
    spelling: str = ""
    """How a type that is written in place was written."""
    standard_name: str | None = None
    doc: list[str] = field(default_factory=list)
    native: bool = False
    """Whether the C++ type is written by hand."""
    base: "Type | None" = None
    """The named type that this one is another name for."""
    holding: Holding = Holding.VIEW
    bounds: Bounds = Bounds()
    element: "Type | None" = None
    foreign: str | None = None
    """The other protocol whose PDU a container holds."""
    notation: str | None = None
    """The qualified C++ name of a reflect::Notation."""
    layout: list[Member | Directive] = field(default_factory=list)
    """In the order of the wire."""
    declared: list[Member] = field(default_factory=list)
    """The members in the order of the schema, which is that of the struct."""
    enumerators: list[Enumerator] = field(default_factory=list)
    has_extras: bool = False
    family: "Type | None" = None
    records: list["Type"] = field(default_factory=list)
    """The members of a family."""
    release: int | None = None
    """The earliest release that is known to have a message, or a record that travels alone."""

    @property
    def members(self) -> list[Member]:
        return [line for line in self.layout if isinstance(line, Member)]

    @property
    def where(self) -> Location:
        return self.attributes.where

    @property
    def is_composite(self) -> bool:
        return self.kind in COMPOSITE_KINDS

    @property
    def is_borrowed(self) -> bool:
        """Whether an Opt or a choice holds it by pointer."""
        return self.kind is Kind.RECORD and self.has_extras

    @property
    def is_message(self) -> bool:
        return self.builtin == "message"

    def derives_from(self, qualified_name: str) -> bool:
        """Whether this is `core.Plmn`, say, or another name for it."""
        if f"{self.schema.name}.{self.name}" == qualified_name:
            return True
        return self.base is not None and self.base.derives_from(qualified_name)


@dataclass(eq=False)
class PrivateIe:
    """An IE that the records of another schema may carry in their side records."""

    name: str
    type: Type
    id: int
    criticality: str | None
    protocol: "Schema"
    carriers: list[Type]
    """Empty for every record of the protocol."""
    doc: list[str]


@dataclass(eq=False)
class Schema:
    name: str
    attributes: Attributes
    namespace: str
    header: str
    title: str
    encoding: str | None
    doc: list[str]
    release: int | None
    """The oldest release that the marks on its members tell from later ones."""
    files: list[Path] = field(default_factory=list)
    includes: list[str] = field(default_factory=list)
    imports: dict[str, "Schema"] = field(default_factory=dict)
    types: dict[str, Type] = field(default_factory=dict)
    """The named types, each after those that it holds."""
    declared: list[Type] = field(default_factory=list)
    """The same, in the order of the schema's text."""
    aliases: dict[str, Type] = field(default_factory=dict)
    """Other names for composite types."""
    unnamed: dict[str, Type] = field(default_factory=dict)
    """Types written in place, and our own tables for other schemas' simple types, by spelling."""
    private_ies: list[PrivateIe] = field(default_factory=list)
    notations: list[str] = field(default_factory=list)
    all_attributes: list[Attributes] = field(default_factory=list)

    @property
    def messages(self) -> list[Type]:
        return [type_ for type_ in self.types.values() if type_.is_message]
