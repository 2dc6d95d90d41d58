import contextlib
import doctest
import os
import re
import subprocess
import sys

from support import ROOT, Case


def output_of(example, *arguments):
    command = [sys.executable, "-B", ROOT / "examples" / "python" / example, *arguments]
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout


class Examples(Case):
    def test_release_complete(self):
        self.assertEqual(output_of("release_complete.py"), "UE 7 had [5, 6]\n")

    def test_the_race_keeps_the_sessions_unless_the_amf_is_naive(self):
        late = "Late from gNB1: UeContextReleaseComplete [2, 4, 5, 6]\n"
        self.assertEqual(output_of("session_race.py"), late + "Active at gNB2: [1, 2, 3, 4]\n")
        self.assertEqual(output_of("session_race.py", "naive"), late + "Active at gNB2: [1, 3]\n")

    def test_the_manual(self):
        page = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
        self.assertIn((ROOT / "examples" / "python" / "release_complete.py").read_text(), page)
        sessions = "\n".join(re.findall(r"```pycon\n(.*?)```", page, re.DOTALL))
        test = doctest.DocTestParser().get_doctest(sessions, {}, "python.md", os.devnull, 0)
        with contextlib.chdir(self.folder()):
            failed, attempted = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test)
        self.assertEqual((failed, attempted > 20), (0, True))
