#include <algorithm>
#include <charconv>

#include <n1n2/core.h>
#include <n1n2/detail/fields.h>
#include <n1n2/reflect/algorithms.h>
#include <n1n2/reflect/names.h>
#include <n1n2/reflect/path.h>

namespace n1n2::reflect {
namespace {

using Fault = std::optional<ReadError>;
using Step = Path::Step;

bool is_called(const Type& type, std::string_view name) {
  return type.name != nullptr && (type.name == name || type.display_name() == name);
}

Ref follow(Ref value, const Step& step) {
  switch (step.kind) {
    case Step::Kind::member: return value.member(*step.field);
    case Step::Kind::element: return step.index < value.size() ? value[step.index] : Ref();
    case Step::Kind::extras: return value.extras();
    case Step::Kind::content: break;
  }
  const Ref content = value.content();
  return content && &content.type() == step.type ? content : Ref();
}

bool holds_bytes(Ref value) {
  return value.kind() == Kind::encoded && !value.content() && !value.octets().empty();
}

/// Like `follow`, but decodes a container that holds bytes.
Result<Ref> open(Ref value, const Step& step, Arena& arena, const DecodeOptions& options) {
  if (!holds_bytes(value)) return follow(value, step);
  const Type& held = value.type().element != nullptr ? *value.type().element : *step.type->family;
  const Decoded<AnyValue> content = decode(held, value.octets(), arena, options);
  if (!content) return content.error();
  return &content->type() == step.type ? ref(*content) : Ref();
}

Result<Mut> make_content(Mut holder, const Step& step, Arena& arena, const EditOptions& options) {
  if (!holds_bytes(holder)) return holder.content(*step.type);
  const Result<Ref> opened = open(holder, step, arena, options.decoding);
  if (!opened) return opened.error();
  Result<Mut> content = Mut::make(*step.type, arena);
  if (!content) return content;
  // A deep copy, since a decoded value may share constants and `in_place` would write to them.
  if (const Status copied = *opened ? copy(*opened, *content) : Status(); !copied) {
    return copied.error();
  }
  detail::store(holder.address(), 0,
                detail::RawEncoded{.data = content->address(), .type = step.type});
  return content;
}

/// Without this, a mandatory IE that was missing would stay unsent if it were set to zero.
Status forget_missing(Mut record, const Field& field, Arena& arena) {
  const Extras* old = detail::extras_of(record.type(), record.address());
  if (old == nullptr || std::ranges::find(old->missing, field.id) == old->missing.end()) return {};
  const Result<Mut> side = record.extras();
  if (!side) return side.error();
  List<std::uint32_t>& missing = static_cast<Extras*>(side->address())->missing;
  const std::span<std::uint32_t> ids = missing.edit(arena);
  if (missing.overflowed()) return Error(ErrorCode::arena_exhausted);
  missing = missing.first(ids.size() - std::ranges::remove(ids, field.id).size());
  return {};
}

Result<Mut> make_step(Mut value, const Step& step, Arena& arena, const EditOptions& options) {
  if (step.kind == Step::Kind::member) {
    if (const Status sent = forget_missing(value, *step.field, arena); !sent) return sent.error();
  }
  if (const Ref there = options.in_place ? follow(value, step) : Ref()) {
    return Mut(there.type(), const_cast<void*>(there.address()), &arena);
  }
  switch (step.kind) {
    case Step::Kind::member: return value.member(*step.field);
    case Step::Kind::extras: return value.extras();
    case Step::Kind::content: return make_content(value, step, arena, options);
    case Step::Kind::element: break;
  }
  const Status resized = value.resize(std::max(Ref(value).size(), step.index + 1));
  if (!resized) return resized.error();
  return value.element(step.index);
}

Status erase_element(Mut list, std::size_t index) {
  const std::size_t size = Ref(list).size();
  if (const Status owned = list.resize(size); !owned) return owned;
  // Rotated and not overwritten, so that shrinking frees the handles of the right element.
  auto* first = static_cast<std::byte*>(list.element(index).address());
  const std::size_t element_size = list.type().element->size;
  std::rotate(first, first + element_size, first + (size - index) * element_size);
  return list.resize(size - 1);
}

}  // namespace

class Path::Parser {
 public:
  Parser(Path& path, const Registry* registry) : path_(path), registry_(registry) {}

