"""Builds the model of a schema and of those that it imports."""

import re
from dataclasses import replace
from pathlib import Path

from .builtin_types import fill_builtin
from .model import Bounds, Directive, Enumerator, Kind, Member, PrivateIe, Schema, Storage, Type
from .private_ies import resolve_private_ie
from .syntax import (
    Attributes,
    Expression,
    Line,
    Location,
    SchemaError,
    parse_expression,
    parse_number,
    read_lines,
)

_KINDS = {
    "enum": Kind.ENUMERATION,
    "struct": Kind.RECORD,
    "record": Kind.RECORD,
    "message": Kind.RECORD,
    "choice": Kind.CHOICE,
    "family": Kind.FAMILY,
}
_SINGLE_LINES = ("type", "family", "import", "include", "part", "private")
_RESERVED_TYPES = {"Bits", "Borrow", "Bytes", "Encoded", "Extras", "List", "Null", "Octets", "Opt"}
_MAX_RELEASE = 255
_RESERVED_MEMBERS = {Kind.RECORD: {"extras"}, Kind.CHOICE: {"extras", "which", "unlisted"}}


class Loader:
    """Loads each schema once. `import NAME` finds NAME.schema in the search folders."""

    def __init__(self, folders: list[Path]) -> None:
        self._folders = folders
        self._loaded: dict[Path, Schema | None] = {}

    def load(self, file: Path) -> Schema:
        file = file.resolve()
        if file not in self._loaded:
            self._loaded[file] = None
            self._loaded[file] = _Resolver(self, file).resolve()
        schema = self._loaded[file]
        if schema is None:
            raise SchemaError(file, "it imports itself, directly or not")
        return schema

    def find(self, name: str, where: Location) -> Schema:
        for folder in [where.file.parent, *self._folders]:
            if (file := folder / f"{name}.schema").is_file():
                return self.load(file)
        raise SchemaError(where, f"there is no {name}.schema to import")

    @property
    def files(self) -> list[Path]:
        return [file for schema in self._loaded.values() if schema for file in schema.files]


