"""Runs the generator and the importer as the build and their users do."""

import os
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


class ToolTest(unittest.TestCase):
    def setUp(self) -> None:
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory())).resolve()

    def write(self, name: str, text: str) -> Path:
        file = self.folder / name
        file.write_text(text, encoding="utf-8")
        return file

    def run_tool(
        self, tool: str, *arguments: str | Path, hash_seed: int = 0
    ) -> subprocess.CompletedProcess[str]:
        return subprocess.run(
            [sys.executable, "-B", "-m", tool, *map(str, arguments)],
            cwd=ROOT / ("codec" if tool == "generator" else "asn1"),
            env=os.environ | {"PYTHONHASHSEED": str(hash_seed)},
            capture_output=True,
            text=True,
            check=False,
        )

    def assert_succeeded(self, run: subprocess.CompletedProcess[str]) -> None:
        self.assertEqual((run.returncode, run.stderr), (0, ""))

    def assert_stopped(self, run: subprocess.CompletedProcess[str], place: str, why: str) -> None:
        """With one line, which starts with the place and gives the reason."""
        self.assertEqual(run.returncode, 1)
        self.assertEqual(len(run.stderr.splitlines()), 1, run.stderr)
        self.assertTrue(run.stderr.startswith(f"{place}: "), run.stderr)
        self.assertIn(why, run.stderr)
