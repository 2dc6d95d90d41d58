"""Writes straight-line decoders. `in` moves only where a size is not known in advance."""

from collections.abc import Iterator
from contextlib import contextmanager

from .. import cpp
from ..cpp import Code
from ..model import Holding, Kind, Member, Storage
from . import straight
from .shapes import Form, Format, Ie, Op, Presence, Shape, Step, Tag
from .straight import Body, Functions, member_of, outside, type_of
from .straight_open import write_opener

# Without `__restrict`, each store to a member would make the compiler load the input again.
_PARAMETERS = (
    "[[maybe_unused]] Arena& arena, const std::uint8_t* __restrict in, const std::uint8_t* end"
)
ENTRY_PARAMETERS = (
    "n1n2::detail::Decoder& decoder, const reflect::Type& type, Bytes wire, AnyValue& out"
)

_LENGTH_OCTETS = {Format.TLV: 1, Format.TLV_E: 2, Format.PFCP: 2}


def write_decoder(functions: Functions, code: Code, name: str, shape: Shape) -> None:
    whole, read = type_of(shape), f"read_whole_{cpp.local_name(shape.type)}"
    with code.block(f"static const std::uint8_t* {read}({_PARAMETERS}, {whole}& value)"):
        reader = _Reader(functions, code)
        reader.shape(shape, "value")
        reader.finish()
    code.line()
    opener = write_opener(code, shape)
    with code.block(f"bool {name}({ENTRY_PARAMETERS})"):
        made = f"tlv::read_whole<{whole}, {read}>(decoder.arena, type, wire)"
        code.line(f"const auto* value = {made};")
        code.line("if (value == nullptr) return tlv::decode_by_tables(decoder, type, wire, out);")
        code.line("out = AnyValue(type, value);")
        if opener:
            code.line(f"if (decoder.options.nested && ({opener[0]})) return {opener[1]};")
        code.line("return true;")


