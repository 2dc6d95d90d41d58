"""Writes parsed modules as schema text."""

from . import names
from .parser import Component, Constraint, Ie, Modules, Type
from .tokens import Asn1Error, Token

# Types that the core has a better form for. Every protocol of the family has these.
_BINDINGS = {
    "Criticality": "core.Criticality",
    "PLMNIdentity": "core.Plmn",
    "TransportLayerAddress": "core.TransportAddressBits",
}
_SECRET_TYPES = {"SecurityKey"}
_PLAIN = {"NULL": "null", "BOOLEAN": "bool", "OBJECT IDENTIFIER": "octets", "UTF8String": "text"}
_STRINGS = {"PrintableString": "printable", "VisibleString": "visible"}
_COMPOSITES = {"SEQUENCE": "record", "CHOICE": "choice", "ENUMERATED": "enum"}
_CONTAINERS = {
    "ProtocolIE-Container": ("record", "ies", False),
    "ProtocolExtensionContainer": ("record", "extensions", True),
    "ProtocolIE-SingleContainer": ("choice", "extensions", False),
}
_MAX_NUMBER_BITS = 64
_MAX_NUMBER_OCTETS = 4

_ENVELOPE = """\
family Pdu

enum MessageKind
  initiating_message
  successful_outcome
  unsuccessful_outcome
  ...

## A message of a procedure that this release does not know.
message UnknownMessage unknown
  kind: MessageKind
  procedure_code: u8
  criticality: core.Criticality
  value: octets
"""
_PRIVATE_IE = """\
record PrivateIe standard=PrivateIE-Field
  id: PrivateIeId
  criticality: core.Criticality
  value: octets
"""


