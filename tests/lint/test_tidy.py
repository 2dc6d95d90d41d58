"""Which files clang-tidy is given when only part of the tree is new."""

import contextlib
import subprocess
import tempfile
import unittest
from pathlib import Path

import tidy

FILES = {
    "inner.h": "",
    "outer.h": '#include "inner.h"\n',
    "user.cpp": '#include "outer.h"\n',
    "other.cpp": "",
    ".clang-tidy": "",
}


class Selection(unittest.TestCase):
    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory())).resolve()
        self.enterContext(contextlib.chdir(self.folder))
        for name, text in FILES.items():
            Path(name).write_text(text)
        author = ["-c", "user.name=test", "-c", "user.email=test@example.com"]
        for command in (
            ["init"],
            ["add", "."],
            [*author, "commit", "--no-gpg-sign", "-m", "Start"],
        ):
            subprocess.run(["git", *command], check=True, capture_output=True)

    def chosen_after_writing(self, *names):
        for name in names:
            Path(name).write_text(FILES.get(name, "") + "// new\n")
        sources = [tidy.Source(file, (), ()) for file in self.folder.glob("*.cpp")]
        return sorted(it.file.name for it in tidy.covering(sources, tidy.changed_since("HEAD")))

    def test_nothing_is_new(self):
        self.assertEqual(self.chosen_after_writing(), [])

    def test_a_changed_and_an_untracked_source(self):
        self.assertEqual(self.chosen_after_writing("other.cpp", "x.cpp"), ["other.cpp", "x.cpp"])

    def test_a_header_is_read_through_a_source_that_includes_it(self):
        self.assertEqual(self.chosen_after_writing("inner.h"), ["user.cpp"])

    def test_all_is_linted_after_the_checks_change_or_without_the_commit(self):
        self.assertIsNone(tidy.changed_since("0" * 40))
        Path(".clang-tidy").write_text("Checks: '*'\n")
        self.assertIsNone(tidy.changed_since("HEAD"))
