"""refusals.py SOURCE COMPILER OPTION...

Compiles SOURCE once, and passes if there is an error at each line that ends in `// refused`, and
at no other.
"""

import os
import re
import subprocess
import sys
from pathlib import Path


def main() -> int:
    source, command = Path(sys.argv[1]), sys.argv[2:]
    lines = source.read_text(encoding="utf-8").splitlines()
    marked = {number for number, line in enumerate(lines, 1) if line.endswith("// refused")}
    version = subprocess.run([command[0], "--version"], capture_output=True, text=True, check=True)
    unlimited = ["-ferror-limit=0"] if "clang" in version.stdout else []
    run = subprocess.run(
        [*command, *unlimited, "-fsyntax-only", str(source)],
        capture_output=True,
        text=True,
        check=False,
        env=os.environ | {"LC_ALL": "C"},
    )
    errors = re.findall(r"^(.+?):(\d+):\d+: (?:fatal )?error", run.stderr, re.MULTILINE)
    refused = {int(number) for file, number in errors if Path(file).name == source.name}
    for number in sorted(marked - refused):
        print(f"{source}:{number}: this compiles: {lines[number - 1].strip()}")
    if refused - marked:
        print(f"errors at other lines: {sorted(refused - marked)}\n{run.stderr}")
    print(f"{len(marked & refused)} of {len(marked)} lines are refused")
    return 0 if marked and refused == marked else 1


if __name__ == "__main__":
    sys.exit(main())
