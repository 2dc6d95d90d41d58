import tempfile
import unittest
from pathlib import Path

from layers import Tree

SOUND = {
    "codec/CMakeLists.txt": "n1n2_library(core)",
    "fsm/amf/CMakeLists.txt": "n1n2_library(amf PUBLIC n1n2::core)",
    "fsm/features/groups/CMakeLists.txt": "n1n2_library(groups PUBLIC n1n2::amf)",
    "fsm/features/groups/groups.cpp": '#include "../../amf/procedures.h"',
    "fsm/include/n1n2/groups.h": "#include <n1n2/amf.h>\n#include <n1n2/groups/records.h>",
    "bindings/include/n1n2/nameless.h": "#include <n1n2/groups.h>",
}


def faults(files):
    with tempfile.TemporaryDirectory() as folder:
        for name, text in files.items():
            Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
            Path(folder, name).write_text(text)
        return Tree(Path(folder)).faults()


class Layers(unittest.TestCase):
    def test_our_dependencies_point_one_way(self):
        tree = Tree(Path(__file__).parents[2])
        self.assertLess(tree.libraries["amf"], tree.libraries["groups"])
        self.assertEqual(tree.faults(), [])

    def test_each_kind_of_wrong_edge_is_found(self):
        self.assertEqual(faults(SOUND), [])
        for name, text in [
            ("codec/core.cpp", "#include <n1n2/amf.h>"),
            ("fsm/include/n1n2/amf.h", "#include <n1n2/groups/records.h>"),
            ("fsm/amf/amf.cpp", '#include "../features/groups/inside.h"'),
            ("fsm/sim/sim.cpp", "#include <n1n2/nameless.h>"),
            ("bindings/json/json.cpp", '#include "../../tests/support/data.h"'),
            ("fsm/amf/CMakeLists.txt", "n1n2_library(amf\n  PRIVATE n1n2::groups)"),
        ]:
            with self.subTest(name):
                self.assertEqual([each.split()[0] for each in faults(SOUND | {name: text})], [name])
