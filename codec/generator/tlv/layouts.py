"""Turns the lines of records and choices into layouts."""

from dataclasses import replace

from ..model import Directive, Holding, Kind, Member, Storage, Type
from ..syntax import Attributes, SchemaError
from .checks import check_order
from .conditions import parse_condition
from .shapes import (
    INSTANCE_SHIFT,
    MAX_IES,
    MAX_SLOTS,
    Form,
    Format,
    Ie,
    Layout,
    Op,
    Presence,
    Shape,
    Size,
    Step,
)
from .values import Values, checked, make_tag, padded, with_length

FRAMINGS = ("nas5gs", "nas_type6", "naseps", "pfcp", "gtpv2")

_LENGTH_OCTETS = {"V": 0, "LV": 1, "LV-E": 2}
_FORMATS = {"T": Format.TV, "TV": Format.TV, "TLV": Format.TLV, "TLV-E": Format.TLV_E}
_FIRST_VENDOR_TYPE = 0x8000


def _number(attributes: Attributes, key: str, lower: int, upper: int) -> int:
    return checked(key, attributes.required(key), lower, upper, attributes.where)


def _optional_number(attributes: Attributes, key: str, lower: int, upper: int) -> int | None:
    return None if attributes.text(key) is None else _number(attributes, key, lower, upper)


