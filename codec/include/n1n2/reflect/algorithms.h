// Equality, deep copies and freeing, for every generated type.
//
// A copy borrows nothing from its original, so it outlives the input that was decoded.
// Nothing keeps state: threads may run these at once, each with its own arena.
//
//   Result<Owned<ngap::Pdu>> kept = Owned<ngap::Pdu>::copy_of(*pdu);
//   assert(equal(**kept, *pdu));
#pragma once

#include <memory>
#include <type_traits>
#include <utility>

#include <n1n2/core/arena.h>
#include <n1n2/core/result.h>
#include <n1n2/reflect/ref.h>

namespace n1n2::reflect {

/// Compares values, not addresses or handles. Side records count. A container that holds bytes
/// differs from one that holds their value.
bool equal(Ref left, Ref right);

/// Whether every number is zero, every string and list is empty, and nothing optional is there.
bool is_zero(Ref value);

/// Copies `from` into an empty value of the same type.
Status copy(Ref from, Mut to);

/// Has a value borrow from `arena` alone, by copying there all that it points at. If that fails,
/// the value is still whole, and still borrows some of what it did.
Status detach(const Type& type, void* value, Arena& arena);

/// Frees every block of `pool` that the value reaches, and empties its handles.
void release(const Type& type, void* value, Pool& pool);

template <Reflected T>
void release(T& value, Pool& pool) {
  release(type_of<T>(), &value, pool);
}
template <Reflected T>
void release(Handle<T>& handle, Pool& pool) {
  if (!handle) return;
  release(*pool.get(handle), pool);
  pool.free(handle);
}

}  // namespace n1n2::reflect

namespace n1n2 {

template <reflect::Reflected T>
bool equal(const T& left, const T& right) {
  return reflect::equal({reflect::type_of<T>(), &left}, {reflect::type_of<T>(), &right});
}

/// A copy that borrows from `arena` alone.
template <reflect::Reflected T>
Result<T> clone(const T& value, Arena& arena) {
  T copy = value;
  const Status copied = reflect::detach(reflect::type_of<T>(), &copy, arena);
  if (!copied) return copied.error();
  return copy;
}

/// A value together with the heap memory that it borrows. It can be moved.
template <reflect::Reflected T>
class Owned {
 public:
  static Result<Owned> copy_of(const T& value) {
    auto held = std::make_unique<Held>();
    const Result<T> copy = clone(value, held->arena);
    if (!copy) return copy.error();
    held->value = *copy;
    return Owned(std::move(held));
  }

  const T& operator*() const { return held_->value; }
  const T* operator->() const { return &held_->value; }

 private:
  struct Held {
    HeapArena arena;
    T value{};
  };
  explicit Owned(std::unique_ptr<Held> held) : held_(std::move(held)) {}

  std::unique_ptr<Held> held_;
};

}  // namespace n1n2
