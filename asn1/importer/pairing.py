"""Finds what two releases of a protocol have in common.

Names change between releases, so a message is known by its procedure, an IE by its id, any other
member by its position, and a type by the places where it is used as well as by its name.
"""

import re
from dataclasses import dataclass, field

from .schema import Line, Schema
from .tokens import Asn1Error

CONTAINERS = ("ies", "extensions")
CRITICALITIES = ("reject", "ignore", "notify")
_MESSAGE_KINDS = {"initiating", "successful", "unsuccessful"}
_HOLDER = re.compile(r"(list|encoded)\(((?:[^(),]|\(.*\))+)(.*)\)")


@dataclass
class Parts:
    """The body of a declaration, by the rule that places each line on the wire."""

    root: list[Line] = field(default_factory=list)
    """With the container and the extension marker."""
    ies: list[Line] = field(default_factory=list)
    additions: list[Line] = field(default_factory=list)

    @staticmethod
    def of(declaration: Line) -> "Parts":
        parts = Parts()
        for line in declaration.body:
            if line.get("id") is not None:
                parts.ies.append(line)
            elif parts.root and parts.root[-1].name == "...":
                parts.additions.append(line)
            else:
                parts.root.append(line)
        return parts


def counterparts(old: Line, new: Line) -> list[tuple[Line | None, Line]]:
    """Each line of the newer body, with the older line that it is, if there is one."""
    before, after = Parts.of(old), Parts.of(new)
    if [_role(line) for line in before.root] != [_role(line) for line in after.root]:
        raise _incompatible(old)
    by_id = {line.get("id"): line for line in before.ies}
    known = dict(zip(after.additions, before.additions, strict=False))
    return [
        *zip(before.root, after.root, strict=True),
        *((by_id.get(line.get("id")), line) for line in after.ies),
        *((known.get(line), line) for line in after.additions),
    ]


def _role(line: Line) -> object:
    if not line.type and line.name in (*CONTAINERS, "..."):
        return line.name, "mandatory" in line.words
    return line.optional


def _incompatible(old: Line) -> Asn1Error:
    return Asn1Error(f"{old.name} is encoded differently in the two releases, so they cannot share")


def _procedure(message: Line) -> object:
    return message.get("procedure"), frozenset(message.words) & _MESSAGE_KINDS


def _standard_name(declaration: Line) -> str:
    return declaration.get("standard") or declaration.name


class Pairing:
    """Pairs of declarations that are the same on the wire. One may be in several."""

    def __init__(self, old: Schema, new: Schema) -> None:
        self._old, self._new = old.declarations, new.declarations
        self.pairs: dict[tuple[Line, Line], None] = {}
        messages = {_procedure(it): it for it in self._old.values() if it.keyword == "message"}
        by_standard = {_standard_name(it): it for it in self._old.values()}
        for line in self._new.values():
            if line.keyword == "message":
                earlier = messages.get(_procedure(line))
            else:
                earlier = by_standard.get(_standard_name(line)) or self._old.get(line.name)
            if earlier is not None:
                self._declarations(earlier, line)

    def _declarations(self, old: Line, new: Line) -> None:
        if (old, new) in self.pairs:
            return
        if (old.keyword == "type") != (new.keyword == "type"):
            self._types(old.type or old.name, new.type or new.name, old)
            return
        if old.keyword != new.keyword or old.get("id") != new.get("id"):
            raise _incompatible(old)
        self.pairs[old, new] = None
        self._types(old.type, new.type, old)
        for before, after in counterparts(old, new):
            if before is not None:
                self._types(before.type, after.type, old)

    def _types(self, old: str, new: str, owner: Line) -> None:
        before, after = self._old.get(old), self._new.get(new)
        if before and after:
            self._declarations(before, after)
        elif before and before.type:
            self._types(before.type, new, owner)
        elif after and after.type:
            self._types(old, after.type, owner)
        elif (held := _HOLDER.fullmatch(old)) and (holds := _HOLDER.fullmatch(new)):
            if (held[1], held[3]) != (holds[1], holds[3]):
                raise _incompatible(owner)
            self._types(held[2], holds[2], owner)
        elif _as_octets(old) != _as_octets(new):
            raise _incompatible(owner)


def _as_octets(type_: str) -> str:
    """Saying what an OCTET STRING contains does not change its encoding."""
    return "octets" if type_.startswith("encoded(") else type_
