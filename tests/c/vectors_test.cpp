// Real messages pass through the C ABI, whole and leaf by leaf.
#include <algorithm>
#include <cstdlib>
#include <iterator>
#include <set>
#include <sstream>

#include <gmock/gmock.h>

#include "handles.h"

namespace n1n2::test {
namespace {

/// Copies a value with nothing but the getters and setters of its leaves.
class Rebuilder {
 public:
  Rebuilder(n1n2_value* from, n1n2_value* to) : from_(from), to_(to) {}

  void copy(const std::string& where) {
    const char* path = where.c_str();
    n1n2_kind kind = 0;
    must(n1n2_get_kind(from_, path, &kind, error()));
    switch (kind) {
      case N1N2_KIND_NULL: return must(n1n2_set_present(to_, path, error()));
      case N1N2_KIND_SIGNED: return pass(n1n2_get_int, n1n2_set_int, path);
      case N1N2_KIND_ENUMERATION:
        if (copy_text(path)) return;
        [[fallthrough]];
      case N1N2_KIND_BOOLEAN:
      case N1N2_KIND_UNSIGNED: return pass(n1n2_get_uint, n1n2_set_uint, path);
      case N1N2_KIND_BITS: return pass(n1n2_get_bits, n1n2_set_bits, path);
      case N1N2_KIND_RECORD:
      case N1N2_KIND_CHOICE: return copy_members(where);
      case N1N2_KIND_LIST: return copy_elements(where);
      case N1N2_KIND_FAMILY:
      case N1N2_KIND_CONTAINER:
        if (const char* name = nullptr; n1n2_get_name(from_, path, &name, nullptr) == N1N2_OK) {
          // At the top, paths may go straight to the members.
          if (!where.empty()) return copy(below(where, name));
          return copy_members(std::string(name), "");
        }
        [[fallthrough]];
      default: return pass(n1n2_get_octets, n1n2_set_octets, path);
    }
  }

 private:
  static std::string below(const std::string& where, const std::string& name) {
    return where.empty() ? name : where + "." + name;
  }

  template <class Number>
  void pass(n1n2_status (*get)(n1n2_value*, const char*, Number*, n1n2_error*),
            n1n2_status (*set)(n1n2_value*, const char*, Number, n1n2_error*), const char* path) {
    Number number = 0;
    must(get(from_, path, &number, error()));
    must(set(to_, path, number, error()));
  }
  void pass(decltype(n1n2_get_octets)* get, decltype(n1n2_set_octets)* set, const char* path) {
    const std::uint8_t* data = nullptr;
    std::size_t size = 0;
    must(get(from_, path, &data, &size, error()));
    must(set(to_, path, data, size, error()));
  }

  bool copy_text(const char* path) {
    const char* text = nullptr;
    if (n1n2_get_text(from_, path, &text, nullptr) != N1N2_OK) return false;
    must(n1n2_set_text(to_, path, text, error()));
    return true;
  }

  static std::vector<std::string> members(n1n2_value* value, const std::string& where) {
    const char* names = nullptr;
    must(n1n2_get_members(value, where.c_str(), &names, error()));
    std::istringstream words(names);
    return {std::istream_iterator<std::string>(words), {}};
  }

  void copy_members(const std::string& where) { copy_members(where, where); }
  void copy_members(const std::string& where, const std::string& prefix) {
    must(n1n2_set_present(to_, where.c_str(), error()));
    const std::vector<std::string> wanted = members(from_, where);
    for (const std::string& name : members(to_, where)) {
      if (std::ranges::find(wanted, name) != wanted.end()) continue;
      must(n1n2_set_absent(to_, below(prefix, name).c_str(), error()));
    }
    for (const std::string& name : wanted) copy(below(prefix, name));
  }

  void copy_elements(const std::string& where) {
    std::size_t size = 0;
    must(n1n2_get_size(from_, where.c_str(), &size, error()));
    must(n1n2_set_size(to_, where.c_str(), size, error()));
    for (std::size_t i = 0; i < size; ++i) copy(where + "[" + std::to_string(i) + "]");
  }

  n1n2_value* from_;
  n1n2_value* to_;
};

std::set<std::string> findings_of(n1n2_value* value) {
  std::set<std::string> codes;
  const char* code = nullptr;
  for (std::size_t i = 0;
       n1n2_finding(value, i, &code, nullptr, nullptr, nullptr, nullptr) == N1N2_OK; ++i) {
    codes.insert(code);
  }
  return codes;
}

/// Leaf by leaf takes minutes under the sanitizers, so an unoptimised build takes a sample.
std::size_t rebuilding_stride() {
#ifdef NDEBUG
  return 1;
#else
  return std::getenv("N1N2_EVERY_VECTOR") != nullptr ? 1 : 61;
#endif
}

class Vectors : public testing::TestWithParam<std::pair<const char*, std::size_t>> {};

TEST_P(Vectors, PassUnchanged) {
  N1N2_NEEDS(traffic_dir);
  const std::string protocol = GetParam().first;
  const auto rows = read_rows(traffic_dir() / "vectors" / (protocol + ".tsv"));
  ASSERT_GE(rows.size(), GetParam().second);
  const CValue pdu(protocol + ".Pdu");
  const CValue rebuilt(protocol + ".Pdu");
  for (std::size_t i = 0; i < rows.size(); ++i) {
    SCOPED_TRACE("row " + std::to_string(i + 1));
    const std::string& hex = rows[i][0];
    const std::string& note = rows[i].back();
    const std::uint32_t direction = note == "UL" ? N1N2_UPLINK : note == "DL" ? N1N2_DOWNLINK : 0;
    must(pdu.decode(hex, N1N2_ALLOW_MISSING | direction));
    const std::string again = pdu.hex();
    if (note == "trailing") {
      EXPECT_THAT(hex, testing::StartsWith(again));
      EXPECT_THAT(findings_of(pdu), testing::Contains("trailing_bytes"));
    } else if (note == "noncanonical") {
      EXPECT_LT(again.size(), hex.size());
      EXPECT_THAT(findings_of(pdu), testing::Not(testing::IsEmpty()));
    } else {
      EXPECT_EQ(again, hex);
    }
    if (i % rebuilding_stride() != 0) continue;

    // A container may encode in a shorter form than it came in. Then it is rebuilt as bytes too.
    must(pdu.decode(hex, N1N2_ALLOW_MISSING | N1N2_NESTED | N1N2_NULL_CIPHERING | direction));
    const auto rebuild = [&] {
      must(n1n2_value_clear(rebuilt, error()));
      Rebuilder(pdu, rebuilt).copy("");
      return rebuilt.hex();
    };
    EXPECT_EQ(rebuild(), pdu.hex());
    if (pdu.hex() == again) continue;
    must(pdu.decode(hex, N1N2_ALLOW_MISSING | direction));
    EXPECT_EQ(rebuild(), again);
  }
}

INSTANTIATE_TEST_SUITE_P(, Vectors,
                         testing::Values(std::pair("ngap", 1935), std::pair("nas5gs", 933),
                                         std::pair("s1ap", 922), std::pair("naseps", 400),
                                         std::pair("gtpv2", 558), std::pair("pfcp", 1462)),
                         [](const auto& row) { return row.param.first; });

}  // namespace
}  // namespace n1n2::test
