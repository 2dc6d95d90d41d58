// Random changes to any value, with no regard for its bounds. Unlike a Mutator it follows handles,
// and so can damage a machine's contexts.
#pragma once

#include <cstdint>
#include <iterator>
#include <random>
#include <vector>

#include <n1n2/reflect/ref.h>

namespace n1n2::test {

class Editor {
  using Blob = std::vector<std::uint8_t>;
  using Kind = reflect::Kind;
  using Mut = reflect::Mut;

 public:
  explicit Editor(std::uint64_t seed) : random_(seed) {}

  std::size_t below(std::size_t count) { return random_() % count; }

  Blob scrambled(ByteSpan value) {
    Blob bytes(value.begin(), value.end());
    if (!bytes.empty()) bytes[below(bytes.size())] = static_cast<std::uint8_t>(random_());
    return bytes;
  }

  void change(Mut value) {
    const reflect::Ref old = value;
    switch (value.kind()) {
      case Kind::record:
      case Kind::choice: return change_member(value);
      case Kind::boolean:
      case Kind::integer:
      case Kind::enumeration: (void)value.set_number(number_near(value)); return;
      case Kind::octets:
      case Kind::text:
        (void)value.set_octets(below(3) == 0 ? Blob() : scrambled(old.octets()));
        return;
      case Kind::sessions: return value.set_sessions({static_cast<std::uint8_t>(below(17))});
      case Kind::list:
        if (old.size() != 0 && below(5) != 0 && value.resize(old.size()))
          return change(value.element(below(old.size())));
        (void)value.resize(below(old.size() + 2));
        return;
      case Kind::encoded:
      case Kind::family:
        if (!old.content()) return;
        if (const Result<Mut> content = value.content(old.content().type())) change(*content);
        return;
      default: return;
    }
  }

 private:
  std::uint64_t number_near(Mut value) {
    const reflect::Type& type = value.type();
    if (type.kind == Kind::enumeration) return below(type.enumerators.size() + 1);
    const std::uint64_t old = reflect::Ref(value).number();
    const std::uint64_t numbers[] = {0, 1, old + 1, old - 1, below(20), type.max, random_()};
    return type.kind == Kind::boolean ? 1 - old : numbers[below(std::size(numbers))];
  }

  void change_member(Mut record) {
    if (record.type().fields.empty()) return;
    const List<reflect::Field> fields = record.type().fields;
    // Plain numbers and strings seldom steer a machine, so they get fewer turns.
    const auto is_data = [](const reflect::Field& each) {
      return each.storage == reflect::Storage::plain &&
             (each.type->kind == Kind::integer || each.type->kind == Kind::octets);
    };
    const reflect::Field& first = fields[below(fields.size())];
    const reflect::Field& field = is_data(first) ? fields[below(fields.size())] : first;
    if (below(6) == 0) return record.clear(field);
    const bool was_there = static_cast<bool>(reflect::Ref(record).member(field));
    const Result<Mut> value = record.member(field);
    if (value && (was_there || below(2) == 0)) change(*value);
  }

  std::mt19937_64 random_;
};

}  // namespace n1n2::test
