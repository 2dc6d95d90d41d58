"""A schema as the importer holds it: lines that it can print, and read back with their comments."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from .tokens import Asn1Error

_WORD = re.compile(r'#.*|(?:"[^"]*"|\((?:[^()]|\([^()]*\))*\)|[^\s"(#])+')


@dataclass(eq=False)
class Line:
    """A declaration, a member, an enumerator, or a directive such as `...`."""

    name: str
    keyword: str = ""
    """Of a declaration."""
    type: str = ""
    """Of a member, or of a `type` declaration."""
    optional: bool = False
    words: list[str] = field(default_factory=list)
    """The attributes."""
    body: list["Line"] = field(default_factory=list)
    comments: list[str] = field(default_factory=list)
    remark: str = ""
    """The comment at its end."""

    def get(self, key: str) -> str | None:
        values = (word.removeprefix(f"{key}=") for word in self.words if word.startswith(f"{key}="))
        return next(values, None)

    def put(self, key: str, value: str) -> None:
        keys = [word.partition("=")[0] for word in self.words]
        at = keys.index(key) if key in keys else len(keys)
        self.words[at : at + 1] = [f"{key}={value}"]

    def text(self, indent: str = "") -> str:
        type_ = self.type + "?" * self.optional
        if self.keyword:
            head = [self.keyword, self.name, f"= {type_}" if type_ else ""]
        else:
            head = [f"{self.name}: {type_}" if type_ else self.name]
        own = " ".join(filter(None, [*head, *self.words, self.remark]))
        lines = "".join(f"{indent}{line}\n" for line in [*self.comments, own])
        return lines + "".join(inner.text("  ") for inner in self.body)


@dataclass
class Schema:
    heading: Line
    declarations: dict[str, Line]

    def text(self) -> str:
        text, spaced = self.heading.text(), True
        for line in self.declarations.values():
            text += ("\n" if spaced or line.body else "") + line.text()
            spaced = bool(line.body)
        return text


def read_schema(file: Path) -> Schema:
    try:
        return parse_schema(file.read_text(encoding="utf-8-sig"), file)
    except OSError as error:
        raise Asn1Error(f"{file}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise Asn1Error(f"{file}: this is not UTF-8 text") from None


def parse_schema(text: str, file: Path) -> Schema:
    blocks: list[Line] = []
    comments: list[str] = []
    for number, source in enumerate(text.splitlines(), start=1):
        words = _WORD.findall(source)
        remark = words.pop() if words and words[-1].startswith("#") else ""
        if not words:
            comments += filter(None, [remark])
            continue
        is_inner = source[0].isspace() and bool(blocks)
        line = _inner_line(words) if is_inner else _declaration(words)
        if line is None or (line.keyword == "schema") == bool(blocks):
            raise Asn1Error(f"{file}:{number}: the importer cannot merge a schema with this line")
        line.comments, line.remark, comments = comments, remark, []
        (blocks[-1].body if is_inner else blocks).append(line)
    if not blocks:
        raise Asn1Error(f"{file}: there is no schema in it")
    return Schema(blocks[0], {line.name: line for line in blocks[1:]})


def _declaration(words: list[str]) -> Line | None:
    if len(words) < 2 or words[0] in ("part", "layout"):
        return None
    if words[0] != "type":
        return Line(words[1], words[0], words=words[2:])
    return Line(words[1], "type", words[3], words=words[4:]) if len(words) > 3 else None


def _inner_line(words: list[str]) -> Line | None:
    if not words[0].endswith(":"):
        return Line(words[0], words=words[1:])
    if len(words) < 2:
        return None
    return Line(words[0][:-1], "", words[1].removesuffix("?"), words[1].endswith("?"), words[2:])
