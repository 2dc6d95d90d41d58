// Builds the failure message of any procedure from its request, by the tables.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>

#include <n1n2/detail/aper.h>
#include <n1n2/detail/fields.h>
#include <n1n2/reflect/algorithms.h>
#include <n1n2/reflect/ref.h>

namespace n1n2::ran::detail {

/// The value of an IE whose type is Number.
template <class Number>
[[gnu::always_inline]] inline Opt<Number> number_in(AnyValue message, std::uint32_t id) {
  for (const reflect::Field& field : message.type().fields) {
    if (field.id != id) continue;
    const void* member = n1n2::detail::find_member(field, message.address());
    const Extras* extras = n1n2::detail::extras_of(message.type(), message.address());
    if (member == nullptr ||
        (extras != nullptr && n1n2::detail::stays_unsent(field, message.address(), *extras)))
      break;
    assert(field.type->size == sizeof(Number));
    return n1n2::detail::load<Number>(member);
  }
  return {};
}

/// Whatever a failure must have is a cause, repeats its request, or is made of such members.
class FailureBuilder {
 public:
  /// `diagnostics` may be none.
  FailureBuilder(reflect::Ref cause, reflect::Ref diagnostics)
      : cause_(cause), diagnostics_(diagnostics) {}

  /// None if the request lacks what the failure needs, or the arena is full.
  AnyValue build(const reflect::Type& failure, AnyValue request, Arena& arena) const {
    const Result<reflect::Mut> message = reflect::Mut::make(failure, arena);
    if (!message || !fill_record(*message, reflect::ref(request))) return {};
    return {failure, message->address()};
  }

 private:
  using Field = reflect::Field;
  using Kind = reflect::Kind;
  using Mut = reflect::Mut;
  using Ref = reflect::Ref;

  bool fill_record(Mut record, Ref source) const {
    return std::ranges::all_of(record.type().fields, [&](const Field& field) {
      const bool is_cause = field.type == &cause_.type();
      const bool is_report =
          diagnostics_ && field.type == &diagnostics_.type() && field.id != Field::no_id;
      if (field.storage != reflect::Storage::plain && !is_cause && !is_report) return true;
      const Result<Mut> member = record.member(field);
      if (!member) return false;
      const Ref known = is_cause ? cause_ : is_report ? diagnostics_ : counterpart(field, source);
      return known ? static_cast<bool>(reflect::copy(known, *member)) : derive(*member, source);
    });
  }

  /// The same IE; or, if the source has no such IE, its first member of that type. A Path Switch
  /// Request has the core's UE ID under an id of its own.
  static Ref counterpart(const Field& wanted, Ref source) {
    const List<Field> fields = source.type().fields;
    const Field* found = std::ranges::find_if(fields, [&](const Field& field) {
      return field.id == wanted.id && field.type == wanted.type;
    });
    if (found == fields.end()) found = std::ranges::find(fields, wanted.type, &Field::type);
    return found != fields.end() ? source.member(*found) : Ref();
  }

  bool derive(Mut value, Ref source) const {
    const reflect::Type* element = value.type().element;
    if (element == nullptr || element->kind != Kind::record) return false;
    if (value.kind() == Kind::list) return answer_each(value, source);
    const Result<Mut> transfer = value.content(*element);
    return transfer && fill_record(*transfer, source);
  }

  /// An item for each of those in the source's list whose items start with the same kind of ID.
  bool answer_each(Mut list, Ref source) const {
    const auto key_of = [](const reflect::Type& type) {
      const bool has_key = type.kind == Kind::list && !type.element->fields.empty();
      return has_key ? type.element->fields[0].type : nullptr;
    };
    for (const Field& field : source.type().fields) {
      const Ref items = source.member(field);
      if (!items || key_of(items.type()) == nullptr ||
          key_of(items.type()) != key_of(list.type())) {
        continue;
      }
      if (!list.resize(items.size())) return false;
      for (std::size_t i = 0; i < items.size(); ++i) {
        if (!fill_record(list.element(i), items[i])) return false;
      }
      return true;
    }
    return false;
  }

  Ref cause_;
  Ref diagnostics_;
};

}  // namespace n1n2::ran::detail
