"""Writes the tables of <n1n2/detail/tlv_tables.h> for a schema."""

from .. import cpp
from ..cpp import Code
from ..encoding import Encoding, Identity, Wire
from ..model import Kind, Member, Schema, Type
from ..syntax import SchemaError
from .checks import check_alignment, check_straight
from .layouts import FRAMINGS, Layouts
from .routes import make_routes
from .shapes import POSITIONAL_ID, Condition, Ie, Layout, Op, Presence, Shape, Step, Tag
from .straight import Functions
from .straight_decode import ENTRY_PARAMETERS, write_decoder
from .straight_encode import ENCODER, write_encoder
from .values import padded


def _initializers(**values: str | int | None) -> list[str]:
    """Leaves out what is zero."""
    return [
        f".{key} = {'true' if value is True else value}" for key, value in values.items() if value
    ]


def _tag(tag: Tag | None) -> str | None:
    if tag is None:
        return None
    return f"{{{tag.value:#x}, {tag.mask:#x}, {tag.bits}, {str(tag.shared).lower()}}}"


class Tlv(Encoding):
    runtime_header = "n1n2/detail/tlv_straight.h"
    decode_function = "n1n2::tlv::decode"
    encode_function = "n1n2::tlv::encode"
    value_rules = "n1n2::tlv::value_rules"

    def __init__(self, schema: Schema, hot: list[Type]) -> None:
        super().__init__(schema, hot)
        framing = schema.attributes.required("framing")
        if framing not in FRAMINGS:
            raise SchemaError(schema.attributes.where, f"there is no framing '{framing}'")
        self._layouts = Layouts(framing)
        for family in schema.types.values():
            if family.kind is Kind.FAMILY and (name := family.attributes.text("includes")):
                if name not in schema.types:
                    raise SchemaError(family.where, f"there is no family {name}")
                family.records[:0] = schema.types[name].records
        self._implied_flags = schema.attributes.flag("implied_flags")
        self._written: dict[Shape | Layout | Condition, str] = {}

    def identity(self, owner: Type, member: Member) -> Identity:
        layout = self._layouts.of(owner)
        for ie in layout.ies:
            if ie.member is member:
                return Identity(ie.id, None if ie.mandatory else "ignore")
        step = next(step for step in layout.steps if step.member is member)
        if owner.kind is Kind.CHOICE and step.tag:
            return Identity(step.tag.value, "ignore")
        return Identity(POSITIONAL_ID + step.index if owner.has_extras else None)

    def is_implied(self, owner: Type, member: Member) -> bool:
        if owner.kind is not Kind.RECORD or member.optional:
            return False
        type_, layout = member.type, self._layouts.of(owner)
        may_be_empty = type_.name is None and type_.bounds.lower == 0
        if may_be_empty and type_.kind is Kind.LIST:
            return True
        past_extent = False
        for step in layout.steps:
            past_extent |= step.op is Op.EXTENT
            if step.member is member:
                is_field = member.attributes.text("format") is None
                if self._implied_flags and is_field and type_.kind is Kind.BOOLEAN:
                    return True
                return past_extent or (may_be_empty and is_field and type_.kind is Kind.OCTETS)
        return False

    def write_prelude(self, code: Code) -> None:
        for type_ in self.hot:
            if type_.kind is not Kind.RECORD or type_.schema is not self.schema:
                raise SchemaError(type_.where, "only a schema's own records can be hot")
            if type_.is_message and type_.attributes.flag("unknown"):
                raise SchemaError(type_.where, "an unknown message cannot be hot")
            check_straight(self._root(type_), type_.where)
            local = cpp.local_name(type_)
            code.line(f"bool decode_{local}({ENTRY_PARAMETERS});")
            code.line(f"std::uint8_t* encode_{local}({ENCODER}, const void*, std::uint8_t* out);")

    def write_straight_line(self, parts: list[Code]) -> None:
        """Neighbours in the hot list share a file, and so the code for their common IEs."""
        weights = [len(type_.members) + 1 for type_ in self.hot]
        places = [sum(weights[:at]) * len(parts) // sum(weights) for at in range(len(weights))]
        for number, part in enumerate(parts):
            functions, entries = Functions(), Code()
            for type_, place in zip(self.hot, places, strict=True):
                if place == number:
                    local, shape = cpp.local_name(type_), self._root(type_)
                    write_decoder(functions, entries, f"decode_{local}", shape)
                    entries.line()
                    write_encoder(functions, entries, f"encode_{local}", shape)
                    entries.line()
            part.line()
            with part.namespace(""):
                part.extend(functions.code)
            part.extend(entries)

    def write_wire(self, code: Code, type_: Type) -> Wire:
        if type_.name is None:
            return Wire()
        name = f"{cpp.local_name(type_)}_root"
        if type_.kind is Kind.FAMILY:
            fields = _initializers(
                routes=self._write_routes(code, type_), selected=_write_selected(code, type_)
            )
        else:
            direction = type_.attributes.one_of("uplink", "downlink") if type_.is_message else None
            fields = _initializers(
                shape=f"&{self._write_shape(code, self._root(type_))}",
                unknown=type_.is_message and type_.attributes.flag("unknown"),
                selector=type_.attributes.number("selector") if type_.family else None,
                direction=direction and f"n1n2::NasDirection::{direction}",
                decode=type_ in self.hot and f"decode_{cpp.local_name(type_)}",
                encode=type_ in self.hot and f"encode_{cpp.local_name(type_)}",
            )
        code.wrapped(f"constexpr tlv::Root {name} = {{", fields, "};")
        steps = self._layouts.of(type_).steps if type_.is_message else []
        id_ = next((f"{step.value:#04x}" for step in steps if step.op is Op.MESSAGE_TYPE), None)
        return Wire(id=id_, table=f"&{name}")

    def _root(self, type_: Type) -> Shape:
        shape = padded(self._layouts.values.shape(type_))
        check_alignment(shape, type_.where)
        return shape

    def _write_routes(self, code: Code, family: Type) -> str | None:
        rows = []
        records = [record for record in family.records if not record.attributes.text("selector")]
        routes = make_routes([self._layouts.of(record) for record in records])
        for number, route in enumerate(routes):
            name = f"{cpp.local_name(family)}_route_{number}"
            places = {id_: family.records.index(to) + 1 for id_, to in route.messages.items()}
            count = len(places) if route.type_octet is None else 256
            items = [str(places.get(id_, 0)) for id_ in range(count)]
            code.wrapped(f"constexpr std::uint16_t {name}[] = {{", items, "};")
            type_octet = "tlv::Route::untyped" if route.type_octet is None else route.type_octet
            head = [f"{route.mask:#010x}", f"{route.value:#010x}", str(type_octet)]
            rows.append([*head, f"{{{', '.join(map(str, route.telltale))}}}", name])
        return _write_array(code, "Route", f"{cpp.local_name(family)}_routes", rows)

    def _shape_address(self, code: Code, shape: Shape | None) -> str | None:
        return f"&{self._write_shape(code, shape)}" if shape else None

    def _write_shape(self, code: Code, shape: Shape) -> str:
        if shape in self._written:
            return self._written[shape]
        size = shape.value_size
        fields = _initializers(
            form=f"tlv::Form::{shape.form.value}",
            tag=_tag(shape.tag),
            length_octets=shape.length_octets,
            length_plus=shape.length_plus,
            spare_before=shape.spare_before,
            spare_after=shape.spare_after,
            leave=shape.leave,
            selected_by=shape.selected_by,
            first_type=shape.expected_types and f"{shape.expected_types[0]:#x}",
            last_type=shape.expected_types and f"{shape.expected_types[1]:#x}",
            plus=shape.plus,
            has_containers=bool(shape.containers),
            fixed=shape.size.fixed,
            counted=shape.element is not None and not size.greedy,
            open_ended=shape.open_ended,
            value_bits=size.fixed and size.least,
            least_bits=shape.size.least,
            min=bool(shape.lower) and cpp.number(shape.lower),
            max=shape.upper is not None and cpp.number(shape.upper),
            element=self._shape_address(code, shape.element),
            layout=f"&{self._write_layout(code, shape.layout)}" if shape.layout else None,
            open=self._write_condition(code, shape.open),
        )
        name = self._written[shape] = f"{cpp.local_name(shape.type)}_shape_{len(self._written)}"
        code.wrapped(f"constexpr tlv::Shape {name} = {{", fields, "};")
        return name

    def _write_layout(self, code: Code, layout: Layout) -> str:
        if layout in self._written:
            return self._written[layout]
        type_ = layout.type
        local = cpp.local_name(type_)
        local = local if type_.schema is self.schema else f"{type_.schema.name}_{local}"
        steps = [self._step(code, step) for step in layout.steps]
        unlisted = [self._step(code, layout.unlisted)] if layout.unlisted else []
        ies = [self._ie(code, ie) for ie in layout.ies]
        expectations = [self._step(code, step) for step in layout.expectations]
        holders = [self._holder(code, part) for part in layout.holders]
        fields = _initializers(
            steps=_write_array(code, "Step", f"{local}_steps", steps),
            ies=_write_array(code, "Ie", f"{local}_ies", ies),
            framing=layout.framing and f"tlv::Framing::{layout.framing}",
            exact=layout.exact,
            unlisted=_write_array(code, "Step", f"{local}_unlisted", unlisted),
            expectations=_write_array(code, "Step", f"{local}_expectations", expectations),
            holders=_write_array(code, "Holder", f"{local}_holders", holders),
        )
        name = self._written[layout] = f"{local}_layout"
        code.wrapped(f"constexpr tlv::Layout {name} = {{", fields, "};")
        return name

    def _step(self, code: Code, step: Step) -> list[str]:
        presence = step.presence
        return _initializers(
            op=f"tlv::Op::{step.op.value}",
            presence=presence is not Presence.ALWAYS and f"tlv::Presence::{presence.value}",
            bits=step.bits,
            plus=step.plus,
            flag_slot=step.flag_slot,
            count_slot=step.count_slot is not None and str(step.count_slot),
            is_ie=step.is_ie,
            has_filler=step.op is Op.MEMBER and step.value is not None,
            field=step.subjects[0].index if step.op is Op.FLAG else step.index,
            tag=_tag(step.tag),
            value=step.value and f"{step.value:#x}",
            shape=self._shape_address(code, step.shape),
            when=self._write_condition(code, step.when),
        )

    def _ie(self, code: Code, ie: Ie) -> list[str]:
        return _initializers(
            id=f"{ie.id:#04x}",
            field=ie.index,
            format=f"tlv::Format::{ie.format.value}",
            repeats=ie.repeats,
            need=ie.need and f"tlv::Need::{ie.need}",
            shape=f"&{self._write_shape(code, ie.shape)}",
        )

    def _holder(self, code: Code, part: Step | Ie) -> list[str]:
        return _initializers(
            shape=self._shape_address(code, part.shape),
            field=part.index,
            repeats=isinstance(part, Ie) and part.repeats,
        )

    def _write_condition(self, code: Code, condition: Condition) -> str | None:
        if condition and condition not in self._written:
            rows = [
                _initializers(
                    test=f"tlv::Test::{term.test.value}",
                    ends_group=at + 1 == len(group),
                    field=term.index,
                    value=term.value,
                )
                for group in condition
                for at, term in enumerate(group)
            ]
            self._written[condition] = f"condition_{len(self._written)}"
            _write_array(code, "Term", self._written[condition], rows)
        return self._written.get(condition)


def _write_selected(code: Code, family: Type) -> str | None:
    places: dict[int, int] = {}
    for place, record in enumerate(family.records, 1):
        if selector := record.attributes.number("selector"):
            places.setdefault(selector, place)
    if not places:
        return None
    name = f"{cpp.local_name(family)}_selected"
    items = [str(places.get(selector, 0)) for selector in range(max(places) + 1)]
    code.wrapped(f"constexpr std::uint16_t {name}[] = {{", items, "};")
    return name


def _write_array(code: Code, element: str, name: str, rows: list[list[str]]) -> str | None:
    if not rows:
        return None
    with code.block(f"constexpr tlv::{element} {name}[] =", "};"):
        for row in rows:
            code.wrapped("{", row, "},")
    return name
