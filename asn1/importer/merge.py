"""Joins the schema of a release to that of the releases before it."""

import re

from .pairing import CONTAINERS, CRITICALITIES, Pairing, Parts, counterparts
from .schema import Line, Schema
from .tokens import Asn1Error


def merge(old: Schema, new: Schema) -> Schema:
    """Appends to `old` what `new` adds. All that was there keeps its name, place and type."""
    mark, pairs = _mark_for(old, new), Pairing(old, new).pairs
    _mark_new_roots(new, {later for _, later in pairs}, mark)
    earlier = {later: first for first, later in reversed(pairs)}
    for before, after in pairs:
        _take_criticality(before, after)
        _merge_body(before, after, mark)
    for line in new.declarations.values():
        if line not in earlier:
            if (
                old.declarations.setdefault(line.name, line) is not line
                and line.keyword == "message"
            ):
                raise Asn1Error(f"{line.name} is another procedure's message in the older release")
        elif line.name not in old.declarations:
            old.declarations[line.name] = Line(line.name, "type", earlier[line].name)
    old.heading.name = new.heading.name
    old.heading.put("title", new.heading.get("title") or old.heading.name)
    return old


def mark(old: Schema, new: Schema) -> Schema:
    """Leaves `new` as it is, but for marks on what `old` lacks."""
    text, pairs = _mark_for(old, new), Pairing(old, new).pairs
    _mark_new_roots(new, {later for _, later in pairs}, text)
    for before, after in pairs:
        _put_mark(after, before.get("release"))
        for known, line in counterparts(before, after):
            _put_mark(line, known.get("release") if known else text)
    new.heading.put("release", old.heading.get("release") or "")
    return new


def _mark_for(old: Schema, new: Schema) -> str | None:
    """What is new came after the last release that `old` knows, and no later than `new`."""
    first, last = old.heading.get("release"), new.heading.get("release")
    if first is None or last is None:
        raise Asn1Error("both schemas must state their release; see --release")
    lines = [inner for line in old.declarations.values() for inner in (line, *line.body)]
    marks = [first, *filter(None, (line.get("release") for line in lines))]
    if not all(re.fullmatch(r"(\d+\.\.)?\d+", text) for text in marks):
        raise Asn1Error("the older schema has a release that is no number or range")
    known = max(int(text.rpartition(".")[2]) for text in marks)
    if int(last) < known:
        raise Asn1Error(f"release {last} is older than the schema, which has release {known}")
    if last == first:
        return None
    return f"{known + 1}..{last}" if known + 1 < int(last) else last


def _put_mark(line: Line, text: str | None) -> None:
    if text is not None:
        line.put("release", text)


def _mark_new_roots(new: Schema, known: set[Line], text: str | None) -> None:
    """Messages, and records that travel on their own. The rest lies below a marked member."""
    lines = [inner for line in new.declarations.values() for inner in (line, *line.body)]
    held = {name for line in lines for name in re.findall(r"(?<!encoded\()\b\w+", line.type)}
    for line in new.declarations.values():
        if line.keyword in ("message", "record") and line not in known and line.name not in held:
            _put_mark(line, text)


def _take_criticality(old: Line, new: Line) -> None:
    for latest in filter(CRITICALITIES.__contains__, new.words):
        old.words = [latest if word in CRITICALITIES else word for word in old.words]


def _merge_body(old: Line, new: Line, mark: str | None) -> None:
    previous = next((line for line in old.body if line.name in CONTAINERS and not line.type), None)
    for known, line in counterparts(old, new):
        is_ie = line.get("id") is not None
        if known is None:
            known = _copy_for(old, line, mark)
            if is_ie and previous:
                _append_ie(old, known, previous)
            else:
                old.body.append(known)
        elif is_ie:
            _take_criticality(known, line)
            if line.optional and not known.optional and "omissible" not in known.words:
                known.words.append("omissible")
        previous = known if is_ie else previous


def _copy_for(owner: Line, line: Line, mark: str | None) -> Line:
    # A program that was written for the older release does not set it, so it cannot be mandatory.
    optional = bool(line.type) and owner.keyword != "choice"
    copy = Line(line.name, "", line.type, optional, [*line.words])
    while copy.name in (other.name for other in owner.body):
        copy.name += "_new"
    _put_mark(copy, mark)
    return copy


def _append_ie(owner: Line, ie: Line, previous: Line) -> None:
    """As the last member, which says so if its place on the wire is another."""
    end = len(owner.body) - (owner.body[-1].name == "...")
    moved = any(line.get("after") for line in Parts.of(owner).ies)
    if owner.keyword != "choice" and (moved or owner.body[end - 1] is not previous):
        ie.put("after", previous.name)
    owner.body.insert(end, ie)
