#include <algorithm>
#include <vector>

#include <n1n2/core.h>
#include <n1n2/detail/printing.h>
#include <n1n2/json.h>
#include <n1n2/private_ie.h>
#include <n1n2/reflect/algorithms.h>
#include <n1n2/reflect/names.h>

#include "form.h"
#include "scalars.h"

namespace n1n2::json {
namespace detail {
namespace {

using reflect::Field;
using reflect::Kind;
using reflect::Mut;
using reflect::Ref;
using reflect::Storage;
using reflect::Type;

ReadError lacks(std::string_view key) {
  return {.code = ErrorCode::missing, .reason = quote(key).append(" is missing")};
}

ReadError unknown_type(std::string_view what, std::string_view given, List<const Type*> types) {
  std::vector<std::string_view> names;
  for (const Type* type : types) names.push_back(type->display_name());
  return unknown(what, given, names);
}

/// The string under a key that an object must have.
Fault read_name(const Node& object, std::string_view key, std::string_view& name) {
  const Node* node = object.find(key);
  if (node == nullptr) return lacks(key);
  if (!node->is(Node::Kind::string)) return inside(key, expected("a name", *node));
  name = node->text;
  return {};
}

/// Fails if a mandatory member is not given, unless the side record says that it was not sent.
Fault check_mandatory(const Node& node, Ref record) {
  std::string names;
  std::size_t count = 0;
  for (const Field& field : record.type().fields) {
    if (node.find(field.name) != nullptr || !must_be_given(record.type(), field)) continue;
    if (!record.member(field)) continue;
    names.append(count++ == 0 ? "" : ", ").append(quote(field.name));
  }
  if (count == 0) return {};
  return ReadError{.code = ErrorCode::missing,
                   .reason = names.append(count == 1 ? " is missing" : " are missing")};
}

class Reader {
 public:
  Reader(Arena& arena, const ReadOptions& options) : arena_(arena), options_(options) {}

  Fault read(const Node& node, Mut value) {
    if (value.type().notation != nullptr && node.is(Node::Kind::string)) {
      Fault fault = fault_of(value.parse(node.text));
      if (fault) fault->reason.append(", not ").append(node.describe());
      return fault;
    }
    switch (value.kind()) {
      case Kind::record: return read_record(node, value);
      case Kind::choice: return read_choice(node, value);
      case Kind::list: return read_list(node, value);
      case Kind::encoded: return read_container(node, value);
      case Kind::family:
        return node.is(Node::Kind::null) ? Fault() : read_named(node, value.type(), value);
      default: return read_scalar(node, value);
    }
  }

  Fault read_message(const Node& node, AnyValue& message) {
    constexpr std::string_view keys[] = {"frame", "protocol", "message", "type",
                                         "value", "nas",      "findings"};
    const reflect::Protocol* protocol = options_.protocol;
    if (Fault fault = check_keys(node, keys)) return fault;
    if (protocol == nullptr || node.find("protocol") != nullptr) {
      if (Fault fault = read_protocol(node, protocol)) return fault;
    }
    const bool is_bare = node.find("type") != nullptr;
    if (is_bare && node.find("message") != nullptr) {
      return ReadError{.reason = R"(expected "message" or "type", not both)"};
    }
    const std::string_view key = is_bare ? "type" : "message";
    std::string_view name;
    if (Fault fault = read_name(node, key, name)) return fault;
    if (!is_bare && protocol->pdu == nullptr) {
      return ReadError{.reason = R"(this protocol has no messages; expected "type")"};
    }
    const Type* type = is_bare ? protocol->find_type(name) : protocol->pdu->find_member(name);
    if (type == nullptr) {
      return unknown_type(std::string(protocol->name).append(" ").append(key), name,
                          is_bare ? protocol->types : protocol->pdu->members);
    }
    const Result<Mut> value = Mut::make(*type, arena_);
    if (value) message = AnyValue(*type, value->address());
    return read_value_key(node, value);
  }

 private:
  Fault read(const Node& node, const Result<Mut>& value) {
    return value ? read(node, *value) : fault_of(value.error());
  }

  Fault read_value_key(const Node& object, const Result<Mut>& value) {
    const Node* node = object.find("value");
    return node != nullptr ? inside("value", read(*node, value)) : lacks("value");
  }

  Fault read_protocol(const Node& object, const reflect::Protocol*& protocol) const {
    std::string_view name;
    if (Fault fault = read_name(object, "protocol", name)) return fault;
    const Registry registry = options_.registry != nullptr ? *options_.registry : Registry();
    if (protocol != nullptr && protocol->name == name) return {};
    protocol = registry.find(name);
    if (protocol != nullptr) return {};
    std::vector<std::string_view> names;
    for (const reflect::Protocol* known : registry.protocols) names.emplace_back(known->name);
    return unknown("codec for the protocol", name, names);
  }

