"""Writes straight-line encoders. `out` moves only where a size is not known in advance."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass

from .. import cpp
from ..cpp import Code
from ..model import Holding, Kind, Member
from ..syntax import SchemaError
from . import straight
from .shapes import Form, Format, Ie, Op, Presence, Shape, Step, Tag
from .straight import Body, Functions, member_of, outside, type_of

ENCODER = "n1n2::detail::Encoder& encoder"

_LENGTH_OCTETS = {Format.TLV: 1, Format.TLV_E: 2, Format.PFCP: 2}
# Tables grow at their end, so their later IEs are seldom sent. One branch skips so many of those.
_IES_A_RUN = 16


def write_encoder(functions: Functions, code: Code, name: str, shape: Shape) -> None:
    with code.block(f"std::uint8_t* {name}({ENCODER}, const void* address, std::uint8_t* out)"):
        code.line(f"const auto& value = *static_cast<const {type_of(shape)}*>(address);")
        writer = _Writer(functions, code, shape)
        writer.shape(shape, "value")
        writer.finish()


@dataclass(frozen=True)
class _Length:
    """A length that is filled in after its contents."""

    address: str
    phase: int
    bits: int
    plus: int


class _Cursor(Body):
    """A position that is a known number of octets past `out`, and the bits not stored yet."""

    def __init__(self, functions: Functions, code: Code, whole: Shape) -> None:
        super().__init__(functions, code)
        self._where = whole.type.where
        self.octet = 0
        self.checked_octets = 0
        self.ahead_bits = 0
        """How far past the stored octets the output is sure to go."""
        self.pending: list[tuple[str | int, int]] = []

    @property
    def phase(self) -> int:
        return sum(bits for _, bits in self.pending) % 8

    def expect_ahead(self, bits: int) -> None:
        self.ahead_bits = max(self.ahead_bits, bits + sum(size for _, size in self.pending))

    def reserve(self, octets: int) -> str:
        """Returns the address of so many octets, and goes past them."""
        if self.octet + octets > self.checked_octets:
            self.checked_octets = self.octet + max(octets, self.ahead_bits // 8)
            self.give_up_if(f"encoder.end - out < {self.checked_octets}")
        address = self.address()
        self.octet += octets
        self.ahead_bits = max(0, self.ahead_bits - 8 * octets)
        return address

    def address(self) -> str:
        return f"out + {self.octet}" if self.octet else "out"

    def put(self, value: str | int, bits: int) -> None:
        while isinstance(value, int) and bits > 8 - self.phase:
            run = 8 - self.phase
            bits -= run
            self.put(value >> bits, run)
            value &= 2**bits - 1
        self.pending += [(value, bits)] if bits else []
        if self.pending and self.phase == 0:
            self._store()

    def _store(self) -> None:
        shift = total = sum(bits for _, bits in self.pending)
        if total > 64:
            raise SchemaError(self._where, "a hot type cannot go 64 bits without ending an octet")
        constant, parts = 0, []
        for value, bits in self.pending:
            shift -= bits
            if isinstance(value, int):
                constant |= value << shift
            else:
                parts.append(f"{value} << {shift}" if shift else value)
        parts += [f"{constant:#04x}"] if constant or not parts else []
        self.pending = []
        address = self.reserve(total // 8)
        self.code.line(f"tlv::store_big_endian<{total // 8}>({address}, {' | '.join(parts)});")

    def settle(self) -> None:
        if self.octet:
            self.code.line(f"out += {self.octet};")
        self.checked_octets -= self.octet
        self.octet = 0

    def forget(self) -> None:
        self.checked_octets = self.ahead_bits = 0

    def call(self, expression: str) -> None:
        """Of something that writes at `out`, and returns the end or null."""
        self.settle()
        self.code.line(f"out = {expression};")
        self.give_up_if("out == nullptr")
        self.forget()

    @contextmanager
    def branch(self, opening: str, closing: str = "}") -> Iterator[None]:
        self.settle()
        self.forget()
        with self.code.block(opening, closing):
            yield
            self.settle()
        self.forget()

    def mark(self, stem: str) -> str:
        """Names the position of the next octet to be stored, without forming a wild pointer."""
        self.settle()
        name = self.variable(stem)
        self.code.line(f"std::uint8_t* {name} = out;")
        return name

    def open_length(self, bits: int, plus: int) -> _Length:
        length = _Length(self.mark("length"), sum(size for _, size in self.pending), bits, plus)
        if self.pending or bits % 8:
            self.put(0, bits)
        else:
            self.reserve(bits // 8)
        return length

    def close_length(self, length: _Length) -> None:
        self.settle()
        octets = (length.phase + length.bits + 7) // 8
        size, below = self.variable("size"), 8 * octets - length.phase - length.bits
        self.code.line(
            f"const std::size_t {size} = out - {length.address} - ({octets - length.plus});"
        )
        self.give_up_if(f"{size} > {2**length.bits - 1}")
        if length.phase or below:
            size = f"tlv::load_big_endian<{octets}>({length.address}) | {size} << {below}"
        self.code.line(f"tlv::store_big_endian<{octets}>({length.address}, {size});")

    def finish(self) -> None:
        self.settle()
        self.code.line("return out;")


class _Writer(_Cursor):
    def shape(self, shape: Shape, value: str) -> None:
        self._delimited(shape, value, shape.length_octets, shape.length_plus)

    def _delimited(
        self, shape: Shape, value: str, octets: int, plus: int, enterprise: int | None = None
    ) -> None:
        size, length = shape.contents_size, None
        prefix = 0 if enterprise is None else 2
        self.expect_ahead(8 * (octets + prefix) + size.least)
        if octets and size.fixed:
            self.put(size.least // 8 + plus + prefix, 8 * octets)
        elif octets:
            length = self.open_length(8 * octets, plus)
        self.put(enterprise or 0, 8 * prefix)
        with self._tagged(shape.tag):
            self.put(0, shape.spare_before)
            if straight.gets_a_function(shape, self.phase):
                name = self.functions.name("write", shape, lambda c, n: self._function(c, n, shape))
                self.call(f"{name}(encoder, {value}, out)")
            else:
                self._value(shape, value)
            self.put(0, shape.spare_after)
        if length:
            self.close_length(length)

    @contextmanager
    def _tagged(self, tag: Tag | None) -> Iterator[None]:
        start = self.mark("tag") if tag and tag.shared else None
        if tag and not tag.shared:
            self.put(tag.value, tag.bits)
        yield
        if tag and start:
            octet = f"(*{start} & {0xFF & ~tag.mask:#x}) | {tag.value & tag.mask:#x}"
            self.code.line(f"tlv::store_big_endian<1>({start}, {octet});")

    def _function(self, code: Code, name: str, shape: Shape) -> None:
        parameters = f"{ENCODER}, const {type_of(shape)}& value, std::uint8_t* out"
        with code.block(f"std::uint8_t* {name}({parameters})"):
            writer = _Writer(self.functions, code, shape)
            writer._value(shape, "value")
            writer.finish()

    def _value(self, shape: Shape, value: str) -> None:
        if shape.form in (Form.NUMBER, Form.SWAPPED_DECIMAL):
            self.put(self._number(shape, value), shape.value_size.least)
        elif shape.form is Form.SESSIONS:
            bitmap = self.variable("bitmap")
            self.code.line(f"const Result<std::uint16_t> {bitmap} = {value}.to_psi_bitmap();")
            self.give_up_if(f"!{bitmap}")
            self.put(f"__builtin_bswap16(*{bitmap})", 16)
        elif shape.form is Form.CONTAINER:
            self.call(f"tlv::write_container(encoder, &{value}, out)")
        elif shape.form is Form.LIST:
            assert shape.element is not None
            with self._each(value, shape.lower, shape.upper) as element:
                self.shape(shape.element, element)
        elif shape.form is Form.RECORD:
            self._record(shape, value)
        elif shape.form is Form.CHOICE:
            self._choice(shape, value)
        elif shape.form is not Form.NULL:
            self._string(shape, value)

    def _number(self, shape: Shape, value: str) -> str:
        number = f"static_cast<std::uint64_t>({value})"
        if shape.type.kind is not Kind.BOOLEAN:
            most = 2 ** cpp.storage_bits(shape.type) - 1
            self.give_up_if(outside(number, shape.lower, shape.upper, most))
        if shape.form is Form.SWAPPED_DECIMAL:
            return f"tlv::to_swapped_decimal({number})"
        return f"({number} + ({shape.plus}))" if shape.plus else number

    def _string(self, shape: Shape, value: str) -> None:
        holding = shape.type.holding
        if holding is Holding.FIXED and shape.form is Form.OCTETS:
            size = shape.value_size.least // 8
            self.code.line(f"std::memcpy({self.reserve(size)}, &{value}, {size});")
            return
        string = self.variable("string")
        getter = "small_bytes" if holding is Holding.SMALL else "view_bytes"
        bytes_ = f"Bytes({value})" if holding is Holding.FIXED else f"tlv::{getter}(&{value})"
        self.code.line(f"const Bytes {string} = {bytes_};")
        if holding is Holding.VIEW:
            self._check_size(string, shape.lower, shape.upper)
        else:
            self.give_up_if(outside(f"{string}.size()", shape.lower, shape.upper))
        if shape.form is Form.LABELS:
            self.give_up_if(f"!tlv::are_labels({string})")
        if shape.form is Form.IDENTITY_DIGITS:
            self.call(f"tlv::write_identity_digits(encoder, {string}, out)")
        elif shape.form is Form.DIGITS:
            size_text = str(shape.value_size.least // 8)
            size_text = size_text if shape.value_size.fixed else f"({string}.size() + 1) / 2"
            self.call(f"tlv::write_digits(encoder, {string}, {size_text}, out)")
        else:
            self.call(f"tlv::write_octets(encoder, {string}, out)")

    def _check_size(self, view: str, lower: int, upper: int | None) -> None:
        overflowed = "" if lower else f"{view}.overflowed()"
        self.give_up_if(outside(f"{view}.size()", lower, upper), overflowed)

    @contextmanager
    def _each(self, list_: str, lower: int, upper: int | None) -> Iterator[str]:
        self._check_size(list_, lower, upper)
        element = self.variable("element")
        with self.branch(f"for ([[maybe_unused]] const auto& {element} : {list_})"):
            yield element

    def _record(self, shape: Shape, value: str) -> None:
        assert shape.layout is not None
        self.give_up_if(f"{value}.extras != nullptr" if shape.type.has_extras else "")
        steps = shape.layout.steps
        extent = next((step for step in steps if step.op is Op.EXTENT), None)
        # Spare octets at the end of an extension would only be trimmed again.
        while extent and steps[-1].op is Op.SPARE and steps[-1].bits % 8 == 0:
            steps = steps[:-1]
        length, extension, at = None, "", 0
        while at < len(steps):
            step = steps[at]
            self.expect_ahead(straight.least_bits_ahead(steps[at:]))
            if self.phase == 0 and straight.starts_flag_octet(steps[at:]):
                self.put(f"tlv::pack_flags({straight.flag_octet_place(shape, value, step)})", 8)
                at += 7
            elif step.op is Op.LENGTH:
                length = self.open_length(step.bits, step.plus)
            elif step.op is Op.EXTENT:
                extension = self.mark("extension")
            else:
                self._step(step, value, steps[at + 1 :])
            at += 1
        if extent:
            least = f"{member_of(value, extent.member)}, {shape.value_size.least // 8}"
            self.call(f"tlv::trim_extension({extension}, out, {least})")
        for first in range(0, len(shape.layout.ies), _IES_A_RUN):
            self._run_of_ies(shape.layout.ies[first : first + _IES_A_RUN], value, seldom=first > 0)
        if length:
            self.close_length(length)

    def _step(self, step: Step, value: str, later: list[Step]) -> None:
        if step.op in (Op.SPARE, Op.FIXED, Op.MESSAGE_TYPE):
            self.put(step.value or 0, step.bits)
        elif step.op is Op.FLAG:
            member = member_of(value, step.subjects[0].member)
            self.put(f"static_cast<std::uint64_t>({member}.has_value())", 1)
        elif step.op is Op.COUNT:
            count = self.variable("count")
            lists = [_list_of(subject.member, value) for subject in step.subjects]
            sizes = [f"{list_}.size()" for list_ in lists] + [f"({step.plus})"] * bool(step.plus)
            self.code.line(f"const std::uint64_t {count} = {' + '.join(sizes)};")
            self.give_up_if(f"{count} > {2**step.bits - 1}", *(f"{x}.overflowed()" for x in lists))
            self.put(count, step.bits)
        elif step.op is Op.REQUIRE:
            self.give_up_if(f"!({straight.holds(step.when, value)})")
        else:
            self._field(step, value, later)

    def _field(self, step: Step, record: str, later: list[Step]) -> None:
        assert step.member is not None and step.shape is not None
        place = member_of(record, step.member)
        if step.presence is Presence.ALWAYS:
            self.shape(step.shape, place)
        elif step.presence is Presence.IN_PLACE:
            self.put(0, step.shape.spare_before)
            number = self.variable("number")
            self.code.line(f"std::uint64_t {number} = 0;")
            with self.code.block(f"if ({place})"):
                self.code.line(f"{number} = {self._number(step.shape, f'*{place}')};")
            self.put(number, step.shape.value_size.least)
            self.put(0, step.shape.spare_after)
        elif not step.member.optional:
            with self.branch(f"if ({straight.holds(step.when, record)})"):
                self.shape(step.shape, place)
            self.code.line(f"else if (!{place}.empty()) return nullptr;")
        else:
            if step.presence is Presence.CONDITIONAL:
                self.give_up_if(f"{place}.has_value() != ({straight.holds(step.when, record)})")
            with self.branch(f"if ({place})"):
                self.shape(step.shape, f"(*{place})")
            following = [_takes_octets(other, record) for other in later if other.member]
            if step.presence is Presence.TRAILING and following:
                self.code.line(f"else if ({' || '.join(following)}) return nullptr;")

    def _choice(self, shape: Shape, value: str) -> None:
        assert shape.layout is not None
        self.give_up_if(f"{value}.extras() != nullptr")
        pending = self.pending
        for step in shape.layout.steps:
            if step.rare:
                continue
            assert step.member and step.shape
            self.pending = list(pending)
            held = self.variable(step.member.name)
            test = f"const auto* {held} = {value}.as_{step.member.name}(); {held} != nullptr"
            with self.branch(f"{'else ' if step.index else ''}if ({test})"):
                self.expect_ahead(step.size.least)
                with self._tagged(step.tag):
                    self.shape(step.shape, f"(*{held})")
        self.code.line("else return nullptr;")

    def _run_of_ies(self, ies: list[Ie], record: str, seldom: bool) -> None:
        places = [member_of(record, ie.member) for ie in ies]
        skippable = seldom and len(ies) > 1 and all(ie.member.optional for ie in ies)
        opening = f"if (tlv::any_present({', '.join(places)}))"
        with self.branch(opening) if skippable else nullcontext():
            for ie, place in zip(ies, places, strict=True):
                self._ie(ie, place)

    def _ie(self, ie: Ie, place: str) -> None:
        if ie.rare:
            self.give_up_if(place)
        elif ie.repeats:
            bounds = ie.member.type.bounds
            with self._each(place, bounds.lower, bounds.upper) as element:
                self._occurrence(ie, element)
        elif ie.member.optional:
            with self.branch(f"if ({place})"):
                self._occurrence(ie, f"(*{place})")
        else:
            self._occurrence(ie, place)

    def _occurrence(self, ie: Ie, value: str) -> None:
        id_bits = {Format.HALF: 4, Format.PFCP: 16}.get(ie.format, 8)
        octets = _LENGTH_OCTETS.get(ie.format, 0)
        self.expect_ahead(id_bits + 8 * octets + ie.shape.size.least)
        self.put(ie.id >> 4 if ie.format is Format.HALF else ie.id & 0xFFFF, id_bits)
        self._delimited(ie.shape, value, octets, 0, ie.id >> 16 if ie.id & 0x8000 else None)


def _list_of(member: Member | None, record: str) -> str:
    place = member_of(record, member)
    return f"{place}.value_or({{}})" if member and member.optional else place


def _takes_octets(step: Step, record: str) -> str:
    assert step.member is not None and step.shape is not None
    place = member_of(record, step.member)
    if step.member.optional:
        return f"{place}.has_value()"
    return f"!{place}.empty()" if step.shape.form in (Form.OCTETS, Form.LIST) else "true"
