"""Turns parsed modules into the declarations of a schema."""

from pathlib import Path

from . import names
from .parser import Component, Constraint, Ie, Modules, Type
from .schema import Line, parse_schema
from .tokens import Asn1Error, Token

# Types that the core has a better form for, as the protocols of the family spell them.
_BINDINGS = {
    "Criticality": "core.Criticality",
    "PLMNIdentity": "core.Plmn",
    "PLMNidentity": "core.Plmn",
    "PLMN-Identity": "core.Plmn",
    "TransportLayerAddress": "core.TransportAddressBits",
}
_PLAIN = {
    "NULL": "null",
    "BOOLEAN": "bool",
    "OBJECT IDENTIFIER": "object_identifier",
    "UTF8String": "text",
}
_STRINGS = {"PrintableString": "printable", "VisibleString": "visible"}
_COMPOSITES = {"SEQUENCE": "record", "CHOICE": "choice", "ENUMERATED": "enum"}
_IES = "ProtocolIE-Container"
_EXTENSIONS = "ProtocolExtensionContainer"
_SINGLE = ("ProtocolIE-SingleContainer", "ProtocolIE-Single-Container")
_KINDS = ["InitiatingMessage", "SuccessfulOutcome", "UnsuccessfulOutcome"]
_MAX_NUMBER_BITS = 64
_MAX_NUMBER_OCTETS = 4

_ENVELOPE = """\
schema envelope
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
record PrivateIe standard=PrivateIE-Field
  id: PrivateIeId
  criticality: core.Criticality
  value: octets
"""


