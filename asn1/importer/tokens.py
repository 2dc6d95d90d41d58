"""Splits ASN.1 text into tokens (X.680 clause 12)."""

import re
from dataclasses import dataclass
from pathlib import Path

_TOKEN = re.compile(
    r"""(?P<skip> \s+ | --.*?(?:--(?!-)|$) | /\*(?s:.*?)\*/ )
      | ::= | \.\.\. | \.\. | \[\[ | \]\] | -?\d+ | &?[A-Za-z](?:-?\w)* | [{}()\[\],;|.@:]""",
    re.VERBOSE | re.MULTILINE | re.ASCII,
)


class Asn1Error(Exception):
    """Syntax that is wrong, or that the importer does not support."""


@dataclass(frozen=True)
class Token:
    text: str
    file: Path
    line: int

    def error(self, reason: str) -> Asn1Error:
        return Asn1Error(f"{self.file}:{self.line}: {reason}")


def tokenize(file: Path) -> list[Token]:
    try:
        data = file.read_bytes()
    except OSError as error:
        raise Asn1Error(f"{file}: {error.strerror}") from None
    # Modules are cut out of word-processor files, so comments hold all kinds of bytes.
    encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    text = re.sub(r"\r\n?", "\n", data.decode(encoding, errors="replace")).replace("\xa0", " ")
    tokens = []
    at, line = 0, 1
    while at < len(text):
        match = _TOKEN.match(text, at)
        if match is None:
            raise Token(text[at], file, line).error(f"unexpected character {text[at]!r}")
        if match["skip"] is None:
            tokens.append(Token(match[0], file, line))
        at, line = match.end(), line + match[0].count("\n")
    return [*tokens, Token("", file, line)]


class Stream:
    """Tokens that are taken one by one. The last is empty and stands for the end."""

    def __init__(self, tokens: list[Token]) -> None:
        self._tokens = tokens
        self._at = 0

    def peek(self, ahead: int = 0) -> Token:
        return self._tokens[min(self._at + ahead, len(self._tokens) - 1)]

    def take(self) -> Token:
        token = self.peek()
        if not token.text:
            raise token.error("the text ends early")
        self._at += 1
        return token

    def accept(self, text: str) -> bool:
        found = self.peek().text == text
        self._at += found
        return found

    def expect(self, *texts: str) -> None:
        for text in texts:
            if not self.accept(text):
                raise self.peek().error(f"expected '{text}', not '{self.peek().text}'")

    def braced(self) -> list[Token]:
        """The tokens between a brace and its partner."""
        self.expect("{")
        inside: list[Token] = []
        depth = 1
        while depth := depth + {"{": 1, "}": -1}.get(self.peek().text, 0):
            inside.append(self.take())
        self.expect("}")
        return inside
