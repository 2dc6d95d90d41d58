"""Writes the header that users include: a struct, class or enumeration for each type."""

from . import cpp
from .cpp import Code
from .model import Holding, Kind, Member, Schema, Storage, Type
from .private_ies import write_key

_BUCKET_COUNT = 64


def write_header(schema: Schema) -> str:
    code = cpp.start_file(schema, " ".join(schema.doc) or f"The types of {schema.title}.")
    code.line("#pragma once")
    code.line()
    for header in _includes(schema):
        code.line(f"#include <{header}>")
    code.line()
    types = [*schema.types.values(), *schema.unnamed.values()]
    for foreign in sorted({type_.foreign for type_ in types if type_.foreign}):
        with code.namespace(f"n1n2::{foreign}"):
            code.line("class Pdu;")
    with code.namespace(schema.namespace):
        _write_declarations(code, schema, types)
    with code.namespace("n1n2::reflect"):
        composites = [type_ for type_ in schema.types.values() if type_.is_composite]
        for place, type_ in enumerate(composites):
            _write_described(code, type_, place % _BUCKET_COUNT)
    if schema.encoding:
        with code.namespace(schema.namespace):
            _write_entry_points(code, schema)
            for key in schema.private_ies:
                write_key(code, schema, key)
    return code.text()


def _write_described(code: Code, type_: Type, bucket: int) -> None:
    members = f"static const Type type; enum {{ bucket = {bucket} }};"
    if type_.family:
        members += f" using Family = {cpp.type_name(type_.family, None)};"
    code.line(f"template <> struct Described<{cpp.type_name(type_, None)}> {{ {members} }};")


def _includes(schema: Schema) -> list[str]:
    imported = [other.header for name, other in schema.imports.items() if name != "core"]
    core = "n1n2/reflect/type.h" if schema.name == "core" else "n1n2/core.h"
    imported += ["n1n2/private_ie.h"] * bool(schema.private_ies)
    return sorted({core, *imported, *schema.includes})


def _write_declarations(code: Code, schema: Schema, types: list[Type]) -> None:
    if not f"{schema.namespace}::".startswith("n1n2::"):
        code.line("using namespace ::n1n2;")
    contents = [type_.element for type_ in types if type_.kind is Kind.ENCODED and type_.element]
    for content in dict.fromkeys(contents):
        if content.schema is schema:
            code.line(f"{'struct' if content.kind is Kind.RECORD else 'class'} {content.name};")
    writers = {
        Kind.ENUMERATION: _write_enumeration,
        Kind.RECORD: _write_record,
        Kind.CHOICE: _write_choice,
        Kind.FAMILY: _write_family,
    }
    for type_ in schema.types.values():
        if not type_.native:
            code.line()
            code.comment(_description(type_))
            writers.get(type_.kind, _write_alias)(code, type_)
    code.line()
    for name, target in schema.aliases.items():
        code.line(f"using {name} = {cpp.type_name(target, schema)};")
    if schema.notations:
        with code.namespace("detail"):
            for notation in schema.notations:
                code.line(f"extern const reflect::Notation {notation}_notation;")


def _description(type_: Type) -> list[str]:
    """The schema's comment, after the specification's name and the bounds."""
    facts = [type_.standard_name or ""]
    if not type_.is_composite and type_.base is None:
        facts.append(type_.spelling)
    heading = ": ".join(fact for fact in facts if fact)
    return ([f"{heading}."] if heading else []) + type_.doc


def _write_alias(code: Code, type_: Type) -> None:
    code.line(f"using {type_.name} = {cpp.definition(type_, type_.schema)};")


def _write_enumeration(code: Code, type_: Type) -> None:
    with code.block(f"enum class {type_.name} : {cpp.integer_type(type_)}", "};"):
        for enumerator in type_.enumerators:
            code.comment(enumerator.doc)
            code.line(f"{cpp.identifier(enumerator.name)} = {enumerator.value},")


def _write_family(code: Code, type_: Type) -> None:
    with code.block(f"class {type_.name} : public OneOf<{type_.name}>", "};"):
        code.label("public:")
        code.line("using OneOf::OneOf;")


