#include "value.h"

#include <algorithm>
#include <bit>
#include <cstdlib>

#include "allocator.h"
#include "descriptors.h"

namespace n1n2::asn1c::detail {
namespace {

using reflect::Field;
using reflect::Kind;
using reflect::Ref;
using reflect::Type;

const Extras& extras_of(Ref value) {
  static constexpr Extras none{};
  const Ref extras = value.extras();
  return extras ? *static_cast<const Extras*>(extras.address()) : none;
}

/// Gives one of the runtime's strings `size` zero octets, and the terminator that it expects.
template <class String>
std::uint8_t* make_room(String& string, std::size_t size) {
  string.buf = static_cast<std::uint8_t*>(allocate(size + 1));
  string.size = static_cast<int>(size);
  return string.buf;
}

template <class String>
void set_octets(String& string, ByteSpan octets) {
  std::ranges::copy(octets, make_room(string, octets.size()));
}

template <class String>
void set_bits(String& string, const Bits& bits) {
  std::uint8_t* octets = make_room(string, bits.size_octets());
  for (std::size_t i = 0; i < bits.size_octets(); ++i) octets[i] = bits.octet(i);
}

Bits bits_of(Ref value) {
  if (value.kind() == Kind::bits) return value.bits();
  return Bits::of(value.number(), static_cast<std::size_t>(std::bit_width(value.type().max)));
}

void set_string(OCTET_STRING_t& string, Ref value) {
  if (value.kind() == Kind::integer) return set_bits(string, bits_of(value));
  if (static_cast<aper::Form>(value.type().form) != aper::Form::plmn) {
    return set_octets(string, value.octets());
  }
  aper::copy_plmn(make_room(string, sizeof(Plmn)), value.octets().data(), false, false);
}

/// Makes a member present, and returns it.
void* emplace(const Descriptor& type, void* owner, std::size_t index) {
  const asn_TYPE_member_t& member = type.members[index];
  if (member.flags == ATF_POINTER) {
    void* place = static_cast<char*>(owner) + member.memb_offset;
    *static_cast<void**>(place) = allocate(type.member_type(index).size);
  }
  return type.member(owner, index);
}

void* choose(const Descriptor& type, void* choice, std::size_t index) {
  static_cast<Choice*>(choice)->present = static_cast<int>(index + 1);
  return emplace(type, choice, index);
}

void* append(const Descriptor& type, void* list) {
  void* element = allocate(type.member_type(0).size);
  if (asn_set_add(list, element) != 0) std::abort();
  return element;
}

/// Fills zeroed structs from our values.
class Filler {
 public:
  explicit Filler(Value::Secrets secrets) : secrets_(secrets) {}

  void whole(Descriptor& type, void* out, Ref value) const {
    if (value.type().family != nullptr) return pdu(type, out, value);
    fill(type, out, value);
  }

 private:
  void fill(Descriptor& type, void* out, Ref value) const {
    switch (type.shape) {
      case Shape::null: return;
      case Shape::boolean: *static_cast<BOOLEAN_t*>(out) = value.number() != 0 ? 1 : 0; return;
      case Shape::integer:
      case Shape::enumeration: *static_cast<long*>(out) = static_cast<long>(value.number()); return;
      case Shape::octets: return set_string(*static_cast<OCTET_STRING_t*>(out), value);
      case Shape::bits: {
        auto& string = *static_cast<BIT_STRING_t*>(out);
        const Bits bits = bits_of(value);
        string.bits_unused = static_cast<int>(bits.size_octets() * 8 - bits.size_bits());
        return set_bits(string, bits);
      }
      case Shape::open: return container(type, *static_cast<Open*>(out), value);
      case Shape::sequence: return record(type, out, value);
      case Shape::choice: return choice(type, out, value);
      case Shape::list: return list(type, out, value);
    }
  }

  bool shows(const Field& field) const { return !field.secret || secrets_ == Value::Secrets::keep; }

