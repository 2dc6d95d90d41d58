// From C++ to Python: the Node type, its members, and the tables that classes are made from.
#include "values.h"

#include <algorithm>
#include <unordered_map>

#include <n1n2/detail/printing.h>
#include <n1n2/reflect/algorithms.h>
#include <n1n2/roles.h>

namespace n1n2::python {
namespace {

using reflect::Field;
using reflect::Kind;
using reflect::Ref;
using reflect::Storage;
using reflect::Type;

PyTypeObject* node_type = nullptr;

Object make_node(PyTypeObject* cls, const Held& held) {
  Object object = Object::take(cls->tp_alloc(cls, 0));
  Node& node = *reinterpret_cast<Node*>(object.get());
  node.type = &held.value.type();
  node.address = held.value.address();
  node.owner = Py_NewRef(held.owner.get());
  return object;
}

PyObject* construct(PyTypeObject* cls, PyObject* positional, PyObject* members) {
  try {
    const Type& type = type_of(attribute(reinterpret_cast<PyObject*>(cls), "_type").get());
    return inside(type.name, [&] {
      if (type.kind != Kind::record && type.kind != Kind::choice) {
        throw Fault{.reason = "this is a family; make one of its records", .is_type_error = true};
      }
      if (PyTuple_GET_SIZE(positional) != 0) {
        throw Fault{.reason = "members are given by keyword", .is_type_error = true};
      }
      const Object given =
          members != nullptr ? Object::borrow(members) : Object::take(PyDict_New());
      return make_node(cls, build(type, given.get())).release();
    });
  } catch (...) {
    return raise_current();
  }
}

int traverse(PyObject* self, visitproc visit, void* arg) {
  Py_VISIT(Py_TYPE(self));
  Py_VISIT(reinterpret_cast<Node*>(self)->overlay);
  return 0;
}

void destroy(PyObject* self) {
  PyTypeObject* cls = Py_TYPE(self);
  PyObject_GC_UnTrack(self);
  Py_XDECREF(reinterpret_cast<Node*>(self)->overlay);
  Py_XDECREF(reinterpret_cast<Node*>(self)->owner);
  cls->tp_free(self);
  Py_DECREF(cls);
}

/// None unless the readable form gives the very same value back.
Object notation_of(Ref value) {
  const reflect::Notation* notation = value.type().notation;
  std::string text;
  if (notation == nullptr || !notation->print(value.address(), text)) return {};
  HeapArena scratch;
  const reflect::Mut again = value_of(reflect::Mut::make(value.type(), scratch));
  return again.parse(text) && reflect::equal(value, again) ? to_python(text) : Object();
}

Object bits_to_python(Bits bits) {
  std::vector<std::uint8_t> octets(bits.size_octets());
  for (std::size_t i = 0; i < octets.size(); ++i) octets[i] = bits.octet(i);
  return call(attribute(shared("Bits").get(), "from_bytes"), ByteSpan(octets), bits.size_bits());
}

Object list_to_python(const Held& held) {
  Object list = call(shared("List"), handle_of(*held.value.type().element));
  for (std::size_t i = 0; i < held.value.size(); ++i) {
    checked(PyList_Append(list.get(), to_python(Held{held.owner, held.value[i]}).get()));
  }
  return list;
}

Object integer_to_python(Ref value) {
  const auto as_signed = static_cast<std::int64_t>(value.number());
  if (is_time(value.type())) return to_python(fsm::Duration(as_signed));
  return value.type().is_signed ? to_python(as_signed) : to_python(value.number());
}

/// Null for `extras`.
const Field* field_at(const Type& type, std::size_t index) {
  if (index < type.fields.size()) return &type.fields[index];
  if (index == type.fields.size() && type.has_extras) return nullptr;
  throw Fault{ErrorCode::not_found, "there is no such member"};
}

Object overlay_of(Node& node) {
  if (node.overlay == nullptr) {
    Object made = Object::take(PyDict_New());
    // Making it can collect garbage, and so run code that has made one too.
    if (node.overlay == nullptr) node.overlay = made.release();
  }
  return Object::borrow(node.overlay);
}

Object get_member(Arguments given) {
  const auto index = number_of<std::size_t>(given[0]);
  Node& node = node_of(given[1]);
  const Field* field = field_at(*node.type, index);
  const Ref base(*node.type, node.address);
  if (field != nullptr && base.kind() == Kind::choice && base.chosen() != field) {
    return Object::none();
  }
  const Held member = {Object::borrow(node.owner),
                       field != nullptr ? base.member(*field) : base.extras()};
  if (Object value = overlaid(Object::borrow(node.overlay), index)) return value;
  Object value = to_python(member);
  if (as_node(value.get()) == nullptr && !PyList_Check(value.get())) return value;
  const Object overlay = overlay_of(node);
  PyObject* kept = PyDict_SetDefault(overlay.get(), to_python(index).get(), value.get());
  return Object::take(Py_XNewRef(kept));
}

/// The side record goes with the old alternative, which it describes.
void choose(Node& node, const Field& alternative, PyObject* value) {
  const Object members = Object::take(PyDict_New());
  checked(PyDict_SetItemString(members.get(), alternative.name, value));
  Held chosen = build(*node.type, members.get());
  // Both are dropped only once the node is whole again.
  const Object old_owner = Object::take(std::exchange(node.owner, chosen.owner.release()));
  PyObject* old_overlay = std::exchange(node.overlay, nullptr);
  node.address = chosen.value.address();
  node.findings = {};
  Py_XDECREF(old_overlay);
}

Object set_member(Arguments given) {
  const auto index = number_of<std::size_t>(given[0]);
  Node& node = node_of(given[1]);
  PyObject* value = given[2];
  const Field* field = field_at(*node.type, index);
  const bool is_alternative = field != nullptr && node.type->kind == Kind::choice;
  inside(node.type->name, [&] {
    if (is_alternative && Ref(*node.type, node.address).chosen() != field) {
      return choose(node, *field, value);
    }
    const Object copy = inside(field != nullptr ? field->name : "extras", [&] {
      const bool is_optional = field == nullptr || (!is_alternative && may_be_absent(*field));
      if (value == Py_None && is_optional) return Object::none();
      return to_python(build(field != nullptr ? *field->type : reflect::type_of<Extras>(), value));
    });
    checked(PyDict_SetItem(overlay_of(node).get(), to_python(index).get(), copy.get()));
  });
  return Object::none();
}

/// Unlike assigning None, this also leaves a mandatory IE out, as a tester may want.
Object delete_member(Arguments given) {
  const auto index = number_of<std::size_t>(given[0]);
  Node& node = node_of(given[1]);
  if (const Field* field = field_at(*node.type, index)) {
    const bool is_ie = field->id != Field::no_id && !field->implied && node.type->has_extras;
    if (node.type->kind == Kind::choice || !(is_ie || may_be_absent(*field))) {
      throw Fault{.reason = "this cannot be left out",
                  .path = std::string(node.type->name).append(".").append(field->name)};
    }
  }
  checked(PyDict_SetItem(overlay_of(node).get(), to_python(index).get(), Py_None));
  return Object::none();
}

Object convert(Arguments given) { return to_python(build(type_of(given[0]), given[1])); }

Object equal(Arguments given) {
  const Held left = flatten(given[0]);
  return to_python(reflect::equal(left.value, flatten(given[1]).value));
}

Object notation(Arguments given) {
  Object text = notation_of(flatten(given[0]).value);
  return text ? text : Object::none();
}

Object findings(Arguments given) {
  const Node& node = node_of(given[0]);
  const Object owner = Object::borrow(node.owner);
  const List<Finding> all = node.findings;
  return list_of(all, [&](const Finding& finding) {
    const Ref criticality = finding.criticality ? reflect::ref(*finding.criticality) : Ref();
    return tuple(to_string(finding.code), finding.message(), finding.offset_bits,
                 finding.id != Field::no_id ? to_python(finding.id) : Object::none(),
                 to_python(Held{owner, criticality}));
  });
}

std::string_view kind_name(const Type& type) {
  switch (type.kind) {
    case Kind::null: return "null";
    case Kind::boolean: return "boolean";
    case Kind::integer: return is_time(type) ? "time" : "integer";
    case Kind::enumeration: return "enumeration";
    case Kind::octets: return "octets";
    case Kind::bits: return "bits";
    case Kind::text: return "text";
    case Kind::sessions: return "sessions";
    case Kind::record: return "record";
    case Kind::choice: return "choice";
    case Kind::list: return "list";
    case Kind::encoded: return "encoded";
    case Kind::family: return "family";
  }
  return {};
}

Object handle_or_none(const Type* type) {
  return type != nullptr ? handle_of(*type) : Object::none();
}

bool has_class(const Type& type) {
  return type.kind == Kind::record || type.kind == Kind::choice || type.kind == Kind::family ||
         type.kind == Kind::enumeration;
}

std::string_view module_of(const Type& type) {
  const reflect::Schema* schema =
      has_class(type) ? reflect::schema_of(type, &catalog::machine_registry()) : nullptr;
  return schema != nullptr ? schema->name : "";
}

Object describe(Arguments given) {
  const Type& type = type_of(given[0]);
  const auto member = [&](const Field& field) {
    return tuple(std::string_view(field.name), handle_of(*field.type), may_be_absent(field),
                 is_required(type, field), field.secret, detail::goes_without_saying(type, field));
  };
  const auto enumerator = [](const reflect::Enumerator& known) {
    return tuple(std::string_view(known.name), known.value);
  };
  return tuple(kind_name(type), module_of(type),
               std::string_view(type.name != nullptr ? type.name : ""), type.display_name(),
               type.notation != nullptr, type.has_extras, list_of(type.fields, member),
               list_of(type.enumerators, enumerator),
               list_of(type.members, [](const Type* record) { return handle_of(*record); }),
               handle_or_none(element_of(type)), handle_or_none(type.family));
}

Object get_class(Arguments given) { return class_of(type_of(given[0])); }

/// All but the machines' contexts, which are private.
Object schemas(Arguments /*given*/) {
  std::vector<const reflect::Schema*> all = {&catalog::core_schema()};
  for (const auto& more : {catalog::registry().protocols, catalog::record_schemas()}) {
    all.insert(all.end(), more.begin(), more.end());
  }
  return list_of(all, [](const reflect::Schema* schema) {
    return tuple(std::string_view(schema->name), std::string_view(schema->title));
  });
}

Object types_of(Arguments given) {
  const reflect::Schema* schema = catalog::machine_registry().find(string_of(given[0]));
  if (schema == nullptr) throw Fault{ErrorCode::not_found, "there is no such schema"};
  Object types = Object::take(PyDict_New());
  for (const Type* type : schema->types) {
    if (!has_class(*type)) continue;
    checked(PyDict_SetItem(types.get(), to_python(type->name).get(), handle_of(*type).get()));
  }
  return types;
}

Object nearest(Arguments given) {
  std::vector<std::string> names;
  for (PyObject* name : Items(given[1], "names")) names.push_back(string_of(name));
  const std::vector<std::string_view> views(names.begin(), names.end());
  return to_python(reflect::nearest_name(string_of(given[0]), views));
}

}  // namespace

Object make_node_type() {
  PyType_Slot slots[] = {{Py_tp_new, reinterpret_cast<void*>(construct)},
                         {Py_tp_traverse, reinterpret_cast<void*>(traverse)},
                         {Py_tp_dealloc, reinterpret_cast<void*>(destroy)},
                         {}};
  PyType_Spec spec = {"n1n2._native.Node", sizeof(Node), 0,
                      Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE | Py_TPFLAGS_HAVE_GC, slots};
  Object type = Object::take(PyType_FromSpec(&spec));
  node_type = reinterpret_cast<PyTypeObject*>(Py_NewRef(type.get()));
  return type;
}

Node* as_node(PyObject* object) {
  return PyObject_TypeCheck(object, node_type) != 0 ? reinterpret_cast<Node*>(object) : nullptr;
}

Node& node_of(PyObject* object) {
  Node* node = as_node(object);
  if (node == nullptr) refuse_type("a record or a choice", object);
  return *node;
}

Object overlaid(const Object& overlay, std::size_t index) {
  if (!overlay) return {};
  return Object::borrow(PyDict_GetItem(overlay.get(), to_python(index).get()));
}

Object handle_of(const Type& type) {
  return Object::take(PyCapsule_New(const_cast<Type*>(&type), typeid(Type).name(), nullptr));
}

const Type& type_of(PyObject* handle) { return unwrap<Type>(handle); }

Object class_of(const Type& type) {
  // Classes live as long as their tables do, so the references are never given back.
  static std::unordered_map<const Type*, PyObject*> classes;
  if (const auto known = classes.find(&type); known != classes.end()) {
    return Object::borrow(known->second);
  }
  const Object maker = Object::take(PyImport_ImportModule("n1n2._classes"));
  Object made = call(attribute(maker.get(), "make_class"), handle_of(type));
  // Another thread may have been quicker.
  return Object::borrow(classes.try_emplace(&type, made.release()).first->second);
}

bool is_time(const Type& type) {
  // The machines' records have no other signed numbers.
  return type.protocol == nullptr && type.is_signed;
}

bool may_be_absent(const Field& field) {
  return field.storage != Storage::plain || field.omissible;
}

const Type* element_of(const Type& type) {
  return type.foreign != nullptr ? catalog::registry().find(type.foreign)->pdu : type.element;
}

bool is_within(const Type& type, const Type& wanted) {
  return &type == &wanted || type.family == &wanted ||
         std::ranges::count(wanted.members, &type) != 0;
}

std::string qualified_name(const Type& type) {
  return reflect::qualified_name(type, &catalog::machine_registry());
}

Object to_python(const SessionSet& sessions) {
  return Object::take(PyFrozenSet_New(list_of(sessions, [](std::uint8_t id) { return id; }).get()));
}

Object to_python(fsm::Duration duration) {
  return call(shared("timedelta"), 0, 0, duration.count());
}

Object to_python(const Held& held) {
  const Ref value = held.value;
  if (!value) return Object::none();
  switch (value.kind()) {
    case Kind::null: return to_python(true);
    case Kind::boolean: return to_python(value.number() != 0);
    case Kind::integer: return integer_to_python(value);
    case Kind::enumeration: return call(class_of(value.type()), value.number());
    case Kind::sessions: return to_python(value.sessions());
    case Kind::list: return list_to_python(held);
    case Kind::record:
    case Kind::choice:
      return make_node(reinterpret_cast<PyTypeObject*>(class_of(value.type()).get()), held);
    case Kind::family: return to_python(Held{held.owner, value.content()});
    case Kind::encoded:
      if (!value.content()) return to_python(value.octets());
      return to_python(Held{held.owner, value.content()});
    case Kind::octets:
    case Kind::bits:
    case Kind::text: break;
  }
  if (Object text = notation_of(value)) return text;
  if (value.kind() == Kind::bits) return bits_to_python(value.bits());
  const bool is_text = value.kind() == Kind::text && value.type().notation == nullptr;
  return is_text ? to_python(value.text()) : to_python(value.octets());
}

PyMethodDef* value_functions() {
  static PyMethodDef all[] = {function<get_member, 2>("get_member"),
                              function<set_member, 3>("set_member"),
                              function<delete_member, 2>("delete_member"),
                              function<convert, 2>("convert"),
                              function<equal, 2>("equal"),
                              function<notation, 1>("notation"),
                              function<findings, 1>("findings"),
                              function<describe, 1>("describe"),
                              function<get_class, 1>("class_of"),
                              function<schemas, 0>("schemas"),
                              function<types_of, 1>("types_of"),
                              function<nearest, 2>("nearest"),
                              {}};
  return all;
}

}  // namespace n1n2::python
