"""A TLV schema that could not be read back stops the generator at the line that is wrong."""

import tempfile
import unittest
from pathlib import Path

import generator
from generator.__main__ import generate
from generator.resolve import Loader
from generator.syntax import SchemaError

_CASES = [
    ("a: octets; b: u8", 3, "takes the rest"),
    ("a: u4; b: array(2); c: u4", 4, "4 bit"),
    ("a: u8; b: u8? when=c; c: u8", 4, "no earlier member c"),
    ("flag of=b; a: u7", 3, "no later field b"),
    ("flag of=b; a: u7; b: u8", 5, "is optional"),
    ("a: u9 bits=8", 3, "does not fit"),
    ("a: list(octets)", 3, "need a length"),
    ("a: u8 id=1 format=TV; b: u8 id=1 format=TV", 4, "id is taken"),
    ("a: u8 id=1 format=TV; b: u8", 4, "only IEs"),
    ("a: octets id=1 format=TV", 3, "fixed size"),
    ("a: u8 id=0xc0 format=TV", 3, "half-octet"),
    ("a: u8; size: u8 extent; b: u16", 5, "after an extent"),
    ("a: u8 coding=digits", 3, "no coding"),
    ("a: u8 lenght=1", 3, "means nothing"),
    ("use Header", 3, "name of a layout"),
    ("a: list(u8) length=1; require when=a", 4, "cannot be tested"),
    ("a: encoded(Bad) expect_types=9..8", 3, "must be 9 to 255"),
]


class SchemaErrors(unittest.TestCase):
    def test_each_names_its_line_and_reason(self) -> None:
        core = Path(generator.__file__).parent.parent / "schemas"
        for body, line, reason in _CASES:
            with self.subTest(body), tempfile.TemporaryDirectory() as folder:
                file = Path(folder) / "bad.schema"
                lines = ["schema bad encoding=tlv framing=nas5gs", "record Bad"]
                lines += [f"  {text}" for text in body.split("; ")]
                file.write_text("\n".join(lines), encoding="utf-8")
                with self.assertRaisesRegex(SchemaError, f"bad.schema:{line}: .*{reason}"):
                    generate(Loader([core]).load(file), [], 0)


if __name__ == "__main__":
    unittest.main()
