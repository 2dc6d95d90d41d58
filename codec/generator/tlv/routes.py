"""Works out how the first octets of a PDU tell its message."""

from dataclasses import dataclass, field

from ..model import Type
from ..syntax import SchemaError
from .shapes import Layout, Op

_HEAD_BITS = 32


@dataclass
class Route:
    """The messages whose first four octets match `value` under `mask`."""

    mask: int
    value: int
    type_octet: int | None
    messages: dict[int, Type] = field(default_factory=dict)
    """By the value of the type octet, or under 0 if there is none."""


def make_routes(layouts: list[Layout]) -> list[Route]:
    """In the order to try them: those with a message type, then the most specific."""
    routes: dict[tuple[int, int, int | None], Route] = {}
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
        route = routes.setdefault((mask, value, type_octet), Route(mask, value, type_octet))
        if (other := route.messages.setdefault(message_type, layout.type)) is not layout.type:
            raise SchemaError(layout.type.where, f"this starts exactly as {other.name} does")
    return sorted(routes.values(), key=lambda r: (r.type_octet is None, -r.mask.bit_count()))
