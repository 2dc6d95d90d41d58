#include <algorithm>
#include <optional>

#include <n1n2/core.h>
#include <n1n2/protobuf.h>

#include "layout.h"
#include "mapping.h"
#include "names.h"

namespace n1n2 {
extern const reflect::Schema core_schema;
}

namespace n1n2::protobuf {
namespace detail {
namespace {

using reflect::Field;
using reflect::Kind;
using reflect::Schema;
using reflect::Type;
using Shape = FieldNames::Shape;

/// Not n1n2/, which Python would take for our own package.
constexpr std::string_view folder = "n1n2_proto/";

template <class... Parts>
std::string join(const Parts&... parts) {
  std::string text;
  (text.append(parts), ...);
  return text;
}

/// The version keeps protoc's C++ classes out of the namespaces of our own structs.
std::string package_of(const Schema& schema) { return join("n1n2.", schema.name, ".v1"); }

/// n1n2.naseps.v1.Pdu as NasepsPdu.
std::string label_of(std::string_view type_name) {
  const std::size_t first = type_name.find('.');
  if (first == std::string_view::npos) return camel_case(type_name);
  const std::size_t second = type_name.find('.', first + 1);
  return join(camel_case(type_name.substr(first + 1, second - first - 1)),
              type_name.substr(type_name.rfind('.') + 1));
}

std::string path_of(const File& file) { return join(folder, file.name, ".proto"); }

/// The type of a field.
struct Spelling {
  std::string name;
  std::string note{};
};

std::string line(const Spelling& type, std::string_view name, std::uint32_t number) {
  return join("  ", type.name, " ", name, " = ", std::to_string(number), ";",
              type.note.empty() ? "" : "  // ", type.note, "\n");
}

std::string oneof(std::string_view lines) {
  if (lines.empty()) return {};
  std::string text = "  oneof which {\n  ";
  for (const char c : lines) text.append(1, c).append(c == '\n' ? "  " : "");
  return text.append("}\n");
}

std::string message(std::string_view name, std::string_view body) {
  return join("message ", name, body.empty() ? " {}\n" : " {\n", body, body.empty() ? "" : "}\n");
}

std::string readable_body(Kind kind) {
  return oneof(line({"string"}, "text", number::readable_text) +
               (kind == Kind::bits ? line({"Bits"}, "bits", number::readable_raw)
                                   : line({"bytes"}, "octets", number::readable_raw)));
}

/// The messages that stand for built-in kinds, in the core's file.
std::string built_in_messages() {
  return join(
      "\n", message("Null", ""), "\n// A bit string.\n",
      message("Bits", line({"uint32"}, "size_bits", number::bits_size) +
                          line({"uint64", "Up to 64 bits; the lowest is the string's last."},
                               "number", number::bits_number) +
                          line({"bytes", "A longer string, from the top bit of the first octet."},
                               "octets", number::bits_octets)),
      "\n", message("SessionSet", line({"repeated uint32"}, "ids", number::items)),
      "\n// A string as people write it, or raw if that would lose something.\n",
      message("Text", readable_body(Kind::text)), "\n",
      message("TextOrBits", readable_body(Kind::bits)));
}

/// "0..255", where the type has bounds of its own.
std::string bounds_of(const Type& type) {
  const bool has_size = type.kind == Kind::octets || type.kind == Kind::bits ||
                        type.kind == Kind::text || type.kind == Kind::list;
  if ((type.kind != Kind::integer && !has_size) || type.notation != nullptr) return {};
  if (type.max == Type().max || type.max == INT64_MAX) return {};
  const auto text = [&](std::uint64_t bound) {
    return type.is_signed ? std::to_string(static_cast<std::int64_t>(bound))
                          : std::to_string(bound);
  };
  return join(has_size ? "size " : "", text(type.min), type.min == type.max ? "" : "..",
              type.min == type.max ? "" : text(type.max), type.extensible ? ", ..." : "");
}

void add_note(Spelling& type, std::string_view note) {
  if (!note.empty()) type.note.append(type.note.empty() ? "" : "; ").append(note);
}

/// Writes one file, and adds to its imports.
class FileWriter {
 public:
  /// Unless `may_import_back`, it makes no import that could be part of a cycle.
  FileWriter(const Registry& registry, const Layout& layout, File& file, PackageNames& names,
             bool may_import_back)
      : registry_(registry),
        layout_(layout),
        file_(file),
        names_(names),
        may_import_back_(may_import_back) {}

