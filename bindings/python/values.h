// Generated values as Python objects, and back.
//
// C++ memory is never written once Python can see it. A record or a choice is a Node, which points
// into such memory and keeps its owner alive. What is assigned to a Node goes into its overlay, and
// so does each child that is read from it, since that may be edited in turn. Whoever needs the
// whole value in C++ builds it again from both. So an edit moves nothing that another object points
// at, and reference counts free what it replaces.
#pragma once

#include <vector>

#include <n1n2/core.h>
#include <n1n2/fsm/time.h>
#include <n1n2/reflect/ref.h>

#include "python.h"

namespace n1n2::python {

/// Records, lists and containers inside each other.
inline constexpr std::size_t max_depth = 128;

struct Node {
  PyObject head;
  const reflect::Type* type;
  const void* address;
  PyObject* owner;
  /// A dict from a member's index to its value, or null. `extras` follows the last member.
  PyObject* overlay;
  /// Of a value that came straight from a decoder. They are in the owner's memory.
  List<Finding> findings;
};

/// A value, and the capsule that owns all that it reaches.
struct Held {
  Object owner;
  reflect::Ref value;
};

/// An arena in a capsule.
struct Memory {
  /// What the caller builds is bounded by what it already holds in Python, so it needs no cap.
  explicit Memory(std::size_t cap_bytes = SIZE_MAX / 4)
      : owner(make_capsule<HeapArena>(cap_bytes)), arena(unwrap<HeapArena>(owner.get())) {}

  Object owner;
  HeapArena& arena;
};

Object make_node_type();
/// Null unless the object is one.
Node* as_node(PyObject* object);
Node& node_of(PyObject* object);
/// Null if the overlay has nothing there.
Object overlaid(const Object& overlay, std::size_t index);

/// Python knows a table by a capsule.
Object handle_of(const reflect::Type& type);
const reflect::Type& type_of(PyObject* handle);
/// The class of a record, a choice, an enumeration or a family, which is made on first use.
Object class_of(const reflect::Type& type);

/// Whether it is a Duration or a Time of the machines. Python has both as a timedelta.
bool is_time(const reflect::Type& type);

Object to_python(const Held& held);
Object to_python(const SessionSet& sessions);
Object to_python(fsm::Duration duration);

/// Checks a Python value against a type, and copies it into memory of its own.
Held build(const reflect::Type& type, PyObject* value);
/// A Node with its edits.
Held flatten(PyObject* node);
SessionSet sessions_of(PyObject* ids);
fsm::Duration duration_of(PyObject* timedelta);

/// Whether None is a value for this member.
bool may_be_absent(const reflect::Field& field);
/// Whether a constructor must be given it. The records of machines default to zero, as in C++.
bool is_required(const reflect::Type& record, const reflect::Field& field);
/// A list's element, or what a container holds, be that another protocol's message.
const reflect::Type* element_of(const reflect::Type& type);
/// Whether `type` is `wanted`, or one of that family.
bool is_within(const reflect::Type& type, const reflect::Type& wanted);
/// "ngap.Paging"
std::string qualified_name(const reflect::Type& type);

/// Refuses a name, and suggests the nearest.
[[noreturn]] void refuse_name(std::string_view what, std::string_view given,
                              const std::vector<std::string_view>& names);

}  // namespace n1n2::python
