#include "descriptors.h"

#include <algorithm>
#include <bit>
#include <deque>
#include <mutex>

#include <NULL.h>
#include <NativeEnumerated.h>
#include <NativeInteger.h>
#include <OBJECT_IDENTIFIER.h>
#include <UTF8String.h>

#include <n1n2/core.h>

#include "names.h"

namespace n1n2::asn1c::detail {
namespace {

using reflect::Field;
using reflect::Kind;
using reflect::Type;

constexpr std::uint64_t max_ies = 65535;
constexpr std::uint64_t max_procedure_code = 255;
/// From this upper bound on, a size is sent as if it had none (X.691 §11.9.4.1).
constexpr std::uint64_t constrained_size_limit = 65536;

// The second pass over open types, which a product writes by hand. Here it follows each open type
// at once, so that nothing walks the value again.

void expand(Open& open, Descriptor* type) {
  if (type != nullptr && ANY_to_type_aper(&open.bytes, type, &open.value) == 0) open.type = type;
}

asn_dec_rval_t decode_keyed(asn_codec_ctx_t* context, asn_TYPE_descriptor_t* type,
                            asn_per_constraints_t* limits, void** value, asn_per_data_t* input) {
  const asn_dec_rval_t read = SEQUENCE_decode_aper(context, type, limits, value, input);
  if (read.code != RC_OK) return read;
  const auto& by_key = static_cast<Descriptor*>(type)->by_key;
  auto& keyed = *static_cast<Keyed*>(*value);
  if (const auto known = by_key.find(keyed.key); known != by_key.end()) {
    expand(keyed.open, known->second);
  }
  return read;
}

asn_dec_rval_t decode_container(asn_codec_ctx_t* context, asn_TYPE_descriptor_t* type,
                                asn_per_constraints_t* limits, void** value,
                                asn_per_data_t* input) {
  const asn_dec_rval_t read = OCTET_STRING_decode_aper(context, type, limits, value, input);
  if (read.code == RC_OK) {
    expand(*static_cast<Open*>(*value), static_cast<Descriptor*>(type)->content);
  }
  return read;
}

asn_enc_rval_t encode_open(asn_TYPE_descriptor_t* type, asn_per_constraints_t* limits, void* value,
                           asn_per_outp_t* output) {
  auto& open = *static_cast<Open*>(value);
  if (open.value != nullptr && ANY_fromType_aper(&open.bytes, open.type, open.value) != 0) {
    return {-1, open.type, open.value};
  }
  return OCTET_STRING_encode_aper(type, limits, value, output);
}

/// The value goes inside an element with its type's name, as a sequence's only member would.
asn_enc_rval_t print_open(asn_TYPE_descriptor_t* type, void* value, int level,
                          xer_encoder_flags_e flags, asn_app_consume_bytes_f* consume, void* key) {
  const auto& open = *static_cast<Open*>(value);
  if (open.value == nullptr)
    return OCTET_STRING_encode_xer(type, value, level, flags, consume, key);
  asn_TYPE_member_t member{};
  member.type = open.type;
  member.name = open.type->xml_tag;
  asn_TYPE_descriptor_t wrapper = *type;
  wrapper.elements = &member;
  wrapper.elements_count = 1;
  asn_enc_rval_t written = SEQUENCE_encode_xer(&wrapper, open.value, level, flags, consume, key);
  if (written.failed_type == &wrapper) written.failed_type = type;
  return written;
}

void free_open(asn_TYPE_descriptor_t* type, void* value, int contents_only) {
  if (value == nullptr) return;
  static_cast<Open*>(value)->collapse();
  OCTET_STRING_free(type, value, contents_only);
}

/// The runtime would follow a null pointer for an alternative after the extension marker.
asn_enc_rval_t encode_root_alternative(asn_TYPE_descriptor_t* type, asn_per_constraints_t* limits,
                                       void* value, asn_per_outp_t* output) {
  const auto present = static_cast<std::size_t>(static_cast<Choice*>(value)->present);
  if (present > static_cast<Descriptor*>(type)->root_count) return {-1, type, value};
  return CHOICE_encode_aper(type, limits, value, output);
}

constexpr asn_OCTET_STRING_specifics_s open_specifics = {
    sizeof(Open), offsetof(ANY_t, _asn_ctx), asn_OCTET_STRING_specifics_s::ASN_OSUBV_ANY};

struct Bounds {
  std::uint64_t min = 0;
  std::uint64_t max = 0;
  bool extensible = false;
};

Bounds bounds_of(const Type& type) { return {type.min, type.max, type.extensible}; }

asn_per_constraint_s value_limit(const Bounds& bounds) {
  using Limit = asn_per_constraint_s;
  const int flags = Limit::APC_CONSTRAINED | (bounds.extensible ? Limit::APC_EXTENSIBLE : 0);
  const auto bits = static_cast<int>(std::bit_width(bounds.max - bounds.min));
  return {static_cast<Limit::asn_per_constraint_flags>(flags), bits,
          bounds.max < constrained_size_limit ? bits : -1, static_cast<std::int64_t>(bounds.min),
          static_cast<std::int64_t>(bounds.max)};
}

void limit_value(Descriptor& made, const Bounds& bounds) {
  made.limits.value = value_limit(bounds);
  made.per_constraints = &made.limits;
}

void limit_size(Descriptor& made, const Bounds& bounds) {
  const bool unbounded = bounds.max == UINT64_MAX;
  if (unbounded && bounds.min == 0) return;
  made.limits.size =
      value_limit({bounds.min, unbounded ? INT32_MAX : bounds.max, bounds.extensible});
  made.per_constraints = &made.limits;
}

std::size_t padded(std::size_t size) { return (size + 7) / 8 * 8; }

class Builder {
 public:
  Descriptor& of(const Type& type) {
    if (const auto known = built_.find(&type); known != built_.end()) return *known->second;
    Descriptor& made = all_.emplace_back();
    built_[&type] = &made;
    build(made, type);
    if (type.kind != Kind::family && type.name != nullptr) {
      made.name = made.xml_tag = type.standard_name != nullptr ? type.standard_name : type.name;
    }
    return made;
  }