  Result<std::string> write() {
    std::string body = file_.schema == &core_schema ? built_in_messages() : "";
    for (const Type* type : file_.types) {
      const std::string declared = declaration(*type);
      if (error_) return error_->inside(type->name).inside(file_.schema->name);
      if (declared.empty()) continue;
      body += "\n";
      if (type->standard_name != nullptr) body += join("// ", type->standard_name, "\n");
      body += declared;
    }
    std::string imports;
    for (const auto& [name, other] : file_.imports) {
      imports += join(imports.empty() ? "\n" : "", "import \"", path_of(*other), "\";\n");
    }
    return join("// Generated by n1n2 from the schema of ", file_.schema->title, ". Do not edit.\n",
                "syntax = \"proto3\";\n\npackage ", package_of(*file_.schema), ";\n", imports,
                "\noption go_package = \"", folder, file_.name, "\";\n", body, wrappers_);
  }

 private:
  void fail(ErrorCode code, const char* reason) {
    if (!error_) error_.emplace(code, reason);
  }

  std::string name_in(const File& other, std::string_view name) {
    if (&other != &file_) file_.imports[other.name] = &other;
    return other.schema == file_.schema ? join(name) : join(package_of(*other.schema), ".", name);
  }
  Spelling built_in(std::string_view name) {
    return {name_in(*layout_.file_of(reflect::type_of<Extras>()), name)};
  }

  /// A message and its serialised bytes are the same on the wire, which gets round a cycle.
  Spelling named(const Type& type, bool is_foreign = false) {
    const File* other = layout_.file_of(type);
    if (other == nullptr) {
      fail(ErrorCode::not_found, "the registry lacks a schema that this type needs");
      return {};
    }
    const bool may_be_cycle = is_foreign || (other->has_families && other != &file_);
    if (may_be_cycle && (!may_import_back_ || Layout::reaches(*other, file_))) {
      return {"bytes", join("a serialised ", package_of(*other->schema), ".", type.name)};
    }
    return {name_in(*other, type.name)};
  }

  /// Declares, once, the message for a list or a container that has no name.
  Spelling wrapper(std::string_view prefix, const Spelling& inner, const std::string& body) {
    std::string& name = wrapper_names_[body];
    if (name.empty()) {
      name = names_.take(join(prefix, label_of(inner.name)));
      wrappers_ += join("\n", message(name, body));
    }
    return {name};
  }

  Spelling number_type(const Type& type) {
    if (type.kind == Kind::enumeration) return named(type);
    if (type.kind == Kind::boolean) return {"bool"};
    return {type.is_signed ? "sint64" : type.size > sizeof(std::uint32_t) ? "uint64" : "uint32"};
  }

  Spelling readable_type(const Type& type) {
    for (const Type* known : type.notation != nullptr ? core_schema.types : List<const Type*>()) {
      if (known->notation == type.notation && known->kind == type.kind) return named(*known);
    }
    return built_in(type.kind == Kind::bits ? "TextOrBits" : "Text");
  }

  Spelling content_of(const Type& container) {
    const Type* type = content_type(container, &registry_);
    if (type != nullptr) return named(*type, container.element == nullptr);
    return {"bytes", join("a serialised n1n2.", container.foreign, ".v1.Pdu")};
  }

  Spelling spell(const Type& type) {
    switch (form_of(type)) {
      case Form::number: return number_type(type);
      case Form::bytes: return {"bytes"};
      case Form::readable: return readable_type(type);
      case Form::bits: return built_in("Bits");
      case Form::sessions: return built_in("SessionSet");
      case Form::null: return built_in("Null");
      default: break;
    }
    if (type.name != nullptr) return named(type);
    if (type.kind == Kind::list) return wrapper("ListOf", spell(*type.element), list_body(type));
    return wrapper("Encoded", content_of(type), container_body(type));
  }

  Spelling repeated(const Type& list) {
    Spelling element = spell(*list.element);
    element.name.insert(0, "repeated ");
    return element;
  }

  std::string list_body(const Type& list) { return line(repeated(list), "items", number::items); }

  std::string container_body(const Type& container) {
    return oneof(line({"bytes"}, "octets", number::container_octets) +
                 line(content_of(container), "value", number::container_value));
  }

  std::string member_line(const Type& owner, const Field& field, std::uint32_t number,
                          FieldNames& names) {
    const Form form = form_of(*field.type);
    const bool is_list = is_repeated(owner, field);
    Spelling type = is_list ? repeated(*field.type) : spell(*field.type);
    const bool is_scalar = !is_list && (!is_message(form) || type.name == "bytes");
    if (owner.kind == Kind::record && is_scalar && has_presence(owner, field)) {
      type.name.insert(0, "optional ");
    }
    if (field.id != Field::no_id) add_note(type, join("id ", std::to_string(field.id)));
    if (is_mandatory_ie(owner, field) && !field.omissible) add_note(type, "mandatory");
    add_note(type, bounds_of(*field.type));
    if (has_default(owner, field)) add_note(type, "has a default");
    if (field.secret) add_note(type, "secret");
    const Shape shape = is_list                ? Shape::repeated
                        : form == Form::number ? Shape::number
                                               : Shape::string_or_message;
    return line(type, names.take(field.name, shape), number);
  }

