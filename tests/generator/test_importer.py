import os
import re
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
    ("A ::= CHOICE { a InitiatingMessage, b Outcome }", 2, "envelope"),
    ("A ::= SEQUENCE { a P.&code, b P.&criticality, id Number, c P.&Value }", 2, "envelope"),
    (CONTAINER, 2, "no set of IEs called S"),
    (f"{CONTAINER}S X-PROTOCOL-IES ::= {{ S }}", 3, "includes itself"),
]

# A type in one release and in the next, which cannot read each other.
CHANGES = [
    ("INTEGER (0..7)", "INTEGER (0..8)"),
    ("SEQUENCE { a BOOLEAN }", "SEQUENCE { a BOOLEAN OPTIONAL }"),
    ("SEQUENCE { a BOOLEAN, ... }", "SEQUENCE { a BOOLEAN, b BOOLEAN, ... }"),
    ("SEQUENCE (SIZE (1..2)) OF BOOLEAN", "SEQUENCE (SIZE (1..3)) OF BOOLEAN"),
    ("ENUMERATED { a, b }", "ENUMERATED { a, b, c }"),
    ("CHOICE { a BOOLEAN }", "SEQUENCE { a BOOLEAN }"),
]
NGAP = ["--name", "ngap", "--bind", "NAS-PDU=encoded(nas5gs.Pdu)"]


def official(folder: str) -> list[Path]:
    return sorted(Path(STANDARDS or "", "asn1", folder).resolve().glob("*.asn"))


def members_by_type(schema: str) -> dict[str, list[str]]:
    """The name and type of each, in order."""
    blocks = re.findall(r"^\w+ (\w+)(?: = (\S+))?.*\n((?:  .*\n)*)", schema, re.MULTILINE)
    return {
        name: [alias, *re.findall(r"^  (\w+(?:: \S+)?)", body, re.MULTILINE)]
        for name, alias, body in blocks
    }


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

    def imported(self, *arguments: str | Path, hash_seed: int = 0) -> str:
        run = self.run_tool("importer", *arguments, hash_seed=hash_seed)
        self.assert_succeeded(run)
        return run.stdout

    def test_the_second_release_merges_into_the_first_and_again_to_no_effect(self) -> None:
        folder, name = ROOT / "tests/ngap", ("--name", "merged")
        first = self.imported(folder / "First.asn", *name, "--release", "1")
        older = self.write("first.schema", first)
        second = [folder / "Second.asn", *name, "--release", "3", "--merge-into"]
        merged = (folder / "merged.schema").read_text()
        self.assertEqual(self.imported(*second, older), merged)
        remarked = merged.replace("  count:", "  ## How many.\n  count:").replace("=2 ", "=2  ")
        again = self.imported(*second, self.write("again.schema", remarked))
        self.assertEqual(again, remarked.replace("=2  ", "=2 "))

    def test_a_choice_gains_its_ies_at_its_end(self) -> None:
        def module(*ids: int) -> Path:
            ies = "|".join(
                f"{{ID id-V{n} CRITICALITY reject TYPE BOOLEAN PRESENCE mandatory}}" for n in ids
            )
            return self.write(
                "a.asn",
                f"""M DEFINITIONS AUTOMATIC TAGS ::= BEGIN
                A ::= CHOICE {{ a BOOLEAN, choice-Extensions ProtocolIE-SingleContainer {{{{S}}}} }}
                S TOY-PROTOCOL-IES ::= {{ {ies}, ... }}
                id-V1 INTEGER ::= 1 id-V2 INTEGER ::= 2 END""",
            )

        first = self.write("a.schema", self.imported(module(1), "--name", "a", "--release", "1"))
        merged = self.imported(module(2, 1), "--name", "a", "--release", "2", "--merge-into", first)
        self.assertIn("v1: bool id=1 reject\n  v2: bool id=2 reject release=2\n", merged)

    def test_a_change_of_encoding_is_not_merged(self) -> None:
        def module(type_: str) -> Path:
            return self.write("a.asn", f"M DEFINITIONS AUTOMATIC TAGS ::= BEGIN A ::= {type_} END")

        for before, after in CHANGES:
            with self.subTest(after):
                first = self.imported(module(before), "--name", "a", "--release", "1")
                options = ["--release", "2", "--merge-into", self.write("a.schema", first)]
                run = self.run_tool("importer", module(after), "--name", "a", *options)
                self.assertEqual(run.returncode, 1)
                self.assertIn("A is encoded differently", run.stderr)

    @unittest.skipUnless(STANDARDS, "N1N2_STANDARDS is not set; see docs/testing.md")
    def test_the_official_modules_give_the_ngap_schema_and_merge_by_appending(self) -> None:
        first = self.imported(*official("ngap-15.11.0"), *NGAP, "--release", "15")
        older, modules = self.write("15.schema", first), official("ngap-19.2.0")
        options = [*NGAP, "--release", "19", "--title", "NGAP (TS 38.413 V19.2.0)"]
        for seed, files in enumerate([modules, modules[::-1]]):
            marked = self.imported(*files, *options, "--mark-after", older, hash_seed=seed)
            self.assertTrue(marked == (ROOT / "asn1/ngap.schema").read_text())
        merged = members_by_type(self.imported(*modules, *options, "--merge-into", older))
        for name, members in members_by_type(first).items():
            self.assertEqual(merged[name][: len(members)], members)
        self.assertLessEqual(set(members_by_type(marked)), set(merged))
        self.assertIn("unknown_plmn", merged["CauseMisc"])

    @unittest.skipUnless(STANDARDS, "N1N2_STANDARDS is not set; see docs/testing.md")
    def test_the_official_modules_give_the_s1ap_schema(self) -> None:
        options = ["--name", "s1ap", "--release", "19", "--title", "S1AP (TS 36.413 V19.1.0)"]
        options += ["--bind", "NAS-PDU=encoded(naseps.Pdu)", "--rename", "ECGI-List=EcgiListOfEnb"]
        schema = self.imported(*official("s1ap-19.1.0"), *options)
        self.assertTrue(schema == (ROOT / "asn1/s1ap.schema").read_text())

    @unittest.skipUnless(STANDARDS, "N1N2_STANDARDS is not set; see docs/testing.md")
    def test_xnap_and_f1ap_import_to_schemas_that_the_generator_takes(self) -> None:
        renamed = ["--rename", "SRSResourceSet-List=SrsResourceSetRequestList"]
        for folder, options, message in [
            ("xnap-17.4.0", [], "XnSetupRequest"),
            ("f1ap-17.4.1", renamed, "F1SetupRequest"),
        ]:
            text = self.imported(*official(folder), "--name", "a", *options)
            schema = self.write("a.schema", text)
            self.assert_succeeded(self.run_tool("generator", schema, "--out", schema.parent))
            header = (schema.parent / "include/n1n2/a/messages.h").read_text()
            self.assertTrue(f"struct {message} {{" in header)
