"""How a record or a choice lies on the wire. Mirrors aper::Layout."""

from dataclasses import dataclass, field
from functools import cache

from ..model import Holding, Kind, Member, Type
from ..syntax import Attributes, SchemaError, parse_number

MAX_LISTED_IES = 255
MAX_PREAMBLE_BITS = 56
MAX_UNALIGNED_STRING_BITS = 16
CONSTRAINED_SIZE_LIMIT = 65536


@dataclass
class Shape:
    root: list[Member] = field(default_factory=list)
    ies: list[Member] = field(default_factory=list)
    additions: list[Member] = field(default_factory=list)
    slot: str | None = None
    """`ies` or `extensions`."""
    slot_position: int = 0
    slot_is_mandatory: bool = False
    """Whether a container of extensions has no presence bit."""

    @property
    def positions(self) -> list[Member | None]:
        """The root in wire order, with None for the container."""
        positions: list[Member | None] = [*self.root]
        if self.slot:
            positions.insert(self.slot_position, None)
        return positions

    @property
    def flagged(self) -> list[Member | None]:
        """The positions of a record that have a presence bit."""
        slot_is_optional = self.slot == "extensions" and not self.slot_is_mandatory
        return [it for it in self.positions if (it.optional if it else slot_is_optional)]


def criticality(attributes: Attributes) -> str:
    found = attributes.one_of("reject", "ignore", "notify")
    if found is None:
        raise SchemaError(attributes.where, "one of reject, ignore and notify is needed here")
    return found


def ie_id(member: Member) -> int | None:
    return member.attributes.number("id")


def _origin(type_: Type) -> Type:
    """The type that has the attributes, of which this may be another name."""
    return _origin(type_.base) if type_.base else type_


def item_identity(type_: Type) -> tuple[int, str] | None:
    """The id and the criticality of the single container around each element of a list."""
    attributes = _origin(type_).attributes
    if type_.kind is not Kind.LIST or (id_ := attributes.number("id")) is None:
        return None
    if not 0 <= id_ <= 0xFFFF or not (type_.element and type_.element.is_borrowed):
        raise SchemaError(type_.where, "a list with an id, from 0 to 65535, must hold records")
    return id_, criticality(attributes)


def valid_ranges(type_: Type) -> list[tuple[int, int]]:
    """The values of an integer that has gaps between its bounds."""
    text = _origin(type_).attributes.text("values") if type_.kind is Kind.INTEGER else None
    ranges = []
    for part in text.split(",") if text else []:
        ends = [parse_number(end, type_.where) for end in part.split("..")]
        if not type_.bounds.lower <= ends[0] <= ends[-1] <= (type_.bounds.upper or 0):
            raise SchemaError(type_.where, f"{part} does not lie within the bounds")
        ranges.append((ends[0], ends[-1]))
    return ranges


@cache
def shape_of(type_: Type) -> Shape:
    shape = Shape()
    extended = False
    for line in type_.layout:
        if isinstance(line, Member):
            _place(shape, type_, line, extended)
        elif line.name == "..." and not extended:
            extended = True
        elif line.name in ("ies", "extensions") and not extended and not shape.slot:
            shape.slot, shape.slot_position = line.name, len(shape.root)
            if line.name == "extensions" and type_.kind is Kind.RECORD:
                shape.slot_is_mandatory = line.attributes.flag("mandatory")
        else:
            raise SchemaError(line.where, f"'{line.name}' means nothing here")
    if [*shape.root, *shape.ies, *shape.additions] != type_.members:
        raise SchemaError(type_.where, "the root's members must come before the container's IEs")
    if len(shape.ies) > MAX_LISTED_IES or len(shape.flagged) >= MAX_PREAMBLE_BITS:
        raise SchemaError(type_.where, "this has too many IEs or optional members")
    if type_.kind is Kind.CHOICE and (shape.slot == "ies" or not shape.positions):
        raise SchemaError(type_.where, "a choice needs an alternative, and takes only 'extensions'")
    return shape


def _place(shape: Shape, owner: Type, member: Member, extended: bool) -> None:
    id_ = ie_id(member)
    may_be_mandatory = not extended and (id_ is None or shape.slot == "ies")
    if owner.kind is Kind.RECORD and not member.optional and not may_be_mandatory:
        raise SchemaError(member.where, "an extension must be optional")
    if id_ is None:
        (shape.additions if extended else shape.root).append(member)
    elif not shape.slot or extended:
        raise SchemaError(member.where, "an IE belongs after 'ies' or 'extensions'")
    elif not 0 <= id_ <= 0xFFFF or id_ in map(ie_id, shape.ies):
        raise SchemaError(member.where, f"the id {id_} is taken, or is not 0 to 65535")
    else:
        shape.ies.append(member)


def is_fixed_string(type_: Type) -> bool:
    return type_.builtin in ("bit_number", "octet_number")


def is_plmn(type_: Type) -> bool:
    return type_.derives_from("core.Plmn")


def may_take_no_bits(type_: Type) -> bool:
    if type_.bounds.extensible:
        return False
    if type_.kind in (Kind.RECORD, Kind.CHOICE):
        shape = shape_of(type_)
        one_way = type_.kind is Kind.RECORD or len(shape.root) == 1
        empty = all(may_take_no_bits(member.type) for member in shape.root)
        return one_way and empty and not shape.flagged and not shape.slot
    if type_.kind in (Kind.INTEGER, Kind.ENUMERATION):
        return type_.bounds.fixed
    return type_.kind is Kind.NULL or type_.bounds.upper == 0


def _element(list_: Type) -> Type:
    assert list_.element is not None
    return list_.element


def check_supported(type_: Type) -> None:
    """Stops at what the interpreter would get wrong."""
    bounds, reason = type_.bounds, None
    short = bounds.upper is not None and bounds.upper * 8 <= MAX_UNALIGNED_STRING_BITS
    if type_.kind is Kind.SESSIONS or type_.holding in (Holding.SMALL, Holding.POOLED):
        reason = "aligned PER has no form for this type"
    elif type_.kind is Kind.RECORD and not type_.has_extras:
        reason = "aligned PER needs a record here, not a struct"
    elif short and (
        type_.kind is Kind.TEXT or type_.kind is Kind.OCTETS and bounds.lower == bounds.upper
    ):
        reason = "a string of up to two octets is not aligned; use octet_number"
    elif type_.holding is Holding.FIXED and bounds.lower >= CONSTRAINED_SIZE_LIMIT:
        reason = "a string this long has a length even if it is fixed; use octets"
    elif type_.builtin == "text" and bounds.upper is not None:
        reason = "PER does not see the size of a UTF8String; leave it out"
    elif type_.kind is Kind.LIST and not item_identity(type_) and may_take_no_bits(_element(type_)):
        reason = "the elements of a list must take at least one bit"
    elif [it.value for it in type_.enumerators] != list(range(len(type_.enumerators))):
        reason = "aligned PER numbers enumerators from zero, with no gaps"
    if reason:
        raise SchemaError(type_.where, reason)
