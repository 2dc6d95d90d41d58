// The forms that a value travels in: its protocol's bytes, JSON, Protobuf and text.
#include <vector>

#include <n1n2/json.h>
#include <n1n2/mutator.h>
#include <n1n2/ngap.h>
#include <n1n2/reflect/text.h>
#include <n1n2/roles.h>

#ifdef N1N2_PYTHON_PROTOBUF
#include <n1n2/protobuf.h>
#endif

#include "values.h"

namespace n1n2::python {
namespace {

using reflect::Mut;
using reflect::Ref;
using reflect::Type;

constexpr std::size_t max_encoded_bytes = std::size_t{64} << 20;

AnyValue any(Ref value) { return {value.type(), value.address()}; }

NasDirection direction_of(PyObject* name) {
  if (name == Py_None) return NasDirection::unknown;
  const std::string text = string_of(name);
  if (text == "uplink") return NasDirection::uplink;
  if (text == "downlink") return NasDirection::downlink;
  refuse_name("direction", text, {"uplink", "downlink"});
}

Object decode_value(Arguments given) {
  const Type& type = type_of(given[0]);
  const DecodeOptions options = {.nested = truth_of(given[2]),
                                 .allow_missing = truth_of(given[3]),
                                 .plmn_in_nas_order = truth_of(given[4]),
                                 .null_ciphering = truth_of(given[5]),
                                 .registry = &catalog::registry(),
                                 .nas_direction = direction_of(given[6])};
  const Memory memory(HeapArena::default_cap_bytes);
  // The value borrows from the input, and the caller may change or resize a bytearray.
  const Bytes wire = memory.arena.copy(Buffer(given[1]).octets());
  if (wire.overflowed()) throw Fault::of(Error(ErrorCode::arena_exhausted));
  const auto decoded = decode(type, wire, memory.arena, options);
  if (!decoded) throw Fault::of(decoded.error());
  Object value = to_python(Held{memory.owner, reflect::ref(*decoded)});
  if (Node* node = as_node(value.get())) node->findings = decoded.findings();
  return value;
}

Object encode_value(Arguments given) {
  const EncodeOptions options = {
      .plmn_in_nas_order = truth_of(given[1]),
      .peer_release = inside("peer_release", [&] { return number_of<std::uint8_t>(given[2]); }),
      .unknown_to_peer = truth_of(given[3]) ? UnknownToPeer::leave_out : UnknownToPeer::refuse};
  const Held held = flatten(given[0]);
  std::vector<std::uint8_t> buffer(1024);
  for (;;) {
    const Result<Bytes> wire = encode(any(held.value), buffer, options);
    if (wire || wire.error().code() != ErrorCode::buffer_too_small ||
        buffer.size() >= max_encoded_bytes) {
      return to_python(ByteSpan(value_of(wire)));
    }
    buffer.resize(buffer.size() * 4);
  }
}

Object mutate(Arguments given) {
  constexpr std::size_t max_mutant_bytes = 250000;
  constexpr std::uint64_t max_steps = 64;
  const Type& type = type_of(given[0]);
  std::vector<std::string> names;
  for (PyObject* name : Items(given[6], "a list of names")) names.push_back(string_of(name));
  const std::vector<std::string_view> keep(names.begin(), names.end());
  if (const auto valid = n1n2::check(MutatorOptions{.keep = keep}); !valid)
    throw Fault{ErrorCode::not_found, valid.error().reason, "keep"};
  const std::uint64_t seed = inside("seed", [&] { return number_of<std::uint64_t>(given[3]); });
  const std::uint64_t steps =
      inside("max_mutations", [&] { return number_of(given[5], 1, max_steps, false); });
  Mutator mutator(seed, {.mutations = value_of(Mutations::parse(string_of(given[4]))),
                         .max_mutations = static_cast<unsigned>(steps),
                         .keep = keep});
  std::vector<std::uint8_t> buffer(max_mutant_bytes);
  const Buffer wire(given[1]);
  const Bytes mutant = value_of(
      given[2] == Py_None ? mutator.mutate(type, wire.octets(), buffer)
                          : mutator.cross(type, wire.octets(), Buffer(given[2]).octets(), buffer));
  return to_python(ByteSpan(mutant));
}

const Type& family_of(const Type& record) {
  if (record.family != nullptr) return *record.family;
  throw Fault{ErrorCode::unsupported, "this is of no family", record.name};
}

bool is_pdu(const Type& family) {
  return family.protocol != nullptr && family.protocol->pdu == &family;
}

Object to_json(Arguments given) {
  const bool named = truth_of(given[1]);
  const json::WriteOptions options = {.secrets = truth_of(given[2]),
                                      .registry = &catalog::machine_registry()};
  const Held held = flatten(given[0]);
  const AnyValue value = any(held.value);
  if (named && is_pdu(family_of(value.type()))) {
    return to_python(json::write_message({.value = value}, options));
  }
  std::string text;
  json::append(named ? Ref(family_of(value.type()), &value) : held.value, text, options);
  return to_python(text);
}

Object from_json(Arguments given) {
  const Type& type = type_of(given[0]);
  const std::string text = string_of(given[1]);
  const json::ReadOptions options = {.registry = &catalog::machine_registry(),
                                     .protocol = type.protocol};
  const Memory memory(HeapArena::default_cap_bytes);
  if (is_pdu(type)) {
    const AnyValue message = value_of(json::read_message(text, memory.arena, options));
    if (!is_within(message.type(), type)) {
      throw Fault{.reason = "expected " + qualified_name(type) + ", not " +
                            qualified_name(message.type())};
    }
    return to_python(Held{memory.owner, reflect::ref(message)});
  }
  const Mut value = value_of(Mut::make(type, memory.arena));
  if (const auto read = json::read_into(text, value, memory.arena, options); !read) {
    throw Fault::of(read.error());
  }
  return to_python(Held{memory.owner, value});
}

#ifdef N1N2_PYTHON_PROTOBUF
Object to_protobuf(Arguments given) {
  const bool named = truth_of(given[1]);
  const Held held = flatten(given[0]);
  const AnyValue value = any(held.value);
  std::vector<std::uint8_t> octets;
  require(protobuf::append(named ? Ref(family_of(value.type()), &value) : held.value, octets,
                           {.registry = &catalog::machine_registry()}));
  return to_python(ByteSpan(octets));
}

Object from_protobuf(Arguments given) {
  const Type& type = type_of(given[0]);
  const Memory memory(HeapArena::default_cap_bytes);
  const Mut value = value_of(Mut::make(type, memory.arena));
  require(protobuf::read_into(Buffer(given[1]).octets(), value, memory.arena,
                              {.registry = &catalog::machine_registry()}));
  return to_python(Held{memory.owner, value});
}
#else
Object to_protobuf(Arguments /*given*/) {
  throw Fault{ErrorCode::unsupported, "this n1n2 was built without Protobuf"};
}
constexpr auto from_protobuf = to_protobuf;
#endif

Object tree(Arguments given) { return to_python(reflect::to_text(flatten(given[0]).value)); }

Object summary(Arguments given) { return to_python(reflect::to_summary(flatten(given[0]).value)); }

Object ue_ids_of(Arguments given) {
  const Held held = flatten(given[0]);
  if (held.value.type().protocol != &ngap::protocol) refuse_type("an NGAP message", given[0]);
  const ngap::UeIds ids = ngap::ue_ids_of(any(held.value));
  return tuple(ids.amf ? to_python(*ids.amf) : Object::none(),
               ids.ran ? to_python(*ids.ran) : Object::none());
}

Object active_sessions(Arguments given) {
  const Held held = flatten(given[0]);
  if (const auto* complete = any(held.value).as<ngap::UeContextReleaseComplete>()) {
    return to_python(ngap::active_sessions(*complete));
  }
  if (const auto* request = any(held.value).as<ngap::UeContextReleaseRequest>()) {
    return to_python(ngap::active_sessions(*request));
  }
  refuse_type("a UeContextReleaseComplete or a UeContextReleaseRequest", given[0]);
}

}  // namespace

PyMethodDef* form_functions() {
  static PyMethodDef all[] = {function<decode_value, 7>("decode"),
                              function<encode_value, 4>("encode"),
                              function<mutate, 7>("mutate"),
                              function<to_json, 3>("to_json"),
                              function<from_json, 2>("from_json"),
                              function<to_protobuf, 2>("to_protobuf"),
                              function<from_protobuf, 2>("from_protobuf"),
                              function<tree, 1>("to_text"),
                              function<summary, 1>("to_summary"),
                              function<ue_ids_of, 1>("ue_ids_of"),
                              function<active_sessions, 1>("active_sessions"),
                              {}};
  return all;
}

}  // namespace n1n2::python
