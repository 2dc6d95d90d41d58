"""Writes the code that opens the containers of a value that straight-line code has read."""

from .. import cpp
from ..cpp import Code
from . import straight
from .shapes import Form, Ie, Layout, Shape, Step
from .straight import member_of, type_of

_PARAMETERS = "n1n2::detail::Decoder& decoder, const reflect::Type& type"


def write_opener(code: Code, shape: Shape) -> tuple[str, str] | None:
    """For the options `nested`: a test that `*value` has something to open, and the call for it."""
    assert shape.layout is not None
    holders = shape.layout.holders
    if not holders:
        return None
    if not all(_is_a_container(part) for part in holders):
        return _any_wanted(holders), "tlv::open_containers(decoder, out)"
    name = f"open_{cpp.local_name(shape.type)}"
    head = f"[[gnu::noinline]] static bool {name}({_PARAMETERS}, const {type_of(shape)}& value)"
    with code.block(head):
        for part in holders:
            _open(code, shape.layout, part)
        code.line("return true;")
    code.line()
    return _any_wanted(holders), f"{name}(decoder, type, *value)"


def _is_a_container(part: Step | Ie) -> bool:
    """Those inside lists and records are left to the tables."""
    assert part.shape is not None
    return part.shape.form is Form.CONTAINER and not (isinstance(part, Ie) and part.repeats)


def _open(code: Code, layout: Layout, part: Step | Ie) -> None:
    assert part.member is not None and part.shape is not None
    shape, place = part.shape, member_of("value", part.member)
    arguments = ["decoder", "type", str(part.index), f"&{'*' * part.member.optional}{place}"]
    if shape.open or shape.selected_by:
        arguments.append(straight.holds(shape.open, "value") or "true")
    if shape.selected_by:
        selector = layout.type.members[shape.selected_by - 1]
        number = member_of("value", selector) + (".value_or({})" if selector.optional else "")
        arguments.append(f"static_cast<std::uint64_t>({number})")
    tests = [place] * part.member.optional + [f"!tlv::open_member({', '.join(arguments)})"]
    code.line(f"if ({' && '.join(tests)}) return false;")


def _any_wanted(holders: list[Step | Ie]) -> str:
    messages: list[str] = []
    others: list[str] = []
    for part in holders:
        assert part.member is not None and part.shape is not None
        present = member_of("(*value)", part.member) if part.member.optional else "true"
        (messages if part.shape.may_hold_a_message else others).append(present)
    if others:
        messages.append(f"(!decoder.options.messages_only && ({_any_of(others)}))")
    return _any_of(messages)


def _any_of(tests: list[str]) -> str:
    return "true" if "true" in tests else " || ".join(tests)
