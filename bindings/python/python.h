// What the extension needs around CPython's API: owned references, failures as C++ exceptions, and
// capsules that own C++ objects. All of it is used with the interpreter's lock held.
//
// Any call into Python may run other Python code, in this thread or in another. So whatever is
// read across such a call is held by an Object.
#pragma once

#define PY_SSIZE_T_CLEAN
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <typeinfo>
#include <utility>

#include <Python.h>

#include <n1n2/core/result.h>
#include <n1n2/core/views.h>
#include <n1n2/reflect/parsed.h>

namespace n1n2::python {

/// Thrown when Python's exception is already set.
struct Raised {};

/// Thrown to raise an `n1n2.Error`.
struct Fault {
  ErrorCode code = ErrorCode::invalid_argument;
  std::string reason{};
  std::string path{};
  std::size_t offset_bits = Error::no_offset;
  /// Makes it a TypeError too.
  bool is_type_error = false;

  static Fault of(const Error& error) {
    return {error.code(), std::string(error.reason()), error.path(), error.offset_bits()};
  }
  static Fault of(const reflect::ReadError& error) {
    return {error.code, error.reason, error.path};
  }
};

inline void require(const Status& status) {
  if (!status) throw Fault::of(status.error());
}
template <class T>
T value_of(Result<T> result) {
  if (!result) throw Fault::of(result.error());
  return *std::move(result);
}
template <class T>
T value_of(reflect::Parsed<T> result) {
  if (!result) throw Fault::of(result.error());
  return *std::move(result);
}
/// For the calls that return a negative number when they raise.
inline int checked(int result) {
  if (result < 0) throw Raised();
  return result;
}

/// Once Python is exiting, it ends a daemon thread that asks for the lock, and glibc does that by
/// unwinding. So destructors then leave Python alone, and the first handler calls this.
[[noreturn]] void stay_for_ever();

/// A strong reference, or none.
class Object {
 public:
  Object() = default;
  Object(const Object& other) : object_(Py_XNewRef(other.object_)) {}
  Object(Object&& other) noexcept : object_(other.release()) {}
  Object& operator=(Object other) noexcept {
    std::swap(object_, other.object_);
    return *this;
  }
  /// See `stay_for_ever`.
  ~Object() {
    if (object_ != nullptr && Py_IsInitialized() != 0) Py_DECREF(object_);
  }

  /// Takes the result of a call that returns null when it raises.
  static Object take(PyObject* result) {
    if (result == nullptr) throw Raised();
    return Object(result);
  }
  static Object borrow(PyObject* object) { return Object(Py_XNewRef(object)); }
  static Object none() { return borrow(Py_None); }

  explicit operator bool() const { return object_ != nullptr; }
  PyObject* get() const { return object_; }
  PyObject* release() { return std::exchange(object_, nullptr); }

 private:
  explicit Object(PyObject* object) : object_(object) {}

  PyObject* object_ = nullptr;
};

inline Object to_python(Object object) { return object; }
/// Octets that are not UTF-8 become surrogates, as in a file's name.
Object to_python(std::string_view text);
Object to_python(ByteSpan octets);
template <std::integral T>
Object to_python(T number) {
  if constexpr (std::same_as<T, bool>) {
    return Object::borrow(number ? Py_True : Py_False);
  } else if constexpr (std::signed_integral<T>) {
    return Object::take(PyLong_FromLongLong(number));
  } else {
    return Object::take(PyLong_FromUnsignedLongLong(number));
  }
}

template <class... Values>
Object tuple(const Values&... values) {
  return Object::take(PyTuple_Pack(sizeof...(values), to_python(values).get()...));
}

template <class Range, class Convert>
Object list_of(const Range& range, Convert convert) {
  Object list = Object::take(PyList_New(0));
  for (const auto& item : range) checked(PyList_Append(list.get(), to_python(convert(item)).get()));
  return list;
}

template <class... Values>
Object call(const Object& function, const Values&... values) {
  return Object::take(PyObject_CallObject(function.get(), tuple(values...).get()));
}

Object attribute(PyObject* object, const char* name);
/// A name of the module `n1n2._values`, which is the extension's other half.
Object shared(const char* name);

std::string string_of(PyObject* text);
inline bool truth_of(PyObject* object) { return checked(PyObject_IsTrue(object)) != 0; }
/// Each takes an int, or what can stand for one as an index. Signed bounds are two's complement.
std::uint64_t number_of(PyObject* number, std::uint64_t min, std::uint64_t max, bool is_signed);
template <std::unsigned_integral T>
T number_of(PyObject* number) {
  return static_cast<T>(number_of(number, 0, static_cast<T>(-1), false));
}

[[noreturn]] void refuse_type(std::string_view expected, PyObject* found);

void extend_path(Fault& fault, std::string_view step);
/// Runs `work`, and puts `step` before the path of its Fault.
template <class Work>
decltype(auto) inside(std::string_view step, Work work) {
  try {
    return work();
  } catch (Fault& fault) {
    extend_path(fault, step);
    throw;
  }
}

/// The items of any iterable but a string or a dict, as they are now.
class Items {
 public:
  Items(PyObject* iterable, std::string_view expected);

