// A reference to one of a family of records, such as any message of a protocol.
//
// It borrows the record, like an Opt. The family is open: a later release may add to it.
//
//   if (const auto* paging = pdu.as<ngap::Paging>()) page(*paging);
#pragma once

#include <cassert>
#include <string_view>
#include <type_traits>

#include <n1n2/core/arena.h>
#include <n1n2/reflect/type.h>

namespace n1n2 {

template <class T, class Family>
concept MemberOf = std::is_same_v<typename reflect::Described<T>::Family, Family>;

/// A value of any generated type, or none.
class AnyValue {
 public:
  constexpr AnyValue() = default;
  constexpr AnyValue(const reflect::Type& type, const void* address)
      : type_(&type), address_(address) {}

  constexpr explicit operator bool() const { return type_ != nullptr; }
  constexpr const reflect::Type& type() const {
    assert(type_ != nullptr);
    return *type_;
  }
  constexpr const void* address() const { return address_; }
  std::string_view name() const { return type_ != nullptr ? type_->display_name() : ""; }

  /// Null unless the value is a T.
  template <reflect::Reflected T>
  const T* as() const {
    return type_ == &reflect::type_of<T>() ? static_cast<const T*>(address_) : nullptr;
  }
  /// Points at a copy in `arena` and returns it for writing. Null, with nothing changed, unless the
  /// value is a T and there is room.
  template <Record T>
  T* edit(Arena& arena) {
    T* copy = as<T>() != nullptr ? arena.make<T>() : nullptr;
    if (copy != nullptr) address_ = &(*copy = *as<T>());
    return copy;
  }

 private:
  const reflect::Type* type_ = nullptr;
  const void* address_ = nullptr;
};

/// The base of each generated family.
template <class Family>
class OneOf : public AnyValue {
 public:
  // NOLINTNEXTLINE(bugprone-crtp-constructor-accessibility): each family inherits these.
  constexpr OneOf() = default;
  template <MemberOf<Family> T>
  constexpr OneOf(const T& record) : AnyValue(reflect::type_of<T>(), &record) {}
  template <MemberOf<Family> T>
  OneOf(const T&& temporary) = delete;

  /// Null unless the record is a T.
  template <MemberOf<Family> T>
  const T* as() const {
    return AnyValue::as<T>();
  }
};

}  // namespace n1n2
