// How people write the names that travel as octets. The schemas name these.
#include <algorithm>

#include <n1n2/pfcp.h>

namespace n1n2::pfcp::detail {
namespace {

Status store(Bytes octets, void* value, Arena& arena) {
  const Bytes copy = arena.copy(octets);
  if (copy.overflowed()) return Error(ErrorCode::arena_exhausted);
  *static_cast<Bytes*>(value) = copy;
  return {};
}

bool print_labels(const void* value, std::string& text) {
  const Result<Dnn> name = Dnn::from_labels(*static_cast<const Bytes*>(value));
  return name && n1n2::detail::dnn_notation.print(&*name, text);
}

Status parse_labels(std::string_view text, void* value, Arena& arena) {
  const Result<Dnn> name = Dnn::parse(text);
  if (!name) return name.error();
  return store(name->labels(), value, arena);
}

bool print_ascii(const void* value, std::string& text) {
  const Bytes octets = *static_cast<const Bytes*>(value);
  const auto is_printable = [](std::uint8_t octet) { return octet >= ' ' && octet <= '~'; };
  if (!std::ranges::all_of(octets, is_printable)) return false;
  text.append(octets.begin(), octets.end());
  return true;
}

Status parse_ascii(std::string_view text, void* value, Arena& arena) {
  const Bytes octets(reinterpret_cast<const std::uint8_t*>(text.data()), text.size());
  return store(octets, value, arena);
}

}  // namespace

const reflect::Notation labels_notation = {print_labels, parse_labels};
const reflect::Notation ascii_notation = {print_ascii, parse_ascii};

}  // namespace n1n2::pfcp::detail
