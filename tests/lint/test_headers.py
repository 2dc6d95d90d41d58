"""That a header which leans on another's #include is caught, though its neighbours share one."""

import contextlib
import io
import shutil
import tempfile
import unittest
from pathlib import Path

import headers
import tidy

COMPILER = "clang++-19"
USER = "#pragma once\n#include <n1n2/base.h>\n"
FILES = {
    # Large enough to repay precompiling.
    "base.h": "#pragma once\nstruct Base {};\n" + "//\n" * 10_000,
    "other.h": USER + "struct Other : Base {};\n",
    "leaning.h": USER + "Other leaning();\n",
    "sound.h": USER + "#include <n1n2/other.h>\nOther sound();\n",
    "third.h": USER + "Base third();\n",
}


class Alone(unittest.TestCase):
    def setUp(self):
        root = Path(self.enterContext(tempfile.TemporaryDirectory())).resolve()
        self.folder = root / "include" / "n1n2"
        self.folder.mkdir(parents=True)
        for name, text in FILES.items():
            (self.folder / name).write_text(text)
        self.all = headers.public_headers([tidy.Source(root / "a.cpp", (), (root / "include",))])

    def test_a_change_affects_the_headers_that_include_it(self):
        affected = headers.affected(self.all, {str(self.folder / "other.h")})
        self.assertEqual([each.file.name for each in affected], ["other.h", "sound.h"])

    @unittest.skipUnless(shutil.which(COMPILER), f"needs {COMPILER}")
    def test_only_the_leaning_header_fails(self):
        sound = [each for each in self.all if each.file.name != "leaning.h"]
        self.assertEqual(len(tidy.share(self.all)), 4)
        self.assertTrue(headers.compile_each(COMPILER, sound, jobs=1))
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            self.assertFalse(headers.compile_each(COMPILER, self.all, jobs=1))
        self.assertRegex(printed.getvalue(), r"leaning\.h:3:1: error: .*'Other'")