  Fault parse() {
    while (at_ < text().size()) {
      start_ = at_;
      Fault fault = text()[at_] == '[' ? parse_index() : parse_name();
      if (!fault && path_.steps_.size() > max_steps) {
        fault = ReadError{.code = ErrorCode::limit_exceeded, .reason = "the path is too long"};
      }
      if (!fault) continue;
      fault->path = text().substr(0, start_);
      return fault;
    }
    return {};
  }

 private:
  std::string_view text() const { return path_.text_; }

  Fault add(const Step& step) {
    path_.steps_.push_back(step);
    path_.starts_.push_back(start_);
    return {};
  }

  Fault parse_index() {
    const char* end = text().data() + text().size();
    std::uint32_t index = 0;
    const auto digits = std::from_chars(text().data() + at_ + 1, end, index);
    if (digits.ec != std::errc() || digits.ptr == end || *digits.ptr != ']') {
      return ReadError{.reason = "expected an index such as [0]"};
    }
    at_ = digits.ptr + 1 - text().data();
    if (path_.type().kind != Kind::list) {
      return ReadError{.code = ErrorCode::not_found, .reason = "this is not a list"};
    }
    return add({.kind = Step::Kind::element, .type = path_.type().element, .index = index});
  }

  void skip_name() { at_ = std::min(text().find_first_of(".[", at_), text().size()); }

