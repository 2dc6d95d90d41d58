import os
from pathlib import Path

from tools import ROOT, ToolTest

# The text after the schema's first line, the line that is at fault, and a part of the reason.
FAULTS = [
    ("recrod A", 2, "starts no declaration"),
    ("record A\n  x: Missing", 3, "no type Missing"),
    ("record A\n  x: u8\n  x: u8", 4, "given twice"),
    ("record A\nrecord A", 3, "is also at"),
    ("record A\n  x: u8 colour=red", 3, "'colour' means nothing"),
    ("record A\n  x: A?", 3, "holds itself"),
    ("record A\n  x: list(u8", 3, "not closed"),
    ("## Padded.\0\nrecord A", 2, "control character"),
    ("record A\n  x u8", 3, "means nothing"),
    ("record A\n  extras: u8", 3, "reserved"),
    ("type A = int(5..1)", 2, "must rise"),
    ("type A = int(0..)", 2, "both bounds"),
    ("type A = int(-1..18446744073709551615)", 2, "64 bits"),
    ("type A = octets(-1..4)", 2, "negative"),
    ("enum A\n  a = 1\n  b = x", 4, "expected a number"),
    ("import nowhere", 2, "no nowhere.schema"),
    ("type A = array(2)", 2, "not aligned"),
    ("type A = list(null)", 2, "at least one bit"),
    ("struct A\n  x: u8", 2, "not a struct"),
    ("record A\n  ...\n  x: u8", 4, "must be optional"),
    ("record A\n  ies\n  x: u8 id=1 reject\n  y: u8 id=1 reject", 5, "is taken"),
    ("record A\n  ies\n  x: u8 id=1", 4, "reject, ignore and notify"),
    ("record A\n  x: u8 release=19..16", 3, "rising range"),
    ("enum A\n  a\n  b = 1 since=16", 4, "'since' means nothing"),
    ("record A\n  ies\n  x: u8 id=1 reject after=y", 4, "no 'y' above"),
    ("choice A\n  extensions\n  x: u8 id=1 reject after=extensions", 4, "'after' means nothing"),
    ("record A\n  ies\n  x: u8? id=1 reject omissible", 4, "'omissible' means nothing"),
    ("type A = list(u8, 1..4) id=1 reject", 2, "must hold records"),
    ("type A = int(1..9) values=1,10", 2, "within the bounds"),
    ("type A = u8\nprivate a: A id=1 in=ngap", 3, "one imported protocol"),
    ("import pfcp\ntype A = u8\nprivate a: A id=1 in=pfcp.Nothing", 4, "no record Nothing"),
    ("family Pdu\nmessage A initiating reject\n  ies", 3, "procedure="),
]


def files_in(folder: Path) -> dict[Path, bytes]:
    return {it.relative_to(folder): it.read_bytes() for it in folder.rglob("*") if it.is_file()}


class Generator(ToolTest):
    def test_a_fault_stops_it_with_file_and_line(self) -> None:
        for text, line, why in FAULTS:
            with self.subTest(text):
                schema = self.write("a.schema", f"schema a encoding=aper\n{text}\n")
                run = self.run_tool("generator", schema, "--out", self.folder / "out")
                self.assert_stopped(run, f"{schema}:{line}", why)
                self.assertFalse((self.folder / "out").exists())

    def test_a_fault_in_a_part_or_a_hot_list_names_that_file(self) -> None:
        schema = self.write("a.schema", "schema a encoding=aper\npart b.schema\n")
        part = self.write("b.schema", "\nrecord B\n  x: Missing\n")
        out = ("--out", self.folder / "out")
        self.assert_stopped(self.run_tool("generator", schema, *out), f"{part}:3", "Missing")
        self.write("b.schema", "record B\n  x: u8\n")
        hot = self.write("a.hot", "B\nAbsent\n")
        run = self.run_tool("generator", schema, *out, "--hot", hot, "--parts", "1")
        self.assert_stopped(run, f"{hot}:2", "Absent")

    def test_output_is_deterministic_and_names_no_folder(self) -> None:
        ngap = [ROOT / "asn1/ngap.schema", "--hot", ROOT / "asn1/ngap.hot", "--parts", "4"]
        for seed in (1, 2):
            out = self.folder / str(seed)
            self.assert_succeeded(self.run_tool("generator", *ngap, "--out", out, hash_seed=seed))
        first = files_in(self.folder / "1")
        self.assertEqual(len(first), 6)
        self.assertTrue(first == files_in(self.folder / "2"))
        self.assertFalse(any(bytes(ROOT) in text for text in first.values()))
        lines = (line for text in first.values() for line in text.splitlines())
        self.assertEqual([line for line in lines if len(line) > 100], [])

    def test_only_changed_files_are_touched(self) -> None:
        out = self.folder / "out"

        def touched_by(text: str) -> set[str]:
            for file in out.rglob("*.*"):
                os.utime(file, (0, 0))
            self.assert_succeeded(
                self.run_tool("generator", self.write("a.schema", text), "--out", out)
            )
            return {file.name for file in out.rglob("*.*") if file.stat().st_mtime != 0}

        self.assertEqual(touched_by("schema a\nrecord A\n  x: u8"), {"messages.h", "a_tables.cpp"})
        self.assertEqual(touched_by("schema a\n# A remark.\nrecord A\n  x: u8"), set())
        self.assertEqual(touched_by("schema a\n## For users.\nrecord A\n  x: u8"), {"messages.h"})

    def test_a_schema_saved_on_windows_gives_the_same_code(self) -> None:
        text = "schema a\n## Größe\nrecord A\n\tx: u8\n"
        schema = self.write("a.schema", text)
        self.assert_succeeded(self.run_tool("generator", schema, "--out", self.folder / "plain"))
        for encoding in ("utf-8-sig", "utf-16"):
            schema.write_bytes(text.replace("\n", "\r\n").encode(encoding))
            out = self.folder / encoding
            self.assert_succeeded(self.run_tool("generator", schema, "--out", out))
            self.assertEqual(files_in(out), files_in(self.folder / "plain"))