  std::size_t size() const { return PyTuple_GET_SIZE(tuple_.get()); }
  PyObject* const* begin() const { return PySequence_Fast_ITEMS(tuple_.get()); }
  PyObject* const* end() const { return begin() + size(); }

 private:
  Object tuple_;
};

/// Pins the octets of a bytes-like object.
class Buffer {
 public:
  explicit Buffer(PyObject* object, std::string_view expected = "bytes");
  Buffer(const Buffer&) = delete;
  Buffer& operator=(const Buffer&) = delete;
  ~Buffer() {
    if (Py_IsInitialized() != 0) PyBuffer_Release(&view_);
  }

  ByteSpan octets() const {
    return {static_cast<const std::uint8_t*>(view_.buf), static_cast<std::size_t>(view_.len)};
  }

 private:
  Py_buffer view_{};
};

/// Lets other threads run, for a scope that touches nothing of Python's.
class Unlocked {
 public:
  Unlocked() = default;
  Unlocked(const Unlocked&) = delete;
  Unlocked& operator=(const Unlocked&) = delete;
  ~Unlocked() { lock(); }

  /// Runs Python's signal handlers. True if one has raised, as Ctrl-C does.
  bool interrupted() {
    lock();
    const bool raised = PyErr_CheckSignals() < 0;
    thread_ = PyEval_SaveThread();
    return raised;
  }

 private:
  void lock() noexcept;

  PyThreadState* thread_ = PyEval_SaveThread();
};

/// Raises ValueError unless the capsule holds a T.
template <class T>
T& unwrap(PyObject* capsule) {
  void* held = PyCapsule_GetPointer(capsule, typeid(T).name());
  if (held == nullptr) throw Raised();
  return *static_cast<T*>(held);
}

/// A capsule that owns a new T.
template <class T, class... Values>
Object make_capsule(Values&&... values) {
  auto held = std::make_unique<T>(std::forward<Values>(values)...);
  Object capsule = Object::take(PyCapsule_New(held.get(), typeid(T).name(), [](PyObject* self) {
    delete static_cast<T*>(PyCapsule_GetPointer(self, typeid(T).name()));
  }));
  [[maybe_unused]] const T* owned_by_capsule = held.release();
  return capsule;
}

/// In a handler: sets Python's exception from the one in flight, and returns null.
PyObject* raise_current() noexcept;

using Arguments = std::span<PyObject* const>;

/// An entry of the module's table, for a function of `count` positional arguments.
template <Object (*run)(Arguments), Py_ssize_t count>
PyMethodDef function(const char* name) {
  const auto entry = [](PyObject*, PyObject* const* given, Py_ssize_t size) -> PyObject* {
    if (size != count) return PyErr_Format(PyExc_TypeError, "expected %zd arguments", count);
    try {
      return run(Arguments(given, count)).release();
    } catch (...) {
      return raise_current();
    }
  };
  // METH_FASTCALL tells Python the real signature.
  const auto untyped = reinterpret_cast<void (*)()>(+entry);
  return {name, reinterpret_cast<PyCFunction>(untyped), METH_FASTCALL, nullptr};
}

/// Each source file's part of the module; n1n2/_native.pyi declares them. They end in a null entry.
PyMethodDef* value_functions();
PyMethodDef* form_functions();
PyMethodDef* capture_functions();
PyMethodDef* machine_functions();
PyMethodDef* simulator_functions();

}  // namespace n1n2::python