  void container(const Descriptor& type, Open& out, Ref value) const {
    const Ref content = value.content();
    if (!content) return set_octets(out.bytes, value.octets());
    out.type = type.content;
    out.value = allocate(out.type->size);
    whole(*out.type, out.value, content);
  }

  /// Gives a Keyed an empty value of the type that its key calls for.
  static Open& keyed(const Descriptor& type, void* out, std::uint32_t key,
                     Criticality criticality) {
    auto& made = *static_cast<Keyed*>(out);
    made.key = key;
    made.criticality = static_cast<long>(criticality);
    made.open.type = type.by_key.find(key)->second;
    made.open.value = allocate(made.open.type->size);
    return made.open;
  }

  static void keyed_octets(void* out, std::uint32_t key, Criticality criticality, ByteSpan octets) {
    auto& made = *static_cast<Keyed*>(out);
    made.key = key;
    made.criticality = static_cast<long>(criticality);
    set_octets(made.open.bytes, octets);
  }

  void member_ie(const Descriptor& type, void* out, Ref owner, const Field& field,
                 Criticality criticality) const {
    const Open& open = keyed(type, out, field.id, criticality);
    if (shows(field)) fill(*open.type, open.value, owner.member(field));
  }

  /// An IE as the side record has it.
  void listed_ie(const Descriptor& type, void* out, Ref owner, const WireIe& ie) const {
    const List<Field> known = ies_of(owner.type());
    const Field* field = std::ranges::find(known, ie.id, &Field::id);
    if (ie.role == IeRole::member) return member_ie(type, out, owner, *field, *ie.criticality);
    const bool shown = field == known.end() || shows(*field);
    keyed_octets(out, ie.id, *ie.criticality, shown ? ByteSpan(ie.value) : ByteSpan());
  }

  /// Our decoder lists either all of a container's IEs in the side record, or none.
  void ies(const Descriptor& type, void* out, Ref owner) const {
    const List<WireIe> listed = extras_of(owner).ies;
    for (const WireIe& ie : listed) listed_ie(type.member_type(0), append(type, out), owner, ie);
    if (!listed.empty()) return;
    for (const Field& field : ies_of(owner.type())) {
      if (!owner.member(field)) continue;
      member_ie(type.member_type(0), append(type, out), owner, field, field.criticality);
    }
  }

  static bool has_ies(Ref owner) {
    const auto is_there = [&](const Field& field) {
      return static_cast<bool>(owner.member(field));
    };
    return !extras_of(owner).ies.empty() || std::ranges::any_of(ies_of(owner.type()), is_there);
  }

  void record(const Descriptor& type, void* out, Ref value) const {
    const std::vector<const Field*> fields = members_of(value.type());
    for (std::size_t i = 0; i < fields.size(); ++i) {
      if (fields[i] == nullptr) {
        if (type.members[i].optional != 0 && !has_ies(value)) continue;
        ies(type.member_type(i), emplace(type, out, i), value);
      } else if (const Ref member = value.member(*fields[i])) {
        void* made = emplace(type, out, i);
        if (shows(*fields[i])) fill(type.member_type(i), made, member);
      }
    }
    const Extras& extras = extras_of(value);
    type.lost_additions(out) = extras.addition_count != 0 || !extras.additions.empty() ? 1 : 0;
  }

  /// An alternative of a later release leaves nothing chosen.
  void choice(const Descriptor& type, void* out, Ref value) const {
    const Field* chosen = value.chosen();
    const List<WireIe> listed = extras_of(value).ies;
    if (chosen == nullptr && listed.empty()) return;
    const bool is_ie = chosen == nullptr || chosen->id != Field::no_id;
    const std::vector<const Field*> fields = members_of(value.type());
    const auto index = static_cast<std::size_t>(
        std::ranges::find(fields, is_ie ? nullptr : chosen) - fields.begin());
    Descriptor& alternative = type.member_type(index);
    void* made = choose(type, out, index);
    if (!is_ie) {
      if (shows(*chosen)) fill(alternative, made, value.member(*chosen));
    } else if (listed.empty()) {
      member_ie(alternative, made, value, *chosen, chosen->criticality);
    } else {
      listed_ie(alternative, made, value, listed[0]);
    }
  }

