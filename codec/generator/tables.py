"""Writes the reflection tables of a schema, with its encoding's tables among them."""

from . import cpp
from .cpp import Code
from .encoding import Encoding
from .model import Bounds, Enumerator, Holding, Kind, Member, Schema, Storage, Type


def start_source(schema: Schema, encoding: Encoding, purpose: str) -> Code:
    code = cpp.start_file(schema, purpose)
    code.line()
    for header in filter(None, ["n1n2/core.h", encoding.runtime_header, schema.header]):
        code.line(f"#include <{header}>")
    code.line()
    return code


def write_tables(schema: Schema, encoding: Encoding) -> str:
    code = start_source(schema, encoding, f"The tables that describe the types of {schema.title}.")
    types = [*schema.types.values(), *schema.unnamed.values()]
    composites: list[tuple[Type, list[str]]] = []
    with code.namespace(f"{schema.namespace}::detail"):
        code.line("using reflect::Enumerator, reflect::Field, reflect::Holding, reflect::Kind;")
        code.line("using reflect::Storage, reflect::Type;")
        code.line()
        for type_ in types:
            if not type_.is_composite:
                code.line(f"extern const Type {cpp.table(type_)};")
        encoding.write_prelude(code)
        for type_ in types:
            code.line()
            initializers = _write_parts(code, type_, encoding)
            if type_.is_composite:
                composites.append((type_, initializers))
            else:
                code.wrapped(f"constinit const Type {cpp.table(type_)} = {{", initializers, "};")
        if schema.encoding:
            code.line()
            _write_type_list(code, "named_types", list(schema.types.values()))
        elif schema.declared:
            code.line()
            _write_type_list(code, "named_types", schema.declared)
    with code.namespace("n1n2::reflect"):
        code.line(f"using namespace {schema.namespace}::detail;")
        for type_, initializers in composites:
            code.line()
            code.line(f"constinit const Type Described<{cpp.type_name(type_, None)}>::type =")
            code.wrapped("    {", initializers, "};")
    with code.namespace(schema.namespace):
        if schema.encoding:
            _write_protocol(code, schema, encoding)
        else:
            _write_schema(code, schema)
    return code.text()


def _write_type_list(code: Code, name: str, types: list[Type]) -> None:
    with code.block(f"constexpr const Type* {name}[] =", "};"):
        for type_ in types:
            code.line(f"&{cpp.table(type_)},")


def _write_parts(code: Code, type_: Type, encoding: Encoding) -> list[str]:
    """Writes the arrays that a type's table points at, and returns that table's initializers."""
    local, name = cpp.local_name(type_), cpp.type_name(type_, None)
    if type_.members:
        with code.block(f"constexpr Field {local}_fields[] =", "};"):
            for member in type_.members:
                code.wrapped("{", _field(type_, member, encoding), "},")
    if type_.enumerators:
        entries = [_enumerator(known) for known in type_.enumerators]
        code.wrapped(f"constexpr Enumerator {local}_enumerators[] = {{", entries, "};")
    if type_.records:
        _write_type_list(code, f"{local}_members", type_.records)
    if _has_defaults(type_):
        code.line(f"constexpr {name} {local}_initial{{}};")
    if type_.native:
        _write_native_checks(code, type_)
    wire = encoding.write_wire(code, type_)
    bounds, is_record = type_.bounds, type_.kind is Kind.RECORD
    return _initializers(
        name=type_.name and cpp.string(type_.name),
        standard_name=type_.standard_name and cpp.string(type_.standard_name),
        kind=f"Kind::{type_.kind.value}",
        holding=type_.holding is not Holding.VIEW and f"Holding::{type_.holding.value}",
        is_signed=bounds.lower < 0 and "true",
        extensible=bounds.extensible and "true",
        form=wire.form and f"static_cast<std::uint8_t>({wire.form})",
        alignment=f"alignof({name})",
        release=type_.release is not None and str(type_.release),
        size=f"sizeof({name})",
        has_extras=type_.has_extras and "true",
        flat=_is_flat(type_) and "true",
        bucket=type_.is_composite and "bucket",
        extras_offset=type_.has_extras and is_record and f"offsetof({name}, extras)",
        id=wire.id,
        min=bounds.lower != Bounds().lower and cpp.number(bounds.lower),
        max=bounds.upper is not None and cpp.number(bounds.upper),
        fields=bool(type_.members) and f"{local}_fields",
        indirect_fields=is_record and _indirect_fields(type_),
        enumerators=bool(type_.enumerators) and f"{local}_enumerators",
        members=bool(type_.records) and f"{local}_members",
        element=type_.element is not None and f"&{cpp.table(type_.element)}",
        foreign=type_.foreign and cpp.string(type_.foreign),
        family=type_.family is not None and f"&{cpp.table(type_.family)}",
        notation=type_.notation and f"&{type_.notation}",
        initial=_has_defaults(type_) and f"&{local}_initial",
        protocol=type_.schema.encoding and f"&{type_.schema.namespace}::protocol",
        wire=wire.table,
    )


