#include "canonical.h"

#include <cstring>

#include <n1n2/reflect/algorithms.h>

namespace n1n2::sim::detail {
namespace {

using reflect::Field;
using reflect::Kind;
using reflect::Mut;
using reflect::Ref;
using reflect::Type;

class Writer {
 public:
  explicit Writer(const Ageing& ageing = {}) : ageing_(ageing) {}

  std::string take() { return std::move(out_); }
  std::string_view bytes() const { return out_; }
  void clear() { out_.clear(); }

  /// A value of any type, or none.
  void write_any(Ref value) {
    const Type* type = value ? &value.type() : nullptr;
    out_.append(reinterpret_cast<const char*>(&type), sizeof(const Type*));
    if (value) write(value);
  }

  void write(Ref value) {
    switch (value.kind()) {
      case Kind::null: return;
      case Kind::boolean:
      case Kind::integer:
      case Kind::enumeration: return put_number(out_, aged(value));
      case Kind::octets:
      case Kind::text: return write_octets(value.octets());
      case Kind::bits: return write_bits(value.bits());
      case Kind::sessions: return write_sessions(value.sessions());
      case Kind::record:
      case Kind::choice: return write_members(value);
      case Kind::list:
        put_number(out_, value.size());
        for (std::size_t i = 0; i < value.size(); ++i) write(value[i]);
        return;
      case Kind::encoded:
        write_any(value.content());
        if (!value.content()) write_octets(value.octets());
        return;
      case Kind::family: return write_any(value.content());
    }
  }

 private:
  // A time of zero stands for none.
  std::uint64_t aged(Ref value) const {
    constexpr std::chrono::hours far_off{24};
    if (&value.type() != time_type_ || value.number() == 0) return value.number();
    fsm::Time time{fsm::Duration(static_cast<fsm::Duration::rep>(value.number()))};
    const Opt<fsm::Time>& horizon = ageing_.horizon;
    time = horizon && time > *horizon ? *horizon + far_off : time - ageing_.elapsed;
    return static_cast<std::uint64_t>(time.time_since_epoch().count());
  }

  void write_octets(ByteSpan octets) {
    put_number(out_, octets.size());
    out_.append(octets.begin(), octets.end());
  }

  void write_bits(Bits bits) {
    put_number(out_, bits.size_bits());
    for (std::size_t i = 0; i < bits.size_octets(); ++i) out_ += static_cast<char>(bits.octet(i));
  }

  void write_sessions(const SessionSet& sessions) {
    put_number(out_, sessions.size());
    for (const std::uint8_t id : sessions) out_ += static_cast<char>(id);
  }

  void write_members(Ref owner) {
    for (const Field& field : owner.type().fields) write_optional(owner.member(field));
    if (owner.type().has_extras) write_optional(owner.extras());
  }

  void write_optional(Ref value) {
    out_ += value ? '\1' : '\0';
    if (value) write(value);
  }

  std::string out_;
  Ageing ageing_;
  const Type* time_type_ = reflect::type_of<fsm::Timer>().find_field("deadline")->type;
};

/// Reads only what a Writer wrote, so nothing but a lack of memory can go wrong.
class Reader {
 public:
  explicit Reader(std::string_view in) : in_(in) {}

  const Type* read_type() {
    const Type* type = nullptr;
    std::memcpy(static_cast<void*>(&type), read_octets(sizeof(const Type*)).data(),
                sizeof(const Type*));
    return type;
  }

  Status read(const Result<Mut>& place) {
    if (!place) return place.error();
    const Mut value = *place;
    switch (value.kind()) {
      case Kind::null: return {};
      case Kind::boolean:
      case Kind::integer:
      case Kind::enumeration: return value.set_number(take_number(in_));
      case Kind::octets:
      case Kind::text: return value.set_octets(read_octets(take_number(in_)));
      case Kind::bits: return read_bits(value);
      case Kind::sessions:
        value.set_sessions(*SessionSet::from_ids(read_octets(take_number(in_))));
        return {};
      case Kind::record:
      case Kind::choice: return read_members(value);
      case Kind::list: return read_elements(value);
      case Kind::encoded:
      case Kind::family: break;
    }
    if (const Type* type = read_type()) return read(value.content(*type));
    return value.kind() == Kind::encoded ? value.set_octets(read_octets(take_number(in_)))
                                         : Status();
  }

 private:
  ByteSpan read_octets(std::size_t size) {
    const ByteSpan octets(reinterpret_cast<const std::uint8_t*>(in_.data()), size);
    in_.remove_prefix(size);
    return octets;
  }

  Status read_bits(Mut value) {
    const std::size_t size_bits = take_number(in_);
    return value.set_bits(Bits::leading(read_octets((size_bits + 7) / 8), size_bits));
  }

  Status read_members(Mut owner) {
    for (const Field& field : owner.type().fields) {
      if (take_number(in_) != 0) {
        if (const Status member = read(owner.member(field)); !member) return member;
      } else if (field.storage == reflect::Storage::optional) {
        owner.clear(field);
      }
    }
    return owner.type().has_extras && take_number(in_) != 0 ? read(owner.extras()) : Status();
  }

  Status read_elements(Mut list) {
    const std::size_t size = take_number(in_);
    if (const Status resized = list.resize(size); !resized) return resized;
    for (std::size_t i = 0; i < size; ++i) {
      if (const Status element = read(list.element(i)); !element) return element;
    }
    return {};
  }

  std::string_view in_;
};

}  // namespace

void for_each_record(const fsm::Machine& machine, const Ageing& ageing,
                     const std::function<void(std::string_view bytes)>& visit) {
  Writer writer(ageing);
  machine.save([&](Ref record) {
    writer.clear();
    writer.write_any(record);
    visit(writer.bytes());
  });
}

Result<Mut> read_record(std::string_view bytes, Arena& arena, Pool& pool) {
  Reader reader(bytes);
  Result<Mut> record = Mut::make(*reader.read_type(), arena, &pool);
  if (const Status read = reader.read(record); !read) return read.error();
  return record;
}

std::string canonical_input(const fsm::Input& input) {
  Writer writer;
  writer.write_any(reflect::ref(input));
  return writer.take();
}

Result<fsm::Input> read_input(std::string_view bytes, Arena& arena) {
  fsm::Input input;
  const Status read = Reader(bytes).read(reflect::mut(input, &arena));
  if (!read) return read.error();
  return input;
}

}  // namespace n1n2::sim::detail
