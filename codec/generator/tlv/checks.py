"""Refuses layouts that could not be read back, or that the runtime does not expect."""

from ..syntax import Location, SchemaError
from .shapes import Form, Layout, Op, Presence, Shape, Size, Step

_UNALIGNED_FORMS = (Form.NULL, Form.NUMBER, Form.RECORD, Form.CHOICE)


def check_order(layout: Layout) -> None:
    """Nothing may follow what takes the rest of the contents."""
    steps = layout.steps
    for at, step in enumerate(steps):
        later = [other for other in steps[at + 1 :] if other.op is not Op.REQUIRE]
        if step.op is Op.LENGTH and any(other.op is Op.LENGTH for other in later):
            raise SchemaError(step.where, "a record has one 'length'")
        if step.op is Op.EXTENT:
            _check_extent(layout, at)
        if step.shape is None or not step.size.greedy:
            continue
        if step.shape.leave:
            left = sum((other.size for other in later), Size())
            if left != Size.of(8 * step.shape.leave) or step.shape.length_octets:
                raise SchemaError(step.where, "the later fields must fill what this leaves")
            continue
        may_be_followed = step.presence is Presence.TRAILING and step.shape.size.fixed
        if layout.framing or (later and not may_be_followed) or any(o.size.least for o in later):
            raise SchemaError(step.where, "this takes the rest, so it needs a length or to be last")


def _check_extent(layout: Layout, at: int) -> None:
    before, after = layout.steps[:at], layout.steps[at + 1 :]
    if layout.framing or not all(s.size.fixed and s.op is not Op.LENGTH for s in before):
        raise SchemaError(layout.steps[at].where, "only fixed fields can come before an extent")
    phase = 0
    for step in after:
        is_number = step.shape is not None and step.shape.form is Form.NUMBER
        is_number = is_number and step.member is not None and step.member.default is None
        is_small = is_number and step.presence is Presence.ALWAYS and phase + step.size.least <= 8
        if not (step.op is Op.SPARE and not step.value) and not (is_small and step.size.fixed):
            raise SchemaError(
                step.where, "after an extent come spare bits, and numbers in an octet"
            )
        phase = (phase + step.size.least) % 8


def check_straight(shape: Shape, where: Location) -> None:
    """Refuses a hot record that holds what only the interpreter knows."""
    layout = shape.layout
    if (
        shape.form is Form.SIGNED_NUMBER
        or shape.leave
        or shape.open_ended
        or (
            layout
            and (
                layout.framing == "gtpv2"
                or any(step.presence is Presence.UNLESS_EMPTY for step in layout.steps)
            )
        )
    ):
        raise SchemaError(where, f"there is no straight-line code for {shape.type.name or 'this'}")
    elements = [shape.element] if shape.element else []
    for inner in layout.common_shapes if layout else elements:
        check_straight(inner, where)


def check_alignment(shape: Shape, where: Location, phase: int = 0) -> None:
    """Checks a shape that starts `phase` bits into an octet."""
    if shape.tag or shape.length_octets:
        _need_boundary(phase, where)
    phase = (phase + shape.spare_before) % 8
    if (
        shape.form not in _UNALIGNED_FORMS
        or phase + shape.value_size.least * (not shape.layout) > 64
    ):
        _need_boundary(phase, where)
    if shape.element:
        check_alignment(shape.element, where)
    if shape.layout and shape.form is Form.CHOICE:
        unlisted = shape.layout.unlisted if shape.type.bounds.extensible else None
        for step in filter(None, [*shape.layout.steps, unlisted]):
            _check_step(step, phase)
        _need_boundary((phase + shape.value_size.residue) % 8, where)
    elif shape.layout:
        _check_record(shape.layout, phase, where)


def _check_record(layout: Layout, phase: int, where: Location) -> None:
    if any(step.op in (Op.EXTENT, Op.LENGTH) for step in layout.steps):
        _need_boundary(phase or layout.size.residue, where)
    for step in layout.steps:
        _check_step(step, phase)
        phase = (phase + step.size.residue) % 8
    for ie in layout.ies:
        check_alignment(ie.shape, ie.member.where, -ie.shape.size.residue % 8)
    if layout.framing:
        _need_boundary(phase, layout.type.where)


def _check_step(step: Step, phase: int) -> None:
    if step.op is Op.EXTENT or (step.op is Op.LENGTH and phase + step.bits > 8):
        _need_boundary(phase or step.bits % 8, step.where)
    if step.shape is None:
        return
    if step.tag:
        _need_boundary(phase if phase + step.tag.bits > 8 else 0, step.where)
        phase = (phase + step.tag.own_bits) % 8
    check_alignment(step.shape, step.where, phase)
    if step.presence is Presence.IN_PLACE:
        if step.shape.form is not Form.NUMBER or not step.shape.size.fixed:
            raise SchemaError(step.where, "only a number stays in place")
    elif step.presence is not Presence.ALWAYS:
        _need_boundary(phase or step.shape.size.residue, step.where)


def _need_boundary(phase: int, where: Location) -> None:
    if phase != 0:
        raise SchemaError(where, f"this must start and end with an octet, but is {phase} bit(s) in")