def _initializers(**values: str | bool | None) -> list[str]:
    return [f".{key} = {value}" for key, value in values.items() if value]


def _field(owner: Type, member: Member, encoding: Encoding) -> list[str]:
    identity = encoding.identity(owner, member)
    offset = f"offsetof({cpp.type_name(owner, None)}, {cpp.identifier(member.name)})"
    return _initializers(
        name=cpp.string(member.name),
        type=f"&{cpp.table(member.type)}",
        offset="n1n2::detail::choice_payload_offset" if owner.kind is Kind.CHOICE else offset,
        storage=member.storage is not Storage.PLAIN and f"Storage::{member.storage.value}",
        criticality=identity.criticality and f"n1n2::Criticality::{identity.criticality}",
        secret=member.secret and "true",
        implied=encoding.is_implied(owner, member) and "true",
        id=identity.id is not None and str(identity.id),
        release=member.release is not None and str(member.release),
        omissible=identity.omissible and "true",
    )


def _enumerator(known: Enumerator) -> str:
    release = f", {known.release}" if known.release else ""
    return f"{{{cpp.string(known.name)}, {known.value}{release}}}"


def _is_flat(type_: Type) -> bool:
    if type_.kind in (Kind.OCTETS, Kind.TEXT, Kind.LIST):
        is_by_value = type_.holding in (Holding.FIXED, Holding.SMALL)
        return is_by_value and (type_.element is None or _is_flat(type_.element))
    if type_.kind in (Kind.BITS, Kind.CHOICE, Kind.ENCODED, Kind.FAMILY) or type_.has_extras:
        return False
    return all(_is_flat_member(member) for member in type_.members)


def _is_flat_member(member: Member) -> bool:
    return member.storage in (Storage.PLAIN, Storage.OPTIONAL) and _is_flat(member.type)


def _indirect_fields(record: Type) -> str | None:
    bits = {min(n, 63) for n, member in enumerate(record.members) if not _is_flat_member(member)}
    return f"{sum(1 << bit for bit in bits):#x}" if bits else None


def _has_defaults(type_: Type) -> bool:
    return type_.kind is Kind.RECORD and any(
        member.default is not None or (not member.optional and _has_defaults(member.type))
        for member in type_.members
    )


def _write_native_checks(code: Code, type_: Type) -> None:
    """Stops the build when a hand-written type and its declaration drift apart."""
    name = cpp.type_name(type_, None)
    if not type_.is_composite:
        code.line(f"static_assert(sizeof({name}) == sizeof({cpp.definition(type_, None)}));")
    for enumerator in type_.enumerators:
        spelled = f"{name}::{cpp.identifier(enumerator.name)}"
        code.line(f"static_assert(static_cast<std::uint32_t>({spelled}) == {enumerator.value});")
    for member in type_.members:
        actual = f"decltype({name}::{cpp.identifier(member.name)})"
        code.line(f"static_assert(std::is_same_v<{actual}, {cpp.member_type(member, None)}>);")
    if type_.members:
        # A structured binding compiles only if the schema lists every member.
        names = [f"m{index}" for index in range(len(type_.members) + type_.has_extras)]
        with code.block(f"inline void lists_every_member(const {name}& value)"):
            code.line(f"[[maybe_unused]] const auto& [{', '.join(names)}] = value;")


def _write_protocol(code: Code, schema: Schema, encoding: Encoding) -> None:
    pdu = schema.types.get("Pdu")
    initializers = _initializers(
        name=cpp.string(schema.name),
        title=cpp.string(schema.title),
        pdu=pdu is not None and f"&{cpp.table(pdu)}",
        types="detail::named_types",
        decode=encoding.decode_function,
        encode=encoding.encode_function,
        oldest_release=schema.release is not None and str(schema.release),
        rules=f"&{encoding.value_rules}",
    )
    code.wrapped("constinit const reflect::Protocol protocol = {", initializers, "};")


def _write_schema(code: Code, schema: Schema) -> None:
    """What <n1n2/reflect/names.h> calls a Schema. Several may share a namespace."""
    initializers = _initializers(
        name=cpp.string(schema.name),
        title=cpp.string(schema.title),
        types=bool(schema.declared) and "detail::named_types",
    )
    variable = f"const reflect::Protocol {schema.name}_schema"
    code.line(f"extern {variable};")
    code.wrapped(f"constinit {variable} = {{", initializers, "};")
