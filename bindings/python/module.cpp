// The module `n1n2._native`, and the helpers of python.h.
#include <exception>
#include <new>

#include <unistd.h>

#include "values.h"

namespace n1n2::python {

Object to_python(std::string_view text) {
  return Object::take(
      PyUnicode_DecodeUTF8(text.data(), static_cast<Py_ssize_t>(text.size()), "surrogateescape"));
}

Object to_python(ByteSpan octets) {
  return Object::take(
      PyBytes_FromStringAndSize(reinterpret_cast<const char*>(octets.data()), std::ssize(octets)));
}

Object attribute(PyObject* object, const char* name) {
  return Object::take(PyObject_GetAttrString(object, name));
}

Object shared(const char* name) {
  // Not a guarded static: an import can pass the lock to a thread that then waits for the guard.
  static PyObject* module = nullptr;
  if (module == nullptr) module = Object::take(PyImport_ImportModule("n1n2._values")).release();
  return attribute(module, name);
}

void refuse_type(std::string_view expected, PyObject* found) {
  std::string reason = std::string("expected ").append(expected).append(", not ");
  reason += found == Py_None ? "None" : Py_TYPE(found)->tp_name;
  throw Fault{.reason = std::move(reason), .is_type_error = true};
}

std::string string_of(PyObject* text) {
  if (!PyUnicode_Check(text)) refuse_type("a str", text);
  PyObject* encoded = PyUnicode_AsEncodedString(text, "utf-8", "surrogateescape");
  if (encoded == nullptr && PyErr_ExceptionMatches(PyExc_UnicodeError) != 0) {
    PyErr_Clear();
    throw Fault{ErrorCode::malformed, "this text has no UTF-8 form"};
  }
  const Object held = Object::take(encoded);
  return {PyBytes_AS_STRING(encoded), static_cast<std::size_t>(PyBytes_GET_SIZE(encoded))};
}

std::uint64_t number_of(PyObject* number, std::uint64_t min, std::uint64_t max, bool is_signed) {
  if (PyIndex_Check(number) == 0) refuse_type("an int", number);
  const Object exact = Object::take(PyNumber_Index(number));
  const std::uint64_t value = is_signed ? static_cast<std::uint64_t>(PyLong_AsLongLong(exact.get()))
                                        : PyLong_AsUnsignedLongLong(exact.get());
  const bool overflowed = PyErr_Occurred() != nullptr;
  PyErr_Clear();
  if (!overflowed && value - min <= max - min) return value;
  const auto print = [&](std::uint64_t bound) {
    return is_signed ? std::to_string(static_cast<std::int64_t>(bound)) : std::to_string(bound);
  };
  throw Fault{ErrorCode::out_of_range,
              "expected a number from " + print(min) + " to " + print(max)};
}

void extend_path(Fault& fault, std::string_view step) {
  const bool joins = fault.path.empty() || fault.path.starts_with('[');
  fault.path = std::string(step).append(joins ? "" : ".").append(fault.path);
}

Items::Items(PyObject* iterable, std::string_view expected) {
  const bool is_iterable = Py_TYPE(iterable)->tp_iter != nullptr || PySequence_Check(iterable) != 0;
  if (!is_iterable || PyUnicode_Check(iterable) || PyDict_Check(iterable)) {
    refuse_type(expected, iterable);
  }
  tuple_ = Object::take(PySequence_Tuple(iterable));
}

Buffer::Buffer(PyObject* object, std::string_view expected) {
  if (PyObject_CheckBuffer(object) == 0) refuse_type(expected, object);
  checked(PyObject_GetBuffer(object, &view_, PyBUF_SIMPLE));
}

void stay_for_ever() {
  for (;;) pause();
}

void Unlocked::lock() noexcept {
  try {
    PyEval_RestoreThread(thread_);
  } catch (...) {
    stay_for_ever();
  }
}

PyObject* raise_current() noexcept {
  try {
    try {
      throw;
    } catch (const Fault& fault) {
      const Object type = shared(fault.is_type_error ? "ArgumentError" : "Error");
      const Object offset =
          fault.offset_bits != Error::no_offset ? to_python(fault.offset_bits) : Object::none();
      PyErr_SetObject(type.get(),
                      call(type, fault.reason, fault.path, to_string(fault.code), offset).get());
    }
  } catch (const Raised&) {
    return nullptr;
  } catch (const std::bad_alloc&) {
    PyErr_NoMemory();
  } catch (const std::exception& error) {
    PyErr_SetString(PyExc_RuntimeError, error.what());
  } catch (...) {
    // The end of a thread is no exception of C++.
    if (!std::current_exception()) stay_for_ever();
    PyErr_SetString(PyExc_RuntimeError, "an unknown exception of C++");
  }
  return nullptr;
}

}  // namespace n1n2::python

// NOLINTNEXTLINE(bugprone-reserved-identifier, readability-identifier-naming): Python's choice.
PyMODINIT_FUNC PyInit__native() {
  using namespace n1n2::python;
  static PyModuleDef definition = {PyModuleDef_HEAD_INIT,
                                   "n1n2._native",
                                   nullptr,
                                   -1,
                                   nullptr,
                                   nullptr,
                                   nullptr,
                                   nullptr,
                                   nullptr};
  try {
    Object module = Object::take(PyModule_Create(&definition));
    for (PyMethodDef* functions : {value_functions(), form_functions(), capture_functions(),
                                   machine_functions(), simulator_functions()}) {
      checked(PyModule_AddFunctions(module.get(), functions));
    }
    checked(PyModule_AddObjectRef(module.get(), "Node", make_node_type().get()));
    checked(PyModule_AddObjectRef(module.get(), "Handle",
                                  reinterpret_cast<PyObject*>(&PyCapsule_Type)));
    checked(PyModule_AddStringConstant(module.get(), "version", N1N2_VERSION));
    return module.release();
  } catch (...) {
    return raise_current();
  }
}
