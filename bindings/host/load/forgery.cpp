#include "forgery.h"

#include <algorithm>
#include <functional>

#include <n1n2/mutator_security.h>
#include <n1n2/ngap.h>
#include <n1n2/reflect/algorithms.h>
#include <n1n2/unchecked.h>

namespace n1n2::load {
namespace {

using reflect::Mut;
using reflect::Ref;

Ref member_of(Ref record, std::string_view name) {
  const reflect::Field* field = record ? record.type().find_field(name) : nullptr;
  return field != nullptr ? record.member(*field) : Ref();
}

/// Only one that the message has.
std::optional<Mut> edit_member(Mut message, std::string_view name) {
  if (!member_of(message, name)) return {};
  const Result<Mut> member = message.member(*message.type().find_field(name));
  return member ? std::optional(*member) : std::nullopt;
}

/// As it was, if it cannot be decoded or encoded.
Wire edited(Bytes ngap, const std::function<void(Mut message, Arena& arena)>& edit) {
  constexpr std::size_t room_to_grow = 64;
  HeapArena arena;
  const Decoded<AnyValue> decoded =
      decode(reflect::type_of<ngap::Pdu>(), ngap, arena, {.allow_missing = true});
  if (!decoded) return {ngap.begin(), ngap.end()};
  const Mut message = *Mut::make(decoded->type(), arena);
  if (!reflect::copy(reflect::ref(*decoded), message)) return {ngap.begin(), ngap.end()};
  edit(message, arena);
  const MutableBytes buffer = arena.make_list<std::uint8_t>(ngap.size() + room_to_grow);
  const Result<Bytes> encoded =
      encode_unchecked(AnyValue(message.type(), message.address()), buffer);
  const Bytes result = encoded ? *encoded : ngap;
  return {result.begin(), result.end()};
}

}  // namespace

Opt<security::NasContext> keys_of(const ue::Ue& machine) {
  Opt<security::NasContext> keys;
  machine.save([&keys](Ref record) {
    const Ref current = member_of(member_of(record, "security"), "current");
    if (current && &current.type() == &reflect::type_of<security::NasContext>())
      keys = *static_cast<const security::NasContext*>(current.address());
  });
  return keys;
}

Wire deciphered(Bytes ngap, security::Provider& crypto, const Opt<security::NasContext>& keys) {
  return edited(ngap, [&](Mut message, Arena& arena) {
    const std::optional<Mut> nas = edit_member(message, "nas_pdu");
    if (nas && keys)
      (void)nas->set_octets(ContextProtection(crypto, *keys).open(Ref(*nas).octets(), arena));
  });
}

Wire forged(Bytes ngap, std::uint32_t stand_in, security::Provider& crypto, Identity& sender) {
  Wire own(ngap.begin(), ngap.end());
  // In NGAP and in NAS alike, it is four aligned octets.
  const auto octets = [](std::uint32_t number) { return Ipv4Address::of(number).octets; };
  for (std::span rest(own); sender.tmsi;) {
    const auto found = std::ranges::search(rest, octets(stand_in));
    if (found.empty()) break;
    std::ranges::copy(octets(*sender.tmsi), found.begin());
    rest = {found.end(), rest.end()};
  }
  return edited(ByteSpan(own), [&](Mut message, Arena& arena) {
    for (const auto& [name, id] : {std::pair("amf_ue_ngap_id", sender.amf_ue_ngap_id),
                                   {"source_amf_ue_ngap_id", sender.amf_ue_ngap_id},
                                   {"ran_ue_ngap_id", sender.ran_ue_ngap_id}}) {
      if (const std::optional<Mut> member = edit_member(message, name))
        (void)member->set_number(id);
    }
    const std::optional<Mut> nas = edit_member(message, "nas_pdu");
    if (!nas || !sender.keys) return;
    // An initial message is never ciphered as a whole (TS 24.501 §4.4.6).
    const auto envelope = security::read_envelope(Ref(*nas).octets());
    if (&message.type() == &reflect::type_of<ngap::InitialUeMessage>() && envelope &&
        envelope->type == security::HeaderType::plain)
      return;
    ContextProtection protection(crypto, *sender.keys);
    if (const Result<Bytes> sealed = protection.protect(Ref(*nas).octets(), arena)) {
      (void)nas->set_octets(*sealed);
      sender.keys = protection.after_last_mutant();
    }
  });
}

}  // namespace n1n2::load
