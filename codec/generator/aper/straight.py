"""Chooses the types that get straight-line functions, and spreads those over files."""

import re

from .. import cpp
from ..cpp import Code
from ..model import Kind, Schema, Type
from ..syntax import SchemaError
from .emitter import Coverage, is_number
from .reading import Reading
from .shape import item_identity, shape_of
from .writing import Writing

_STRUCTURED = (Kind.RECORD, Kind.CHOICE, Kind.LIST)
_DEREFERENCE = re.compile(r"(?<![\w>])\(\*([\w.>-]+)\)(\.)?")


class StraightLine:
    """A function covers all of one open type: a message, a transfer, an IE or a list's item."""

    def __init__(self, schema: Schema, hot: list[Type]) -> None:
        self._schema = schema
        self._coverage = Coverage(hot)
        types = [*schema.types.values(), *schema.unnamed.values()]
        self._contained = {type_.element for type_ in types if type_.kind is Kind.ENCODED}
        contents = self._contained | {type_.element for type_ in types if item_identity(type_)}
        self._callees: dict[Type, list[Type]] = {}
        for type_ in hot:
            if type_.is_message or type_ in contents:
                if not self._coverage.can_stand_alone(type_):
                    raise SchemaError(type_.where, f"{type_.name} cannot have straight-line code")
                self._add(type_)

    def _add(self, type_: Type) -> None:
        shape = shape_of(type_) if type_.kind is Kind.RECORD else None
        ies = shape.ies if shape and shape.slot == "ies" else []
        self._callees[type_] = [it.type for it in ies if self._coverage.covers_ie(type_, it)]
        for callee in self._callees[type_]:
            self._add(callee)

    def has_functions(self, type_: Type) -> bool:
        """Whether the interpreter can call them. Those of simple types are only ever inlined."""
        return type_ in self._callees and type_.kind in _STRUCTURED

    def is_decoded_alone(self, type_: Type) -> bool:
        """Whether it has functions, and is all of a PDU's value or of a container."""
        return self.has_functions(type_) and (type_.is_message or type_ in self._contained)

    def declare(self, code: Code) -> None:
        code.line("namespace aper = n1n2::detail::aper;")
        code.line("using n1n2::detail::Decoder, n1n2::detail::Encoder;")
        code.line()
        for type_ in filter(self.has_functions, self._callees):
            name = cpp.local_name(type_)
            code.line(f"std::remove_pointer_t<aper::StraightRead> read_{name};")
            code.line(f"std::remove_pointer_t<aper::StraightWrite> write_{name};")

    def define(self, parts: list[Code]) -> None:
        shares: list[dict[Type, Code]] = [{} for _ in parts]
        for type_ in filter(self.has_functions, self._callees):
            lightest = min(shares, key=lambda share: sum(len(it.lines) for it in share.values()))
            lightest[type_] = self._functions(type_, "")
        containers = [*self._schema.types.values(), *self._schema.unnamed.values()]
        for part, share in zip(parts, shares, strict=True):
            self.declare(part)
            for type_ in containers:
                if type_.kind is Kind.ENCODED:
                    part.line(f"extern const reflect::Type {cpp.table(type_)};")
            part.line()
            called = dict.fromkeys(callee for type_ in share for callee in self._callees[type_])
            with part.namespace(""):
                for type_ in called:
                    if not self.has_functions(type_):
                        part.extend(self._functions(type_, "N1N2_STRAIGHT_INLINE "))
            for functions in share.values():
                part.extend(functions)

    def _functions(self, type_: Type, prefix: str) -> Code:
        local, name = cpp.local_name(type_), cpp.type_name(type_, self._schema)
        code = Code()
        reading = Reading(self._schema, self._coverage)
        reading.whole(type_)
        code.line(f"{prefix}bool read_{local}(")
        decoder = "Decoder& decoder" if _uses(reading.code, "decoder") else "Decoder&"
        value = "void* value" if _uses(reading.code, "out") else "void*"
        with code.block(f"    {decoder}, const std::uint8_t* p, const std::uint8_t* end, {value})"):
            if _uses(reading.code, "out"):
                code.line(f"auto& out = *static_cast<{name}*>(value);")
            _write_body(code, reading.code)
        code.line()
        if is_number(type_):
            return code
        writing = Writing(self._schema, self._coverage)
        writing.whole(type_)
        code.line(f"{prefix}std::uint8_t* write_{local}(")
        with code.block("    Encoder& encoder, const void* value, std::uint8_t* p)"):
            code.line(f"const auto& in = *static_cast<const {name}*>(value);")
            _write_body(code, writing.code)
        code.line()
        return code


def _uses(code: Code, variable: str) -> bool:
    return re.search(rf"\b{variable}\b", "\n".join(code.lines)) is not None


def _write_body(code: Code, body: Code) -> None:
    if _uses(body, "bits"):
        code.line("std::uint64_t bits = 0;")
    if _uses(body, "phase"):
        code.line("unsigned phase = 0;")
    for text in body.lines:
        # `(*x)` is simplest to generate everywhere, and `x->y`, `x` and `*x` to read.
        text = re.sub(r"&\(\*(record\d+)\)(?!\.)", r"\1", text)
        while (plainer := _DEREFERENCE.sub(_without_parentheses, text)) != text:
            text = plainer
        _write_statement(code, text)


def _without_parentheses(match: re.Match[str]) -> str:
    return f"{match[1]}->" if match[2] else f"*{match[1]}"


def _write_statement(code: Code, text: str) -> None:
    """Breaks a long line after its commas, and before what an `if` returns."""
    statement = text.lstrip()
    indent = text[: len(text) - len(statement)]
    if len(text) + 2 <= cpp.COLUMNS:
        code.line(text)
    elif guarded := re.fullmatch(r"(if .*) (return \w+;)", statement):
        _write_statement(code, f"{indent}{guarded[1]} {{")
        code.line(f"{indent}  {guarded[2]}")
        code.line(f"{indent}}}")
    else:
        first, *pieces = re.split(r"(?<=,) |(?<= =) |(?<=\|\|) ", statement)
        line = indent + first
        for piece in pieces:
            if len(line) + len(piece) + 3 > cpp.COLUMNS:
                code.line(line)
                line = f"{indent}    {piece}"
            else:
                line += f" {piece}"
        code.line(line)
