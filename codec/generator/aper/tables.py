"""The aligned-PER part of a schema's tables."""

from .. import cpp
from ..cpp import Code
from ..encoding import Encoding, Identity, Wire
from ..model import Kind, Member, Schema, Type
from ..syntax import SchemaError
from .shape import (
    check_supported,
    criticality,
    ie_id,
    is_fixed_string,
    is_plmn,
    item_identity,
    shape_of,
    valid_ranges,
)
from .straight import StraightLine

_MESSAGE_KINDS = ("initiating", "successful", "unsuccessful")


class Aper(Encoding):
    runtime_header = "n1n2/detail/aper_straight.h"
    decode_function = "n1n2::detail::aper::decode"
    encode_function = "n1n2::detail::aper::encode"
    value_rules = "n1n2::detail::aper::value_rules"

    def __init__(self, schema: Schema, hot: list[Type]) -> None:
        super().__init__(schema, hot)
        self._straight = StraightLine(schema, hot)

    def identity(self, owner: Type, member: Member) -> Identity:
        id_ = ie_id(member)
        if id_ is None:
            return Identity()
        is_mandatory = owner.kind is Kind.RECORD and not member.optional
        omissible = is_mandatory and member.attributes.flag("omissible")
        return Identity(id_, criticality(member.attributes), omissible)

    def write_prelude(self, code: Code) -> None:
        code.line()
        self._straight.declare(code)

    def write_wire(self, code: Code, type_: Type) -> Wire:
        check_supported(type_)
        if type_.kind is Kind.FAMILY:
            return self._write_procedures(code, type_)
        if is_fixed_string(type_) or is_plmn(type_):
            return Wire(form=f"aper::Form::{'plmn' if is_plmn(type_) else 'fixed_string'}")
        if type_.builtin == "object_identifier":
            return Wire(form="aper::Form::object_identifier")
        values = self._layout(type_) if type_.kind in (Kind.RECORD, Kind.CHOICE) else {}
        id_ = _message_id(type_)
        if id_ is not None:
            values["criticality"] = f"n1n2::Criticality::{criticality(type_.attributes)}"
            assert type_.family is not None
            values["first_octet"] = id_ % len(_MESSAGE_KINDS) << _kind_shift(type_.family)
            values["procedure_code"] = id_ // len(_MESSAGE_KINDS)
        name = cpp.local_name(type_)
        if item := item_identity(type_):
            values |= {"criticality": f"n1n2::Criticality::{item[1]}", "item_id": item[0]}
        if self._straight.has_functions(type_):
            values |= {"read": f"read_{name}", "write": f"write_{name}"}
        if self._straight.is_decoded_alone(type_):
            values["decode"] = f"aper::decode_straight<{cpp.type_name(type_, None)}, read_{name}>"
        if ranges := valid_ranges(type_):
            pairs = [f"{{{cpp.number(low)}, {cpp.number(high)}}}" for low, high in ranges]
            code.wrapped(f"constexpr n1n2::detail::Range {name}_values[] = {{", pairs, "};")
            values["values"] = f"{name}_values"
        if not values:
            return Wire()
        initializers = [f".{key} = {value}" for key, value in values.items()]
        code.wrapped(f"constexpr aper::Layout {name}_layout = {{", initializers, "};")
        form = "aper::Form::single_containers" if item else None
        return Wire(form, None if id_ is None else str(id_), f"&{name}_layout")

    def write_straight_line(self, parts: list[Code]) -> None:
        self._straight.define(parts)

    def _layout(self, type_: Type) -> dict[str, object]:
        shape = shape_of(type_)
        values: dict[str, object] = {"root_count": len(shape.root)}
        if shape.slot:
            values |= {
                "ie_count": len(shape.ies),
                "slot": f"aper::Slot::{'mandatory_' * shape.slot_is_mandatory}{shape.slot}",
                "slot_position": shape.slot_position,
            }
        if type_.kind is Kind.RECORD and shape.flagged:
            values["optional_count"] = len(shape.flagged)
        if type_.kind is Kind.RECORD and (mandatory := sum(not it.optional for it in shape.ies)):
            values["mandatory_ie_count"] = mandatory
        return values

    def _write_procedures(self, code: Code, family: Type) -> Wire:
        by_id: dict[int | None, Type] = {}
        for message in family.records:
            if (first := by_id.setdefault(_message_id(message), message)) is not message:
                raise SchemaError(message.where, f"{first.name} is the same message")
        if None not in by_id:
            raise SchemaError(family.where, "the family needs one message that is 'unknown'")
        name = cpp.local_name(family)
        messages = [by_id.get(id_) for id_ in range(max(it or 0 for it in by_id) + 1)]
        with code.block(f"constexpr const Type* {name}_by_id[] =", "};"):
            for known in messages:
                code.line(f"&{cpp.table(known)}," if known else "nullptr,")
        low_ies = [_low_ies(known) if known else "{}" for known in messages]
        code.wrapped(f"constexpr aper::LowIes {name}_low_ies[] = {{", low_ies, "};")
        unknown = f"&{cpp.table(by_id[None])}"
        parts = [f"{name}_by_id", f"{name}_low_ies", unknown, str(_kind_shift(family))]
        code.wrapped(f"constexpr aper::Procedures {name}_procedures = {{", parts, "};")
        return Wire(table=f"&{name}_procedures")


def _low_ies(message: Type) -> str:
    ids = [id_ for member in shape_of(message).ies if (id_ := ie_id(member)) is not None]
    words = [sum(1 << id_ % 64 for id_ in ids if id_ // 64 == word) for word in range(2)]
    return f"{{{{{words[0]:#x}, {words[1]:#x}}}}}"


def _kind_shift(family: Type) -> int:
    """The kind of message takes two bits, after an extension bit if its enumeration has one."""
    unknown = [it for it in family.records if it.attributes.flag("unknown")]
    kinds = [first.type for message in unknown for first in message.members[:1]]
    return 5 if all(kind.bounds.extensible for kind in kinds) else 6


def _message_id(type_: Type) -> int | None:
    if not type_.is_message or type_.attributes.flag("unknown"):
        return None
    code, kind = type_.attributes.number("procedure"), type_.attributes.one_of(*_MESSAGE_KINDS)
    if code is None or kind is None or not 0 <= code <= 255:
        raise SchemaError(
            type_.where, f"a message needs procedure=0..255 and one of {_MESSAGE_KINDS}"
        )
    return code * len(_MESSAGE_KINDS) + _MESSAGE_KINDS.index(kind)
