"""Works out the shape of one value from its type and its attributes."""

from collections.abc import Callable
from dataclasses import replace

from ..model import Holding, Kind, Type
from ..syntax import Attributes, Location, SchemaError, parse_number
from .shapes import Form, Layout, Shape, Size, Tag

_CODINGS = {
    "digits": (Form.DIGITS, Kind.TEXT),
    "identity_digits": (Form.IDENTITY_DIGITS, Kind.TEXT),
    "swapped_decimal": (Form.SWAPPED_DECIMAL, Kind.INTEGER),
    "labels": (Form.LABELS, Kind.OCTETS),
}


class Settings:
    """The attributes of a member, then those of its type and of what that type is named after."""

    def __init__(self, type_: Type, own: Attributes | None) -> None:
        self.where: Location = own.where if own else type_.where
        self._chain = [own] if own else []
        ancestor = None if type_.is_composite else type_
        while ancestor is not None:
            self._chain.append(ancestor.attributes)
            ancestor = ancestor.base

    def text(self, key: str) -> str | None:
        given = [attributes.text(key) for attributes in self._chain]
        return next((value for value in given if value is not None), None)

    def number(self, key: str, lower: int, upper: int) -> int | None:
        text = self.text(key)
        return None if text is None else checked(key, text, lower, upper, self.where)

    def flag(self, key: str) -> bool:
        given = [attributes.flag(key) for attributes in self._chain]
        return any(given)


def checked(key: str, text: str, lower: int, upper: int, where: Location) -> int:
    value = parse_number(text, where)
    if not lower <= value <= upper:
        raise SchemaError(where, f"'{key}' must be {lower} to {upper}")
    return value


def padded(shape: Shape, unit_bits: int = 8) -> Shape:
    """With the spare bits before it that make it whole octets, or whole halves."""
    return replace(shape, spare_before=shape.spare_before + -shape.size.residue % unit_bits)


def with_length(shape: Shape, octets: int | None, plus: int | None = None) -> Shape:
    if not octets:
        return shape
    before = shape.spare_before + -shape.contents_size.residue % 8
    return replace(shape, length_octets=octets, length_plus=plus or 0, spare_before=before)


def make_tag(bits: int, value: int, mask: int | None, shared: bool, where: Location) -> Tag:
    whole = 2**bits - 1
    mask = whole if mask is None else mask
    is_range = shared and bits == 16 and mask == 0xFF00
    is_plain = (bits <= 8 or mask == whole) and (bits == 8 or not shared)
    if value > whole or mask > whole or not (is_plain or is_range):
        raise SchemaError(where, "a tag must fit, and be at most an octet to be masked or shared")
    return Tag(bits, value, mask, shared)


