// From Python to C++: checks a value against its table, and copies it into an arena.
//
// No reason quotes a value, which may be a key.
#include <algorithm>

#include <n1n2/detail/fields.h>
#include <n1n2/detail/printing.h>
#include <n1n2/reflect/algorithms.h>
#include <n1n2/reflect/names.h>

#include "values.h"

namespace n1n2::python {
namespace {

using reflect::Field;
using reflect::Kind;
using reflect::Mut;
using reflect::Ref;
using reflect::Type;

bool is_instance(PyObject* object, const Object& cls) {
  return checked(PyObject_IsInstance(object, cls.get())) != 0;
}

/// Python adds an underscore to a name that is one of its keywords.
std::string schema_name(PyObject* text) {
  std::string name = string_of(text);
  if (name.ends_with('_')) name.pop_back();
  return name;
}

template <class Entry>
std::vector<std::string_view> names_of(List<Entry> entries) {
  std::vector<std::string_view> names;
  for (const Entry& entry : entries) names.emplace_back(entry.name);
  return names;
}

void put_integer(PyObject* value, Mut to) {
  const Type& type = to.type();
  if (is_time(type)) return require(to.set_number(duration_of(value).count()));
  std::uint64_t min = type.min;
  std::uint64_t max = type.max;
  if (type.extensible) {
    min = type.is_signed ? std::uint64_t{1} << 63 : 0;
    max = type.is_signed ? min - 1 : ~std::uint64_t{0} >> (64 - 8 * type.size);
  }
  require(to.set_number(number_of(value, min, max, type.is_signed)));
}

void put_enumeration(PyObject* value, Mut to) {
  const Type& type = to.type();
  if (PyUnicode_Check(value)) {
    const std::string name = schema_name(value);
    const reflect::Enumerator* known = type.find_enumerator(name);
    if (known == nullptr) refuse_name("value", name, names_of(type.enumerators));
    return require(to.set_number(known->value));
  }
  if (!PyLong_CheckExact(value) && !is_instance(value, class_of(type))) {
    refuse_type(type.name, value);
  }
  put_integer(value, to);
}

void put_octets(ByteSpan octets, Mut to) {
  const Status stored = to.set_octets(octets);
  if (stored || stored.error().code() != ErrorCode::out_of_range) return require(stored);
  const bool is_fixed = to.type().holding == reflect::Holding::fixed;
  throw Fault{ErrorCode::out_of_range, std::string(is_fixed ? "expected " : "expected at most ")
                                           .append(std::to_string(to.type().max))
                                           .append(" octets, not ")
                                           .append(std::to_string(octets.size()))};
}

void put_string(PyObject* value, Mut to) {
  if (to.type().notation != nullptr)
    return put_octets(Buffer(value, "a str or bytes").octets(), to);
  if (to.kind() == Kind::octets) return put_octets(Buffer(value).octets(), to);
  const std::string text = string_of(value);
  put_octets({reinterpret_cast<const std::uint8_t*>(text.data()), text.size()}, to);
}

void put_bits(PyObject* value, Mut to) {
  if (!is_instance(value, shared("Bits"))) refuse_type("Bits", value);
  const auto size_bits = number_of<std::uint32_t>(attribute(value, "size_bits").get());
  const Buffer buffer(Object::take(PyObject_Bytes(value)).get());
  const ByteSpan octets = buffer.octets();
  if (size_bits > octets.size() * 8) throw Fault{ErrorCode::truncated, "there are too few octets"};
  require(to.set_bits(Bits::leading(octets, size_bits)));
}

/// Null unless the value is a `wanted`, or one of that family.
const Type* type_within(const Type& wanted, PyObject* value) {
  const Node* node = as_node(value);
  return node != nullptr && is_within(*node->type, wanted) ? node->type : nullptr;
}

/// A member that has been given a value is no longer missing, even if that value is zero.
void mark_sent(const Field& field, Mut record, Arena& arena) {
  const Extras* old = detail::extras_of(record.type(), record.address());
  if (old == nullptr || std::ranges::count(old->missing, field.id) == 0) return;
  const Mut side = value_of(record.extras());
  List<std::uint32_t>& missing = static_cast<Extras*>(side.address())->missing;
  const std::span<std::uint32_t> ids = missing.edit(arena);
  if (missing.overflowed()) throw std::bad_alloc();
  missing = missing.first(ids.size() - std::ranges::remove(ids, field.id).size());
  if (is_zero(side)) {
    detail::store(record.address(), record.type().extras_offset, static_cast<Extras*>(nullptr));
  }
}

class Builder {
 public:
  explicit Builder(Arena& arena) : arena_(arena) {}