 private:
  void build(Descriptor& made, const Type& type) {
    switch (type.kind) {
      case Kind::null: return copy(made, asn_DEF_NULL, Shape::null, sizeof(NULL_t));
      case Kind::boolean: return copy(made, asn_DEF_BOOLEAN, Shape::boolean, sizeof(BOOLEAN_t));
      case Kind::integer: return number(made, type);
      case Kind::enumeration: return enumeration(made, type);
      case Kind::record: return record(made, type);
      case Kind::choice: return choice(made, type);
      case Kind::list: return list(made, type);
      case Kind::encoded: return container(made, type);
      case Kind::family: return pdu(made, type);
      default: return string(made, type);
    }
  }

  static void copy(Descriptor& made, const asn_TYPE_descriptor_t& base, Shape shape,
                   std::size_t size) {
    static_cast<asn_TYPE_descriptor_t&>(made) = base;
    made.shape = shape;
    made.size = size;
  }

  static void integer(Descriptor& made, const Bounds& bounds, bool is_signed) {
    copy(made, asn_DEF_NativeInteger, Shape::integer, sizeof(long));
    made.integer.field_unsigned = is_signed ? 0 : 1;
    made.specifics = &made.integer;
    limit_value(made, bounds);
  }

  static void bits(Descriptor& made, const Bounds& bounds) {
    copy(made, asn_DEF_BIT_STRING, Shape::bits, sizeof(BIT_STRING_t));
    limit_size(made, bounds);
  }

  static void octets(Descriptor& made, const asn_TYPE_descriptor_t& base, const Bounds& bounds) {
    copy(made, base, Shape::octets, sizeof(OCTET_STRING_t));
    limit_size(made, bounds);
  }

  /// The tables do not say whether a fixed string of whole octets is a BIT STRING; it is sent
  /// alike.
  static void number(Descriptor& made, const Type& type) {
    if (static_cast<aper::Form>(type.form) != aper::Form::fixed_string) {
      return integer(made, bounds_of(type), type.is_signed);
    }
    const auto size = static_cast<std::uint64_t>(std::bit_width(type.max));
    if (size % 8 != 0) return bits(made, {size, size});
    octets(made, asn_DEF_OCTET_STRING, {size / 8, size / 8});
  }

