"""Parses the ASN.1 that the RAN application protocols use.

Their container types and object classes follow one convention, so these are recognised by name
and their definitions are passed over.
"""

from dataclasses import dataclass, field
from pathlib import Path

from .tokens import Stream, Token, tokenize

_LIST = "ProtocolIE-ContainerList"


@dataclass
class Constraint:
    """The values or sizes of the root, as ranges whose ends may be names."""

    ranges: list[tuple[Token, Token]] = field(default_factory=list)
    extensible: bool = False


@dataclass
class Component:
    """A member, an alternative or an enumerator; or, with the name `...`, the marker."""

    name: Token
    type: "Type | None" = None
    optional: bool = False


@dataclass
class Type:
    name: str
    """A keyword such as `BIT STRING` or `SEQUENCE OF`, or the name of another type."""
    token: Token
    constraint: Constraint | None = None
    components: list[Component] = field(default_factory=list)
    element: "Type | None" = None
    """What a SEQUENCE OF repeats, or what an OCTET STRING contains."""
    arguments: list[Token] = field(default_factory=list)
    """Those of a parameterised type."""

    @property
    def object_set(self) -> Token | None:
        """The IEs of a container."""
        return self.arguments[-1] if self.arguments else None


@dataclass
class Ie:
    id: Token
    criticality: Token
    type: Type
    presence: Token


@dataclass
class Procedure:
    code: Token
    criticality: str
    messages: dict[str, str]
    """The type of each of `initiating`, `successful` and `unsuccessful` that there is."""


@dataclass
class Modules:
    types: dict[str, Type] = field(default_factory=dict)
    numbers: dict[str, int] = field(default_factory=dict)
    ie_sets: dict[str, list[Ie | Token]] = field(default_factory=dict)
    """A token stands for the IEs of another set."""
    procedures: list[Procedure] = field(default_factory=list)
    container_lists: dict[str, list[Token]] = field(default_factory=dict)
    """The two bounds of each parameterised type that is a ProtocolIE-ContainerList."""


def parse(files: list[Path]) -> Modules:
    modules = Modules()
    for file in files:
        stream = Stream(tokenize(file))
        _module(stream, modules)
        while stream.peek().text:
            _module(stream, modules)
    for type_ in modules.types.values():
        _expand_container_lists(type_, modules)
    return modules


def _expand_container_lists(type_: Type, modules: Modules) -> None:
    """Spells each as the list of single containers that it stands for."""
    for component in type_.components:
        if component.type is not None:
            _expand_container_lists(component.type, modules)
    bounds = type_.arguments[:2] if type_.name == _LIST else modules.container_lists.get(type_.name)
    if bounds is not None and len(bounds) == 2:
        type_.element = Type("ProtocolIE-SingleContainer", type_.token, arguments=type_.arguments)
        type_.name, type_.constraint = "SEQUENCE OF", Constraint([(bounds[0], bounds[1])])


def _module(stream: Stream, modules: Modules) -> None:
    stream.take()
    if stream.peek().text == "{":
        stream.braced()
    stream.expect("DEFINITIONS", "AUTOMATIC", "TAGS", "::=", "BEGIN")
    for clause in ("EXPORTS", "IMPORTS"):
        if stream.accept(clause):
            while stream.take().text != ";":
                pass
    while not stream.accept("END"):
        _assignment(stream, modules)


def _assignment(stream: Stream, modules: Modules) -> None:
    name = stream.take()
    if stream.peek().text == "{":
        stream.braced()
        stream.expect("::=")
        body = _type(stream)
        if body.name == _LIST:
            modules.container_lists[name.text] = body.arguments[:2]
        elif not any(it.startswith(("Protocol", "PrivateIE")) for it in (name.text, body.name)):
            raise name.error(f"the parameterised type {name.text} is not supported")
    elif stream.accept("::="):
        if stream.accept("CLASS"):
            stream.braced()
            stream.expect("WITH", "SYNTAX")
            stream.braced()
        elif modules.types.setdefault(name.text, type_ := _type(stream)) is not type_:
            raise name.error(f"{name.text} is defined twice")
    else:
        _governed(name, stream, modules)