  void put(PyObject* value, Mut to) {
    if (to.type().notation != nullptr && PyUnicode_Check(value)) {
      return require(to.parse(string_of(value)));
    }
    const Level level(depth_);
    switch (to.kind()) {
      case Kind::null:
        if (value != Py_True) refuse_type("True", value);
        return;
      case Kind::boolean:
        if (!PyBool_Check(value)) refuse_type("a bool", value);
        return require(to.set_number(value == Py_True ? 1 : 0));
      case Kind::integer: return put_integer(value, to);
      case Kind::enumeration: return put_enumeration(value, to);
      case Kind::octets:
      case Kind::text: return put_string(value, to);
      case Kind::bits: return put_bits(value, to);
      case Kind::sessions: return to.set_sessions(sessions_of(value));
      case Kind::record:
      case Kind::choice: return PyDict_Check(value) ? put_dict(value, to) : put_node(value, to);
      case Kind::list: return put_list(value, to);
      case Kind::encoded:
        if (PyObject_CheckBuffer(value) != 0) return put_octets(Buffer(value).octets(), to);
        return put_content(value, *element_of(to.type()), to);
      case Kind::family: return put_content(value, to.type(), to);
    }
  }

 private:
  class Level {
   public:
    explicit Level(std::size_t& depth) : depth_(depth) {
      if (depth_ == max_depth) throw Fault{ErrorCode::limit_exceeded, "this is nested too deeply"};
      ++depth_;
    }
    Level(const Level&) = delete;
    Level& operator=(const Level&) = delete;
    ~Level() { --depth_; }

   private:
    std::size_t& depth_;
  };

  void put_list(PyObject* value, Mut list) {
    const Items items(value, "a list");
    require(list.resize(items.size()));
    std::size_t index = 0;
    try {
      for (; index < items.size(); ++index) put(items.begin()[index], list.element(index));
    } catch (Fault& fault) {
      extend_path(fault, std::string("[").append(std::to_string(index)).append("]"));
      throw;
    }
  }

  void put_content(PyObject* value, const Type& wanted, Mut holder) {
    const bool is_members = wanted.kind != Kind::family && PyDict_Check(value);
    const Type* type = is_members ? &wanted : type_within(wanted, value);
    if (type == nullptr) {
      const bool takes_bytes = holder.kind() == Kind::encoded;
      refuse_type(qualified_name(wanted).append(takes_bytes ? " or bytes" : ""), value);
    }
    put(value, value_of(holder.content(*type)));
  }

  void put_member(PyObject* value, const Field& field, Mut owner) {
    inside(field.name, [&] { put(value, value_of(owner.member(field))); });
    if (owner.kind() == Kind::record) mark_sent(field, owner, arena_);
  }

  void put_extras(const Object& extras, Mut owner) {
    if (!extras || extras.get() == Py_None) return;
    inside("extras", [&] { put(extras.get(), value_of(owner.extras())); });
  }

  void put_node(PyObject* value, Mut to) {
    if (type_within(to.type(), value) == nullptr) refuse_type(qualified_name(to.type()), value);
    const Node& node = node_of(value);
    const Object owner = Object::borrow(node.owner);
    put_members({*node.type, node.address}, Object::borrow(node.overlay), to);
  }

  void put_members(Ref base, const Object& overlay, Mut to) {
    const List<Field> fields = to.type().fields;
    if (const Object extras = overlaid(overlay, fields.size())) {
      put_extras(extras, to);
    } else if (base.extras()) {
      require(reflect::copy(base.extras(), value_of(to.extras())));
    }
    for (std::size_t i = 0; i < fields.size(); ++i) {
      const Field& field = fields[i];
      if (to.kind() == Kind::choice && base.chosen() != &field) continue;
      const Object edited = overlaid(overlay, i);
      if (edited && edited.get() != Py_None) {
        put_member(edited.get(), field, to);
      } else if (const Ref member = edited ? Ref() : base.member(field)) {
        copy(member, value_of(to.member(field)));
      } else {
        require(to.omit(field));
      }
    }
  }

  /// As `reflect::copy`, but it counts levels: a caller can nest a value in its like without end.
  void copy(Ref from, Mut to) {
    const Level level(depth_);
    const Kind kind = from.kind();
    if (kind == Kind::record || kind == Kind::choice) return put_members(from, {}, to);
    if (kind == Kind::list) {
      require(to.resize(from.size()));
      for (std::size_t i = 0; i < from.size(); ++i) copy(from[i], to.element(i));
    } else if ((kind == Kind::encoded || kind == Kind::family) && from.content()) {
      copy(from.content(), value_of(to.content(from.content().type())));
    } else {
      require(reflect::copy(from, to));
    }
  }

