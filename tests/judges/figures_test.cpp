// Values that tshark cannot judge have the octets that their figures give.
#include <sstream>

#include <n1n2/json.h>
#include <n1n2/nas5gs.h>
#include <n1n2/naseps.h>
#include <n1n2/reflect/algorithms.h>

#include "support/data.h"
#include "support/process.h"

namespace n1n2::test::judge {
namespace {

struct Figure {
  std::string type;
  std::string hex;
  std::string json{};
};

std::vector<Figure> read_figures(const std::filesystem::path& file) {
  std::vector<Figure> figures;
  std::istringstream lines(read_file(file));
  for (std::string line; std::getline(lines, line);) {
    if (line.empty() || line.starts_with('#')) continue;
    if (line.starts_with(' ')) {
      figures.back().json += line;
    } else {
      figures.push_back({line.substr(0, line.find(' ')), line.substr(line.find(' '))});
    }
  }
  return figures;
}

void expect_figure(const reflect::Type& type, const Figure& figure) {
  HeapArena arena;
  const reflect::Mut value = *reflect::Mut::make(type, arena);
  const auto filled = json::read_into(figure.json, value, arena);
  ASSERT_TRUE(filled) << filled.error().message();
  const std::vector<std::uint8_t> wire = octets(figure.hex);
  std::vector<std::uint8_t> buffer(wire.size() + 64);
  const Result<Bytes> encoded = encode(AnyValue(type, value.address()), buffer);
  ASSERT_OK(encoded);
  EXPECT_EQ(to_hex(*encoded), to_hex(wire));
  const auto decoded = decode(type, wire, arena, {.nested = true, .null_ciphering = true});
  ASSERT_OK(decoded);
  EXPECT_TRUE(decoded.findings().empty());
  EXPECT_TRUE(reflect::equal(reflect::ref(*decoded), value));
}

void expect_figures(const reflect::Protocol& protocol, std::size_t least) {
  const auto figures = read_figures(std::string(N1N2_TABLES "/") + protocol.name + ".figures");
  EXPECT_GE(figures.size(), least);
  for (const Figure& figure : figures) {
    SCOPED_TRACE(figure.type + figure.hex);
    const reflect::Type* type = protocol.find_type(figure.type);
    ASSERT_NE(type, nullptr);
    expect_figure(*type, figure);
  }
}

TEST(Figures, Nas5gs) { expect_figures(nas5gs::protocol, 40); }

TEST(Figures, NasEps) { expect_figures(naseps::protocol, 10); }

}  // namespace
}  // namespace n1n2::test::judge
