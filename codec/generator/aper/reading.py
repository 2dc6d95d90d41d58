"""Straight-line code that decodes."""

from functools import partial

from .. import cpp
from ..model import Holding, Kind, Member, Schema, Storage, Type
from .emitter import Coverage, Emitter, Guard, is_number, octets_for, plus
from .shape import MAX_UNALIGNED_STRING_BITS, criticality, ie_id, is_fixed_string, is_plmn, shape_of

_MAX_DYNAMIC_BITS = 24


class Reading(Emitter):
    give_up = "false"
    generous = False

    def __init__(self, schema: Schema, coverage: Coverage) -> None:
        super().__init__(schema, coverage)
        self._zero_bits = 0
        """Bits before a dynamic position that must be zero; they are taken with the next ones."""

    def guard_condition(self, guard: Guard) -> str:
        zeros = [f"(p[{octet}] & {mask:#04x}) != 0" for octet, mask in guard.zeros.items()]
        return " || ".join([f"end - p < {guard.octets}", *zeros])

    def settle(self) -> None:
        self._take_zeros()
        self.advance(self.offset // 8)

    def whole(self, type_: Type) -> None:
        """Reads `out` from all of `p` to `end`."""
        if type_.kind is Kind.RECORD and shape_of(type_).slot == "ies":
            self._container(type_)
            return
        self._value(type_, "out")
        self._align()
        self.code.line(f"return {plus('p', self.offset // 8)} == end;")

    def _container(self, type_: Type) -> None:
        self._zeros(int(type_.bounds.extensible))
        self._align()
        self.require(self.offset // 8 + 2)
        self.code.line(f"aper::IeReader ies({plus('p', self.offset // 8)}, end);")
        covered = [it for it in shape_of(type_).ies if self.coverage.covers_ie(type_, it)]
        if covered:
            self.code.line("Bytes contents;")
        for member in covered:
            if member.optional:
                with self.code.block(f"if (ies.next_is({ie_id(member)}))"):
                    self._ie(member)
            else:
                self.unless(f"!ies.next_is({ie_id(member)})")
                self._ie(member)
        self.code.line("return ies.finish(decoder, out.extras);")

    def _ie(self, member: Member) -> None:
        self.unless(f"!ies.take(n1n2::Criticality::{criticality(member.attributes)}, contents)")
        target = self._emplace(member, "out")
        read = f"read_{cpp.local_name(member.type)}"
        self.unless(f"!{read}(decoder, contents.begin(), contents.end(), &{target})")
        self.code.line("ies.look_ahead();")

    def _take(self, width: int) -> str:
        """An expression for the next bits, which is valid until `p` moves."""
        if width == 0:
            return "0"
        if not self.dynamic:
            self.offset += width
            self.require((self.offset + 7) // 8)
            return f"aper::bits_at<{self.offset - width}, {width}>(p)"
        if self._zero_bits + width > _MAX_DYNAMIC_BITS:
            self._take_zeros()
        if width > _MAX_DYNAMIC_BITS:
            return f"({self._take(width - 16)} << 16 | {self._take(16)})"
        name, zeros, self._zero_bits = self.fresh("bits"), self._zero_bits, 0
        self.code.line(f"std::uint64_t {name};")
        taken = f"!aper::take_bits<{zeros + width}>(p, phase, end, {name})"
        self.unless(f"{taken} || {name} >> {width} != 0" if zeros else taken)
        return name

    def _zeros(self, width: int) -> None:
        for _ in range(width):
            if not self.dynamic:
                self.require(self.offset // 8 + 1, {self.offset // 8: 0x80 >> self.offset % 8})
                self.offset += 1
                continue
            if self._zero_bits == _MAX_DYNAMIC_BITS:
                self._take_zeros()
            self._zero_bits += 1

    def _take_zeros(self) -> None:
        width, self._zero_bits = self._zero_bits, 0
        if width:
            self.unless(f"{self._take(width)} != 0")

    def _align(self) -> None:
        self._take_zeros()
        if self.dynamic:
            self.code.line("p += phase != 0;")
            self.moved()
        self.offset += -self.offset % 8

    def _to_octet(self) -> None:
        """Points `p` at the next octet boundary."""
        self._align()
        self.settle()

    def _keep(self, stem: str, expression: str) -> str:
        if expression.isidentifier() or expression.isdigit():
            return expression
        name = self.fresh(stem)
        self.code.line(f"const std::uint64_t {name} = {expression};")
        return name

    def _constrained(self, span: int) -> str:
        """A number from 0 to `span` (X.691 §11.5.7)."""
        if span > 0xFFFF:
            octets = self._constrained(octets_for(span) - 1)
            self._to_octet()
            name, width = self.fresh("number"), 8 * octets_for(span)
            self.code.line(f"std::uint64_t {name};")
            self.unless(f"!aper::take_number(p, end, {octets} + 1, {name})")
            self.moved()
        else:
            width = span.bit_length() if span < 0xFF else 8 * octets_for(span)
            if span >= 0xFF:
                self._align()
            name = self._keep("number", self._take(width))
        if span + 1 != 2**width:
            self.unless(f"{name} > {cpp.number(span)}")
        return name

    def _bounded(self, type_: Type) -> str:
        """A number or a size in the root of its bounds."""
        bounds = type_.bounds
        assert bounds.upper is not None
        self._zeros(int(bounds.extensible))
        return plus(self._constrained(bounds.upper - bounds.lower), bounds.lower)

    def _value(self, type_: Type, target: str) -> None:
        if type_.kind is Kind.RECORD:
            self._record(type_, target)
        elif type_.kind is Kind.CHOICE:
            self._choice(type_, target)
        elif type_.kind is Kind.LIST:
            self._list(type_, target)
        elif is_number(type_):
            number, name = self._number(type_), cpp.type_name(type_, self.schema)
            self.code.line(f"{target} = static_cast<{name}>({number});")
        elif type_.kind is Kind.BITS:
            self._bits(type_, target)
        elif type_.holding is Holding.FIXED:
            self._fixed_octets(type_, target)
        elif type_.kind is not Kind.NULL:
            self._octets(type_, target)

    def _number(self, type_: Type) -> str:
        if type_.kind is Kind.BOOLEAN:
            return self._take(1)
        if not is_fixed_string(type_):
            return self._bounded(type_)
        width = (type_.bounds.upper or 0).bit_length()
        if width > MAX_UNALIGNED_STRING_BITS:
            self._align()
        return self._take(width)

    def _bits(self, type_: Type, target: str) -> None:
        size, fixed = self._bounded(type_), type_.bounds.lower
        if fixed == type_.bounds.upper and fixed <= 64:
            if fixed > MAX_UNALIGNED_STRING_BITS:
                self._align()
            self.code.line(f"{target} = Bits::of({self._take(fixed)}, {fixed});")
            return
        self._to_octet()
        self.unless(f"!aper::take_bit_string(p, phase, end, {size}, {target})")
        self.moved(dynamic=True)

    def _fixed_octets(self, type_: Type, target: str) -> None:
        self._align()
        start = plus("p", self.offset // 8)
        self.offset += 8 * type_.bounds.lower
        self.require(self.offset // 8)
        if is_plmn(type_):
            self.code.line(f"aper::take_plmn(decoder, {start}, {target});")
        else:
            self.code.line(f"std::memcpy(&{target}, {start}, {type_.bounds.lower});")

    def _octets(self, type_: Type, target: str) -> None:
        size = None if type_.bounds.upper is None else self._bounded(type_)
        self._to_octet()
        octets = target if type_.kind is Kind.OCTETS else self.fresh("octets")
        if octets != target:
            self.code.line(f"Bytes {octets};")
        take = f"take_octets(p, end, {size}, " if size else "take_open_type(p, end, "
        self.unless(f"!aper::{take}{octets})")
        self.moved()
        if type_.kind is Kind.ENCODED:
            self.unless(f"!aper::fill_container(decoder, {cpp.table(type_)}, {octets}, {target})")
        elif type_.kind is Kind.TEXT:
            self.code.line(f"{target} = aper::as_text({octets});")

    def _make(self, type_: Type) -> str:
        name = self.fresh("record")
        self.code.line(f"auto* {name} = aper::make<{cpp.type_name(type_, self.schema)}>(decoder);")
        self.unless(f"{name} == nullptr")
        return f"(*{name})"

    def _emplace(self, member: Member, owner: str) -> str:
        """Makes a record's member present, and returns an expression for it."""
        path = f"{owner}.{cpp.identifier(member.name)}"
        if member.storage is Storage.OPTIONAL:
            name = self.fresh("member")
            named = "" if member.type.kind is Kind.NULL else f"auto& {name} = "
            self.code.line(f"{named}{path}.emplace();")
            return name
        if member.storage is Storage.BORROWED:
            record = self._make(member.type)
            self.code.line(f"{path} = {record};")
            return record
        return path

    def _member(self, member: Member, owner: str) -> None:
        self._value(member.type, self._emplace(member, owner))

    def _record(self, type_: Type, target: str) -> None:
        shape = shape_of(type_)
        flags: dict[Member, str] = {}
        self._zeros(int(type_.bounds.extensible))
        for member in shape.flagged:
            if member and self.coverage.covers(type_, member):
                flags[member] = self._keep("present", self._take(1))
            else:
                self._zeros(1)
        for member in shape.root:
            if member in flags:
                self.when(f"{flags[member]} != 0", partial(self._member, member, target))
            elif not member.optional:
                self._member(member, target)

    def _choice(self, type_: Type, target: str) -> None:
        positions = shape_of(type_).positions
        self._zeros(int(type_.bounds.extensible))
        index = self._constrained(len(positions) - 1)
        cases = {
            str(position): partial(self._alternative, type_, member, target)
            for position, member in enumerate(positions)
            if member and self.coverage.covers(type_, member)
        }
        self.switch(index, dict(cases))

    def _alternative(self, choice: Type, member: Member, target: str) -> None:
        if member.storage is Storage.BORROWED:
            value = self._make(member.type)
        else:
            value = self.fresh("alternative")
            self.code.line(f"{cpp.type_name(member.type, choice.schema)} {value}{{}};")
        self._value(member.type, value)
        # An assignment would copy it in wider words than it was written in, which stalls.
        made = f"{choice.name}::{cpp.identifier(member.name)}({value})"
        self.code.line(f"new (&{target}) {choice.name}({made});")

    def _list(self, type_: Type, target: str) -> None:
        element = type_.element
        assert element is not None
        size = self._bounded(type_)
        self.settle()
        elements, each = self.fresh("elements"), self.fresh("element")
        name = cpp.type_name(element, self.schema)
        made = f"aper::reserve_list<{name}>(decoder, {size}, end - p)"
        self.code.line(f"const auto {elements} = {made};")
        self.unless(f"{elements}.data() == nullptr")
        self.code.line(f"{target} = {elements};")
        self.loop(f"for (auto& {each} : {elements})", partial(self._element, element, each))

    def _element(self, type_: Type, target: str) -> None:
        self.code.line(f"aper::make_empty<{cpp.type_name(type_, self.schema)}>(&{target});")
        self._value(type_, target)