  static void string(Descriptor& made, const Type& type) {
    if (type.kind == Kind::bits) return bits(made, bounds_of(type));
    // Aligned PER gives every character of these protocols' strings an octet.
    if (type.kind == Kind::text) return octets(made, asn_DEF_UTF8String, bounds_of(type));
    const bool is_oid = static_cast<aper::Form>(type.form) == aper::Form::object_identifier;
    octets(made, is_oid ? asn_DEF_OBJECT_IDENTIFIER : asn_DEF_OCTET_STRING, bounds_of(type));
  }

  void enumeration(Descriptor& made, const Type& type) {
    copy(made, asn_DEF_NativeEnumerated, Shape::enumeration, sizeof(long));
    for (const reflect::Enumerator& known : type.enumerators) {
      const std::string& name = names_.emplace_back(enumerator_name(known));
      made.enumerators.push_back({known.value, name.size(), name.c_str()});
    }
    made.integer.value2enum = made.enumerators.data();
    made.integer.map_count = static_cast<int>(made.enumerators.size());
    made.integer.extension = type.extensible ? static_cast<int>(type.max) + 2 : 0;
    made.integer.strict_enumeration = 1;
    made.specifics = &made.integer;
    limit_value(made, bounds_of(type));
  }

  static void open(Descriptor& made) {
    copy(made, asn_DEF_ANY, Shape::open, sizeof(Open));
    made.specifics = &open_specifics;
    made.free_struct = free_open;
    made.aper_encoder = encode_open;
    made.xer_encoder = print_open;
  }

  /// One that holds another protocol, as a NAS-PDU does, stays octets.
  void container(Descriptor& made, const Type& type) {
    open(made);
    made.name = made.xml_tag = "OCTET_STRING";
    made.aper_decoder = decode_container;
    if (type.element != nullptr && is_aper(*type.element)) {
      made.content = &of(type.element->family != nullptr ? *type.element->family : *type.element);
    }
  }

  /// A member of a type that is still being built is part of a cycle, which a pointer breaks.
  static void add(Descriptor& made, const char* name, Descriptor& type, bool optional = false) {
    if (optional) made.optional_members.push_back(static_cast<int>(made.members.size()));
    asn_TYPE_member_t& member = made.members.emplace_back();
    member.flags = optional || type.size == 0 ? ATF_POINTER : ATF_NOFLAGS;
    member.optional = optional ? 1 : 0;
    member.type = &type;
    member.name = name;
  }

  static std::size_t room_for(const asn_TYPE_member_t& member) {
    return member.flags == ATF_POINTER ? sizeof(void*)
                                       : padded(static_cast<Descriptor*>(member.type)->size);
  }

  /// Each constructed struct ends in a context, after `used` bytes.
  static void constructed(Descriptor& made, const char* name, Shape shape, std::size_t used) {
    made.name = made.xml_tag = name;
    made.shape = shape;
    made.size = used + sizeof(asn_struct_ctx_t);
    made.elements = made.members.data();
    made.elements_count = static_cast<int>(made.members.size());
  }

  static void finish_sequence(Descriptor& made, const char* name) {
    std::size_t used = 0;
    for (asn_TYPE_member_t& member : made.members) {
      member.memb_offset = static_cast<int>(used);
      used += room_for(member);
    }
    constructed(made, name, Shape::sequence, used);
    const auto root = static_cast<int>(made.root_count);
    const int additions = made.elements_count - root;
    made.sequence.struct_size = static_cast<int>(made.size);
    made.sequence.ctx_offset = static_cast<int>(used);
    made.sequence.oms = made.optional_members.data();
    made.sequence.roms_count = static_cast<int>(made.optional_members.size()) - additions;
    made.sequence.aoms_count = additions;
    made.sequence.ext_after = made.extensible ? root - 1 : -1;
    made.sequence.ext_before = made.extensible ? made.elements_count + 1 : -1;
    made.specifics = &made.sequence;
    made.free_struct = SEQUENCE_free;
    made.aper_decoder = SEQUENCE_decode_aper;
    made.aper_encoder = SEQUENCE_encode_aper;
    // The runtime takes extension additions for unaligned PER.
    made.uper_decoder = SEQUENCE_decode_uper;
    made.uper_encoder = SEQUENCE_encode_uper;
    made.xer_encoder = SEQUENCE_encode_xer;
  }