class Values:
    def __init__(self, layout_of: Callable[[Type], Layout]) -> None:
        self._layout_of = layout_of

    def shape(self, type_: Type, own: Attributes | None = None, counted: bool = False) -> Shape:
        settings = Settings(type_, own)
        shape = self._bare(type_, settings, counted)
        if (bits := settings.number("bits", 1, 255)) is not None:
            after = settings.number("shift", 0, bits) or 0
            before = bits - after - shape.value_size.least
            if before < 0 or not shape.value_size.fixed:
                raise SchemaError(settings.where, f"the value does not fit in {bits} bits")
            shape = replace(shape, spare_before=before, spare_after=after)
        if (tag := settings.number("tag", 0, 255)) is not None:
            mask, shared = settings.number("mask", 1, 255), settings.flag("shared")
            shape = replace(shape, tag=make_tag(8, tag, mask, shared, settings.where))
        if leave := settings.number("leave", 1, 255):
            if not shape.value_size.greedy:
                raise SchemaError(settings.where, "only what takes the rest can leave some of it")
            shape = replace(shape, leave=leave)
        plus = settings.number("length_plus", -127, 127)
        return with_length(shape, settings.number("length", 1, 2), plus)

    def _bare(self, type_: Type, settings: Settings, counted: bool) -> Shape:
        kind = type_.kind
        if kind in (Kind.RECORD, Kind.CHOICE):
            layout = self._layout_of(type_)
            return Shape(Form(kind.value), type_, layout.size, layout=layout)
        if type_.holding is Holding.POOLED or kind in (Kind.BITS, Kind.FAMILY):
            raise SchemaError(settings.where, "TLV cannot encode this type")
        if kind is Kind.NULL:
            return Shape(Form.NULL, type_, Size())
        if kind is Kind.SESSIONS:
            return Shape(Form.SESSIONS, type_, Size.of(16))
        if kind is Kind.ENCODED:
            return Shape(Form.CONTAINER, type_, Size(fixed=False, greedy=True))
        if kind is Kind.LIST:
            return self._list(type_, settings, counted)
        form = _coding(type_, settings)
        if kind in (Kind.OCTETS, Kind.TEXT):
            return _string(type_, settings, form or Form.OCTETS)
        return _number(type_, settings, form or Form.NUMBER)

    def _list(self, type_: Type, settings: Settings, counted: bool) -> Shape:
        assert type_.element is not None
        element = with_length(self.shape(type_.element), settings.number("each_length", 1, 2))
        element = padded(element)
        if type_.holding is not Holding.VIEW:
            raise SchemaError(settings.where, "TLV cannot encode this kind of list")
        open_ended = not counted and settings.flag("open_ended")
        if (element.size.greedy and not open_ended) or element.size.least == 0:
            raise SchemaError(settings.where, "the elements need a length; see each_length")
        lower, upper = type_.bounds.lower, type_.bounds.upper
        size = Size(lower * element.size.least, fixed=False, greedy=not counted)
        return Shape(Form.LIST, type_, size, lower, upper, open_ended=open_ended, element=element)


def _coding(type_: Type, settings: Settings) -> Form | None:
    coding = settings.text("coding") or ("labels" if type_.derives_from("core.Dnn") else None)
    if coding is None:
        return None
    if coding not in _CODINGS or _CODINGS[coding][1] is not type_.kind:
        raise SchemaError(settings.where, f"this type has no coding '{coding}'")
    return _CODINGS[coding][0]


def _number(type_: Type, settings: Settings, form: Form) -> Shape:
    lower, upper = type_.bounds.lower, 1 if type_.kind is Kind.BOOLEAN else type_.bounds.upper
    assert upper is not None
    plus = settings.number("plus", -127, 127) or 0
    if lower == -upper - 1 and (-lower).bit_count() == 1 and not plus:
        return Shape(Form.SIGNED_NUMBER, type_, Size.of(upper.bit_length() + 1), lower, upper)
    if lower + plus < 0 or lower < 0 or type_.bounds.extensible:
        raise SchemaError(
            settings.where, "a TLV number is not extensible, and a signed one fills its bits"
        )
    if form is Form.SWAPPED_DECIMAL and (upper > 99 or plus):
        raise SchemaError(settings.where, "two digits hold 0 to 99")
    bits = 8 if form is Form.SWAPPED_DECIMAL else max(1, (upper + plus).bit_length())
    return Shape(form, type_, Size.of(bits), lower, upper, plus)


def _string(type_: Type, settings: Settings, form: Form) -> Shape:
    lower, upper = type_.bounds.lower, type_.bounds.upper
    if form in (Form.OCTETS, Form.LABELS):
        lower = max(lower, 1) if form is Form.LABELS else lower
        size = Size(8 * lower, fixed=lower == upper, greedy=lower != upper)
        return Shape(form, type_, size, lower, upper)
    if digits := settings.text("digits"):
        low, _, high = digits.partition("..")
        upper = checked("digits", high or low, 1, upper or 2**16, settings.where)
        lower = checked("digits", low, 0, upper, settings.where)
    if form is Form.IDENTITY_DIGITS:
        lower = max(lower, 1)
        return Shape(form, type_, Size(8 * (lower // 2 + 1), 0, False, True), lower, upper)
    if octets := settings.number("size", 1, 127):
        return Shape(form, type_, Size.of(8 * octets), lower, min(upper or 2**16, 2 * octets))
    return Shape(form, type_, Size(8 * ((lower + 1) // 2), 0, False, True), lower, upper)
