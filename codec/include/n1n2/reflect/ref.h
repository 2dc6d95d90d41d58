// Reading and writing a value of any generated type, knowing only its table.
//
// A Ref or a Mut points at a value and owns nothing. Asking one for a kind that it is not is a
// bug. Give them the pool if the value holds handles: they follow those.
// Threads may read a value at once, while none writes it.
//
//   reflect::Ref message = reflect::ref(*pdu);
//   for (const reflect::Field& field : message.type().fields)
//     if (reflect::Ref member = message.member(field)) visit(field.name, member);
#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>
#include <type_traits>

#include <n1n2/core/arena.h>
#include <n1n2/core/bits.h>
#include <n1n2/core/family.h>
#include <n1n2/core/pool.h>
#include <n1n2/core/session_set.h>
#include <n1n2/reflect/type.h>

namespace n1n2::reflect {

class Ref {
 public:
  /// No value, as for an absent member.
  Ref() = default;
  Ref(const Type& type, const void* address, const Pool* pool = nullptr)
      : type_(&type), address_(address), pool_(pool) {}

  explicit operator bool() const { return address_ != nullptr; }
  const Type& type() const { return *type_; }
  Kind kind() const { return type_->kind; }
  const void* address() const { return address_; }

  /// A boolean, an integer or an enumeration. Two's complement if the type is signed.
  std::uint64_t number() const;
  /// Octets, text, or a container that holds bytes.
  ByteSpan octets() const;
  std::string_view text() const;
  Bits bits() const;
  SessionSet sessions() const;

  /// A record's member or a choice's alternative. None if it is absent or was missing.
  Ref member(const Field& field) const;
  /// A choice's alternative; null if it is none of those listed.
  const Field* chosen() const;
  /// The side record of a record or a choice; none if it has none.
  Ref extras() const;

  /// A list's length and elements.
  std::size_t size() const;
  Ref operator[](std::size_t index) const;

  /// The record that a family refers to, or a container's value. None for bytes.
  Ref content() const;

 private:
  const Type* type_ = nullptr;
  const void* address_ = nullptr;
  const Pool* pool_ = nullptr;
};

/// Whatever a Mut stores that cannot be held by value is copied into its arena or pool.
class Mut {
 public:
  Mut(const Type& type, void* address, Arena* arena, Pool* pool = nullptr)
      : type_(&type), address_(address), arena_(arena), pool_(pool) {}

  /// An empty value in the arena.
  static Result<Mut> make(const Type& type, Arena& arena, Pool* pool = nullptr);

  const Type& type() const { return *type_; }
  Kind kind() const { return type_->kind; }
  void* address() const { return address_; }
  operator Ref() const { return {*type_, address_, pool_}; }

  /// Each fails if the member cannot hold the value. Protocol bounds are checked on encoding.
  Status set_number(std::uint64_t number) const;
  Status set_octets(ByteSpan octets) const;
  Status set_text(std::string_view text) const;
  Status set_bits(Bits bits) const;
  void set_sessions(const SessionSet& sessions) const;
  /// From the form that the type's notation prints.
  Status parse(std::string_view text) const;

  /// Makes a member present or an alternative chosen, and returns it. A value that is there
  /// stays; a borrowed one is copied first.
  Result<Mut> member(const Field& field) const;
  /// Makes an optional member absent, and a mandatory one empty.
  void clear(const Field& field) const;
  /// Like `clear`, and has the side record say that a mandatory IE is not sent.
  Status omit(const Field& field) const;
  /// The side record of a record or a choice, made or copied first.
  Result<Mut> extras() const;

  /// Gives a list elements of its own: those it had, then empty ones. `element` needs this first.
  Status resize(std::size_t size) const;
  Mut element(std::size_t index) const;

  /// Makes a family or a container hold a value of `type`, and returns it.
  Result<Mut> content(const Type& type) const;

 private:
  Result<void*> allocate(std::size_t size) const;
  Result<Mut> own_copy(const Type& type, const void* original) const;
  Result<void*> reserve(std::size_t size, std::size_t element_size) const;

  const Type* type_;
  void* address_;
  Arena* arena_;
  Pool* pool_;
};

/// For a family, the record that it refers to.
inline Ref ref(const AnyValue& value) { return value ? Ref(value.type(), value.address()) : Ref(); }

template <Reflected T>
  requires(!std::is_base_of_v<AnyValue, T>)
Ref ref(const T& value, const Pool* pool = nullptr) {
  return {type_of<T>(), &value, pool};
}

template <Reflected T>
Mut mut(T& value, Arena* arena, Pool* pool = nullptr) {
  return {type_of<T>(), &value, arena, pool};
}

}  // namespace n1n2::reflect