  static void finish_choice(Descriptor& made, const char* name) {
    std::size_t largest = 0;
    for (asn_TYPE_member_t& member : made.members) {
      member.memb_offset = static_cast<int>(padded(sizeof(Choice)));
      largest = std::max(largest, room_for(member));
    }
    const std::size_t used = padded(sizeof(Choice)) + largest;
    constructed(made, name, Shape::choice, used);
    made.choice.struct_size = static_cast<int>(made.size);
    made.choice.ctx_offset = static_cast<int>(used);
    made.choice.pres_size = sizeof(Choice::present);
    made.choice.ext_start = made.extensible ? static_cast<int>(made.root_count) : -1;
    made.specifics = &made.choice;
    limit_value(made, {0, made.root_count - 1, made.extensible});
    made.free_struct = CHOICE_free;
    made.aper_decoder = CHOICE_decode_aper;
    made.aper_encoder =
        made.members.size() > made.root_count ? encode_root_alternative : CHOICE_encode_aper;
    made.uper_decoder = CHOICE_decode_uper;
    made.uper_encoder = CHOICE_encode_uper;
    made.xer_encoder = CHOICE_encode_xer;
  }

  static void sequence_of(Descriptor& made, Descriptor& element, const Bounds& bounds) {
    add(made, "", element);
    made.members[0].flags = ATF_POINTER;
    constructed(made, "SEQUENCE_OF", Shape::list, sizeof(asn_anonymous_set_));
    made.list.struct_size = static_cast<int>(made.size);
    made.list.ctx_offset = sizeof(asn_anonymous_set_);
    // Elements that are a tag of their own get none around them.
    const bool is_tag = element.shape == Shape::boolean || element.shape == Shape::enumeration ||
                        element.shape == Shape::choice;
    made.list.as_XMLValueList = is_tag ? 1 : 0;
    made.specifics = &made.list;
    limit_size(made, bounds);
    made.free_struct = SEQUENCE_OF_free;
    made.aper_decoder = SEQUENCE_OF_decode_aper;
    made.aper_encoder = SEQUENCE_OF_encode_aper;
    made.uper_decoder = SEQUENCE_OF_decode_uper;
    made.uper_encoder = SEQUENCE_OF_encode_uper;
    made.xer_encoder = SEQUENCE_OF_encode_xer;
  }

  /// A sequence whose struct starts as a Keyed. The caller fills in `by_key`.
  Descriptor& keyed(const char* name, const char* key_name, Descriptor& key,
                    const char* value_name) {
    Descriptor& made = all_.emplace_back();
    add(made, key_name, key);
    add(made, "criticality", of(reflect::type_of<Criticality>()));
    add(made, value_name, open_type_);
    made.root_count = made.members.size();
    finish_sequence(made, name);
    made.aper_decoder = decode_keyed;
    return made;
  }

  Descriptor& ie(List<Field> ies, bool is_extension) {
    Descriptor& made = is_extension
                           ? keyed("ProtocolExtensionField", "id", ie_id_, "extensionValue")
                           : keyed("ProtocolIE-Field", "id", ie_id_, "value");
    for (const Field& field : ies) made.by_key[field.id] = &of(*field.type);
    return made;
  }

  void add_container(Descriptor& made, const Type& type) {
    const aper::Slot slot = layout_of(type).slot;
    const bool is_extension = slot != aper::Slot::ies;
    Descriptor& ies = all_.emplace_back();
    sequence_of(ies, ie(ies_of(type), is_extension), {is_extension ? 1U : 0U, max_ies});
    add(made, is_extension ? "iE-Extensions" : "protocolIEs", ies, slot == aper::Slot::extensions);
  }

  static void count_root(Descriptor& made, const Type& type) {
    const aper::Layout& layout = layout_of(type);
    made.root_count = layout.root_count + (layout.slot != aper::Slot::none ? 1 : 0);
    made.extensible = type.extensible;
  }

  const char* name_of(const Field& field) {
    return names_.emplace_back(member_name(field)).c_str();
  }