class Layouts:
    """Makes each type's layout once."""

    def __init__(self, framing: str) -> None:
        self.values = Values(self.of)
        self._framing = framing
        self._made: dict[Type, Layout] = {}

    def of(self, type_: Type) -> Layout:
        if type_ not in self._made:
            if any(member.storage is Storage.HANDLE for member in type_.members):
                raise SchemaError(type_.where, "TLV cannot encode a handle")
            is_choice = type_.kind is Kind.CHOICE
            self._made[type_] = self._choice(type_) if is_choice else self._record(type_)
        return self._made[type_]

    def _choice(self, type_: Type) -> Layout:
        attributes, layout = type_.attributes, Layout(type_)
        bits = _number(attributes, "tag_bits", 1, 16)
        mask = _optional_number(attributes, "mask", 1, 2**bits - 1)
        length = _optional_number(attributes, "length", 1, 2)
        plus = _optional_number(attributes, "length_plus", -127, 127)
        tag = make_tag(bits, 0, mask, False, type_.where)
        rest = with_length(Shape(Form.NULL, type_, Size(fixed=False, greedy=True)), length, plus)
        layout.unlisted = Step(Op.MEMBER, type_.where, tag=tag, shape=rest)
        for line in type_.layout:
            if isinstance(line, Directive) and line.name != "...":
                raise SchemaError(line.where, f"'{line.name}' means nothing in a choice")
        for index, member in enumerate(type_.members):
            own = member.attributes
            shape = self.values.shape(member.type, own)
            if not shape.length_octets and not own.flag("shared"):
                shape = with_length(shape, length, plus)
            own_mask = _optional_number(own, "mask", 1, 2**bits - 1) or mask
            value = _number(own, "id", 0, 2**bits - 1)
            tag = make_tag(bits, value, own_mask, own.flag("shared"), own.where)
            step = Step(Op.MEMBER, member.where, member=member, index=index, tag=tag, shape=shape)
            step.rare = index > 0 and own.flag("rare")
            layout.steps.append(step)
        sizes = [step.size for step in layout.steps]
        sizes += [layout.unlisted.size] if type_.bounds.extensible else []
        if len({size.residue for size in sizes}) != 1:
            raise SchemaError(type_.where, "the alternatives must end at the same bit of an octet")
        least, greedy = min(size.least for size in sizes), any(size.greedy for size in sizes)
        layout.size = Size(least, sizes[0].residue, fixed=False, greedy=greedy)
        return layout

    def _record(self, type_: Type) -> Layout:
        layout = Layout(type_, exact=type_.attributes.flag("exact"))
        announced: dict[tuple[Op, str], Step] = {}
        known: list[Member] = []
        for line in type_.layout:
            if isinstance(line, Directive) and line.name == "ies":
                layout.framing = line.attributes.text("framing") or self._framing
                if layout.framing not in FRAMINGS:
                    raise SchemaError(line.where, f"there is no framing '{layout.framing}'")
            elif isinstance(line, Directive) and line.name == "expect":
                text = line.attributes.required("when")
                when = parse_condition(text, known, line.where, with_lists=True)
                layout.expectations.append(Step(Op.REQUIRE, line.where, when=when))
            elif isinstance(line, Member) and line.attributes.text("id") is not None:
                layout.framing = layout.framing or self._framing
                layout.ies.append(self._ie(layout, line, known))
            elif layout.framing is not None:
                raise SchemaError(line.where, "only IEs, which have 'id=', can follow an IE")
            elif isinstance(line, Member):
                layout.steps.append(self._field(line, known, announced))
            else:
                layout.steps.append(_directive(layout, line, known, announced))
            known += [line] if isinstance(line, Member) else []
        for (_, name), step in announced.items():
            raise SchemaError(step.where, f"there is no later field {name}")
        layout.size = sum((step.size for step in layout.steps), Size())
        if type_.is_message and not layout.size.greedy:
            layout.framing = layout.framing or self._framing
        _finish_size(layout)
        check_order(layout)
        return layout

    def _field(
        self, member: Member, known: list[Member], announced: dict[tuple[Op, str], Step]
    ) -> Step:
        own, where = member.attributes, member.where
        step = Step(Op.MEMBER, where, member=member, index=len(known))
        if own.flag("extent"):
            if member.optional or member.type.kind is not Kind.INTEGER:
                raise SchemaError(where, "an extent is a plain number")
            step.op = Op.EXTENT
            return step
        flag = announced.pop((Op.FLAG, member.name), None)
        count = announced.pop((Op.COUNT, member.name), None)
        shape = self._member_shape(member, known, counted=count is not None)
        if (format_ := own.text("format")) is not None:
            if format_ not in _LENGTH_OCTETS or member.optional:
                raise SchemaError(where, "an IE without 'id=' is mandatory, and V, LV or LV-E")
            shape, step.is_ie = with_length(shape, _LENGTH_OCTETS[format_]), True
        step.shape = shape
        step.when = parse_condition(own.text("when"), known, where)
        if count is not None:
            if shape.form is not Form.LIST:
                raise SchemaError(where, "only a list has a count")
            step.count_slot = count.count_slot
            count.subjects.append(step)
        if flag is not None:
            if not member.optional or step.when:
                raise SchemaError(where, "a member with a flag is optional, and has no 'when'")
            step.presence = Presence.IN_PLACE if own.flag("in_place") else Presence.FLAGGED
            step.flag_slot = flag.flag_slot
            flag.subjects.append(step)
        elif step.when:
            if not member.optional and shape.form is not Form.LIST:
                raise SchemaError(where, "a member with 'when' is optional, or a list")
            step.presence = Presence.CONDITIONAL
        elif member.optional and own.flag("zero_if_absent"):
            if not shape.length_octets or shape.length_plus:
                raise SchemaError(where, "'zero_if_absent' needs a plain 'length'")
            step.presence = Presence.UNLESS_EMPTY
        elif member.optional:
            step.presence = Presence.TRAILING
            if shape.form is Form.NUMBER:
                step.value = _optional_number(own, "filler", 0, 2**shape.size.least - 1)
        return step

    def _member_shape(self, member: Member, known: list[Member], counted: bool = False) -> Shape:
        shape = self.values.shape(member.type, member.attributes, counted)
        if shape.form is not Form.CONTAINER:
            return shape
        if (name := member.attributes.text("selected_by")) is not None:
            [[term]] = parse_condition(f"{name}!=0", known, member.where)
            if not shape.type.element or shape.type.element.kind is not Kind.FAMILY:
                raise SchemaError(member.where, "only the container of a family has 'selected_by'")
            shape = replace(shape, selected_by=term.index + 1)
        if (types := member.attributes.text("expect_types")) is not None:
            low, _, high = types.partition("..")
            first = checked("expect_types", low, 1, 255, member.where)
            last = checked("expect_types", high or low, first, 255, member.where)
            shape = replace(shape, expected_types=(first, last))
        text = member.attributes.text("open")
        return replace(shape, open=parse_condition(text, known, member.where, with_options=True))

    def _ie(self, layout: Layout, member: Member, known: list[Member]) -> Ie:
        own, type_ = member.attributes, member.type
        repeats = type_.kind is Kind.LIST and type_.name is None and type_.base is None
        if repeats:
            if member.optional or type_.holding is not Holding.VIEW:
                raise SchemaError(member.where, "an IE that repeats is a plain list(...)")
            assert type_.element is not None
            shape = self.values.shape(type_.element, own)
        else:
            shape = self._member_shape(member, known)
        if layout.framing == "pfcp":
            id_, format_ = _number(own, "id", 0, 0xFFFF), Format.PFCP
            if id_ >= _FIRST_VENDOR_TYPE:
                id_ |= _number(own, "enterprise", 0, 0xFFFE) << 16
        elif layout.framing == "gtpv2":
            id_, format_ = _gtpv2_identity(own)
        else:
            id_ = _number(own, "id", 0, 0xFF)
            format_ = _nas_format(own, id_, shape, layout.framing == "nas_type6")
        shape = padded(shape, 4 if format_ is Format.HALF else 8)
        if shape.length_octets:
            raise SchemaError(member.where, "the format of an IE gives it its length")
        if any(other.id == id_ for other in layout.ies):
            raise SchemaError(member.where, "this id is taken; make the first one a list")
        if len(layout.ies) == MAX_IES or not layout.type.has_extras:
            raise SchemaError(member.where, f"only a record has IEs, and at most {MAX_IES}")
        ie = Ie(member, len(known), id_, format_, shape, repeats)
        ie.rare = member.optional and own.flag("rare")
        ie.need = None if ie.mandatory else own.one_of("conditional", "when_accepted")
        return ie


