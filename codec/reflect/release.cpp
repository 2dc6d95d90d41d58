// Encoding for a peer of an older release, for every protocol.
#include <algorithm>
#include <cstring>
#include <span>

#include <n1n2/core.h>
#include <n1n2/detail/fields.h>
#include <n1n2/reflect/algorithms.h>
#include <n1n2/reflect/ref.h>

namespace n1n2::detail {
namespace {

using reflect::Field;
using reflect::Kind;
using reflect::Mut;
using reflect::Ref;
using reflect::Storage;

/// For the copies of the records that lose a member. Past it, they go into the output buffer.
constexpr std::size_t scratch_bytes = 4096;

Error unknown_to_peer() {
  return Error(ErrorCode::unsupported, "the peer's release is not known to have this");
}

/// Whether the member is an IE that is sent even when it is zero.
bool is_mandatory_ie(const Field& field) {
  return field.storage == Storage::plain && field.id != Field::no_id && !field.implied;
}

/// A plain field lies in bits that an older release has as spare, so zero is its absence.
bool is_sent(Ref owner, const Field& field, Ref member) {
  return owner.kind() == Kind::choice || field.storage != Storage::plain ||
         is_mandatory_ie(field) || !reflect::is_zero(member);
}

/// A protocol as one release knew it. `depth` counts containers, since a value may hold itself.
class Release {
 public:
  explicit Release(std::uint8_t number) : number_(number) {}

  /// Fails at the first part of the value that the release does not have.
  Status check(Ref value, unsigned depth = 0) const {
    switch (value.kind()) {
      case Kind::enumeration: {
        const reflect::Enumerator* named = value.type().find_enumerator(value.number());
        return named != nullptr && named->release > number_ ? unknown_to_peer() : Status();
      }
      case Kind::record:
      case Kind::choice: return check_members(value, depth);
      case Kind::list:
        for (std::size_t i = 0; i < value.size(); ++i) {
          const Status known = check(value[i], depth);
          if (!known) return Error(known.error()).inside_element(i);
        }
        return {};
      case Kind::encoded:
      case Kind::family: {
        // Another protocol has another peer, and the encoder refuses what lies too deep.
        const Ref content = value.content();
        const bool ours = content && value.type().foreign == nullptr;
        return ours && depth <= max_container_depth ? check(content, depth + 1) : Status();
      }
      default: return {};
    }
  }

  /// Removes the members that the release does not have, and copies only what lies above them.
  /// False if the arena is full.
  bool leave_out(Mut value, unsigned depth = 0) const {
    const Ref now = value;
    if (check(now, depth)) return true;
    switch (value.kind()) {
      case Kind::record:
      case Kind::choice:
        return std::ranges::all_of(value.type().fields, [&](const Field& field) {
          return leave_out_member(value, field, depth);
        });
      case Kind::list:
        if (!value.resize(now.size())) return false;
        for (std::size_t i = 0; i < now.size(); ++i) {
          if (!leave_out(value.element(i), depth)) return false;
        }
        return true;
      case Kind::encoded:
      case Kind::family: {
        const Result<Mut> content = value.content(now.content().type());
        return content && leave_out(*content, depth + 1);
      }
      default: return true;
    }
  }

 private:
  Status check_members(Ref value, unsigned depth) const {
    if (value.type().release > number_) return unknown_to_peer();
    // This stands for a record that an arena had no room for, which the encoder reports.
    if (value.extras().address() == &overflow_extras) return {};
    for (const Field& field : value.type().fields) {
      const Ref member = value.member(field);
      if (!member) continue;
      if (field.release <= number_) {
        const Status known = check(member, depth);
        if (!known) return Error(known.error()).inside(field.name);
      } else if (is_sent(value, field, member)) {
        return unknown_to_peer().inside(field.name);
      }
    }
    return {};
  }

  bool leave_out_member(Mut owner, const Field& field, unsigned depth) const {
    const Ref member = Ref(owner).member(field);
    if (!member) return true;
    if (field.release <= number_) {
      if (check(member, depth)) return true;
      const Result<Mut> copy = owner.member(field);
      return copy && leave_out(*copy, depth);
    }
    return owner.kind() == Kind::choice || owner.omit(field);
  }

  std::uint8_t number_;
};

/// None if the arena is too small.
AnyValue copy_for(const Release& release, AnyValue value, Arena& arena) {
  void* copy = arena.allocate(value.type().size);
  if (copy == nullptr) return {};
  std::memcpy(copy, value.address(), value.type().size);
  if (!release.leave_out(Mut(value.type(), copy, &arena))) return {};
  return {value.type(), copy};
}

Result<Bytes> encode_if_known(const Release& release, AnyValue value, MutableBytes buffer,
                              const EncodeOptions& options) {
  const Status known = release.check(reflect::ref(value));
  if (known) return detail::encode(value, buffer, options);
  const reflect::Type& type = value.type();
  const char* name = type.standard_name != nullptr ? type.standard_name : type.name;
  return Error(known.error()).inside(name != nullptr ? name : "");
}

}  // namespace

Result<Bytes> encode_for_release(AnyValue value, MutableBytes buffer,
                                 const EncodeOptions& options) {
  if (!value || value.type().protocol == nullptr) return detail::encode(value, buffer, options);
  if (options.peer_release < value.type().protocol->oldest_release) {
    return Error(ErrorCode::unsupported, "the schema does not say what a release this old has");
  }
  const Release release(options.peer_release);
  if (options.unknown_to_peer == UnknownToPeer::refuse) {
    return encode_if_known(release, value, buffer, options);
  }
  InlineArena<scratch_bytes> scratch;
  if (const AnyValue copy = copy_for(release, value, scratch)) {
    return encode_if_known(release, copy, buffer, options);
  }
  Arena front(std::as_writable_bytes(buffer));
  const AnyValue copy = copy_for(release, value, front);
  if (!copy) return Error(ErrorCode::buffer_too_small);
  const std::size_t used = front.mark().next - reinterpret_cast<std::byte*>(buffer.data());
  Result<Bytes> encoded = encode_if_known(release, copy, buffer.subspan(used), options);
  if (!encoded) return encoded;
  std::memmove(buffer.data(), encoded->data(), encoded->size());
  return Bytes(buffer.data(), encoded->size());
}

}  // namespace n1n2::detail
