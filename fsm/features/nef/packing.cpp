#include "packing.h"

#include <algorithm>

#include <n1n2/reflect/names.h>
#include <n1n2/reflect/ref.h>

namespace n1n2::nef {

extern const reflect::Schema nef_schema;

namespace detail {
namespace {

using reflect::Kind;

// A varint has seven bits to an octet, the lowest first.
constexpr std::uint8_t continues = 0x80;

void put(std::vector<std::uint8_t>& out, std::uint64_t number) {
  while (number >= continues) {
    out.push_back(static_cast<std::uint8_t>(number | continues));
    number >>= 7;
  }
  out.push_back(static_cast<std::uint8_t>(number));
}

void put(std::vector<std::uint8_t>& out, ByteSpan octets) {
  put(out, octets.size());
  out.insert(out.end(), octets.begin(), octets.end());
}

void put(std::vector<std::uint8_t>& out, reflect::Ref value) {
  if (value.kind() == Kind::record) {
    put(out, value.type().fields.size());
    for (const reflect::Field& field : value.type().fields) {
      const reflect::Ref member = value.member(field);
      out.push_back(member ? 1 : 0);
      if (member) put(out, member);
    }
  } else if (value.kind() == Kind::list) {
    put(out, value.size());
    for (std::size_t i = 0; i < value.size(); ++i) put(out, value[i]);
  } else if (value.kind() == Kind::octets || value.kind() == Kind::text) {
    put(out, value.octets());
  } else {
    put(out, value.number());
  }
}

class Unpacker {
 public:
  explicit Unpacker(ByteSpan bytes) : left_(bytes) {}

  bool is_done() const { return sound_ && left_.empty(); }

  ByteSpan octets() {
    const ByteSpan taken = left_.first(count());
    left_ = left_.subspan(taken.size());
    return taken;
  }

  void fill(const reflect::Mut& value) {
    switch (value.kind()) {
      case Kind::record: return fill_members(value);
      case Kind::list: {
        const std::size_t size = count();
        need(static_cast<bool>(value.resize(size)));
        for (std::size_t i = 0; sound_ && i < size; ++i) fill(value.element(i));
        return;
      }
      case Kind::octets:
      case Kind::text: return need(static_cast<bool>(value.set_octets(octets())));
      case Kind::boolean:
      case Kind::integer:
      case Kind::enumeration: return need(static_cast<bool>(value.set_number(number())));
      default: return need(false);
    }
  }

 private:
  void need(bool condition) { sound_ = sound_ && condition; }

  std::uint64_t number() {
    std::uint64_t value = 0;
    for (unsigned shift = 0; shift < 64 && !left_.empty(); shift += 7) {
      const std::uint8_t octet = left_.front();
      left_ = left_.subspan(1);
      value |= std::uint64_t{octet & (continues - 1U)} << shift;
      if (octet < continues) return value;
    }
    need(false);
    return 0;
  }

  /// Of things that take at least an octet each.
  std::size_t count() {
    const std::uint64_t value = number();
    need(value <= left_.size());
    return sound_ ? value : 0;
  }

  void fill_members(const reflect::Mut& record) {
    const std::size_t members = count();
    need(members <= record.type().fields.size());
    for (std::size_t i = 0; sound_ && i < members; ++i) {
      if (number() == 0) continue;
      const Result<reflect::Mut> member = record.member(record.type().fields[i]);
      need(static_cast<bool>(member));
      if (member) fill(*member);
    }
  }

  ByteSpan left_;
  bool sound_ = true;
};

const reflect::Type* packable(std::string_view name) {
  const reflect::Type& no_content = reflect::type_of<services::NoContent>();
  if (name == no_content.name) return &no_content;
  const auto found = std::ranges::find_if(nef_schema.types, [&](const reflect::Type* type) {
    return name == type->name && type->family != &reflect::type_of<fsm::Input>() &&
           type->family != &reflect::type_of<fsm::Output>();
  });
  return found != nef_schema.types.end() ? *found : nullptr;
}

}  // namespace

bool is_ours(AnyValue value) {
  return value && std::ranges::find(nef_schema.types, &value.type()) != nef_schema.types.end();
}

std::vector<std::uint8_t> pack(AnyValue value) {
  std::vector<std::uint8_t> bytes;
  if (!value || packable(value.type().name) != &value.type()) return bytes;
  const std::string_view name = value.type().name;
  put(bytes, ByteSpan(reinterpret_cast<const std::uint8_t*>(name.data()), name.size()));
  put(bytes, reflect::ref(value));
  if (bytes.size() > Pool::max_block_bytes) bytes.clear();
  return bytes;
}

AnyValue unpack(ByteSpan bytes, Arena& arena) {
  Unpacker unpacker(bytes);
  const ByteSpan name = unpacker.octets();
  const reflect::Type* type = packable({reinterpret_cast<const char*>(name.data()), name.size()});
  if (type == nullptr) return {};
  const Result<reflect::Mut> value = reflect::Mut::make(*type, arena);
  if (!value) return {};
  unpacker.fill(*value);
  return unpacker.is_done() ? AnyValue(*type, value->address()) : AnyValue();
}

}  // namespace detail
}  // namespace n1n2::nef
