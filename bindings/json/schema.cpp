// The JSON Schema of what write.cpp writes. Each function here mirrors one there.
#include <algorithm>
#include <map>
#include <set>
#include <vector>

#include <n1n2/core.h>
#include <n1n2/detail/number_bounds.h>
#include <n1n2/json.h>
#include <n1n2/private_ie.h>
#include <n1n2/reflect/names.h>

#include "form.h"

namespace n1n2::json {
namespace {

using reflect::Field;
using reflect::Kind;
using reflect::Type;

/// A piece of JSON text.
using Json = std::string;
using Items = std::vector<Json>;

constexpr const char* hex_digits = R"("type": "string", "pattern": "^([0-9a-f]{2})*$")";
constexpr const char* natural = R"({"type": "integer", "minimum": 0})";

/// Names come from schemas, and need no escapes.
Json string(std::string_view name) { return Json("\"").append(name).append("\""); }
Json pair(std::string_view key, std::string_view value) {
  return string(key).append(": ").append(value);
}
Json joined(const Items& items, std::string_view separator = ", ") {
  Json text;
  for (const Json& item : items) text.append(text.empty() ? "" : separator).append(item);
  return text;
}
Json object(const Items& pairs) { return Json("{").append(joined(pairs)).append("}"); }
Json array(const Items& items) { return Json("[").append(joined(items)).append("]"); }
Json any_of(const Items& items) { return object({pair("anyOf", array(items))}); }
Json requiring(std::string_view key) { return object({pair("required", array({string(key)}))}); }

/// `then` if the object has this key, and else `otherwise`. Unlike "anyOf", this lets a validator
/// say what is wrong inside the branch that was meant.
Json by_key(std::string_view key, const Json& then, const Json& otherwise) {
  const Json has_key = object({R"("type": "object")", pair("required", array({string(key)}))});
  return object({pair("if", has_key), pair("then", then), pair("else", otherwise)});
}

Json closed_object(const Items& properties, const Items& required, Items more = {}) {
  more.insert(more.begin(), {R"("type": "object")", pair("properties", object(properties)),
                             R"("additionalProperties": false)"});
  if (!required.empty()) more.push_back(pair("required", array(required)));
  return object(more);
}

Json hex_object() { return closed_object({pair("hex", object({hex_digits}))}, {string("hex")}); }
Json received() { return pair("received", object({hex_digits})); }

Json or_hidden(const Json& schema) {
  return any_of({object({pair("const", string(n1n2::detail::hidden_secret))}), schema});
}

Json number_in(n1n2::detail::NumberBounds bounds) {
  const auto is_exact = [&](std::uint64_t number) {
    const bool negative = bounds.is_signed && number >> 63 != 0;
    return (negative ? 0 - number : number) <= detail::max_exact_number;
  };
  const std::uint64_t lowest = bounds.is_signed ? 0 - detail::max_exact_number : 0;
  Json exact =
      object({R"("type": "integer")",
              pair("minimum", bounds.print(is_exact(bounds.min) ? bounds.min : lowest)),
              pair("maximum",
                   bounds.print(is_exact(bounds.max) ? bounds.max : detail::max_exact_number))});
  if (is_exact(bounds.min) && is_exact(bounds.max)) return exact;
  const char* digits = bounds.is_signed ? "^-?[1-9][0-9]{15,18}$" : "^[1-9][0-9]{15,19}$";
  return any_of({exact, object({R"("type": "string")", pair("pattern", string(digits))})});
}

Json enumeration(const Type& type) {
  Items names;
  for (const reflect::Enumerator& known : type.enumerators) names.push_back(string(known.name));
  const Json named = object({pair("enum", array(names))});
  const n1n2::detail::NumberBounds bounds = n1n2::detail::bounds_of(type);
  return bounds.max - bounds.min < names.size() ? named : any_of({named, number_in(bounds)});
}

/// Adds the bounds of a size, in keywords that count `scale` for each element.
Json sized(Items schema, const Type& type, std::string_view unit, std::uint64_t scale) {
  const auto add = [&](const char* side, std::uint64_t size) {
    schema.push_back(pair(std::string(side).append(unit), std::to_string(size * scale)));
  };
  if (!type.extensible && type.min != 0) add("min", type.min);
  if (!type.extensible && type.max <= detail::max_exact_number / scale) add("max", type.max);
  return object(schema);
}

Json bit_string(const Type& type) {
  const Json length =
      pair("bits",
           type.extensible
               ? natural
               : number_in({.min = type.min, .max = std::min(type.max, detail::max_exact_number)}));
  const auto with = [&](const char* key, const Json& schema) {
    return closed_object({pair(key, schema), length}, {string(key), string("bits")});
  };
  return by_key("number", with("number", number_in({})), with("hex", object({hex_digits})));
}

class Builder {
 public:
  explicit Builder(const Registry* registry) : registry_(registry) {}