class _Cursor(Body):
    """A position that is a known number of bits past `in`."""

    def __init__(self, functions: Functions, code: Code) -> None:
        super().__init__(functions, code)
        self.end = "end"
        self.bit = 0
        self.checked_bits = 0
        self.ahead_bits = 0
        """How far past the position the input is sure to go, if it is valid."""
        self._expected: dict[int, tuple[int, int]] = {}

    def need(self, bits: int) -> None:
        if self.bit + bits > self.checked_bits:
            octets = (self.bit + max(bits, self.ahead_bits) + 7) // 8
            self.give_up_if(f"{self.end} - in < {octets}")
            self.checked_bits = 8 * octets

    def skip(self, bits: int) -> None:
        self.bit += bits
        self.ahead_bits = max(0, self.ahead_bits - bits)

    def address(self) -> str:
        return f"in + {self.bit // 8}" if self.bit >= 8 else "in"

    def peek(self, bits: int) -> str:
        self.need(bits)
        octets = (self.bit % 8 + bits + 7) // 8
        below = 8 * octets - self.bit % 8 - bits
        load = f"tlv::load_big_endian<{octets}>({self.address()})"
        load += f" >> {below}" if below else ""
        load += f" & {2**bits - 1:#x}" if self.bit % 8 else ""
        return f"({load})" if below or self.bit % 8 else load

    def take(self, bits: int) -> str:
        expression = self.peek(bits)
        self.skip(bits)
        return expression

    def expect(self, bits: int, value: int, mask: int = -1) -> None:
        """Bits with one canonical value. They are checked an octet at a time, later."""
        self.need(bits)
        for index in range(bits):
            if mask >> (bits - 1 - index) & 1:
                octet, place = divmod(self.bit + index, 8)
                known, expected = self._expected.get(octet, (0, 0))
                one = (value >> (bits - 1 - index) & 1) << (7 - place)
                self._expected[octet] = (known | 0x80 >> place, expected | one)
        self.skip(bits)

    def settle(self) -> None:
        """Moves `in` to the octet of the position."""
        tests = []
        while self._expected:
            first = min(self._expected)
            count = next(n for n in (4, 2, 1) if all(first + i in self._expected for i in range(n)))
            octets = [self._expected.pop(first + index) for index in range(count)]
            mask, value = (int.from_bytes(bytes(column)) for column in zip(*octets, strict=True))
            load = f"tlv::load_big_endian<{count}>({f'in + {first}' if first else 'in'})"
            load = load if mask == 256**count - 1 else f"({load} & {mask:#x})"
            tests.append(f"{load} != {value:#0{2 * count + 2}x}")
        self.give_up_if(*tests)
        if self.bit >= 8:
            self.code.line(f"in += {self.bit // 8};")
        self.checked_bits = max(0, self.checked_bits - self.bit // 8 * 8)
        self.bit %= 8

    def forget(self) -> None:
        """After `in` has moved by an amount that is not known."""
        self.checked_bits = self.ahead_bits = 0

    @contextmanager
    def branch(self, opening: str, closing: str = "}", checked_bits: int = 0) -> Iterator[None]:
        self.settle()
        self.checked_bits, self.ahead_bits = max(checked_bits, self.checked_bits), 0
        with self.code.block(opening, closing):
            yield
            self.settle()
        self.forget()

    def narrow(self, bits: int, plus: int, counted_octets: int = 0) -> None:
        """Reads a length. `counted_octets` more lie before the contents, and are counted in it."""
        size, end = self.variable("size"), self.variable("end")
        adjustment = f" - ({plus + counted_octets})" if plus + counted_octets else ""
        self.code.line(f"const std::uint64_t {size} = {self.take(bits)}{adjustment};")
        self.skip(8 * counted_octets)
        self.settle()
        start = "in + 1" if self.bit else "in"
        room = f"{self.end} - ({start})" if self.bit else f"{self.end} - in"
        self.give_up_if(f"{size} > static_cast<std::size_t>({room})")
        self.code.line(f"const std::uint8_t* {end} = {start} + {size};")
        self.end = end
        self.forget()

    def widen(self, outer_end: str) -> None:
        self.settle()
        self.give_up_if(f"in != {self.end}")
        self.end = outer_end
        self.forget()

    def finish(self) -> None:
        self.settle()
        self.code.line("return in;")


class _Reader(_Cursor):
    def shape(self, shape: Shape, value: str, count: str | None = None) -> None:
        if shape.length_octets:
            self._delimited(shape, value, count, shape.length_octets, shape.length_plus)
        else:
            self._contents(shape, value, count)

    def _delimited(
        self, shape: Shape, value: str, count: str | None, octets: int, plus: int, skipped: int = 0
    ) -> None:
        size = shape.contents_size
        if size.fixed:
            self.need(8 * (octets + skipped) + size.least)
            self.expect(8 * octets, size.least // 8 + plus + skipped)
            self.skip(8 * skipped)
            self._contents(shape, value, count)
            return
        outer_end = self.end
        self.narrow(8 * octets, plus, skipped)
        self._contents(shape, value, count, fills=True)
        self.widen(outer_end)

    def _contents(self, shape: Shape, value: str, count: str | None, fills: bool = False) -> None:
        """With `fills`, the caller checks that they reach their end, which null never does."""
        self.ahead_bits = max(self.ahead_bits, shape.contents_size.least)
        if shape.tag:
            self._tag(shape.tag)
        self.expect(shape.spare_before, 0)
        if straight.gets_a_function(shape, self.bit % 8):
            self.settle()
            name = self.functions.name("read", shape, lambda c, n: self._function(c, n, shape))
            self.code.line(f"in = {name}(arena, in, {self.end}, {value});")
            self.give_up_if("" if fills and not shape.spare_after else "in == nullptr")
            self.forget()
        else:
            self._value(shape, value, count)
        self.expect(shape.spare_after, 0)

    def _function(self, code: Code, name: str, shape: Shape) -> None:
        parameters = f"{_PARAMETERS}, [[maybe_unused]] {type_of(shape)}& value"
        with code.block(f"const std::uint8_t* {name}({parameters})"):
            reader = _Reader(self.functions, code)
            reader._value(shape, "value", None)
            reader.finish()

    def _tag(self, tag: Tag) -> None:
        if tag.shared:
            self.give_up_if(f"({self.peek(tag.bits)} & {tag.mask:#x}) != {tag.value & tag.mask:#x}")
        else:
            self.expect(tag.bits, tag.value)

    def _value(self, shape: Shape, value: str, count: str | None) -> None:
        if shape.form in (Form.NUMBER, Form.SWAPPED_DECIMAL):
            self._number(shape, value)
        elif shape.form in (Form.OCTETS, Form.LABELS):
            self._octets(shape, value)
        elif shape.form in (Form.DIGITS, Form.IDENTITY_DIGITS):
            self._digits(shape, value)
        elif shape.form is Form.SESSIONS:
            self.need(16)
            self.code.line(f"tlv::read_sessions({value}, {self.address()});")
            self.expect(16, 0, mask=0x100)
        elif shape.form is Form.CONTAINER:
            self.code.line(f"tlv::set_container(&{value}, {self._rest()});")
        elif shape.form is Form.LIST:
            self._list(shape, value, count)
        elif shape.form is Form.RECORD:
            self._record(shape, value)
        elif shape.form is Form.CHOICE:
            self._choice(shape, value)
        else:
            self.code.line(f"{value} = {{}};")

    def _number(self, shape: Shape, value: str) -> None:
        bits = shape.value_size.least
        number = self.take(bits)
        if shape.form is Form.SWAPPED_DECIMAL:
            number = f"tlv::from_swapped_decimal({number})"
        if shape.plus or outside("", shape.lower, shape.upper, 2**bits - 1):
            name = self.variable("number")
            adjustment = f" - ({shape.plus})" if shape.plus else ""
            self.code.line(f"const std::uint64_t {name} = {number}{adjustment};")
            self.give_up_if(outside(name, shape.lower, shape.upper))
            number = name
        is_flag = shape.type.kind is Kind.BOOLEAN
        number = f"{number} != 0" if is_flag else f"static_cast<{type_of(shape)}>({number})"
        self.code.line(f"{value} = {number};")

    def _rest(self) -> str:
        self.settle()
        rest = self.variable("rest")
        self.code.line(f"const Bytes {rest}(in, {self.end} - in);")
        self.code.line(f"in = {self.end};")
        self.forget()
        return rest

    def _string(self, shape: Shape) -> str:
        if not shape.value_size.fixed:
            return self._rest()
        self.need(shape.value_size.least)
        octets = f"Bytes({self.address()}, {shape.value_size.least // 8})"
        self.skip(shape.value_size.least)
        return octets

    def _octets(self, shape: Shape, value: str) -> None:
        octets = self._string(shape)
        if not shape.value_size.fixed:
            self.give_up_if(outside(f"{octets}.size()", shape.lower, shape.upper))
        if shape.form is Form.LABELS:
            self.give_up_if(f"!tlv::are_labels({octets})")
        setter = {Holding.FIXED: "set_fixed", Holding.SMALL: "set_small", Holding.VIEW: "set_view"}
        self.code.line(f"tlv::{setter[shape.type.holding]}(&{value}, {octets});")

    def _digits(self, shape: Shape, value: str) -> None:
        coding = "fixed" if shape.value_size.fixed else "open"
        coding = "identity" if shape.form is Form.IDENTITY_DIGITS else coding
        small = str(shape.type.holding is Holding.SMALL).lower()
        upper = "SIZE_MAX" if shape.upper is None else shape.upper
        arguments = f"arena, {self._string(shape)}, {shape.lower}, {upper}, &{value}"
        self.give_up_if(f"!tlv::read_digits<tlv::Digits::{coding}, {small}>({arguments})")

    def _list(self, shape: Shape, value: str, count: str | None) -> None:
        assert shape.element is not None
        element, octets = shape.element, shape.element.size.least // 8
        self.settle()
        self.forget()
        fit = f"static_cast<std::size_t>({self.end} - in)" + (f" / {octets}" if octets > 1 else "")
        if count is not None:
            self.give_up_if(outside(count, shape.lower, shape.upper), f"{count} > {fit}")
            self._counted_list(element, value, count)
        elif element.size.fixed or (element.length_octets, element.length_plus) == (1, 0):
            count = self.variable("count")
            found = fit if element.size.fixed else f"tlv::count_elements(in, {self.end})"
            self.code.line(f"const std::size_t {count} = {found};")
            self.give_up_if(outside(count, shape.lower, shape.upper))
            self._counted_list(element, value, count)
            self.give_up_if(f"in != {self.end}")
        else:
            self._growing_list(shape, element, value)

    def _growing_list(self, shape: Shape, element: Shape, value: str) -> None:
        builder, upper = self.variable("list"), "SIZE_MAX" if shape.upper is None else shape.upper
        capacity = f"tlv::first_capacity({self.end} - in, {element.size.least // 8}, {upper})"
        self.code.line(f"tlv::ListBuilder<{type_of(element)}> {builder}(arena, {capacity});")
        with self.branch(f"while (in != {self.end})"):
            self.shape(element, self._append(builder, shape.upper))
        self.give_up_if(outside(f"{builder}.size()", shape.lower, None))
        self.code.line(f"{value} = {builder}.list();")

    def _counted_list(self, element: Shape, value: str, count: str) -> None:
        held, first, each = type_of(element), self.variable("elements"), self.variable("element")
        self.code.line(f"auto* {first} = tlv::reserve<{held}>(arena, {count});")
        self.give_up_if(f"{first} == nullptr")
        self.code.line(f"if ({count} != 0) {value} = List<{held}>({first}, {count});")
        with self.branch(f"for (auto* {each} = {first}; {each} != {first} + {count}; ++{each})"):
            self.code.line(f"std::construct_at({each});")
            self.shape(element, f"(*{each})")

    def _append(self, builder: str, upper: int | None) -> str:
        element = self.variable("element")
        self.give_up_if("" if upper is None else f"{builder}.size() == {upper}")
        self.code.line(f"auto* {element} = {builder}.append(arena);")
        self.give_up_if(f"{element} == nullptr")
        return f"(*{element})"

    def _present(self, member: Member, shape: Shape, place: str) -> str:
        """Makes a member present, and returns its value."""
        if member.storage is Storage.PLAIN:
            return place
        name = self.variable(member.name)
        if member.storage is Storage.OPTIONAL:
            self.code.line(f"auto& {name} = tlv::make_present({place});")
            return name
        self.code.line(f"auto* {name} = arena.make<{type_of(shape)}>();")
        self.give_up_if(f"{name} == nullptr")
        self.code.line(f"{place} = *{name};")
        return f"(*{name})"

    def _record(self, shape: Shape, value: str) -> None:
        assert shape.layout is not None
        steps, outer_end = shape.layout.steps, self.end
        extent = next((at for at, step in enumerate(steps) if step.op is Op.EXTENT), len(steps))
        self._steps(shape, value, steps[:extent], extended=False)
        if extent < len(steps):
            self.settle()
            first, always = self.variable("extension"), shape.value_size.least // 8
            self.code.line(f"const std::uint8_t* {first} = in;")
            with self.branch("do", "} while (false);"):
                self._steps(shape, value, steps[extent + 1 :], extended=True)
            member = member_of(value, steps[extent].member)
            size = f"static_cast<decltype({member})>(in - {first} + {always})"
            self.code.line(f"if (in != {first} && in[-1] == 0) {member} = {size};")
        if shape.layout.framing:
            self._ies([ie for ie in shape.layout.ies if not ie.rare], value)
        if shape.layout.framing or self.end != outer_end:
            self.widen(outer_end)

    def _steps(self, shape: Shape, value: str, steps: list[Step], extended: bool) -> None:
        slots: dict[int, str] = {}
        at = 0
        while at < len(steps):
            step = steps[at]
            if extended and step.op is Op.SPARE:
                self._extension_spare(step.bits)
                at += 1
                continue
            if extended:
                self._enter_extension_octet()
            else:
                self.ahead_bits = max(self.ahead_bits, straight.least_bits_ahead(steps[at:]))
            if self.bit % 8 == 0 and straight.starts_flag_octet(steps[at:]):
                place = straight.flag_octet_place(shape, value, step)
                self.code.line(f"tlv::unpack_flags({place}, {self.take(8)});")
                at += 8
            else:
                self._step(step, value, slots)
                at += 1

    def _enter_extension_octet(self) -> None:
        if self.bit % 8 == 0:
            self.settle()
            self.code.line(f"if (in == {self.end}) break;")
            self.checked_bits = 8

    def _extension_spare(self, bits: int) -> None:
        while bits:
            run = min(bits, 8 - self.bit % 8)
            self._enter_extension_octet()
            self.expect(run, 0)
            bits -= run

    def _step(self, step: Step, value: str, slots: dict[int, str]) -> None:
        if step.op in (Op.SPARE, Op.FIXED, Op.MESSAGE_TYPE):
            self.expect(step.bits, step.value or 0)
        elif step.op is Op.FLAG:
            name = slots[step.flag_slot] = self.variable("present")
            self.code.line(f"const bool {name} = {self.take(1)} != 0;")
        elif step.op is Op.COUNT:
            name = slots[step.count_slot or 0] = self.variable("count")
            adjustment = f" - ({step.plus})" if step.plus else ""
            self.code.line(f"const std::uint64_t {name} = {self.take(step.bits)}{adjustment};")
        elif step.op is Op.LENGTH:
            self.narrow(step.bits, step.plus)
        elif step.op is Op.REQUIRE:
            self.give_up_if(f"!({straight.holds(step.when, value)})")
        else:
            self._field(step, value, slots)

    def _field(self, step: Step, record: str, slots: dict[int, str]) -> None:
        assert step.member is not None and step.shape is not None
        member, shape, place = step.member, step.shape, member_of(record, step.member)
        count = None if step.count_slot is None else slots[step.count_slot]
        if step.presence is Presence.ALWAYS:
            self.shape(shape, place, count)
            return
        known_bits = 0
        if step.presence is Presence.TRAILING:
            known_bits = shape.size.least if shape.size.fixed else 8
            test = f"{self.end} - in >= {known_bits // 8}"
        elif step.presence is Presence.CONDITIONAL:
            test = straight.holds(step.when, record)
        else:
            test = slots[step.flag_slot]
        if step.presence is Presence.IN_PLACE:
            self.give_up_if(f"(!{test} && {self.peek(shape.size.least)} != 0)")
            with self.code.block(f"if ({test})"):
                self.shape(shape, self._present(member, shape, place))
            return
        with self.branch(f"if ({test})", checked_bits=known_bits):
            self.shape(shape, self._present(member, shape, place), count)

    def _choice(self, shape: Shape, value: str) -> None:
        assert shape.layout and shape.layout.unlisted and shape.layout.unlisted.tag
        tag = self.variable("tag")
        self.code.line(f"const std::uint64_t {tag} = {self.peek(shape.layout.unlisted.tag.bits)};")
        self.settle()
        start = self.bit, self.checked_bits
        for step in shape.layout.steps:
            if step.rare:
                continue
            assert step.tag and step.member and step.shape
            self.bit, self.checked_bits = start
            whole = step.tag.mask == 2**step.tag.bits - 1
            masked = tag if whole else f"({tag} & {step.tag.mask:#x})"
            test = f"{masked} == {step.tag.value & step.tag.mask:#x}"
            with self.branch(f"{'else ' if step.index else ''}if ({test})"):
                self.ahead_bits = step.size.least
                self.expect(step.tag.own_bits, step.tag.value, ~step.tag.mask)
                self.shape(step.shape, self._choose(step, value))
        self.code.line("else return nullptr;")

    def _choose(self, step: Step, choice: str) -> str:
        assert step.member and step.shape
        name, held = self.variable(step.member.name), type_of(step.shape)
        if step.member.storage is Storage.PLAIN:
            self.code.line(f"auto& {name} = tlv::choose<{held}>(&{choice}, {step.index + 1});")
            return name
        self.code.line(f"auto* {name} = arena.make<{held}>();")
        self.give_up_if(f"{name} == nullptr")
        self.code.line(f"tlv::choose<const {held}*>(&{choice}, {step.index + 1}) = {name};")
        return f"(*{name})"

    def _ies(self, ies: list[Ie], record: str) -> None:
        """Takes each IE in its turn, so one that is repeated or out of order is left over."""
        if not ies:
            return
        last_mandatory = max((at for at, ie in enumerate(ies) if ie.mandatory), default=-1)
        with self.branch("do", "} while (false);"):
            self.forget()
            for at, ie in enumerate(ies):
                self._stop_if(at == last_mandatory + 1)
                self._ie(ie, member_of(record, ie.member), may_stop=at > last_mandatory)

    def _ie(self, ie: Ie, place: str, may_stop: bool) -> None:
        """With `may_stop`, there is an octet left before it, and the IEs end where none is."""
        if ie.format is Format.PFCP:
            known = 6 if ie.id > 0xFFFF or ie.id & 0x8000 else 4
            test = f"{self.end} - in >= {known} && tlv::load_big_endian<2>(in) == {ie.id & 0xFFFF}"
            test += f" && tlv::load_big_endian<2>(in + 4) == {ie.id >> 16}" if known == 6 else ""
        else:
            known = 1
            test = f"{'(*in & 0xf0)' if ie.format is Format.HALF else '*in'} == {ie.id:#04x}"
            test = test if may_stop and not ie.repeats else f"in != {self.end} && {test}"
        if ie.repeats:
            builder, bounds = self.variable("list"), ie.member.type.bounds
            self.code.line(f"tlv::ListBuilder<{type_of(ie.shape)}> {builder};")
            with self.branch(f"while ({test})", checked_bits=8 * known):
                self._occurrence(ie, self._append(builder, bounds.upper), known)
            self.give_up_if(outside(f"{builder}.size()", bounds.lower, None))
            self.code.line(f"{place} = {builder}.list();")
            self._stop_if(may_stop)
            return
        if ie.mandatory:
            self.give_up_if(f"!({test})")
        with self.branch("" if ie.mandatory else f"if ({test})", checked_bits=8 * known):
            self._occurrence(ie, self._present(ie.member, ie.shape, place), known)
            self._stop_if(may_stop)

    def _stop_if(self, may_stop: bool) -> None:
        self.settle()
        if may_stop:
            self.code.line(f"if (in == {self.end}) break;")

    def _occurrence(self, ie: Ie, value: str, known_octets: int) -> None:
        self.skip({Format.HALF: 4, Format.PFCP: 16}.get(ie.format, 8))
        if ie.format not in _LENGTH_OCTETS:
            self.shape(ie.shape, value)
        else:
            skipped = max(0, known_octets - 4)
            self._delimited(ie.shape, value, None, _LENGTH_OCTETS[ie.format], 0, skipped)
