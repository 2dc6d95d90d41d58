#include "path.h"

#include <algorithm>

#include <n1n2/reflect/names.h>

namespace n1n2::c {

using reflect::Path;
using reflect::Type;

namespace {

/// Members' names start in lower case. So do schemas', but a type's name follows those.
bool starts_with_member(std::string_view path) {
  const auto is_lower = [](std::string_view name) {
    return !name.empty() && name[0] >= 'a' && name[0] <= 'z';
  };
  const std::size_t dot = path.find('.');
  return is_lower(path) && (dot == std::string_view::npos || is_lower(path.substr(dot + 1)) ||
                            registry().find(path.substr(0, dot)) == nullptr);
}

}  // namespace

Path resolve(const Store& store, const char* path) {
  const std::string_view text = text_argument(path);
  const AnyValue content = store.content();
  const Type& root = content && starts_with_member(text) ? content.type() : store.type();
  return or_fail(Path::parse(root, text, &registry()));
}

const Path& resolve(const Store& store, const n1n2_path* handle) {
  const Path& path = checked(handle).path;
  if (path.applies_to(store.type()) || path.root().family == &store.type()) return path;
  fail(ErrorCode::invalid_argument,
       reflect::qualified_name(path.root(), &registry())
           .insert(0, "the path is for ")
           .append(", not ")
           .append(reflect::qualified_name(store.type(), &registry())));
}

bool is_secret(const Path& path) {
  return std::ranges::any_of(path.steps(), [](const Path::Step& step) {
    return step.field != nullptr && step.field->secret;
  });
}

bool is_whole_pdu(const Path& path) {
  const Type& type = path.type();
  return path.steps().empty() && type.protocol != nullptr && type.protocol->pdu == &type;
}

void wrong_kind(std::string_view wanted) {
  fail(ErrorCode::invalid_argument, std::string("this is not ").append(wanted));
}

}  // namespace n1n2::c

using namespace n1n2;
using namespace n1n2::c;

n1n2_status n1n2_path_new(const char* type, const char* text, n1n2_path** path, n1n2_error* error) {
  return guarded(error, [&] {
    out_argument(path) = nullptr;
    const Type& root = type_named(type);
    *path = new n1n2_path{Tag::path, or_fail(Path::parse(root, text_argument(text), &registry()))};
    return N1N2_OK;
  });
}

void n1n2_path_free(n1n2_path* path) { free_handle(path); }

n1n2_status n1n2_path_set_index(n1n2_path* path, size_t which, size_t index, n1n2_error* error) {
  return guarded(error, [&] {
    if (index > UINT32_MAX) fail(ErrorCode::out_of_range, "no list is that long");
    if (!checked(path).path.set_index(which, static_cast<std::uint32_t>(index))) {
      fail(ErrorCode::invalid_argument, "the path has too few indices");
    }
    return N1N2_OK;
  });
}