  std::string members_body(const Type& owner) {
    FieldNames names;
    std::string last;
    if (owner.kind == Kind::choice) names.take("which", Shape::number);
    if (owner.has_extras) {
      last =
          line(built_in("Extras"), names.take("extras", Shape::string_or_message), number::extras);
    }
    if (has_secrets(owner)) {
      last +=
          line({"bool"}, names.take("secrets_left_out", Shape::number), number::secrets_left_out);
    }
    const NumberedMembers members(owner);
    std::string lines;
    for (std::uint32_t number = 1; number <= members.last(); ++number) {
      lines += member_line(owner, members[number], number, names);
    }
    return (owner.kind == Kind::choice ? oneof(lines) : lines) + last;
  }

  std::string family_body(const Type& family) {
    FieldNames names;
    names.take("which", Shape::number);
    std::set<std::uint32_t> numbers;
    std::string lines;
    for (const Type* record : members_of(family, &registry_)) {
      const Spelling type = named(*record);
      if (error_) break;
      const Schema& schema = *layout_.file_of(*record)->schema;
      const std::uint32_t number = family_number(schema.name, *record);
      if (!numbers.insert(number).second) {
        fail(ErrorCode::invalid_argument, "another record of the family has this one's number");
        error_->inside(record->name);
      }
      const std::string prefix = &schema == file_.schema ? "" : join(schema.name, "_");
      lines += line(type, names.take(prefix + snake_case(record->name), Shape::string_or_message),
                    number);
    }
    return oneof(lines);
  }

  /// Enumerators share their package's scope, so each starts with the name of its enumeration.
  /// The first must be zero.
  std::string enumeration(const Type& type) {
    const std::string prefix = upper_case(snake_case(type.name)) + "_";
    std::set<std::uint32_t> values;
    std::string zeros;
    std::string others;
    const auto add = [&](const char* name, std::uint32_t value) {
      (value == 0 ? zeros : others) +=
          join("  ", names_.take_enumerator(type.name, prefix + upper_case(name)), " = ",
               std::to_string(static_cast<std::int32_t>(value)), ";\n");
    };
    for (const reflect::Enumerator& known : type.enumerators) {
      add(known.name, known.value);
      values.insert(known.value);
    }
    if (zeros.empty()) add("0", 0);
    const bool has_aliases = values.size() < type.enumerators.size();
    return join("enum ", type.name, " {\n", has_aliases ? "  option allow_alias = true;\n" : "",
                zeros, others, "}\n");
  }

  /// Empty for a type that is only another name for one of Protobuf's or of the core's.
  std::string declaration(const Type& type) {
    if (type.kind == Kind::enumeration) return enumeration(type);
    switch (form_of(type)) {
      case Form::record:
      case Form::choice: return message(type.name, members_body(type));
      case Form::family: return message(type.name, family_body(type));
      case Form::list: return message(type.name, list_body(type));
      case Form::container: return message(type.name, container_body(type));
      case Form::readable:
        return file_.schema == &core_schema ? message(type.name, readable_body(type.kind)) : "";
      default: return {};
    }
  }

  const Registry& registry_;
  const Layout& layout_;
  File& file_;
  PackageNames& names_;
  bool may_import_back_;
  std::map<std::string, std::string> wrapper_names_;
  std::string wrappers_;
  std::optional<Error> error_;
};

Result<std::vector<ProtoFile>> write_files(const Registry& registry, Layout& layout,
                                           bool may_import_back) {
  std::vector<ProtoFile> files;
  PackageNames names;
  for (File& file : layout.files()) {
    if (!file.has_families) {
      names = {};
      for (const Type* type : file.schema->types) names.take(type->name);
    }
    Result<std::string> text = FileWriter(registry, layout, file, names, may_import_back).write();
    if (!text) return text.error();
    files.push_back({path_of(file), *std::move(text)});
  }
  return files;
}

}  // namespace
}  // namespace detail

Result<std::vector<ProtoFile>> proto_files(const Registry& registry) {
  std::vector<const reflect::Schema*> schemas = {&core_schema};
  for (const reflect::Schema* schema : registry.protocols) {
    if (std::ranges::find(schemas, schema) == schemas.end()) schemas.push_back(schema);
  }
  const Registry with_core = {.protocols = schemas};
  detail::Layout layout(with_core);
  // The first pass finds the imports that must be, so the second can tell which would close a
  // cycle.
  if (const auto first = detail::write_files(with_core, layout, false); !first)
    return first.error();
  return detail::write_files(with_core, layout, true);
}

}  // namespace n1n2::protobuf
