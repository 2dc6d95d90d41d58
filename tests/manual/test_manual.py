"""Holds the manual to the code. "The manual" in docs/testing.md says what each block must be."""

import contextlib
import doctest
import os
import re
import subprocess
import tempfile
import unittest
from pathlib import Path

from pages import PAGES, ROOT, Block, Command, blocks, broken_links, commands, is_excerpt, links

# By language, the files that a block may quote. Other tests compile or run each of them.
QUOTED = {
    "c": ["examples/c/*.c"],
    "cmake": ["examples/*/CMakeLists.txt"],
    "cpp": [
        "examples/**/*.cpp",
        "examples/**/*.h",
        "examples/asn1c/*.inc",
        "fsm/sim/scenarios/*.cpp",
        "tests/manual/*.cpp",
    ],
    "python": ["examples/python/*.py", "tests/protobuf/judge.py"],
    "schema": ["examples/*/*.schema", "tests/manual/sample.schema"],
}
RUN = {"console", "csv", "json", "pycon", "sh", "yaml"}
OUTPUT = {"mermaid", "text", "xml"}

LISTED = (Path(__file__).parent / "not_run.txt").read_text(encoding="utf-8").splitlines()
NOT_RUN = {line for line in LISTED if line and not line.startswith("#")}


def is_run(command: Command) -> bool:
    """Only our own program is, and never so that it opens a socket."""
    is_ours = re.match(r"(build/bin/)?n1n2 ", command.text)
    has_sockets = re.search(r"n1n2 (serve|load)\b", command.text)
    return bool(is_ours) and not has_sockets and command.text not in NOT_RUN


class InFolder(unittest.TestCase):
    def setUp(self) -> None:
        self.enterContext(contextlib.chdir(self.enterContext(tempfile.TemporaryDirectory())))


class Pages(unittest.TestCase):
    def test_each_link_resolves(self) -> None:
        for page in PAGES:
            with self.subTest(page.name):
                self.assertEqual(broken_links(page), [])

    def test_the_readme_lists_each_page(self) -> None:
        listed = {file for file, _ in links(ROOT / "README.md")}
        self.assertEqual(set((ROOT / "docs").glob("*.md")) - listed, set())

    def test_each_block_is_quoted_or_run_or_output(self) -> None:
        known = QUOTED.keys() | RUN | OUTPUT
        self.assertEqual([str(block) for block in blocks() if block.language not in known], [])

    def test_each_excerpt_is_in_a_file_that_is_tested(self) -> None:
        for language, patterns in QUOTED.items():
            files = [file for pattern in patterns for file in ROOT.glob(pattern)]
            sources = [file.read_text(encoding="utf-8") for file in files]
            for block in blocks(language):
                with self.subTest(str(block)):
                    is_found = any(is_excerpt(block.text, source) for source in sources)
                    self.assertTrue(is_found, f"it is in none of {patterns}")

    def test_each_command_is_run_or_listed(self) -> None:
        found = [command for block in blocks("sh", "console") for command in commands(block)]
        self.assertEqual({command.text for command in found if not is_run(command)}, NOT_RUN)


class Python(InFolder):
    def test_the_sessions_are_as_shown(self) -> None:
        sessions = "\n".join(block.text for block in blocks("pycon"))
        test = doctest.DocTestParser().get_doctest(sessions, {}, "the manual", os.devnull, 0)
        failed, attempted = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test)
        self.assertEqual(failed, 0)
        self.assertGreater(attempted, 20)


class Program(InFolder):
    def setUp(self) -> None:
        super().setUp()
        Path("build").mkdir()
        Path("build/bin").symlink_to(Path(os.environ["N1N2_BUILD"]) / "bin")
        Path("examples").symlink_to(ROOT / "examples")

    def shell(self, script: str, status: int = 0) -> str:
        done = subprocess.run(
            ["bash", "-e", "-o", "pipefail", "-c", script],
            env={**os.environ, "PATH": f"{Path.cwd()}/build/bin:{os.environ['PATH']}"},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
        self.assertEqual(done.returncode, status, done.stderr)
        return done.stdout

    def test_the_commands_run(self) -> None:
        # The files that the pages take the reader to have.
        self.shell("""
            n1n2 sim naive --pcap build/naive.pcap || test $? = 1
            n1n2 sim idle-move --pcap trace.pcap
            cp trace.pcap trace.pcapng
            n1n2 generate -p ngap --type UplinkNASTransport --present 0 > uplink.hex
            cp examples/fuzz/seed crash-1
            echo 7e0043 > messages.hex
            printf '%064d\n' 1 > kamf.hex
        """)
        Path("sims.csv").write_text(next(blocks("csv")).text)
        for block in blocks("sh", "console"):
            for command in filter(is_run, commands(block)):
                with self.subTest(f"{block}: {command.text}"):
                    output = self.shell(command.text, command.status)
                    if command.output is not None:
                        self.assertEqual(output, command.output)

    def test_the_files_are_accepted(self) -> None:
        self.shell("""
            openssl req -x509 -newkey ed25519 -nodes -subj /CN=amf -keyout amf.key -out amf.pem
            cp amf.pem ca.pem
            n1n2 sim idle-move --pcap trace.pcap
            echo 'subscribers_file: example.csv' > table.yaml
        """)
        for block in blocks("csv", "json", "yaml"):
            with self.subTest(str(block)):
                Path(f"example.{block.language}").write_text(block.text)
                self.shell(reader_of(block))


def reader_of(block: Block) -> str:
    match block.language, block.page:
        case "json", _:
            return "n1n2 encode example.json"
        case "csv", "docs/serve.md":
            return "n1n2 serve --check --config table.yaml"
        case "csv", _:
            return "n1n2 flow --keys example.csv trace.pcap"
        case "yaml", "docs/load.md":
            return "n1n2 load --config example.yaml --export sims.csv"
        case _:
            return "n1n2 serve --check --config example.yaml"


class Reading(InFolder):
    """The checks above can fail."""

    def test_an_excerpt_may_differ_only_in_layout_and_gaps(self) -> None:
        source = "#include <a.h>\n#include <b.h>\nvoid f() {\n  g(1,\n    2);\n  h();\n  i();\n}\n"
        self.assertTrue(is_excerpt("#include <a.h>\ng(1, 2);\n\ni();\n", source))
        for wrong in ("g(1, 3);", "g(1, 2);\ni();", "i();\n\nh();", "#include <c.h>\nh();"):
            self.assertFalse(is_excerpt(wrong, source), wrong)

    def test_a_link_needs_its_file_and_its_heading(self) -> None:
        page = Path.cwd().resolve() / "a.md"
        page.write_text("# A `b`, C\n```sh\n# d\n```\n[x](#a-b-c) [y](a.md#d) [z](b.md)\n")
        self.assertEqual(broken_links(page), [f"{page}#d", f"{page.with_name('b.md')}#"])

    def test_commands_are_joined_and_have_a_status(self) -> None:
        block = Block("a.md", 1, "sh", "a |\n  b \\\n  c\nd    # fails: status 1\n")
        self.assertEqual(list(commands(block)), [Command("a | b c"), Command("d", 1)])
