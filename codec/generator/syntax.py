"""Reads schema text into lines and blocks, without judging what they mean."""

import re
from dataclasses import dataclass, field
from pathlib import Path


@dataclass(frozen=True)
class Location:
    file: Path
    line: int

    def __str__(self) -> str:
        return f"{self.file}:{self.line}"


class SchemaError(Exception):
    """A fault in the user's schema. It stops the generator."""

    def __init__(self, where: Location | Path, reason: str) -> None:
        super().__init__(f"{where}: {reason}")


def parse_number(text: str, where: Location) -> int:
    try:
        return int(text, 0)
    except ValueError:
        raise SchemaError(where, f"expected a number, not '{text}'") from None


class Attributes:
    """The `key=value` and `flag` words of a line. One that nothing asks for is an error."""

    def __init__(self, words: list[str], where: Location) -> None:
        self.where = where
        self._values: dict[str, str | None] = {}
        self._asked: set[str] = set()
        for word in words:
            key, equals, value = word.partition("=")
            if key in self._values:
                raise SchemaError(where, f"'{key}' is given twice")
            self._values[key] = value.strip('"') if equals else None

    def flag(self, key: str) -> bool:
        self._asked.add(key)
        if self._values.get(key) is not None:
            raise SchemaError(self.where, f"'{key}' takes no value")
        return key in self._values

    def text(self, key: str) -> str | None:
        self._asked.add(key)
        if key in self._values and self._values[key] is None:
            raise SchemaError(self.where, f"'{key}' needs a value")
        return self._values.get(key)

    def required(self, key: str) -> str:
        value = self.text(key)
        if value is None:
            raise SchemaError(self.where, f"'{key}=' is needed here")
        return value

    def number(self, key: str) -> int | None:
        value = self.text(key)
        return None if value is None else parse_number(value, self.where)

    def one_of(self, *keys: str) -> str | None:
        """The one flag among `keys` that is given."""
        given = [key for key in keys if self.flag(key)]
        if len(given) > 1:
            raise SchemaError(self.where, f"{' and '.join(given)} exclude each other")
        return given[0] if given else None

    def check_all_asked(self) -> None:
        for key in self._values:
            if key not in self._asked:
                raise SchemaError(self.where, f"'{key}' means nothing here")


@dataclass
class Line:
    words: list[str]
    where: Location
    doc: list[str]
    """The `##` comments before the line and at its end, which reach the header."""
    body: list["Line"] = field(default_factory=list)


@dataclass(frozen=True)
class Expression:
    """A type as it is written: `list(Item, 1..16)` has a name and two arguments."""

    name: str
    arguments: tuple["Expression", ...] = ()

    def __str__(self) -> str:
        if not self.arguments:
            return self.name
        return f"{self.name}({', '.join(map(str, self.arguments))})"


def read_lines(file: Path) -> list[Line]:
    """The unindented lines of a file, each with the indented ones below it as its body."""
    blocks: list[Line] = []
    doc: list[str] = []
    for number, text in enumerate(read_text(file).splitlines(), start=1):
        where = Location(file, number)
        if control := re.search(r"[\x00-\x08\x0e-\x1f\x7f]", text):
            raise SchemaError(where, f"there is a control character, {control[0]!r}")
        words, comment = _split(text, where)
        if comment.startswith("##"):
            doc.append(comment[2:].strip())
        if not words:
            continue
        line = Line(words, where, doc)
        doc = []
        if not text[0].isspace():
            blocks.append(line)
        elif blocks:
            blocks[-1].body.append(line)
        else:
            raise SchemaError(where, "an indented line needs a declaration above it")
    return blocks


def read_text(file: Path) -> str:
    """A text file in UTF-8, or in UTF-16 with a byte order mark."""
    try:
        data = file.read_bytes()
        return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except OSError as error:
        raise SchemaError(file, error.strerror or "cannot be read") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise SchemaError(Location(file, line), "this is not UTF-8 text") from None


def _split(text: str, where: Location) -> tuple[list[str], str]:
    """A line's words and its comment. Spaces in quotes or parentheses do not end a word."""
    words = [""]
    depth = 0
    quoted = False
    comment = ""
    for at, letter in enumerate(text):
        if letter == '"':
            quoted = not quoted
        elif not quoted:
            if letter == "#":
                comment = text[at:]
                break
            depth += {"(": 1, ")": -1}.get(letter, 0)
            if letter.isspace() and depth == 0:
                words.append("")
                continue
        words[-1] += letter
    if quoted or depth != 0:
        raise SchemaError(where, "a quote or a parenthesis is not closed")
    return [word for word in words if word], comment


def parse_expression(text: str, where: Location) -> Expression:
    tokens = re.findall(r"[(),]|[^(),\s]+", text)[::-1]

    def parse() -> Expression:
        if not tokens or tokens[-1] in "(),":
            raise SchemaError(where, f"'{text}' is not a type")
        name = tokens.pop()
        arguments = []
        if tokens and tokens[-1] == "(":
            while tokens and tokens.pop() != ")":
                arguments.append(parse())
        return Expression(name, tuple(arguments))

    expression = parse()
    if tokens:
        raise SchemaError(where, f"'{text}' is not a type")
    return expression