class _Resolver:
    def __init__(self, loader: Loader, file: Path) -> None:
        self._loader = loader
        self._declarations: dict[str, Line] = {}
        self._layouts: dict[str, Line] = {}
        self._private_ies: list[Line] = []
        self._open: set[str] = set()
        self._containers: list[tuple[Type, Expression]] = []
        lines = read_lines(file)
        if not lines or lines[0].words[0] != "schema" or len(lines[0].words) < 2:
            raise SchemaError(Location(file, 1), "a schema starts with 'schema NAME'")
        name = lines[0].words[1]
        attributes = Attributes(lines[0].words[2:], lines[0].where)
        self._schema = Schema(
            name=name,
            attributes=attributes,
            namespace=attributes.text("namespace") or f"n1n2::{name}",
            header=attributes.text("header") or f"n1n2/{name}/messages.h",
            title=attributes.text("title") or name,
            encoding=attributes.text("encoding"),
            doc=lines[0].doc,
            release=_release(attributes),
            files=[file],
            all_attributes=[attributes],
        )
        if name != "core":
            self._schema.imports["core"] = loader.find("core", lines[0].where)
        self._collect(lines[1:])

    def resolve(self) -> Schema:
        for name, line in self._declarations.items():
            self._named(name, line.where)
        # A container may hold what holds it, so its content is looked up last.
        for container, content in self._containers:
            self._fill_container(container, content)
        types = self._schema.types
        self._schema.declared = [types[name] for name in self._declarations if name in types]
        for record in self._schema.declared:
            if record.family:
                record.family.records.append(record)
        for line in self._private_ies:
            self._schema.private_ies.append(self._private_ie(line))
        return self._schema

    def _collect(self, lines: list[Line]) -> None:
        for line in lines:
            keyword, where = line.words[0], line.where
            if keyword not in (*_KINDS, "type", "import", "include", "part", "layout", "private"):
                raise SchemaError(where, f"'{keyword}' starts no declaration")
            if len(line.words) < 2:
                raise SchemaError(where, f"'{keyword}' needs a name")
            name = line.words[1]
            if keyword in _SINGLE_LINES and line.body:
                raise SchemaError(line.body[0].where, f"'{keyword}' takes no indented lines")
            if keyword in ("import", "include", "part") and len(line.words) > 2:
                raise SchemaError(where, f"'{keyword}' takes one name")
            if keyword == "import":
                self._schema.imports[name] = self._loader.find(name, where)
            elif keyword == "include":
                self._schema.includes.append(name)
            elif keyword == "private":
                self._private_ies.append(line)
            elif keyword == "part":
                if (file := (where.file.parent / name).resolve()) in self._schema.files:
                    raise SchemaError(where, f"{name} is already a part")
                self._schema.files.append(file)
                self._collect(read_lines(file))
            elif keyword == "layout":
                if len(line.words) > 2 or self._layouts.setdefault(name, line) is not line:
                    raise SchemaError(where, "'layout' takes one name, which must be new")
            elif name in self._declarations:
                raise SchemaError(where, f"{name} is also at {self._declarations[name].where}")
            elif not re.fullmatch(r"[A-Z][A-Za-z0-9]*", name):
                raise SchemaError(where, f"'{name}' is not a type name such as InitialUeMessage")
            elif name in _RESERVED_TYPES and self._schema.name != "core":
                raise SchemaError(where, f"{name} would hide the core's type of that name")
            else:
                self._declarations[name] = line

    def _attributes(self, words: list[str], where: Location) -> Attributes:
        self._schema.all_attributes.append(Attributes(words, where))
        return self._schema.all_attributes[-1]

    def _named(self, name: str, where: Location) -> Type:
        schema = self._schema
        if found := schema.types.get(name) or schema.aliases.get(name):
            return found
        if name not in self._declarations:
            raise SchemaError(where, f"there is no type {name}")
        if name in self._open:
            raise SchemaError(where, f"{name} holds itself; only a container may do that")
        self._open.add(name)
        line = self._declarations[name]
        type_ = self._alias(line) if line.words[0] == "type" else self._composite(line)
        if type_.name != name or type_.schema is not schema:
            schema.aliases[name] = type_
            return type_
        type_.doc = line.doc
        type_.native = type_.attributes.flag("native")
        type_.standard_name = type_.attributes.text("standard")
        if notation := type_.attributes.text("notation"):
            type_.notation = f"{schema.namespace}::detail::{notation}_notation"
            if notation not in schema.notations:
                schema.notations.append(notation)
        schema.types[name] = type_
        return type_

    def _alias(self, line: Line) -> Type:
        if len(line.words) < 4 or line.words[2] != "=":
            raise SchemaError(line.where, "expected 'type Name = ...'")
        attributes = self._attributes(line.words[4:], line.where)
        expression = parse_expression(line.words[3], line.where)
        type_ = self._built_in(expression, attributes)
        if type_ is None:
            base = self._referenced(expression, line.where)
            if base.is_composite:
                attributes.text("standard")
                return base
            type_ = self._derived(base, attributes)
        type_.name = line.words[1]
        return type_

    def _derived(self, base: Type, attributes: Attributes) -> Type:
        type_ = replace(base, schema=self._schema, attributes=attributes, base=base, native=False)
        self._containers += [(type_, content) for old, content in self._containers if old is base]
        return type_

    def _built_in(self, expression: Expression, attributes: Attributes) -> Type | None:
        type_ = Type(Kind.NULL, self._schema, attributes, spelling=str(expression))
        if expression.name == "encoded" and len(expression.arguments) == 1:
            type_.kind, type_.builtin = Kind.ENCODED, "encoded"
            self._containers.append((type_, expression.arguments[0]))
            return type_
        where = attributes.where
        return type_ if fill_builtin(type_, expression, lambda e: self._type(e, where)) else None

    def _referenced(self, expression: Expression, where: Location) -> Type:
        if expression.arguments:
            raise SchemaError(where, f"'{expression}' is not a built-in type")
        prefix, dot, name = expression.name.rpartition(".")
        if not dot:
            return self._named(name, where)
        if prefix not in self._schema.imports:
            raise SchemaError(where, f"{prefix} is not imported")
        other = self._schema.imports[prefix]
        if found := other.types.get(name) or other.aliases.get(name):
            return found
        raise SchemaError(where, f"there is no type {name} in {prefix}")

    def _type(self, expression: Expression, where: Location) -> Type:
        """The type of a member or of an element. Equal spellings share one."""
        spelling = str(expression)
        if found := self._schema.unnamed.get(spelling):
            return found
        type_ = self._built_in(expression, Attributes([], where))
        if type_ is None:
            base = self._referenced(expression, where)
            if base.is_composite or base.schema is self._schema:
                return base
            type_ = self._derived(base, Attributes([], where))
            type_.name, type_.standard_name, type_.spelling = None, None, spelling
        self._schema.unnamed[spelling] = type_
        return type_

    def _fill_container(self, container: Type, content: Expression) -> None:
        prefix, dot, name = content.name.rpartition(".")
        if dot and name == "Pdu" and prefix not in self._schema.imports:
            container.foreign = prefix
            return
        container.element = self._referenced(content, container.where)
        if container.element.kind not in (Kind.RECORD, Kind.CHOICE, Kind.FAMILY):
            raise SchemaError(container.where, "a container holds a record, choice or family")

    def _composite(self, line: Line) -> Type:
        keyword, name = line.words[:2]
        attributes = self._attributes(line.words[2:], line.where)
        type_ = Type(_KINDS[keyword], self._schema, attributes, builtin=keyword, name=name)
        type_.has_extras = keyword in ("record", "message", "choice")
        if keyword == "enum":
            self._fill_enumeration(type_, line.body)
            return type_
        type_.release = _release(attributes) if keyword in ("message", "record") else None
        family = "Pdu" if keyword == "message" else attributes.text("family")
        if family is not None:
            type_.family = self._referenced(Expression(family), line.where)
            if type_.family.kind is not Kind.FAMILY or type_.kind is not Kind.RECORD:
                raise SchemaError(line.where, "only a record can join, and only a family")
        for inner in self._expanded(line.body):
            if inner.words[0].endswith(":"):
                type_.layout.append(self._member(type_, inner))
            else:
                directive = Directive(
                    inner.words[0], self._attributes(inner.words[1:], inner.where)
                )
                type_.layout.append(directive)
        type_.declared = type_.members
        # A choice sends one alternative, so its order stays that of the text, as Protobuf needs.
        if type_.kind is Kind.RECORD:
            _order_for_the_wire(type_)
        type_.bounds = Bounds(extensible=any(inner.words[0] == "..." for inner in line.body))
        return type_

    def _expanded(self, body: list[Line]) -> list[Line]:
        """With the lines of a layout in place of each `use`."""
        lines = []
        for line in body:
            if line.words[0] != "use":
                lines.append(line)
            elif len(line.words) == 2 and line.words[1] in self._layouts:
                lines += self._layouts[line.words[1]].body
            else:
                raise SchemaError(line.where, "'use' takes the name of a layout")
        return lines

    def _member(self, owner: Type, line: Line) -> Member:
        name, where = line.words[0][:-1], line.where
        _check_name(name, [member.name for member in owner.members], where)
        if name in _RESERVED_MEMBERS[owner.kind]:
            raise SchemaError(where, f"'{name}' is reserved")
        if len(line.words) < 2:
            raise SchemaError(where, f"{name} needs a type")
        optional = line.words[1].endswith("?")
        expression = parse_expression(line.words[1].removesuffix("?"), where)
        handle = expression.name == "handle" and len(expression.arguments) == 1
        if owner.kind is Kind.CHOICE and (optional or handle):
            raise SchemaError(where, "an alternative cannot be optional or a handle")
        type_ = self._type(expression.arguments[0] if handle else expression, where)
        if handle:
            storage = Storage.HANDLE
        elif type_.is_borrowed and (optional or owner.kind is Kind.CHOICE):
            storage = Storage.BORROWED
        else:
            storage = Storage.OPTIONAL if optional else Storage.PLAIN
        attributes = self._attributes(line.words[2:], where)
        default, secret = attributes.text("default"), attributes.flag("secret")
        return Member(
            name, type_, storage, attributes, line.doc, default, secret, _release(attributes)
        )

    def _private_ie(self, line: Line) -> PrivateIe:
        if len(line.words) < 3 or not line.words[1].endswith(":"):
            raise SchemaError(line.where, "expected 'private name: Type id=... in=...'")
        name = line.words[1][:-1]
        _check_name(name, [key.name for key in self._schema.private_ies], line.where)
        type_ = self._named(line.words[2], line.where)
        attributes = self._attributes(line.words[3:], line.where)
        return resolve_private_ie(self._schema, name, type_, attributes, line.doc)

    def _fill_enumeration(self, type_: Type, body: list[Line]) -> None:
        root_count = None
        for line in body:
            name, *rest = line.words
            if name == "..." and root_count is None and not rest:
                root_count = len(type_.enumerators)
                continue
            _check_name(name, [known.name for known in type_.enumerators], line.where)
            value = type_.enumerators[-1].value + 1 if type_.enumerators else 0
            if rest == ["="]:
                raise SchemaError(line.where, "expected 'name' or 'name = number'")
            if rest[:1] == ["="]:
                value, rest = parse_number(rest[1], line.where), rest[2:]
            release = _release(self._attributes(rest, line.where)) if rest else None
            type_.enumerators.append(Enumerator(name, value, line.doc, release))
        if not type_.enumerators[:root_count]:
            raise SchemaError(type_.where, "an enumeration needs an enumerator")
        upper = max(enumerator.value for enumerator in type_.enumerators[:root_count])
        if (width := type_.attributes.number("width")) is not None:
            if upper >= 2**width:
                raise SchemaError(type_.where, f"{upper} does not fit in {width} bits")
            upper = 2**width - 1
        type_.bounds = Bounds(0, upper, extensible=root_count is not None)