  void record(Descriptor& made, const Type& type) {
    count_root(made, type);
    for (const Field* field : members_of(type)) {
      if (field == nullptr) {
        add_container(made, type);
        continue;
      }
      const bool is_addition = made.members.size() >= made.root_count;
      add(made, name_of(*field), of(*field->type),
          is_addition || field->storage != reflect::Storage::plain);
    }
    finish_sequence(made, "SEQUENCE");
  }

  void choice(Descriptor& made, const Type& type) {
    count_root(made, type);
    for (const Field* field : members_of(type)) {
      if (field == nullptr) {
        add(made, "choice-Extensions", ie(ies_of(type), false));
      } else {
        add(made, name_of(*field), of(*field->type));
      }
    }
    finish_choice(made, "CHOICE");
  }

  void list(Descriptor& made, const Type& type) {
    Descriptor* element = &of(*type.element);
    if (static_cast<aper::Form>(type.form) == aper::Form::single_containers) {
      Descriptor& single = ie({}, false);
      single.by_key[layout_of(type).item_id] = element;
      element = &single;
    }
    sequence_of(made, *element, bounds_of(type));
  }

  void pdu(Descriptor& made, const Type& family) {
    static constexpr const char* kinds[aper::message_kinds][2] = {
        {"initiatingMessage", "InitiatingMessage"},
        {"successfulOutcome", "SuccessfulOutcome"},
        {"unsuccessfulOutcome", "UnsuccessfulOutcome"}};
    const auto& procedures = *static_cast<const aper::Procedures*>(family.wire);
    for (const auto& [member, type] : kinds) {
      add(made, member, keyed(type, "procedureCode", procedure_code_, "value"));
    }
    made.root_count = aper::message_kinds;
    made.extensible = procedures.unknown->fields[0].type->extensible;
    finish_choice(made, names_.emplace_back(pdu_name(*family.protocol)).c_str());
    for (const Type* message : procedures.messages) {
      if (message == nullptr) continue;
      Descriptor& kind = made.member_type(message->id % aper::message_kinds);
      kind.by_key[static_cast<long>(message->id / aper::message_kinds)] = &of(*message);
    }
  }

  Descriptor& bare_integer(std::uint64_t max) {
    Descriptor& made = all_.emplace_back();
    integer(made, {0, max}, false);
    return made;
  }

  Descriptor& bare_open_type() {
    Descriptor& made = all_.emplace_back();
    open(made);
    return made;
  }

  // Deques, since descriptors point at each other and at their names.
  std::deque<Descriptor> all_;
  std::deque<std::string> names_;
  std::unordered_map<const Type*, Descriptor*> built_;
  Descriptor& ie_id_ = bare_integer(max_ies);
  Descriptor& procedure_code_ = bare_integer(max_procedure_code);
  Descriptor& open_type_ = bare_open_type();
};

}  // namespace

void* Descriptor::member(void* owner, std::size_t index) const {
  void* place = static_cast<char*>(owner) + members[index].memb_offset;
  return members[index].flags == ATF_POINTER ? *static_cast<void**>(place) : place;
}

int& Descriptor::lost_additions(void* owner) const {
  void* place = static_cast<char*>(owner) + size - sizeof(asn_struct_ctx_t);
  return static_cast<asn_struct_ctx_t*>(place)->context;
}

void Open::collapse() {
  if (value != nullptr) ASN_STRUCT_FREE(*type, value);
  value = nullptr;
}

bool is_aper(const Type& type) {
  return type.protocol != nullptr && type.protocol->rules == &aper::value_rules;
}

Descriptor& descriptor_of(const Type& type) {
  static std::mutex mutex;
  // Never destroyed, so that another thread or a destructor may still use it at exit.
  static auto* const builder = new Builder;
  const std::lock_guard lock(mutex);
  return builder->of(type.family != nullptr ? *type.family : type);
}

std::vector<const Field*> members_of(const Type& type) {
  const aper::Layout& layout = layout_of(type);
  std::vector<const Field*> members;
  for (const Field& field : type.fields.first(layout.root_count)) members.push_back(&field);
  if (layout.slot != aper::Slot::none) {
    members.insert(members.begin() + layout.slot_position, nullptr);
  }
  for (const Field& field : type.fields.from(layout.root_count + layout.ie_count)) {
    members.push_back(&field);
  }
  return members;
}

}  // namespace n1n2::asn1c::detail
