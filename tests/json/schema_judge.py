"""Judges a JSON Schema with python3-jsonschema: schema_judge.py SCHEMA [--check-schema] < LINES

Prints a line for each line of JSON: "valid", or the path and the reason of its fault.
"""

import json
import sys
from pathlib import Path

from jsonschema import Draft202012Validator
from jsonschema.exceptions import best_match

schema = json.loads(Path(sys.argv[1]).read_text(encoding="utf-8"))
if "--check-schema" in sys.argv:
    Draft202012Validator.check_schema(schema)
validator = Draft202012Validator(schema)
for line in sys.stdin.buffer:
    fault = best_match(validator.iter_errors(json.loads(line)))
    if fault is None:
        print("valid")
    else:
        print(f"{'.'.join(map(str, fault.absolute_path))}: {fault.message[:200]!a}")
