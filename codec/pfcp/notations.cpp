// How people write a name that travels as labels. pfcp.schema names this.
#include <n1n2/pfcp.h>

namespace n1n2::pfcp::detail {
namespace {

bool print_labels(const void* value, std::string& text) {
  const Result<Dnn> name = Dnn::from_labels(*static_cast<const Bytes*>(value));
  return name && n1n2::detail::dnn_notation.print(&*name, text);
}

Status parse_labels(std::string_view text, void* value, Arena& arena) {
  const Result<Dnn> name = Dnn::parse(text);
  if (!name) return name.error();
  const Bytes labels = arena.copy(name->labels());
  if (labels.overflowed()) return Error(ErrorCode::arena_exhausted);
  *static_cast<Bytes*>(value) = labels;
  return {};
}

}  // namespace

const reflect::Notation labels_notation = {print_labels, parse_labels};

}  // namespace n1n2::pfcp::detail