def _gtpv2_identity(own: Attributes) -> tuple[int, Format]:
    if own.flag("shared"):
        return _number(own, "id", 1, 0xFF), Format.GTPV2_SHARED
    instance = _optional_number(own, "instance", 0, 15) or 0
    return _number(own, "id", 1, 0xFFFF) | instance << INSTANCE_SHIFT, Format.GTPV2


def _nas_format(own: Attributes, iei: int, shape: Shape, in_container: bool) -> Format:
    format_, size = _FORMATS.get(own.required("format")), shape.size
    if format_ is None or (in_container and format_ is not Format.TLV_E):
        raise SchemaError(own.where, "an IE cannot have this format here")
    if format_ is Format.TV and not size.fixed:
        raise SchemaError(own.where, "an IE without a length has a fixed size")
    # An IEI with its top bit set starts an IE of one octet (TS 24.007 §11.2.4).
    if format_ is Format.TV and iei >= 0x80 and size.least > 0:
        if size.least > 4 or iei & 0xF:
            raise SchemaError(own.where, "a half-octet IE has four bits, and an id such as 0xc0")
        return Format.HALF
    return format_


def _directive(
    layout: Layout, line: Directive, known: list[Member], announced: dict[tuple[Op, str], Step]
) -> Step:
    own, where = line.attributes, line.where
    if line.name not in {op.value for op in Op} - {"member", "extent"}:
        raise SchemaError(where, f"expected 'name: Type' or a TLV line, not '{line.name}'")
    step = Step(Op(line.name), where)
    if step.op is Op.SPARE:
        step.bits = _number(own, "bits", 1, 255)
        step.value = _optional_number(own, "value", 0, 2**step.bits - 1 if step.bits <= 8 else 0)
    elif step.op is Op.FIXED:
        step.bits = _number(own, "bits", 1, 32)
        step.value = _number(own, "value", 0, 2**step.bits - 1)
    elif step.op is Op.MESSAGE_TYPE:
        step.bits, step.value = 8, _number(layout.type.attributes, "id", 0, 255)
    elif step.op is Op.REQUIRE:
        step.when = parse_condition(own.required("when"), known, where)
    elif step.op is Op.FLAG:
        step.bits = 1
    else:
        step.bits = _number(own, "bits", 1, 24)
        step.plus = _optional_number(own, "plus", -127, 127) or 0
    if step.op in (Op.FLAG, Op.COUNT):
        slot = sum(other.op in (Op.FLAG, Op.COUNT) for other in layout.steps)
        if slot == MAX_SLOTS:
            raise SchemaError(where, f"a record has at most {MAX_SLOTS} flags and counts")
        step.flag_slot, step.count_slot = (slot, None) if step.op is Op.FLAG else (0, slot)
        names = own.required("of")
        for name in names.split(",") if step.op is Op.COUNT else [names]:
            if announced.setdefault((step.op, name), step) is not step:
                raise SchemaError(where, f"{name} already has a {line.name}")
    return step


def _finish_size(layout: Layout) -> None:
    size = layout.size
    ops = [step.op for step in layout.steps]
    if Op.EXTENT in ops:
        always = sum((step.size for step in layout.steps[: ops.index(Op.EXTENT)]), Size())
        size = Size(always.least, size.residue, fixed=False, greedy=True)
    if layout.framing is not None:
        size = replace(size, fixed=False, greedy=True)
    if Op.LENGTH in ops:
        size = replace(size, fixed=False, greedy=False)
    layout.size = size