  Fault parse_name() {
    if (at_ != 0) {
      if (text()[at_++] != '.') return ReadError{.reason = R"(expected "." or "[")"};
    }
    const std::size_t first = at_;
    skip_name();
    const std::string_view name = text().substr(first, at_ - first);
    if (name.empty()) return ReadError{.reason = "expected a name"};
    const Type& type = path_.type();
    if (type.kind == Kind::family) return add_record(type, first);
    if (type.kind != Kind::encoded) {
      return start_ == 0 && is_called(type, name) ? Fault() : add_member(name);
    }
    if (type.element == nullptr) return add_foreign(type.foreign, first);
    if (type.element->kind == Kind::family) return add_record(*type.element, first);
    add({.kind = Step::Kind::content, .type = type.element});
    return is_called(*type.element, name) ? Fault() : add_member(name);
  }

  Fault add_foreign(const char* name, std::size_t first) {
    const Protocol* protocol = registry_ != nullptr ? registry_->find(name) : nullptr;
    if (protocol != nullptr) return add_record(*protocol->pdu, first);
    return ReadError{.code = ErrorCode::unsupported,
                     .reason = std::string("the registry lacks ").append(name)};
  }

  /// The name starts at `first`, and takes in the next one if it is a schema's.
  Fault add_record(const Type& family, std::size_t first) {
    if (registry_ != nullptr && registry_->find(text().substr(first, at_ - first)) != nullptr &&
        text().substr(at_).starts_with('.')) {
      ++at_;
      skip_name();
    }
    const auto record = find_member(family, text().substr(first, at_ - first), registry_);
    if (!record) return record.error();
    return add({.kind = Step::Kind::content, .type = *record});
  }

  Fault add_member(std::string_view name) {
    const Type& type = path_.type();
    if (const Field* field = type.find_field(name)) {
      return add({.kind = Step::Kind::member, .type = field->type, .field = field});
    }
    if (type.has_extras && name == "extras") {
      return add({.kind = Step::Kind::extras, .type = &type_of<Extras>()});
    }
    std::vector<std::string_view> names;
    for (const Field& field : type.fields) names.emplace_back(field.name);
    ReadError error = no_such(type.kind == Kind::choice ? "alternative" : "member", name, names);
    if (type.kind == Kind::list) error.reason.append("; this is a list, and needs an index");
    return error;
  }

  Path& path_;
  const Registry* registry_;
  std::size_t at_ = 0;
  /// Of the name or index in hand.
  std::size_t start_ = 0;
};

Parsed<Path> Path::parse(const Type& root, std::string_view text, const Registry* registry) {
  Path path(root);
  path.text_ = text;
  if (Fault fault = Parser(path, registry).parse()) return std::move(*fault);
  return path;
}

bool Path::set_index(std::size_t which, std::uint32_t index) {
  for (std::size_t i = 0; i < steps_.size(); ++i) {
    if (steps_[i].kind != Step::Kind::element || which-- != 0) continue;
    const std::string digits = std::to_string(index);
    const std::size_t first = starts_[i] + 1;
    const std::size_t old_size = text_.find(']', first) - first;
    text_.replace(first, old_size, digits);
    for (std::size_t j = i + 1; j < steps_.size(); ++j) starts_[j] += digits.size() - old_size;
    steps_[i].index = index;
    return true;
  }
  return false;
}

bool Path::applies_to(const Type& type) const { return &type == root_ || type.family == root_; }

std::optional<std::size_t> Path::first_step(const Type& type) const {
  if (&type == root_) return 0;
  if (type.family == root_ && !steps_.empty() && steps_[0].type == &type) return 1;
  return std::nullopt;
}

ReadError Path::failed_at(std::size_t step, ReadError error) const {
  const std::string_view before = std::string_view(text_).substr(0, starts_[step]);
  if (!before.empty() && !error.path.empty()) error.path.insert(0, 1, '.');
  error.path.insert(0, before);
  return error;
}

Ref Path::get(Ref value) const {
  const std::optional<std::size_t> first = value ? first_step(value.type()) : std::nullopt;
  if (!first) return {};
  for (std::size_t i = *first; value && i < steps_.size(); ++i) value = follow(value, steps_[i]);
  return value;
}

Parsed<Ref> Path::get(Ref value, Arena& arena, const DecodeOptions& options) const {
  const std::optional<std::size_t> first = value ? first_step(value.type()) : std::nullopt;
  if (!first) return Ref();
  for (std::size_t i = *first; value && i < steps_.size(); ++i) {
    const Result<Ref> next = open(value, steps_[i], arena, options);
    if (!next) return failed_at(i, ReadError::of(next.error()));
    value = *next;
  }
  return value;
}

/// Finds what would stop `make` half way.
Fault Path::check_way(Ref value, std::size_t first, const EditOptions& options) const {
  HeapArena scratch;
  for (std::size_t i = first; i < steps_.size(); ++i) {
    const Step& step = steps_[i];
    if (step.kind == Step::Kind::element) {
      const Type& list = i == 0 ? *root_ : *steps_[i - 1].type;
      const std::size_t size = value ? value.size() : 0;
      if (step.index > size || (list.holding == Holding::small && step.index >= list.max)) {
        std::string reason = step.index > size ? "the list's size is " : "the list is full at ";
        return failed_at(
            i, {.code = ErrorCode::out_of_range, .reason = reason.append(std::to_string(size))});
      }
    }
    if (!value) continue;
    const Result<Ref> next = open(value, step, scratch, options.decoding);
    if (!next) return failed_at(i, ReadError::of(next.error()));
    value = *next;
  }
  return {};
}

Parsed<Mut> Path::make_until(Mut value, std::size_t end, Arena& arena,
                             const EditOptions& options) const {
  const std::optional<std::size_t> first = first_step(value.type());
  if (!first) {
    std::string reason = "this path does not apply to ";
    return ReadError{.code = ErrorCode::invalid_argument,
                     .path = text_,
                     .reason = reason.append(value.type().display_name())};
  }
  if (Fault fault = check_way(value, *first, options)) return std::move(*fault);
  for (std::size_t i = *first; i < end; ++i) {
    const Result<Mut> next = make_step(value, steps_[i], arena, options);
    if (!next) return failed_at(i, ReadError::of(next.error()));
    value = *next;
  }
  return value;
}

Parsed<Mut> Path::make(Mut value, Arena& arena, const EditOptions& options) const {
  return make_until(value, steps_.size(), arena, options);
}

Parsed<void> Path::remove(Mut value, Arena& arena, const EditOptions& options) const {
  if (steps_.empty() || steps_.back().kind == Step::Kind::content) {
    return ReadError{.code = ErrorCode::invalid_argument,
                     .path = text_,
                     .reason = "only a member or an element can be taken out"};
  }
  HeapArena scratch;
  const Parsed<Ref> there = get(value, scratch, options.decoding);
  if (!there) return there.error();
  if (!*there) return {};
  const Parsed<Mut> owner = make_until(value, steps_.size() - 1, arena, options);
  if (!owner) return owner.error();
  const Step& last = steps_.back();
  if (last.kind == Step::Kind::extras) {
    detail::store<const Extras*>(owner->address(), owner->type().extras_offset, nullptr);
    return {};
  }
  const Status removed = last.kind == Step::Kind::member ? owner->omit(*last.field)
                                                         : erase_element(*owner, last.index);
  if (!removed) return failed_at(steps_.size() - 1, ReadError::of(removed.error()));
  return {};
}

}  // namespace n1n2::reflect
