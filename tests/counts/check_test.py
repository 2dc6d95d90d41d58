"""`count.py --check` on real counts, against baselines that are made for each case."""

import re
import shutil
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

COUNT, PROGRAM = sys.argv[1:3]
ROW = "ngap route"
RELEASE = "00290011000002007200040007002a000f40020500"
NAMES = ("first", "second")


class Check(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        folder = Path(cls.enterClassContext(tempfile.TemporaryDirectory()))
        cls.workload, cls.baseline = folder / "workload.tsv", folder / "baseline.tsv"
        rows = "".join(f"{name}\tngap\t{RELEASE}\n" for name in NAMES)
        cls.workload.write_text("name\tprotocol\thex\n" + rows)
        printed = cls.run_count().stdout
        cls.build = re.search(r"means, (.*), for", printed)[1]
        cls.counts = {name: int(re.search(rf"  {name} +(\d+)", printed)[1]) for name in NAMES}

    @classmethod
    def run_count(cls, *options):
        files = ["--workload", cls.workload, "--baseline", cls.baseline]
        command = [sys.executable, "-B", COUNT, PROGRAM, "--only", ROW, *files, *options]
        return subprocess.run(command, capture_output=True, text=True, check=False)

    def check(self, counts, build=None):
        lines = [f"# {build or self.build}", "row\tcase\tinstructions"]
        lines += [f"{ROW}\t{name}\t{count}" for name, count in counts.items()]
        self.baseline.write_text("\n".join(lines) + "\n")
        return self.run_count("--check")

    def test_less_growth_and_any_gain_pass(self):
        first, second = self.counts.values()
        run = self.check({"first": int(first / 1.1) + 1, "second": 2 * second})
        self.assertEqual(run.returncode, 0, run.stderr)

    def test_a_tenth_more_for_one_message_fails(self):
        run = self.check(self.counts | {"second": int(self.counts["second"] / 1.1)})
        self.assertEqual(run.returncode, 1)
        self.assertRegex(run.stderr, rf"\A{ROW}, second: \d+ has grown by 1\d%")

    def test_a_count_that_one_side_lacks_fails(self):
        run = self.check({"first": self.counts["first"], "third": 100})
        self.assertEqual(run.returncode, 1)
        self.assertIn("second: not in the baseline", run.stderr)
        self.assertIn("third: not counted", run.stderr)

    def test_an_empty_baseline_fails(self):
        run = self.check({})
        self.assertEqual(run.returncode, 1)
        self.assertIn("is no baseline", run.stderr)

    def test_the_baseline_of_another_build_is_a_skip(self):
        run = self.check({"first": 1, "second": 1}, build="riscv64 GNU 9 -O2")
        self.assertEqual(run.returncode, 77)
        self.assertIn("the baseline is for riscv64 GNU 9 -O2", run.stderr)


if __name__ == "__main__":
    if not shutil.which("valgrind"):
        sys.exit(77)
    unittest.main(argv=sys.argv[:1])
