"""Straight-line code that encodes. Bits gather in the variable `bits`, and leave by the word."""

import re
from functools import partial

from .. import cpp
from ..model import Holding, Kind, Member, Schema, Type
from .emitter import Coverage, Emitter, Guard, is_number, octets_for, plus
from .shape import MAX_UNALIGNED_STRING_BITS, criticality, ie_id, is_fixed_string, is_plmn, shape_of

_WORD_BITS = 64


class Writing(Emitter):
    give_up = "nullptr"
    generous = True

    def __init__(self, schema: Schema, coverage: Coverage) -> None:
        super().__init__(schema, coverage)
        self._stored = 0
        """The octets after `p` that are in the buffer. The bits from there on are in `bits`."""

    def guard_condition(self, guard: Guard) -> str:
        return f"encoder.end - p < {plus('aper::slack_octets', guard.octets)}"

    def settle(self) -> None:
        if not self.dynamic:
            self._store_whole_octets()
            self.advance(self._stored)
            self._stored = 0
        elif self.offset:
            self.code.line(f"phase += {self.offset};")
            self._store_dynamic("phase / 8")
            self.code.line("phase %= 8;")
            self.moved(dynamic=True, at_most=(self.offset + 7) // 8)

    def whole(self, type_: Type) -> None:
        """Writes `in` at `p`, and returns the end."""
        if type_.kind is Kind.RECORD and shape_of(type_).slot == "ies":
            self._container(type_)
            return
        self._value(type_, "in")
        self._to_octet()
        self.code.line("return p;")

    def _container(self, type_: Type) -> None:
        shape = shape_of(type_)
        covered = [member for member in shape.ies if self.coverage.covers_ie(type_, member)]
        self._refuse_others(type_, "in", covered)
        self._put("0", 8 * type_.bounds.extensible + 16)
        self._to_octet()
        self.code.line("std::uint8_t* const container = p - 2;")
        self.code.line(f"std::uint8_t count = {sum(not member.optional for member in covered)};")
        for member in covered:
            if member.optional:
                self.when(f"in.{cpp.identifier(member.name)}", partial(self._ie, member))
            else:
                self._ie(member)
        self.code.line("container[1] = count;")
        self.code.line("if (in.extras == nullptr) return p;")
        self.code.line("return aper::restore_criticalities(*in.extras, container, p);")

    def _ie(self, member: Member) -> None:
        source, contents = f"in.{cpp.identifier(member.name)}", self.fresh("contents")
        if member.optional:
            source = f"(*{source})"
            self.code.line("++count;")
        level = f"n1n2::Criticality::{criticality(member.attributes)}"
        self.require(0)
        self.code.line(f"aper::store_bits(p, aper::ie_head({ie_id(member)}, {level}), 32);")
        self.code.line(f"std::uint8_t* const {contents} = p += 4;")
        self.moved(at_most=4)
        if is_number(member.type):
            self._value(member.type, source)
            self._to_octet()
            self.code.line(f"{contents}[-1] = static_cast<std::uint8_t>(p - {contents});")
        else:
            self._call(f"write_{cpp.local_name(member.type)}(encoder, &{source}, p)")
            self._call(f"aper::close_open_type(encoder, {contents}, p)")

    def _refuse_others(self, type_: Type, source: str, covered: list[Member]) -> None:
        others = [it for it in type_.members if it.optional and it not in covered]
        paths = [f"{source}.{cpp.identifier(member.name)}" for member in others]
        if paths:
            self.unless(paths[0] if len(paths) == 1 else f"aper::any_present({', '.join(paths)})")

    def _store_whole_octets(self) -> None:
        gathered = self.offset - 8 * self._stored
        if gathered >= 8:
            self.require(self._stored)
            self.code.line(f"aper::store_bits({plus('p', self._stored)}, bits, {gathered});")
            self._stored = self.offset // 8

    def _store_dynamic(self, octets: str) -> None:
        self.require(0)
        self.code.line("aper::store_bits(p, bits, phase);")
        self.code.line(f"p += {octets};")

    def _put(self, value: str, width: int) -> None:
        """`value` has no more than `width` bits."""
        if width == 0:
            return
        if self.offset - 8 * self._stored + width + (7 if self.dynamic else 0) > _WORD_BITS:
            self.settle() if self.dynamic else self._store_whole_octets()
        if self.offset == 8 * self._stored and not self.dynamic:
            self.code.line(f"bits = {value};")
        elif value == "0":
            self._put_zeros(width)
        else:
            self.code.line(f"bits = bits << {width} | {f'({value})' if ' ' in value else value};")
        self.offset += width

    def _put_zeros(self, width: int) -> None:
        """Joins them to zeros on the line before."""
        last = self.code.lines[-1].strip() if self.code.lines else ""
        if before := re.fullmatch(r"bits <<= (\d+);", last):
            self.code.lines.pop()
            width += int(before[1])
        if last != "bits = 0;":
            self.code.line(f"bits <<= {width};")

    def _align(self) -> None:
        if self.dynamic:
            if self.offset:
                self.code.line(f"phase += {self.offset};")
            self._store_dynamic("(phase + 7) / 8")
            self.moved(at_most=(self.offset + 14) // 8)
        self._put("0", -self.offset % 8)

    def _to_octet(self) -> None:
        """Stores all that was gathered, and points `p` at the next octet boundary."""
        self._align()
        self.settle()

    def _call(self, expression: str, dynamic: bool = False) -> None:
        self.code.line(f"p = {expression};")
        self.unless("p == nullptr")
        self.moved(dynamic)

    def _bounded(self, type_: Type, value: str) -> None:
        """A number or a size in the root of its bounds (X.691 §11.5.7)."""
        bounds = type_.bounds
        assert bounds.upper is not None
        span, number = bounds.upper - bounds.lower, self._checked(type_, value)
        self._put("0", int(bounds.extensible))
        if span < 0xFF:
            self._put(number, span.bit_length())
        elif span <= 0xFFFF:
            self._align()
            self._put(number, 8 * octets_for(span))
        else:
            octets = self.fresh("octets")
            self.code.line(f"const unsigned {octets} = aper::octets_in({number});")
            self._put(f"{octets} - 1", (octets_for(span) - 1).bit_length())
            self._to_octet()
            self.require(0)
            self.code.line(f"aper::store_bits(p, {number}, {octets} * 8);")
            self.code.line(f"p += {octets};")
            self.moved(at_most=octets_for(span))

    def _checked(self, type_: Type, value: str) -> str:
        """Gives up unless the value is in the root, and names its distance from the lower bound."""
        bounds, name = type_.bounds, self.fresh("number")
        assert bounds.upper is not None
        above = plus(f"static_cast<std::uint64_t>({value})", -bounds.lower)
        self.code.line(f"const std::uint64_t {name} = {above};")
        if bounds.upper - bounds.lower < 2**64 - 1:
            self.unless(f"{name} > {cpp.number(bounds.upper - bounds.lower)}")
        return name

    def _value(self, type_: Type, source: str) -> None:
        if type_.kind is Kind.RECORD:
            self._record(type_, source)
        elif type_.kind is Kind.CHOICE:
            self._choice(type_, source)
        elif type_.kind is Kind.LIST and type_.element:
            self._bounded(type_, f"{source}.size()")
            each = self.fresh("element")
            self.loop(
                f"for (const auto& {each} : {source})", partial(self._value, type_.element, each)
            )
        elif type_.kind is Kind.BOOLEAN:
            self._put(f"{source} ? 1U : 0U", 1)
        elif is_fixed_string(type_):
            self._fixed_string(self._checked(type_, source), (type_.bounds.upper or 0).bit_length())
        elif type_.kind in (Kind.INTEGER, Kind.ENUMERATION):
            self._bounded(type_, source)
        elif type_.kind is Kind.BITS:
            self._bits(type_, source)
        elif type_.holding is Holding.FIXED:
            self._fixed_octets(type_, source)
        elif type_.kind is not Kind.NULL:
            self._octets(type_, source)

    def _fixed_string(self, number: str, width: int) -> None:
        if width > MAX_UNALIGNED_STRING_BITS:
            self._align()
        self._put(number, width)

    def _bits(self, type_: Type, source: str) -> None:
        self._bounded(type_, f"{source}.size_bits()")
        fixed = type_.bounds.lower
        if fixed == type_.bounds.upper and fixed <= _WORD_BITS:
            self.unless(f"{source}.number() >> {fixed - 1} > 1")
            self._fixed_string(f"{source}.number()", fixed)
            return
        self._to_octet()
        self.require(0)
        self._call(f"aper::put_bit_string(encoder, p, {source}, bits, phase)", dynamic=True)

    def _fixed_octets(self, type_: Type, source: str) -> None:
        self._align()
        self._store_whole_octets()
        start, size = plus("p", self._stored), type_.bounds.lower
        self._stored += size
        self.offset += 8 * size
        self.require(self._stored)
        if is_plmn(type_):
            self.code.line(f"aper::put_plmn(encoder, {start}, {source});")
        else:
            self.code.line(f"std::memcpy({start}, &{source}, {size});")

    def _octets(self, type_: Type, source: str) -> None:
        bounded = type_.bounds.upper is not None
        if bounded:
            self._bounded(type_, f"{source}.size()")
        self._to_octet()
        if not bounded:
            self.require(0)
        if type_.kind is Kind.ENCODED:
            self._call(f"aper::put_container(encoder, p, {source})")
        else:
            put = "put_octets" if bounded else "put_open_type"
            self._call(f"aper::{put}(encoder, p, {source}.data(), {source}.size())")

    def _record(self, type_: Type, source: str) -> None:
        shape = shape_of(type_)
        covered = [member for member in shape.root if self.coverage.covers(type_, member)]
        self.unless(f"{source}.extras != nullptr")
        self._refuse_others(type_, source, covered)
        self._put("0", int(type_.bounds.extensible))
        for flagged in shape.flagged:
            if flagged in covered and flagged:
                self._put(f"{source}.{cpp.identifier(flagged.name)} ? 1U : 0U", 1)
            else:
                self._put("0", 1)
        for member in covered:
            path = f"{source}.{cpp.identifier(member.name)}"
            if member.optional:
                self.when(path, partial(self._value, member.type, f"(*{path})"))
            else:
                self._value(member.type, path)

    def _choice(self, type_: Type, source: str) -> None:
        positions = shape_of(type_).positions
        self.unless(f"{source}.extras() != nullptr")
        self._put("0", int(type_.bounds.extensible))

        def alternative(position: int, member: Member) -> None:
            name = self.fresh("alternative")
            if member.type.kind is not Kind.NULL:
                self.code.line(f"const auto& {name} = *{source}.as_{member.name}();")
            self._put(str(position), (len(positions) - 1).bit_length())
            self._value(member.type, name)

        cases = {
            f"{type_.name}::Which::{cpp.identifier(member.name)}": partial(
                alternative, position, member
            )
            for position, member in enumerate(positions)
            if member and self.coverage.covers(type_, member)
        }
        self.switch(f"{source}.which()", dict(cases))
