import os
import unittest
from pathlib import Path

from tools import ROOT, ToolTest

STANDARDS = os.environ.get("N1N2_STANDARDS")
CONTAINER = "A ::= SEQUENCE { ies ProtocolIE-Container {{S}} }\n"

# The text after the module's first line, the line that is at fault, and a part of the reason.
FAULTS = [
    ("A ::= REAL", 2, "REAL is not defined"),
    ("A ::= INTEGER", 2, "not supported in this form"),
    ("A ::= INTEGER (...)", 2, "needs a root"),
    ("A ::= INTEGER (0..most)", 2, "no number called most"),
    ("A ::= SEQUENCE {\n a BOOLEAN DEFAULT TRUE }", 3, "'DEFAULT' is not supported"),
    ("A ::= SEQUENCE { a NULL, ...,\n [[ b NULL ]] }", 3, "'[[' is not supported"),
    ("A ::= SEQUENCE { a NULL, ...,\n ..., b NULL }", 3, "second extension marker"),
    ("A ::= ENUMERATED {\n a (3) }", 3, "'(' is not supported"),
    ("A ::= NULL\nA ::= NULL", 3, "defined twice"),
    ("A-B ::= NULL\nA-b ::= NULL", 3, "both be called"),
    ("A {T} ::= SEQUENCE OF T", 2, "parameterised"),
    ("/* one\ntwo */ A ::= NULL $", 3, "unexpected character"),
    (CONTAINER, 2, "no set of IEs called S"),
    (f"{CONTAINER}S X-PROTOCOL-IES ::= {{ S }}", 3, "includes itself"),
]


class Importer(ToolTest):
    def test_a_fault_stops_it_with_file_and_line_and_spares_the_output(self) -> None:
        out = self.write("a.schema", "kept")
        for text, line, why in FAULTS:
            with self.subTest(text):
                module = self.write("a.asn", f"M DEFINITIONS AUTOMATIC TAGS ::= BEGIN\n{text}\nEND")
                run = self.run_tool("importer", module, "--name", "a", "--out", out)
                self.assert_stopped(run, f"{module}:{line}", why)
                self.assertEqual(out.read_text(), "kept")

    def test_a_file_without_a_module_is_refused(self) -> None:
        module = self.write("a.asn", "-- Nothing.\n")
        self.assert_stopped(self.run_tool("importer", module, "--name", "a"), f"{module}:2", "ends")

    def test_the_sample_module_gives_the_sample_schema(self) -> None:
        run = self.run_tool("importer", ROOT / "tests/ngap/Sample.asn", "--name", "sample")
        self.assert_succeeded(run)
        self.assertEqual(run.stdout, (ROOT / "tests/ngap/sample.schema").read_text())

    @unittest.skipUnless(STANDARDS, "N1N2_STANDARDS is not set; see docs/testing.md")
    def test_the_official_modules_give_the_ngap_schema(self) -> None:
        modules = sorted(Path(STANDARDS or "", "asn1/ngap-19.2.0").resolve().glob("*.asn"))
        options = ["--name", "ngap", "--title", "NGAP (TS 38.413 V19.2.0)"]
        options += ["--bind", "NAS-PDU=encoded(nas5gs.Pdu)"]
        for seed, files in enumerate([modules, modules[::-1]]):
            run = self.run_tool("importer", *files, *options, hash_seed=seed)
            self.assert_succeeded(run)
            self.assertTrue(run.stdout == (ROOT / "asn1/ngap.schema").read_text())