def _governed(name: Token, stream: Stream, modules: Modules) -> None:
    """A number, an object or a set of objects."""
    governor = stream.take().text
    stream.expect("::=")
    if stream.peek().text != "{":
        value = stream.take()
        if not value.text.lstrip("-").isdigit():
            raise value.error(f"expected a number, not '{value.text}'")
        modules.numbers[name.text] = int(value.text)
    elif governor.endswith(("-PROTOCOL-IES", "-PROTOCOL-EXTENSION", "-PRIVATE-IES")):
        modules.ie_sets[name.text] = _ie_set(stream)
    elif not governor.endswith("-ELEMENTARY-PROCEDURE"):
        raise name.error(f"objects of {governor} are not supported")
    elif name.text[0].islower():
        modules.procedures.append(_procedure(stream))
    else:
        stream.braced()


def _ie_set(stream: Stream) -> list[Ie | Token]:
    entries: list[Ie | Token] = []
    stream.expect("{")
    while not stream.accept("}"):
        if stream.accept("{"):
            stream.expect("ID")
            id_ = stream.take()
            stream.expect("CRITICALITY")
            criticality = stream.take()
            if not stream.accept("TYPE"):
                stream.expect("EXTENSION")
            type_ = _type(stream)
            stream.expect("PRESENCE")
            entries.append(Ie(id_, criticality, type_, stream.take()))
            stream.expect("}")
        elif (token := stream.take()).text not in ("|", ",", "..."):
            entries.append(token)
    return entries


def _procedure(stream: Stream) -> Procedure:
    stream.expect("{")
    messages = {}
    for kind, noun in [
        ("INITIATING", "MESSAGE"),
        ("SUCCESSFUL", "OUTCOME"),
        ("UNSUCCESSFUL", "OUTCOME"),
    ]:
        if stream.accept(kind):
            stream.expect(noun)
            messages[kind.lower()] = stream.take().text
    stream.expect("PROCEDURE", "CODE")
    code = stream.take()
    criticality = stream.take().text if stream.accept("CRITICALITY") else "ignore"
    stream.expect("}")
    return Procedure(code, criticality, messages)


def _type(stream: Stream) -> Type:
    token = stream.take()
    type_ = Type(token.text, token)
    if token.text in ("BIT", "OCTET", "OBJECT"):
        type_.name += f" {stream.take().text}"
    if stream.accept("."):
        # A field of an object class: only containers and the PDU's envelope have these.
        type_.name = stream.take().text
        if stream.accept("("):
            while stream.take().text != ")":
                pass
    elif token.text == "SEQUENCE" and stream.peek().text != "{":
        type_.name = "SEQUENCE OF"
        _constrain(stream, type_)
        stream.expect("OF")
        type_.element = _type(stream)
    elif token.text in ("SEQUENCE", "CHOICE", "ENUMERATED"):
        type_.components = _components(stream, typed=token.text != "ENUMERATED")
    else:
        if stream.peek().text == "{":
            # A container's arguments, or the named values of an integer, which PER ignores.
            type_.arguments = [it for it in stream.braced() if it.text not in ("{", "}", ",")]
        _constrain(stream, type_)
    return type_


def _components(stream: Stream, typed: bool) -> list[Component]:
    components: list[Component] = []
    stream.expect("{")
    while not stream.accept("}"):
        if components:
            stream.expect(",")
        component = Component(stream.take())
        if component.name.text != "...":
            if not component.name.text[0].islower():
                raise component.name.error(f"'{component.name.text}' is not supported here")
            if typed:
                component.type = _type(stream)
                component.optional = stream.accept("OPTIONAL")
        components.append(component)
        if stream.peek().text not in (",", "}"):
            raise stream.peek().error(f"'{stream.peek().text}' is not supported here")
    return components


def _constrain(stream: Stream, type_: Type) -> None:
    if not stream.accept("("):
        return
    if stream.accept("CONTAINING"):
        type_.element = _type(stream)
    elif stream.accept("SIZE"):
        stream.expect("(")
        type_.constraint = _ranges(stream)
        stream.expect(")")
        if stream.accept(","):
            stream.expect("...")
            type_.constraint.extensible = True
    else:
        type_.constraint = _ranges(stream)
    stream.expect(")")


def _ranges(stream: Stream) -> Constraint:
    constraint = Constraint()
    while True:
        if stream.accept("..."):
            if not constraint.ranges:
                raise stream.peek().error("a constraint needs a root before its '...'")
            constraint.extensible = True
        else:
            lower = stream.take()
            upper = stream.take() if stream.accept("..") else lower
            # Only the root decides the encoding (X.691 §13.1).
            if not constraint.extensible:
                constraint.ranges.append((lower, upper))
        if not (stream.accept("|") or stream.accept(",")):
            return constraint
