// n1n2 list: the protocols, a protocol's messages or types, or one type's fields.
#include <algorithm>

#include <n1n2/detail/tlv_tables.h>

#include "command.h"
#include "console.h"
#include "coverage.h"
#include "protocols.h"

namespace n1n2::cli {
namespace {

using reflect::Field;
using reflect::Kind;
using reflect::Protocol;
using reflect::Type;
using Table = std::vector<std::vector<std::string>>;

void print_table(const Table& table, std::string_view indent = "") {
  std::vector<std::size_t> widths;
  for (const auto& row : table) {
    widths.resize(std::max(widths.size(), row.size()));
    for (std::size_t i = 0; i < row.size(); ++i) widths[i] = std::max(widths[i], row[i].size());
  }
  for (const auto& row : table) {
    std::string line(indent);
    for (std::size_t i = 0; i < row.size(); ++i) {
      line.append(row[i]).append(widths[i] - row[i].size() + 2, ' ');
    }
    print_line(line.erase(line.find_last_not_of(' ') + 1));
  }
}

/// As a schema writes them: "(1..16, ...)". Empty if there are none.
std::string bounds_of(const Type& type) {
  const auto spell = [&](std::uint64_t number) {
    return type.is_signed ? std::to_string(static_cast<std::int64_t>(number))
                          : std::to_string(number);
  };
  const bool is_open = type.kind != Kind::integer && type.max == Type().max;
  if (is_open && type.min == 0) return "";
  std::string text = " (" + spell(type.min);
  if (type.max != type.min) text.append("..").append(is_open ? "" : spell(type.max));
  return text.append(type.extensible ? ", ...)" : ")");
}

std::string name_or_shape(const Type& type);

std::string shape_of(const Type& type) {
  switch (type.kind) {
    case Kind::null: return "null";
    case Kind::boolean: return "boolean";
    case Kind::integer: return "integer" + bounds_of(type);
    case Kind::enumeration: return "enumeration";
    case Kind::octets: return "octets" + bounds_of(type);
    case Kind::bits: return "bits" + bounds_of(type);
    case Kind::text: return "text" + bounds_of(type);
    case Kind::sessions: return "session IDs";
    case Kind::record: return "record";
    case Kind::choice: return "choice";
    case Kind::list: return "list" + bounds_of(type) + " of " + name_or_shape(*type.element);
    case Kind::family: return "one of several records";
    case Kind::encoded: break;
  }
  if (type.element != nullptr) return "container of " + name_or_shape(*type.element);
  return std::string("container of a ").append(type.foreign).append(" message");
}

std::string name_or_shape(const Type& type) {
  return type.name != nullptr ? std::string(type.display_name()) : shape_of(type);
}

std::string json_shape_of(const Type& type) {
  return type.notation != nullptr ? "string, or " + shape_of(type) : shape_of(type);
}

void list_protocols() {
  Table table = {{"PROTOCOL", "MESSAGES", "TYPED", "OPAQUE", "STANDARD"}};
  for (const Protocol* protocol : protocols()) {
    const Coverage ies(*protocol);
    table.push_back({protocol->name, std::to_string(messages_of(*protocol).size()),
                     std::to_string(ies.typed_count()), std::to_string(ies.opaque().size()),
                     protocol->title});
  }
  print_table(table);
}

void list_messages(const Protocol& protocol) {
  Table table = {{"MESSAGE", "TYPED", "OPAQUE"}};
  for (const Type* message : messages_of(protocol)) {
    const Coverage ies(*message);
    table.push_back({std::string(message->display_name()), std::to_string(ies.typed_count()),
                     std::to_string(ies.opaque().size())});
  }
  print_table(table);
}

void list_opaque(const Coverage& ies) {
  for (const std::string& name : ies.opaque()) print_line(name);
}

void list_types(const Protocol& protocol) {
  Table table;
  for (const Type* type : protocol.types)
    table.push_back({name_or_shape(*type), json_shape_of(*type)});
  print_table(table);
}

/// As the specification's tables have it: in GTPv2-C, a type and an instance.
std::string id_of(const Type& owner, const Field& field) {
  if (!has_wire_id(field)) return "";
  const bool is_gtpv2 =
      owner.protocol != nullptr && std::string_view(owner.protocol->name) == "gtpv2";
  const std::uint32_t instance = is_gtpv2 ? field.id >> tlv::instance_shift : 0;
  const std::string id = "id " + std::to_string(field.id - (instance << tlv::instance_shift));
  return instance != 0 ? id + " instance " + std::to_string(instance) : id;
}

void list_fields(const Type& type) {
  print_line(name_or_shape(type) + ": " + json_shape_of(type));
  Table table;
  for (const Field& field : type.fields) {
    const bool is_mandatory = field.storage == reflect::Storage::plain && !field.implied;
    table.push_back({field.name,
                     type.kind == Kind::choice ? "alternative"
                     : is_mandatory            ? "mandatory"
                                               : "optional",
                     id_of(type, field), std::string(field.type->display_name()),
                     json_shape_of(*field.type)});
  }
  for (const reflect::Enumerator& known : type.enumerators) {
    table.push_back({known.name, std::to_string(known.value)});
  }
  for (const Type* member : type.members) table.push_back({name_or_shape(*member)});
  print_table(table, "  ");
}

class ListCommand final : public Command {
 public:
  Usage usage() override {
    return {.name = "list",
            .purpose = "Show the protocols, their messages, or the fields of one type",
            .examples = {"n1n2 list -p ngap UEContextReleaseComplete", "n1n2 list -p nas5gs"},
            .options = {
                {"TYPE", "", "A message, transfer or IE; case and punctuation do not matter",
                 &type_name_},
                protocol_option(protocol_name_, "Show this protocol's messages"),
                {"--types", "", "Show every named type instead of the messages", &all_types_},
                {"--opaque", "", "Show the IEs that stay bytes instead", &opaque_},
            }};
  }

  Outcome run() override {
    const Protocol* protocol = find_protocol(protocol_name_);
    if (all_types_ && (opaque_ || !type_name_.empty()))
      throw Unusable("--types goes with -p alone");
    if (!type_name_.empty()) {
      const Type& type = find_type(protocol, type_name_);
      opaque_ ? list_opaque(Coverage(type)) : list_fields(type);
    } else if (protocol == nullptr) {
      if (all_types_ || opaque_) throw Unusable("name a protocol, as in -p ngap");
      list_protocols();
    } else if (opaque_) {
      list_opaque(Coverage(*protocol));
    } else {
      all_types_ ? list_types(*protocol) : list_messages(*protocol);
    }
    return Outcome::success;
  }

 private:
  std::string type_name_;
  std::string protocol_name_;
  bool all_types_ = false;
  bool opaque_ = false;
};

const Registration<ListCommand> registration;

}  // namespace
}  // namespace n1n2::cli
