"""Works out how the first octets of a PDU tell its message."""

import re
from dataclasses import dataclass, field

from ..model import Type
from ..syntax import SchemaError
from .shapes import Layout, Op
from .values import checked

_HEAD_BITS = 32


@dataclass
class Route:
    """The messages whose first four octets match `value` under `mask`."""

    mask: int
    value: int
    type_octet: int | None
    messages: dict[int, Type] = field(default_factory=dict)
    """By the value of the type octet. Without one under 0, and a downlink twin under 1."""
    telltale: tuple[int, ...] = ()
    """An octet of an uplink twin, and its bounds."""


def make_routes(layouts: list[Layout]) -> list[Route]:
    """In the order to try them: those with a message type, then the most specific."""
    routes: dict[tuple[int, int, int | None], Route] = {}
    twins = {
        layout.type.attributes.number("id")
        for layout in layouts
        if layout.type.attributes.text("telltale")
    }
    for layout in layouts:
        mask = value = position = message_type = 0
        type_octet = None
        for step in layout.steps:
            shift = _HEAD_BITS - position - step.size.least
            if shift < 0 or not step.size.fixed:
                break
            if step.op is Op.FIXED:
                mask |= (2**step.bits - 1) << shift
                value |= (step.value or 0) << shift
            elif step.op is Op.MESSAGE_TYPE and position % 8 == 0:
                type_octet, message_type = position // 8, step.value or 0
            position += step.size.least
        direction = layout.type.attributes.one_of("uplink", "downlink")
        is_twin = direction is not None and message_type in twins
        if is_twin and type_octet is not None:
            shift = _HEAD_BITS - 8 * type_octet - 8
            mask, value = mask | 0xFF << shift, value | message_type << shift
            type_octet, message_type = None, int(direction == "downlink")
        route = routes.setdefault((mask, value, type_octet), Route(mask, value, type_octet))
        if is_twin and direction == "uplink":
            route.telltale = _telltale(layout.type)
        if (other := route.messages.setdefault(message_type, layout.type)) is not layout.type:
            raise SchemaError(layout.type.where, f"this starts exactly as {other.name} does")
    for route in routes.values():
        if route.telltale and len(route.messages) != 2:
            alone = next(iter(route.messages.values()))
            raise SchemaError(alone.where, "this needs a twin in the other direction")
    return sorted(routes.values(), key=lambda r: (r.type_octet is None, -r.mask.bit_count()))


def _telltale(message: Type) -> tuple[int, ...]:
    match = re.fullmatch(r"(\w+):(\w+)\.\.(\w+)", message.attributes.required("telltale"))
    if match is None:
        raise SchemaError(message.where, "expected 'telltale=OCTET:LEAST..MOST'")
    return tuple(checked("telltale", part, 1, 255, message.where) for part in match.groups())