  void single_container(const Descriptor& type, void* out, const Type& list, Ref item) const {
    const Extras& extras = extras_of(item);
    if (!extras.missing.empty() && extras.missing[0] == Field::no_id) {
      const WireIe& stranger = extras.ies[0];
      return keyed_octets(out, stranger.id, *stranger.criticality, stranger.value);
    }
    const aper::Layout& layout = layout_of(list);
    const Open& open =
        keyed(type, out, layout.item_id, extras.criticality.value_or(layout.criticality));
    fill(*open.type, open.value, item);
  }

  void list(const Descriptor& type, void* out, Ref value) const {
    const bool wrapped =
        static_cast<aper::Form>(value.type().form) == aper::Form::single_containers;
    for (std::size_t i = 0; i < value.size(); ++i) {
      if (wrapped) {
        single_container(type.member_type(0), append(type, out), value.type(), value[i]);
      } else {
        fill(type.member_type(0), append(type, out), value[i]);
      }
    }
  }

  void pdu(const Descriptor& type, void* out, Ref message) const {
    const Type& ours = message.type();
    if (ours.id == Field::no_id) {
      // An unknown message has the kind, the procedure code, the criticality and the octets.
      const auto part = [&](std::size_t index) { return message.member(ours.fields[index]); };
      return keyed_octets(choose(type, out, part(0).number()),
                          static_cast<std::uint32_t>(part(1).number()),
                          static_cast<Criticality>(part(2).number()), part(3).octets());
    }
    const std::size_t kind = ours.id % aper::message_kinds;
    const Open& open = keyed(type.member_type(kind), choose(type, out, kind),
                             static_cast<std::uint32_t>(ours.id / aper::message_kinds),
                             extras_of(message).criticality.value_or(layout_of(ours).criticality));
    fill(*open.type, open.value, message);
  }

  Value::Secrets secrets_;
};

}  // namespace

std::optional<Bytes> encode(Descriptor& type, void* address, MutableBytes buffer) {
  // A value of no bits is sent as one zero octet (X.691 §11.1.3).
  buffer[0] = 0;
  const ssize_t bits = aper_encode_to_buffer(&type, address, buffer.data(), buffer.size()).encoded;
  if (bits < 0) return std::nullopt;
  return Bytes(buffer.data(), std::max<std::size_t>((static_cast<std::size_t>(bits) + 7) / 8, 1));
}

std::optional<Value> Value::decode(Descriptor& type, ByteSpan wire) {
  Value value(type, nullptr);
  const auto read = aper_decode(nullptr, &type, &value.address_, wire.data(), wire.size(), 0, 0);
  if (read.code != RC_OK) return std::nullopt;
  return value;
}

Value Value::of(Ref decoded, Secrets secrets) {
  Descriptor& type = descriptor_of(decoded.type());
  Value value(type, allocate(type.size));
  Filler(secrets).whole(type, value.address_, decoded);
  return value;
}

Value::~Value() {
  if (address_ != nullptr) ASN_STRUCT_FREE(*type_, address_);
}

Result<std::string> Value::to_xer() const {
  const auto consume = [](const void* piece, std::size_t size, void* text) {
    static_cast<std::string*>(text)->append(static_cast<const char*>(piece), size);
    return 0;
  };
  std::string text;
  if (xer_encode(type_, address_, XER_F_BASIC, consume, &text).encoded < 0) {
    return Error(ErrorCode::unsupported, "the asn1c runtime cannot write this value as XER");
  }
  return text;
}

}  // namespace n1n2::asn1c::detail