  /// The schema itself for a type that is written in place, and else a reference to it.
  Json of(const Type& type, bool with_received = false) {
    if (type.name == nullptr) return definition(type, with_received);
    const auto [known, is_new] = names_.try_emplace({&type, with_received});
    if (is_new) {
      std::string name = reflect::qualified_name(type, registry_);
      if (with_received) name += ".received";
      // Two types whose schemas are not in the registry may have one name.
      while (!taken_.insert(name).second) name += '_';
      known->second = name;
      pending_.push_back(known->first);
    }
    return object({pair("$ref", string("#/$defs/" + known->second))});
  }

  Json envelope(const reflect::Protocol& protocol) {
    const Json finding =
        closed_object({pair("code", R"({"type": "string"})"), pair("id", natural),
                       pair("criticality", of(reflect::type_of<Criticality>())),
                       pair("offset_bits", natural), pair("text", R"({"type": "string"})")},
                      {string("code"), string("offset_bits"), string("text")});
    const Items around = {pair("frame", natural), pair("nas", R"({"type": "string"})"),
                          pair("protocol", object({pair("const", string(protocol.name))})),
                          pair("findings", object({R"("type": "array")", pair("items", finding)}))};
    const Json bare = named("type", {protocol.types.begin(), protocol.types.end()}, around);
    return protocol.pdu != nullptr ? by_key("type", bare, message(*protocol.pdu, around)) : bare;
  }

  Json document(std::string_view title, const Json& root) {
    Items definitions;
    // Each definition may add others.
    while (definitions.size() < pending_.size()) {
      const Key key = pending_[definitions.size()];
      definitions.push_back(pair(names_[key], definition(*key.first, key.second)));
    }
    const Items parts = {R"("$schema": "https://json-schema.org/draft/2020-12/schema")",
                         pair("title", string(title)), root.substr(1, root.size() - 2),
                         pair("$defs", "{\n" + joined(definitions, ",\n") + "}")};
    return "{" + joined(parts, ",\n") + "}\n";
  }

 private:
  using Key = std::pair<const Type*, bool>;

  Json definition(const Type& type, bool with_received) {
    if (type.notation == nullptr || with_received) return by_kind(type, with_received);
    const bool is_string = type.kind == Kind::octets || type.kind == Kind::text;
    return any_of({R"({"type": "string"})", is_string ? hex_object() : by_kind(type, false)});
  }

  Json by_kind(const Type& type, bool with_received) {
    switch (type.kind) {
      case Kind::null: break;
      case Kind::boolean: return R"({"type": "boolean"})";
      case Kind::integer: return number_in(n1n2::detail::bounds_of(type));
      case Kind::enumeration: return enumeration(type);
      case Kind::octets: return sized({hex_digits}, type, "Length", 2);
      case Kind::bits: return bit_string(type);
      case Kind::text: return any_of({R"({"type": "string"})", hex_object()});
      case Kind::sessions:
        return object({R"("type": "array", "uniqueItems": true)",
                       pair("items", number_in({.max = SessionSet::id_count - 1}))});
      case Kind::record: return record(type, with_received);
      case Kind::choice: return choice(type);
      case Kind::list:
        return sized({R"("type": "array")", pair("items", of(*type.element))}, type, "Items", 1);
      case Kind::encoded: return container(type);
      case Kind::family:
        if (with_received) return message(type, {received()});
        return object({R"("if": {"type": "null"})", pair("else", message(type, {}))});
    }
    return R"({"type": "null"})";
  }