def _write_record(code: Code, type_: Type) -> None:
    with code.block(f"struct {type_.name}", "};"):
        for member in type_.declared:
            code.comment(member.doc)
            name = cpp.identifier(member.name)
            code.line(f"{cpp.member_type(member, type_.schema)} {name}{{{_default(member)}}};")
        if type_.has_extras:
            code.line("const Extras* extras{};")
        elif _is_comparable(type_):
            code.line(
                f"friend bool operator==(const {type_.name}&, const {type_.name}&) = default;"
            )


def _default(member: Member) -> str:
    if member.default is not None and member.type.kind is Kind.ENUMERATION:
        return f"{cpp.type_name(member.type, None)}::{cpp.identifier(member.default)}"
    return member.default or ""


def _is_comparable(type_: Type) -> bool:
    """Whether `==` on the members compares values, not handles or addresses."""
    if type_.kind in (Kind.CHOICE, Kind.ENCODED, Kind.FAMILY) or type_.has_extras:
        return False
    if type_.holding is Holding.POOLED:
        return False
    if type_.kind is Kind.LIST and type_.element:
        return type_.holding is Holding.SMALL and _is_comparable(type_.element)
    return all(
        member.storage is not Storage.HANDLE and _is_comparable(member.type)
        for member in type_.members
    )


def _write_choice(code: Code, type_: Type) -> None:
    with code.block(f"class {type_.name}", "};"):
        code.label("public:")
        names = ["unlisted", *(cpp.identifier(member.name) for member in type_.members)]
        code.wrapped("enum class Which : std::uint16_t {", names, "};")
        code.line("constexpr Which which() const { return Which{head_.which}; }")
        code.line("constexpr const Extras* extras() const { return head_.extras; }")
        code.line("constexpr void set_extras(const Extras* extras) { head_.extras = extras; }")
        for which, member in enumerate(type_.members, start=1):
            code.line()
            _write_alternative(code, type_, member, which)
        code.line()
        code.label("private:")
        code.line("n1n2::detail::ChoiceHead head_;")
        with code.block("union Held", "} held_;"):
            code.line("constexpr Held() : unlisted{} {}")
            code.line("const void* unlisted;")
            for member in type_.members:
                held = cpp.type_name(member.type, type_.schema)
                held = f"const {held}*" if member.storage is Storage.BORROWED else held
                code.line(f"{held} {cpp.identifier(member.name)};")


def _write_alternative(code: Code, choice: Type, member: Member, which: int) -> None:
    name, held = cpp.identifier(member.name), cpp.type_name(member.type, choice.schema)
    borrowed = member.storage is Storage.BORROWED
    parameter = f"Borrow<{held}> value" if borrowed else f"const {held}& value"
    if member.type.kind is Kind.NULL:
        parameter += " = {}"
    code.comment(member.doc)
    with code.block(f"static {choice.name} {name}({parameter})"):
        code.line(f"{choice.name} choice;")
        code.line(f"choice.head_.which = {which};")
        code.line(f"choice.held_.{name} = {'value.get()' if borrowed else 'value'};")
        code.line("return choice;")
    with code.block(f"const {held}* as_{member.name}() const"):
        code.line(
            f"return head_.which == {which} ? {'' if borrowed else '&'}held_.{name} : nullptr;"
        )


def _write_entry_points(code: Code, schema: Schema) -> None:
    code.line("/// For a Registry, and for finding a type by its name.")
    code.line("extern const reflect::Protocol protocol;")
    code.line()
    code.line("using n1n2::decode;")
    code.line("using n1n2::encode;")
    code.line("using n1n2::has;")
    if "Pdu" in schema.types:
        code.line()
        code.line(f"/// Decodes any message of {schema.title}.")
        code.line("inline Decoded<Pdu> decode(")
        options = "const DecodeOptions& options = n1n2::detail::default_decode_options"
        with code.block(f"    Bytes wire, Arena& arena, {options})"):
            code.line("return n1n2::decode<Pdu>(wire, arena, options);")