  /// The values of a dict by the index of their member, as in an overlay.
  static std::vector<Object> sort_members(PyObject* dict, const Type& type) {
    std::vector<Object> values(type.fields.size() + 1);
    for (PyObject* item : Items(Object::take(PyDict_Items(dict)).get(), "members")) {
      const std::string name = schema_name(PyTuple_GET_ITEM(item, 0));
      const Field* field = type.find_field(name);
      if (field == nullptr && (name != "extras" || !type.has_extras)) {
        refuse_name(type.kind == Kind::choice ? "alternative" : "member", name,
                    names_of(type.fields));
      }
      const std::size_t index = field != nullptr ? field - type.fields.data() : type.fields.size();
      values[index] = Object::borrow(PyTuple_GET_ITEM(item, 1));
    }
    return values;
  }

  void put_dict(PyObject* dict, Mut to) {
    const Type& type = to.type();
    const std::vector<Object> values = sort_members(dict, type);
    put_extras(values.back(), to);
    if (type.kind == Kind::choice) return put_alternative(values, to);
    std::string lacking;
    for (std::size_t i = 0; i < type.fields.size(); ++i) {
      const Field& field = type.fields[i];
      PyObject* value = values[i].get();
      if (value != nullptr && value != Py_None) {
        put_member(value, field, to);
      } else if (field.omissible || (value == Py_None && may_be_absent(field))) {
        require(to.omit(field));
      } else if ((value == Py_None || is_required(type, field)) && Ref(to).member(field)) {
        lacking.append(lacking.empty() ? "" : ", ").append(field.name);
      }
    }
    if (lacking.empty()) return;
    throw Fault{.code = ErrorCode::missing,
                .reason = "expected a value for " + lacking,
                .is_type_error = true};
  }

  void put_alternative(const std::vector<Object>& values, Mut choice) {
    const List<Field> fields = choice.type().fields;
    std::size_t count = 0;
    for (std::size_t i = 0; i < fields.size(); ++i) {
      if (!values[i] || values[i].get() == Py_None) continue;
      if (++count == 1) put_member(values[i].get(), fields[i], choice);
    }
    // A later release's alternative is in the side record, and a machine's record may have none.
    const bool may_be_empty = Ref(choice).extras() || choice.type().protocol == nullptr;
    if (count == 1 || (count == 0 && may_be_empty)) return;
    throw Fault{.reason = "expected one alternative, not " + std::to_string(count),
                .is_type_error = true};
  }

  Arena& arena_;
  std::size_t depth_ = 0;
};

}  // namespace

bool is_required(const Type& record, const Field& field) {
  if (record.kind != Kind::record || may_be_absent(field)) return false;
  if (record.protocol == nullptr) return field.type->kind == Kind::family;
  const bool has_default = record.initial != nullptr && field.type->kind != Kind::record &&
                           !is_zero(Ref(record, record.initial).member(field));
  return !has_default && !detail::goes_without_saying(record, field);
}

Held build(const Type& type, PyObject* value) {
  const Memory memory;
  const Mut built = value_of(Mut::make(type, memory.arena));
  Builder(memory.arena).put(value, built);
  return {memory.owner, built};
}

Held flatten(PyObject* node) {
  const Node& self = node_of(node);
  if (self.overlay == nullptr) return {Object::borrow(self.owner), {*self.type, self.address}};
  return inside(self.type->name, [&] { return build(*self.type, node); });
}

SessionSet sessions_of(PyObject* ids) {
  SessionSet sessions;
  for (PyObject* id : Items(ids, "a set of session IDs")) {
    sessions.insert(number_of<std::uint8_t>(id));
  }
  return sessions;
}

fsm::Duration duration_of(PyObject* timedelta) {
  const Object cls = shared("timedelta");
  if (!is_instance(timedelta, cls)) refuse_type("a timedelta", timedelta);
  const Object microseconds =
      Object::take(PyNumber_FloorDivide(timedelta, attribute(cls.get(), "resolution").get()));
  // A machine adds a few of these, which must not overflow.
  constexpr std::uint64_t longest = std::uint64_t{1} << 59;
  return fsm::Duration(
      static_cast<std::int64_t>(number_of(microseconds.get(), 0 - longest, longest, true)));
}

void refuse_name(std::string_view what, std::string_view given,
                 const std::vector<std::string_view>& names) {
  Fault fault = Fault::of(reflect::no_such(what, given, names, '\''));
  fault.is_type_error = true;
  throw std::move(fault);
}

}  // namespace n1n2::python