class Converter:
    def __init__(self, modules: Modules, bindings: dict[str, str], renames: dict[str, str]) -> None:
        self._modules = modules
        self._bindings = _BINDINGS | bindings
        self._renames = renames
        self._declarations = parse_schema(_ENVELOPE, Path(__file__)).declarations
        self._private_ie = self._declarations.pop("PrivateIe")
        self._headings = {
            message: [f"procedure={self._number(procedure.code)}", kind, procedure.criticality]
            for procedure in modules.procedures
            for kind, message in procedure.messages.items()
        }
        for name in bindings | renames:
            if name not in modules.types:
                raise Asn1Error(f"there is no type {name} to bind or rename")

    def convert(self) -> dict[str, Line]:
        # Messages come first, since they are what a reader looks for.
        for standard in sorted(self._modules.types, key=lambda it: it not in self._headings):
            type_ = self._modules.types[standard]
            if self._is_envelope(type_):
                self._take_envelope(type_)
            else:
                self._declare(self._name(standard), standard, type_)
        return self._declarations

    def _name(self, standard: str) -> str:
        return self._renames.get(standard) or names.type_name(standard)

    def _is_envelope(self, type_: Type) -> bool:
        """Whether this is the PDU or one of its three kinds, which the runtime knows."""
        return any(
            (inner := component.type) is not None
            and (inner.name.startswith("&") or inner.name == "InitiatingMessage")
            for component in type_.components
        )

    def _take_envelope(self, type_: Type) -> None:
        """F1AP's PDU has a fourth alternative in the place of the extension marker."""
        parts = [it.type.name for it in type_.components if it.type is not None]
        is_pdu = type_.name == "CHOICE"
        if (parts[:3] != _KINDS or len(parts) > 4) if is_pdu else len(parts) != 3:
            raise type_.token.error("this envelope of a message is not that of NGAP or F1AP")
        if is_pdu and len(parts) == len(type_.components):
            self._declarations["MessageKind"].body.pop()

    def _declare(self, name: str, standard: str | None, type_: Type) -> None:
        line = Line(
            name, "type", words=[] if standard in (None, name) else [f"standard={standard}"]
        )
        if self._declarations.setdefault(name, line) is not line:
            raise type_.token.error(f"two types would both be called {name}; see --rename")
        if standard in self._bindings:
            line.type = self._bindings[standard]
        elif type_.name in (_IES, *_SINGLE):
            # On the wire, a container is a record or a choice that has nothing else.
            line.keyword = "record" if type_.name == _IES else "choice"
            line.body = self._container(line, Component(type_.token, type_), set())
        elif type_.name in _COMPOSITES:
            line.keyword = "message" if standard in self._headings else _COMPOSITES[type_.name]
            line.words += self._headings.get(standard or "", [])
            line.body = self._body(line, type_)
        elif item := self._only_item(type_):
            line.type = self._bounded("list", type_.constraint, self._name(item.type.name))
            line.words += self._identity(item)
        elif values := self._values(type_):
            line.type = self._bounded("int", type_.constraint)
            line.words += values
        else:
            line.type = self._expression(type_, f"{name}Item")

    def _only_item(self, list_: Type) -> Ie | None:
        """The IE of a list of single containers, if they can hold but one, which is a record."""
        single = list_.element if list_.name == "SEQUENCE OF" else None
        if single is None or single.name not in _SINGLE or single.object_set is None:
            return None
        ies = self._ies(single.object_set)
        held = self._modules.types.get(ies[0].type.name) if len(ies) == 1 else None
        return ies[0] if held is not None and held.name == "SEQUENCE" else None

    def _values(self, type_: Type) -> list[str]:
        """The ranges of an integer that is a union."""
        if type_.name != "INTEGER" or not type_.constraint or len(type_.constraint.ranges) < 2:
            return []
        ends = [dict.fromkeys(map(self._number, pair)) for pair in type_.constraint.ranges]
        return ["values=" + ",".join("..".join(map(str, pair)) for pair in ends)]

    def _body(self, owner: Line, type_: Type) -> list[Line]:
        taken = {names.member_name(it.name.text) for it in type_.components if it.type}
        slots = _SINGLE if owner.keyword == "choice" else (_IES, _EXTENSIONS)
        lines: list[Line] = []
        for component in type_.components:
            if component.name.text == "...":
                if any(line.name == "..." for line in lines):
                    raise component.name.error("a second extension marker is not supported")
                lines.append(Line("..."))
            elif component.type is None:
                lines.append(Line(names.member_name(component.name.text)))
            elif component.type.name in slots:
                lines += self._container(owner, component, taken)
            else:
                name = names.member_name(component.name.text)
                lines.append(self._member(owner, name, component.type, component.optional))
        return lines

    def _container(self, owner: Line, slot: Component, taken: set[str]) -> list[Line]:
        assert slot.type is not None
        kind = slot.type.name
        if (slot.optional and kind != _EXTENSIONS) or not slot.type.object_set:
            raise slot.name.error(f"{kind} is not supported in this place")
        words = ["mandatory"] if kind == _EXTENSIONS and not slot.optional else []
        lines = [Line("ies" if kind == _IES else "extensions", words=words)]
        for ie in self._ies(slot.type.object_set):
            name = names.member_name(ie.id.text.removeprefix("id-"))
            name += "_ie" if name in taken else ""
            taken.add(name)
            # An extension is optional whatever its presence, since an older peer cannot send it.
            may_lack = kind == _EXTENSIONS or (kind == _IES and ie.presence.text != "mandatory")
            lines.append(self._member(owner, name, ie.type, may_lack))
            lines[-1].words += self._identity(ie)
        return lines

    def _identity(self, ie: Ie) -> list[str]:
        return [f"id={self._number(ie.id)}", ie.criticality.text]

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

    def _member(self, owner: Line, name: str, type_: Type, optional: bool) -> Line:
        expression = self._expression(type_, owner.name + names.type_name(name.replace("_", "-")))
        words = ["secret"] if type_.name.endswith("SecurityKey") else []
        return Line(name, "", expression, optional, words)

    def _expression(self, type_: Type, name_if_needed: str) -> str:
        needs_attributes = self._only_item(type_) or self._values(type_)
        if type_.name in (*_COMPOSITES, _IES, *_SINGLE) or needs_attributes:
            self._declare(name_if_needed, None, type_)
            return name_if_needed
        if type_.name in _PLAIN:
            return _PLAIN[type_.name]
        if type_.name == "PrivateIE-Container":
            self._declarations["PrivateIe"] = self._private_ie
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
            return self._name(type_.name)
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
