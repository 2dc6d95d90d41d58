#include <algorithm>

#include <n1n2/catalog.h>
#include <n1n2/mutator_security.h>
#include <n1n2/reflect/ref.h>

namespace n1n2 {
namespace {

using security::HeaderType;
using security::NasContext;
using security::security_header_octets;
using security::Side;

/// The part of an initial message that is ciphered although its header says that nothing is
/// (TS 24.501 §4.4.6). Empty if it has none.
MutableBytes ciphered_part(HeaderType type, MutableBytes plain, Arena& arena) {
  if (type != HeaderType::integrity) return {};
  const Decoded<AnyValue> message =
      decode(*catalog::registry().find("nas5gs")->pdu, plain, arena, {.allow_missing = true});
  const reflect::Field* field =
      message ? message->type().find_field("nas_message_container") : nullptr;
  const reflect::Ref container =
      field != nullptr ? reflect::ref(*message).member(*field) : reflect::Ref();
  if (!container || container.octets().empty()) return {};
  return plain.subspan(container.octets().data() - plain.data(), container.octets().size());
}

}  // namespace

Bytes ContextProtection::open(Bytes nas, Arena& arena) {
  constexpr std::uint32_t sequence_numbers = 256;
  Bytes opened = nas;
  const MutableBytes own = opened.edit(arena);
  if (own.size() < security_header_octets) return nas;
  const MutableBytes plain = own.subspan(security_header_octets);
  for (const std::uint32_t back : {0u, sequence_numbers}) {
    NasContext receiver = sender_;
    receiver.side = sender_.side == Side::ue ? Side::network : Side::ue;
    std::uint32_t& count =
        sender_.side == Side::ue ? receiver.next_uplink_count : receiver.next_downlink_count;
    count -= std::min(count, back);
    const Result<security::Unprotected> read = unprotect(provider_, receiver, nas, plain);
    if (!read) continue;
    has_failed_to_open_ |= !security::read_envelope(plain);
    const MutableBytes part = ciphered_part(read->type, plain, arena);
    return part.empty() || decipher_container(provider_, receiver, read->count, part) ? opened
                                                                                      : nas;
  }
  const Result<security::Envelope> envelope = security::read_envelope(nas);
  has_failed_to_open_ |= envelope && envelope->type != HeaderType::plain;
  return nas;
}

Result<Bytes> ContextProtection::protect(Bytes nas, Arena& arena) {
  const Result<security::Envelope> envelope = security::read_envelope(nas);
  const bool has_header = envelope && envelope->type != HeaderType::plain;
  const HeaderType type = has_header ? envelope->type : HeaderType::integrity_ciphered;
  const Bytes payload = has_header ? envelope->payload : nas;
  const MutableBytes out = arena.make_list<std::uint8_t>(security_header_octets + payload.size());
  if (out.empty()) return Error(ErrorCode::arena_exhausted);
  const MutableBytes plain = out.subspan(security_header_octets);
  std::ranges::copy(payload, plain.begin());
  if (const MutableBytes part = ciphered_part(type, plain, arena); !part.empty()) {
    if (const Status done = cipher_container(provider_, after_, part); !done) return done.error();
  }
  return security::protect(provider_, after_, type, plain, out);
}

}  // namespace n1n2
