"""Whether a static build's features would also link as shared libraries.

features_test.py NM SOURCE_FOLDER BUILD_FOLDER
"""

import re
import subprocess
import sys
import unittest
from pathlib import Path

NM, SOURCE, BUILD = sys.argv[1], Path(sys.argv[2]), Path(sys.argv[3])


def exported_by(role):
    text = (SOURCE / "fsm" / role / "CMakeLists.txt").read_text("utf-8")
    found = re.search(r"FOR_FEATURES\s(.*?)(\)|SOURCES)", text, re.DOTALL)
    return set(found[1].split()) if found else set()


class Features(unittest.TestCase):
    def test_call_only_the_internals_that_their_roles_export(self):
        libraries = sorted(BUILD.glob("fsm/features/*/*.a"))
        symbols = subprocess.check_output([NM, "-C", "-u", *libraries], text=True)
        pattern = (
            r"U (?:n1n2::reflect::Described<)?n1n2::(amf|gnb|smf|udm|ue|upf)::detail::([\w:]+)"
        )
        called = set(re.findall(pattern, symbols))
        self.assertTrue(called)
        hidden = {
            (role, name)
            for role, name in called
            if name not in exported_by(role) and not name.endswith("_schema")
        }
        self.assertFalse(hidden, "add these to FOR_FEATURES in the role's CMakeLists.txt")


if __name__ == "__main__":
    unittest.main(argv=sys.argv[:1])
