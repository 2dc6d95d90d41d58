"""How values lie on the wire. These mirror <n1n2/detail/tlv_tables.h>."""

from dataclasses import dataclass, field
from enum import Enum

from ..model import Kind, Member, Type
from ..syntax import Location

POSITIONAL_ID = 0x10000
INSTANCE_SHIFT = 24
MAX_SLOTS = 32
MAX_IES = 128


class Form(Enum):
    NULL = "null"
    NUMBER = "number"
    SIGNED_NUMBER = "signed_number"
    SWAPPED_DECIMAL = "swapped_decimal"
    OCTETS = "octets"
    LABELS = "labels"
    DIGITS = "digits"
    IDENTITY_DIGITS = "identity_digits"
    SESSIONS = "sessions"
    CONTAINER = "container"
    LIST = "list"
    RECORD = "record"
    CHOICE = "choice"


class Op(Enum):
    MEMBER = "member"
    SPARE = "spare"
    FIXED = "fixed"
    MESSAGE_TYPE = "message_type"
    FLAG = "flag"
    COUNT = "count"
    LENGTH = "length"
    EXTENT = "extent"
    REQUIRE = "require"


class Presence(Enum):
    ALWAYS = "always"
    FLAGGED = "flagged"
    IN_PLACE = "in_place"
    CONDITIONAL = "conditional"
    TRAILING = "trailing"
    UNLESS_EMPTY = "unless_empty"


class Format(Enum):
    """What comes before the contents of an IE that has an identifier."""

    HALF = "half"
    TV = "tv"
    TLV = "tlv"
    TLV_E = "tlv_e"
    PFCP = "pfcp"
    GTPV2 = "gtpv2"
    GTPV2_SHARED = "gtpv2_shared"


class Test(Enum):
    SET = "set"
    CLEAR = "clear"
    EQUALS = "equals"
    DIFFERS = "differs"
    NULL_CIPHERING = "null_ciphering"


@dataclass(frozen=True)
class Term:
    test: Test
    member: Member | None = None
    index: int = 0
    value: int = 0


Condition = tuple[tuple[Term, ...], ...]
"""Holds if all the terms of any one group do."""


@dataclass(frozen=True)
class Tag:
    bits: int
    value: int
    mask: int
    shared: bool = False

    @property
    def own_bits(self) -> int:
        return 0 if self.shared else self.bits


@dataclass(frozen=True)
class Size:
    """The bits that something takes. They are always `residue` more than whole octets."""

    least: int = 0
    residue: int = 0
    fixed: bool = True
    greedy: bool = False
    """Whether it looks at where the contents end, so that nothing may follow it."""

    @staticmethod
    def of(bits: int) -> "Size":
        return Size(bits, bits % 8)

    def __add__(self, other: "Size") -> "Size":
        return Size(
            self.least + other.least,
            (self.residue + other.residue) % 8,
            self.fixed and other.fixed,
            self.greedy or other.greedy,
        )


@dataclass(frozen=True)
class Shape:
    """A length, a tag, spare bits, the value, and spare bits again. Only the value is needed."""

    form: Form
    type: Type
    value_size: Size
    lower: int = 0
    upper: int | None = None
    plus: int = 0
    tag: Tag | None = None
    length_octets: int = 0
    length_plus: int = 0
    spare_before: int = 0
    spare_after: int = 0
    leave: int = 0
    open_ended: bool = False
    selected_by: int = 0
    expected_types: tuple[int, int] | None = None
    element: "Shape | None" = None
    layout: "Layout | None" = None
    open: Condition = ()

    @property
    def contents_size(self) -> Size:
        tag_bits = self.tag.own_bits if self.tag else 0
        return Size.of(tag_bits + self.spare_before + self.spare_after) + self.value_size

    @property
    def size(self) -> Size:
        if self.length_octets:
            return Size(8 * self.length_octets + self.contents_size.least, fixed=False)
        return self.contents_size

    @property
    def containers(self) -> list[Type]:
        """Its own type if it is a container, or else those inside it."""
        if self.layout:
            return [type_ for shape in self.layout.shapes for type_ in shape.containers]
        if self.element:
            return self.element.containers
        return [self.type] if self.form is Form.CONTAINER else []

    @property
    def may_hold_a_message(self) -> bool:
        return any(it.element is None or it.element.kind is Kind.FAMILY for it in self.containers)


@dataclass
class Step:
    """One line of a record before its IEs, or one alternative of a choice."""

    op: Op
    where: Location
    bits: int = 0
    value: int | None = None
    """Of spare or fixed bits, or a member's filler."""
    plus: int = 0
    member: Member | None = None
    index: int = 0
    tag: Tag | None = None
    """Of an alternative."""
    shape: Shape | None = None
    presence: Presence = Presence.ALWAYS
    when: Condition = ()
    flag_slot: int = 0
    count_slot: int | None = None
    subjects: list["Step"] = field(default_factory=list)
    """The members that a flag or a count is of."""
    is_ie: bool = False
    rare: bool = False
    """Of an alternative: straight-line code leaves it to the interpreter."""

    @property
    def size(self) -> Size:
        if self.shape is None or self.op is Op.EXTENT:
            return Size.of(self.bits)
        size = Size.of(self.tag.own_bits if self.tag else 0) + self.shape.size
        if self.presence in (Presence.ALWAYS, Presence.IN_PLACE):
            return size
        return Size(fixed=False, greedy=size.greedy or self.presence is Presence.TRAILING)


@dataclass
class Ie:
    member: Member
    index: int
    id: int
    format: Format
    shape: Shape
    repeats: bool
    rare: bool = False
    """Straight-line code leaves it to the interpreter."""
    need: str | None = None
    """Of an IE that is not mandatory: `conditional` or `when_accepted`."""

    @property
    def mandatory(self) -> bool:
        return self.member.type.bounds.lower > 0 if self.repeats else not self.member.optional


@dataclass(eq=False)
class Layout:
    type: Type
    steps: list[Step] = field(default_factory=list)
    ies: list[Ie] = field(default_factory=list)
    framing: str | None = None
    """None if no IEs follow the steps."""
    exact: bool = False
    size: Size = Size()
    unlisted: Step | None = None
    """The tag and the length of an alternative that a choice does not list."""
    expectations: list[Step] = field(default_factory=list)

    @property
    def shapes(self) -> list[Shape]:
        return [step.shape for step in self.steps if step.shape] + [ie.shape for ie in self.ies]

    @property
    def holders(self) -> list[Step | Ie]:
        """The members that are containers, or have one inside."""
        parts: list[Step | Ie] = [*self.steps, *self.ies]
        return [part for part in parts if part.shape and part.shape.containers]

    @property
    def common_shapes(self) -> list[Shape]:
        parts: list[Step | Ie] = [*self.steps, *self.ies]
        return [part.shape for part in parts if part.shape and not part.rare]