def _order_for_the_wire(type_: Type) -> None:
    """A member that was appended says `after=` where the wire has it earlier."""
    for member in type_.declared:
        if (previous := member.attributes.text("after")) is None:
            continue
        names = [line.name for line in type_.layout[: type_.layout.index(member)]]
        if previous not in names:
            raise SchemaError(member.where, f"there is no '{previous}' above this line")
        type_.layout.remove(member)
        type_.layout.insert(names.index(previous) + 1, member)


def _release(attributes: Attributes) -> int | None:
    """From `release=17`, or from `release=16..19` where it is not known which of them it was."""
    text = attributes.text("release")
    if text is None:
        return None
    first, dots, last = text.partition("..")
    lower, upper = (parse_number(end, attributes.where) for end in (first, last if dots else first))
    if not 1 <= lower <= upper <= _MAX_RELEASE:
        raise SchemaError(attributes.where, f"a release is 1 to {_MAX_RELEASE}, or a rising range")
    return upper


def _check_name(name: str, taken: list[str], where: Location) -> None:
    if not re.fullmatch(r"[a-z][a-z0-9_]*", name):
        raise SchemaError(where, f"'{name}' is not a name such as amf_ue_ngap_id")
    if name in taken:
        raise SchemaError(where, f"'{name}' is given twice")
