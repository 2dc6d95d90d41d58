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