class Converter:
    def __init__(self, modules: Modules, bindings: dict[str, str]) -> None:
        self._modules = modules
        self._bindings = _BINDINGS | bindings
        self._blocks: dict[str, str] = {}
        self._headings = {
            message: f" procedure={self._number(procedure.code)} {kind} {procedure.criticality}"
            for procedure in modules.procedures
            for kind, message in procedure.messages.items()
        }
        for name in bindings:
            if name not in modules.types:
                raise Asn1Error(f"there is no type {name} to bind")

    def convert(self, name: str, title: str) -> str:
        # Messages come first, since they are what a reader looks for.
        for standard in sorted(self._modules.types, key=lambda it: it not in self._headings):
            type_ = self._modules.types[standard]
            if not self._is_envelope(type_):
                self._declare(names.type_name(standard), standard, type_)
        text = f'schema {name} encoding=aper title="{title}"\n\n{_ENVELOPE}'
        spaced = True
        for block in self._blocks.values():
            is_long = block.count("\n") > 1
            text += ("\n" if spaced or is_long else "") + block
            spaced = is_long
        return text

    def _is_envelope(self, type_: Type) -> bool:
        """Whether this is the PDU or one of its three kinds, which the runtime knows."""
        return any(
            (inner := component.type) is not None
            and (inner.name.startswith("&") or inner.name == "InitiatingMessage")
            for component in type_.components
        )

    def _declare(self, name: str, standard: str | None, type_: Type) -> None:
        if name in self._blocks:
            raise type_.token.error(f"two types would both be called {name}")
        self._blocks[name] = ""
        attributes = f" standard={standard}" if standard not in (None, name) else ""
        if standard in self._bindings:
            lines = [f"type {name} = {self._bindings[standard]}{attributes}"]
        elif type_.name not in _COMPOSITES:
            lines = [f"type {name} = {self._expression(type_, f'{name}Item')}{attributes}"]
        elif standard in self._headings:
            lines = [f"message {name}{attributes}{self._headings[standard]}"]
            lines += self._body(name, "record", type_)
        else:
            lines = [f"{_COMPOSITES[type_.name]} {name}{attributes}"]
            lines += self._body(name, _COMPOSITES[type_.name], type_)
        self._blocks[name] = "\n  ".join(lines) + "\n"

    def _body(self, owner: str, keyword: str, type_: Type) -> list[str]:
        taken = {names.member_name(it.name.text) for it in type_.components if it.type}
        lines = []
        for component in type_.components:
            if component.name.text == "...":
                if "..." in lines:
                    raise component.name.error("a second extension marker is not supported")
                lines.append("...")
            elif component.type is None:
                lines.append(names.member_name(component.name.text))
            elif component.type.name in _CONTAINERS:
                lines += self._container(owner, keyword, component, taken)
            else:
                name = names.member_name(component.name.text)
                lines.append(self._member(owner, name, component.type, component.optional))
        return lines

    def _container(self, owner: str, keyword: str, slot: Component, taken: set[str]) -> list[str]:
        assert slot.type is not None
        owner_keyword, directive, optional = _CONTAINERS[slot.type.name]
        if keyword != owner_keyword or slot.optional != optional or not slot.type.object_set:
            raise slot.name.error(f"{slot.type.name} is not supported in this place")
        lines = [directive]
        for ie in self._ies(slot.type.object_set):
            name = names.member_name(ie.id.text.removeprefix("id-"))
            name += "_ie" if name in taken else ""
            taken.add(name)
            # An extension is optional whatever its presence, since an older peer cannot send it.
            may_lack = optional or (keyword == "record" and ie.presence.text != "mandatory")
            member = self._member(owner, name, ie.type, may_lack)
            lines.append(f"{member} id={self._number(ie.id)} {ie.criticality.text}")
        return lines

    def _ies(self, name: Token, within: tuple[str, ...] = ()) -> list[Ie]:
        if name.text in within:
            raise name.error(f"{name.text} includes itself")
        if name.text not in self._modules.ie_sets:
            raise name.error(f"there is no set of IEs called {name.text}")
        return [
            ie
            for entry in self._modules.ie_sets[name.text]
            for ie in (
                self._ies(entry, (*within, name.text)) if isinstance(entry, Token) else [entry]
            )
        ]

    def _member(self, owner: str, name: str, type_: Type, optional: bool) -> str:
        expression = self._expression(type_, owner + names.type_name(name.replace("_", "-")))
        secret = " secret" if type_.name in _SECRET_TYPES else ""
        return f"{name}: {expression}{'?' if optional else ''}{secret}"

    def _expression(self, type_: Type, name_if_needed: str) -> str:
        if type_.name in _COMPOSITES:
            self._declare(name_if_needed, None, type_)
            return name_if_needed
        if type_.name in _PLAIN:
            return _PLAIN[type_.name]
        if type_.name == "PrivateIE-Container":
            self._blocks["PrivateIe"] = _PRIVATE_IE
            return "list(PrivateIe, 1..65535)"
        if type_.element is not None:
            element = self._expression(type_.element, name_if_needed)
            if type_.name == "SEQUENCE OF":
                return self._bounded("list", type_.constraint, element)
            return f"encoded({element})"
        if type_.name in ("BIT STRING", "OCTET STRING"):
            return self._string(type_)
        if type_.name in _STRINGS:
            return self._bounded(_STRINGS[type_.name], type_.constraint)
        if type_.name == "INTEGER" and type_.constraint is not None:
            return self._bounded("int", type_.constraint)
        if type_.name in self._modules.types and type_.constraint is None:
            return names.type_name(type_.name)
        raise type_.token.error(f"{type_.name} is not defined, or not supported in this form")

    def _string(self, type_: Type) -> str:
        is_bits = type_.name == "BIT STRING"
        if type_.constraint is not None and not type_.constraint.extensible:
            lower, upper = self._limits(type_.constraint)
            if lower == upper and 0 < lower <= (
                _MAX_NUMBER_BITS if is_bits else _MAX_NUMBER_OCTETS
            ):
                return f"{'bit' if is_bits else 'octet'}_number({lower})"
            if lower == upper and not (is_bits and lower % 8):
                return f"array({lower // 8 if is_bits else lower})"
        return self._bounded("bits" if is_bits else "octets", type_.constraint)

    def _bounded(self, word: str, constraint: Constraint | None, *first: str) -> str:
        arguments = list(first)
        if constraint is not None:
            lower, upper = self._limits(constraint)
            arguments.append(str(lower) if lower == upper else f"{lower}..{upper}")
            arguments += ["..."] * constraint.extensible
        return f"{word}({', '.join(arguments)})" if arguments else word

    def _limits(self, constraint: Constraint) -> tuple[int, int]:
        """The one range that covers a union, which is all that PER sees of it."""
        ends = [self._number(end) for pair in constraint.ranges for end in pair]
        return min(ends), max(ends)

    def _number(self, token: Token) -> int:
        if token.text.lstrip("-").isdigit():
            return int(token.text)
        if token.text not in self._modules.numbers:
            raise token.error(f"there is no number called {token.text}")
        return self._modules.numbers[token.text]