  List<const AnyPrivateIe*> private_ies() const {
    return options_.registry != nullptr ? options_.registry->private_ies
                                        : List<const AnyPrivateIe*>();
  }

  Fault check_members(const Node& node, const Type& type, bool in_container = false) const {
    std::vector<std::string_view> keys;
    keys.reserve(type.fields.size() + 2);
    for (const Field& field : type.fields) keys.emplace_back(field.name);
    for (const AnyPrivateIe* key : private_ies()) {
      if (key->suits(type)) keys.emplace_back(key->name);
    }
    // Offered only once it is used, to keep it out of the suggestions.
    if (type.has_extras && node.find("extras") != nullptr) keys.emplace_back("extras");
    if (in_container && node.find("received") != nullptr) keys.emplace_back("received");
    return check_keys(node, keys, type.kind == Kind::choice ? "alternative" : "member");
  }

  Fault read_member(const Node& node, const Field& field, Mut owner) {
    if (field.secret && node.text == n1n2::detail::hidden_secret) {
      return ReadError{.path = field.name, .reason = "this secret was left out of the JSON"};
    }
    Fault fault = read(node, owner.member(field));
    // The usual wording quotes what it found.
    if (fault && field.secret) fault->reason = "this is not a valid value for the secret";
    return inside(field.name, std::move(fault));
  }

  Fault read_record(const Node& node, Mut record, bool in_container = false) {
    if (Fault fault = check_members(node, record.type(), in_container)) return fault;
    for (const Field& field : record.type().fields) {
      const Node* child = node.find(field.name);
      const bool is_absent =
          child == nullptr || (child->is(Node::Kind::null) && field.type->kind != Kind::null &&
                               field.storage != Storage::plain);
      if (!is_absent) {
        if (Fault fault = read_member(*child, field, record)) return fault;
      } else if (field.storage == Storage::optional) {
        record.clear(field);  // It may have had a default.
      }
    }
    if (Fault fault = read_extras(node, record)) return fault;
    for (const Field& field : record.type().fields) {
      if (!field.omissible || node.find(field.name) != nullptr) continue;
      if (Fault fault = fault_of(record.omit(field))) return fault;
    }
    if (Fault fault = check_mandatory(node, record)) return fault;
    return read_private_ies(node, record);
  }

  Fault read_private_ies(const Node& object, Mut record) {
    for (const AnyPrivateIe* key : keys_named_in(object, record.type())) {
      const Result<Mut> value = Mut::make(*key->type, arena_);
      if (Fault fault = read(*object.find(key->name), value)) return inside(key->name, fault);
      const Status set =
          reflect::set_private_ie(record.type(), record.address(), *key, value->address(), arena_);
      if (!set) return fault_of(set);
    }
    return {};
  }

  /// In the order of the text, which becomes that of the wire.
  std::vector<const AnyPrivateIe*> keys_named_in(const Node& object, const Type& record) const {
    std::vector<const AnyPrivateIe*> keys;
    for (const Node& child : object.children) {
      const auto* found = std::ranges::find_if(private_ies(), [&](const AnyPrivateIe* key) {
        return child.key == key->name && key->suits(record);
      });
      if (found != private_ies().end()) keys.push_back(*found);
    }
    return keys;
  }

  Fault read_extras(const Node& object, Mut owner) {
    const Node* node = object.find("extras");
    if (node == nullptr || node->is(Node::Kind::null)) return {};
    const Result<Mut> side = owner.extras();
    if (Fault fault = read(*node, side)) return inside("extras", fault);
    // A member that has been typed in is no longer missing, even if it is zero.
    List<std::uint32_t>& missing = static_cast<Extras*>(side->address())->missing;
    const std::span<std::uint32_t> ids = missing.edit(arena_);
    const auto dropped = std::ranges::remove_if(ids, [&](std::uint32_t id) {
      return std::ranges::any_of(owner.type().fields, [&](const Field& field) {
        return field.id == id && object.find(field.name) != nullptr;
      });
    });
    missing = missing.first(ids.size() - dropped.size());
    return missing.overflowed() ? fault_of(Error(ErrorCode::arena_exhausted)) : Fault();
  }

