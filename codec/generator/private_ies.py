"""The keys of IEs that a schema adds to another's records. Mirrors <n1n2/private_ie.h>."""

from . import cpp
from .cpp import Code
from .model import Kind, PrivateIe, Schema, Type
from .syntax import Attributes, SchemaError

_ENTERPRISE_SHIFT = 16
_INSTANCE_SHIFT = 24


def resolve_private_ie(
    schema: Schema, name: str, type_: Type, attributes: Attributes, doc: list[str]
) -> PrivateIe:
    where = attributes.where
    if type_.schema.encoding is None or schema.encoding is None:
        raise SchemaError(where, "a private IE needs a schema, and a type, with an encoding")
    places = [place.partition(".") for place in attributes.required("in").split(",")]
    protocol = schema.imports.get(places[0][0])
    if protocol is None or not protocol.encoding or any(it[0] != protocol.name for it in places):
        raise SchemaError(where, "'in' names one imported protocol, or records of one")
    carriers = []
    for _, _, record in filter(lambda place: place[1], places):
        carrier = protocol.types.get(record) or protocol.aliases.get(record)
        if carrier is None or carrier.kind is not Kind.RECORD or not carrier.has_extras:
            raise SchemaError(where, f"there is no record {record} in {protocol.name}")
        carriers.append(carrier)
    id_ = _number(attributes, "id", 0xFFFF)
    if id_ is None:
        raise SchemaError(where, "'id=' is needed here")
    criticality = None
    if protocol.encoding == "aper":
        criticality = attributes.one_of("reject", "ignore", "notify") or "ignore"
    elif (enterprise := _number(attributes, "enterprise", 0xFFFE)) is not None:
        id_ |= enterprise << _ENTERPRISE_SHIFT
    else:
        id_ |= (_number(attributes, "instance", 0xF) or 0) << _INSTANCE_SHIFT
    return PrivateIe(name, type_, id_, criticality, protocol, carriers, doc)


def _number(attributes: Attributes, key: str, most: int) -> int | None:
    number = attributes.number(key)
    if number is not None and not 0 <= number <= most:
        raise SchemaError(attributes.where, f"'{key}' must be 0 to {most}")
    return number


def write_key(code: Code, schema: Schema, key: PrivateIe) -> None:
    table = cpp.table(key.type)
    initializers = [
        f".name = {cpp.string(f'{schema.name}.{key.name}')}",
        f".type = &{'' if key.type.is_composite else 'detail::'}{table}",
        f".id = {key.id}",
    ]
    if key.criticality:
        initializers.append(f".criticality = n1n2::Criticality::{key.criticality}")
    initializers.append(f".protocol = &{key.protocol.namespace}::protocol")
    code.line()
    if key.carriers or not key.type.is_composite:
        with code.namespace("detail"):
            if not key.type.is_composite:
                code.line(f"extern const reflect::Type {table};")
            if key.carriers:
                tables = [f"&{cpp.table(carrier)}" for carrier in key.carriers]
                opening = f"inline constexpr const reflect::Type* {key.name}_carriers[] = {{"
                code.wrapped(opening, tables, "};")
                initializers.append(f".carriers = detail::{key.name}_carriers")
    code.comment(key.doc)
    declared = f"PrivateIeKey<{cpp.type_name(key.type, schema)}> {cpp.identifier(key.name)}"
    code.wrapped(f"inline constexpr {declared} = {{{{", initializers, "}};")
