"""What cmake/exports.py takes a header to declare. run.sh checks the real libraries."""

import sys
import unittest
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2] / "cmake"))
from exports import declared_names, is_declared  # noqa: E402

HEADER = """
#define OPEN { \\
  in_a_macro
extern "C" { int n1n2_version(void); }
namespace n1n2::amf {
namespace detail { struct Node; }
// in_a_comment }
inline int inlined() { const char* text = "}"; return in_a_body('{', 1'000); }
enum class Form : int { in_an_enumeration };
class [[nodiscard]] Amf final : public fsm::Machine<int> {
  struct Secret;
  struct View { int count() const; };
  void run(Options options = {}, int more = 0);
  friend void swap(Amf&, Amf&);
  bool operator<(const Amf&) const;
};
template <class T> void generic(T) { in_a_template(); }
Status check(detail::Node* node);
}
namespace n1n2::reflect {
template <> struct Described<n1n2::amf::Amf> { static const Type type; };
}
"""
EXPORTED = [
    "n1n2_version",
    "n1n2::amf::check[abi:cxx11](n1n2::amf::detail::Context*)",
    "n1n2::amf::swap(n1n2::amf::Amf&, n1n2::amf::Amf&)",
    "n1n2::amf::inlined()::counter",
    "n1n2::amf::Amf::run(n1n2::Options, int)",
    "n1n2::amf::Amf::~Amf()",
    "n1n2::amf::Amf::operator<(n1n2::amf::Amf const&) const",
    "n1n2::amf::Amf::View::count() const",
    "vtable for n1n2::amf::Amf",
    "non-virtual thunk to n1n2::amf::Amf::run(n1n2::Options, int)",
    "n1n2::reflect::Described<n1n2::amf::Amf>::type",
]
HIDDEN = [
    "n1n2_other",
    "in_a_macro",
    "n1n2::amf::in_a_comment()",
    "n1n2::amf::in_a_body()",
    "n1n2::amf::in_a_template()",
    "n1n2::amf::in_an_enumeration",
    "n1n2::amf::run()",
    "n1n2::amf::detail::check()",
    "n1n2::amf::detail::Node::run()",
    "n1n2::amf::detail::Node::Node()",
    "n1n2::amf::Amf::Secret::count() const",
    "n1n2::reflect::Described<n1n2::amf::detail::Context>::type",
    "typeinfo for std::vector<n1n2::amf::Amf>",
]


class ExportsTest(unittest.TestCase):
    def test_only_what_is_declared_is_exported(self):
        names = set(declared_names(HEADER))
        self.assertEqual([it for it in EXPORTED + HIDDEN if is_declared(it, names)], EXPORTED)


if __name__ == "__main__":
    unittest.main()