  Fault read_choice(const Node& node, Mut choice) {
    const Type& type = choice.type();
    if (!node.is(Node::Kind::object) || (node.children.empty() && type.protocol != nullptr)) {
      const std::string_view example = type.fields.empty() ? "extras" : type.fields[0].name;
      return ReadError{.reason = std::string("expected an object with one alternative, such as {")
                                     .append(quote(example))
                                     .append(": ...}")};
    }
    if (Fault fault = check_members(node, type)) return fault;
    for (const Node& child : node.children) {
      const Field* field = type.find_field(child.key);
      if (field == nullptr) continue;
      if (const Field* chosen = Ref(choice).chosen()) {
        return ReadError{.reason = std::string("expected one alternative, not both ")
                                       .append(quote(chosen->name))
                                       .append(" and ")
                                       .append(quote(field->name))};
      }
      if (Fault fault = read_member(child, *field, choice)) return fault;
    }
    return read_extras(node, choice);
  }

  Fault read_list(const Node& node, Mut list) {
    if (!node.is(Node::Kind::array)) return expected("an array", node);
    if (Fault fault = fault_of(list.resize(node.children.size()))) return fault;
    for (std::size_t i = 0; i < node.children.size(); ++i) {
      if (Fault fault = read(node.children[i], list.element(i))) return inside_element(i, fault);
    }
    return {};
  }

  /// {"message": ..., "value": ...}, into a family or a container.
  Fault read_named(const Node& node, const Type& family, Mut holder) {
    constexpr std::string_view keys[] = {"message", "value", "received"};
    const std::size_t key_count = holder.kind() == Kind::encoded ? 3 : 2;
    std::string_view name;
    if (Fault fault = check_keys(node, Names(keys, key_count))) return fault;
    if (Fault fault = read_name(node, "message", name)) return fault;
    const Parsed<const Type*> type = reflect::find_member(family, name, options_.registry);
    if (!type) return type.error();
    return read_value_key(node, holder.content(**type));
  }

  Fault read_container(const Node& node, Mut container) {
    if (is_hex_object(node) || node.is(Node::Kind::string)) return read_scalar(node, container);
    const Type* type = container.type().element;
    if (type == nullptr) {
      const char* name = container.type().foreign;
      const auto* protocol = options_.registry != nullptr ? options_.registry->find(name) : nullptr;
      if (protocol == nullptr) {
        return ReadError{
            .code = ErrorCode::unsupported,
            .reason = std::string("expected {\"hex\": ...}, as the registry lacks ").append(name)};
      }
      type = protocol->pdu;
    }
    if (Fault fault = read_content(node, *type, container)) return fault;
    const Node* received = node.find("received");
    return received != nullptr ? inside("received", prefer_received(*received, container))
                               : Fault();
  }

  Fault read_content(const Node& node, const Type& type, Mut container) {
    if (type.kind == Kind::family) return read_named(node, type, container);
    const Result<Mut> content = container.content(type);
    if (content && type.kind == Kind::record) return read_record(node, *content, true);
    if (node.find("received") == nullptr) return read(node, content);
    constexpr std::string_view keys[] = {"value", "received"};
    if (Fault fault = check_keys(node, keys)) return fault;
    return read_value_key(node, content);
  }

  /// Puts the bytes that were received in the place of a value that still says the same.
  Fault prefer_received(const Node& node, Mut container) const {
    std::vector<std::uint8_t> received;
    if (Fault fault = read_hex(node, received)) return fault;
    const Ref content = Ref(container).content();
    HeapArena scratch;
    const auto original = decode(content.type(), received, scratch,
                                 {.nested = true,
                                  .allow_missing = true,
                                  .plmn_in_nas_order = options_.plmn_in_nas_order,
                                  .registry = options_.registry});
    if (!original || !reflect::equal(reflect::ref(*original), content)) return {};
    return fault_of(container.set_octets(received));
  }

  Arena& arena_;
  const ReadOptions& options_;
};

}  // namespace
}  // namespace detail

Parsed<void> read_into(std::string_view text, reflect::Mut value, Arena& arena,
                       const ReadOptions& options) {
  detail::Node root;
  if (auto fault = detail::parse(text, options.first_line, root)) return std::move(*fault);
  auto fault = detail::Reader(arena, options).read(root, value);
  if (!fault) return {};
  if (options.pool != nullptr) release(value.type(), value.address(), *options.pool);
  return std::move(*fault);
}

Parsed<AnyValue> read_message(std::string_view text, Arena& arena, const ReadOptions& options) {
  detail::Node root;
  AnyValue message;
  auto fault = detail::parse(text, options.first_line, root);
  if (!fault) fault = detail::Reader(arena, options).read_message(root, message);
  if (fault) return std::move(*fault);
  return message;
}

}  // namespace n1n2::json