  Items members(const Type& type) {
    Items properties;
    for (const Field& field : type.fields) {
      const Json schema = of(*field.type);
      properties.push_back(pair(field.name, field.secret ? or_hidden(schema) : schema));
    }
    if (!type.has_extras) return properties;
    const Json extras = of(reflect::type_of<Extras>());
    const bool has_secret = std::ranges::any_of(type.fields, &Field::secret);
    properties.push_back(pair("extras", has_secret ? or_hidden(extras) : extras));
    return properties;
  }

  Json record(const Type& type, bool with_received) {
    Items properties = members(type);
    const Registry known = registry_ != nullptr ? *registry_ : Registry();
    for (const AnyPrivateIe* key : known.private_ies) {
      if (key->suits(type)) properties.push_back(pair(key->name, of(*key->type)));
    }
    if (with_received) properties.push_back(received());
    Items always;
    Items unless_missing;
    for (const Field& field : type.fields) {
      if (!detail::must_be_given(type, field)) continue;
      const bool is_ie = type.has_extras && field.id != Field::no_id;
      (is_ie ? unless_missing : always).push_back(string(field.name));
    }
    if (unless_missing.empty()) return closed_object(properties, always);
    const Json lists_missing =
        object({pair("required", array({string("extras")})),
                pair("properties", object({pair("extras", requiring("missing"))}))});
    return closed_object(properties, always,
                         {pair("if", lists_missing),
                          pair("else", object({pair("required", array(unless_missing))}))});
  }

  Json choice(const Type& type) {
    Items count = {pair("if", requiring("extras")), R"("then": {"maxProperties": 2})",
                   R"("else": {"maxProperties": 1})"};
    if (type.protocol != nullptr) count.emplace_back(R"("minProperties": 1)");
    return closed_object(members(type), {}, count);
  }

  Json container(const Type& type) {
    const Type* held = type.element;
    if (held == nullptr) {
      const auto* protocol = registry_ != nullptr ? registry_->find(type.foreign) : nullptr;
      if (protocol == nullptr) return hex_object();
      held = protocol->pdu;
    }
    if (held->kind == Kind::family) return by_key("hex", hex_object(), of(*held, true));
    const Json beside_bytes =
        held->kind == Kind::record
            ? of(*held, true)
            : closed_object({pair("value", of(*held)), received()}, {string("value")});
    return by_key("hex", hex_object(), by_key("received", beside_bytes, of(*held)));
  }

  Json message(const Type& family, const Items& around) {
    return named("message", reflect::members_of(family, registry_), around);
  }

  /// {key: the name of one of the types, "value": a value of that type}
  Json named(const char* key, const std::vector<const Type*>& types, Items properties) {
    Items names;
    Items cases;
    std::set<Json> seen;
    for (const Type* type : types) {
      const Json name = string(reflect::member_name(*type, registry_));
      if (!seen.insert(name).second) continue;
      names.push_back(name);
      const auto having = [](std::string_view property, const Json& schema) {
        return object({pair("properties", object({pair(property, schema)}))});
      };
      cases.push_back(object({pair("if", having(key, object({pair("const", name)}))),
                              pair("then", having("value", of(*type)))}));
    }
    properties.push_back(pair(key, object({pair("enum", array(names))})));
    properties.push_back(pair("value", "true"));
    Items more;
    if (!cases.empty()) {
      more = {pair("if", requiring(key)), pair("then", object({pair("allOf", array(cases))}))};
    }
    return closed_object(properties, {string(key), string("value")}, more);
  }

  const Registry* registry_;
  std::map<Key, std::string> names_;
  std::set<std::string> taken_;
  std::vector<Key> pending_;
};

}  // namespace

std::string schema(const Type& type, const Registry* registry) {
  Builder builder(registry);
  const Json root = builder.of(type);
  return builder.document(reflect::qualified_name(type, registry), root);
}

std::string schema(const reflect::Protocol& protocol, const Registry* registry) {
  Builder builder(registry);
  const Json root = builder.envelope(protocol);
  return builder.document(protocol.title, root);
}

}  // namespace n1n2::json
