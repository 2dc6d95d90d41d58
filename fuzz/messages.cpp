// The targets whose input is one encoded message: each protocol, and NGAP against asn1c.
#include <n1n2/catalog.h>
#include <n1n2/gtpv2.h>
#include <n1n2/nas5gs.h>
#include <n1n2/naseps.h>
#include <n1n2/ngap.h>
#include <n1n2/pfcp.h>
#include <n1n2/reflect.h>
#include <n1n2/s1ap.h>

#ifdef N1N2_WITH_ASN1C
#include <n1n2/xer.h>

#include "asn1c/differential.h"
#endif

#include "recording.h"
#include "support/comparison.h"
#include "target.h"

namespace n1n2::fuzz {
namespace {

class MessageTarget : public Target {
 public:
  MessageTarget(std::string name, const reflect::Protocol& protocol)
      : Target(std::move(name)), protocol_(protocol) {}

  Seeds seeds(const Sources& sources) const final {
    std::vector<Blob> seeds;
    Dice dice(1);
    RandomOptions options = small_values;
    options.registry = &catalog::registry();
    for (const reflect::Type* type : messages_of(protocol_)) {
      if (sources.few && !dice.one_in(8)) continue;
      // Straight-line code takes only messages with few optional members.
      for (const unsigned percent : {0, 15, 70}) {
        HeapArena arena;
        options.percent_present = percent;
        if (const Result<AnyValue> message = dice.make(*type, arena, options))
          seeds.push_back(wire_of(*message));
      }
    }
    // Some long ones, for lengths in their other forms.
    for (int count = sources.few ? 0 : 40; count > 0; --count) {
      HeapArena arena;
      if (const Result<AnyValue> message = dice.make(pdu(), arena, {.beyond_bounds = true}))
        seeds.push_back(wire_of(*message));
    }
    for (const auto& messages : {sources.captured, recorded_messages(sources.few)}) {
      for (const auto& [protocol, bytes] : messages) {
        if (protocol.empty() || protocol == protocol_.name) seeds.push_back(bytes);
      }
    }
    return seeds;
  }

  Blob mutate(ByteSpan input, ByteSpan donor, Mutagen& mutagen) const final {
    return mutagen.mutate_wire(pdu(), input, donor);
  }

  Reach goal() const final {
    const std::vector<const reflect::Type*> messages = messages_of(protocol_);
    return {.messages = {messages.begin(), messages.end()}};
  }

 protected:
  const reflect::Type& pdu() const { return *protocol_.pdu; }

  static std::string story_of(Bytes wire, const Decoded<AnyValue>& decoded) {
    return to_hex(wire) + "\n" + (decoded ? reflect::to_text(reflect::ref(*decoded)) : "") +
           test::outcome_of(decoded) + "\n";
  }

 private:
  const reflect::Protocol& protocol_;
};

void check_reply(AnyValue reply) {
  if (!reply) return;
  HeapArena arena;
  const Blob wire = wire_of(reply);
  require(!wire.empty(), "the reply of the error rules encodes");
  require_success(decode(*reply.type().family, wire, arena, {.allow_missing = true}),
                  "the error rules' reply decodes");
}

/// Each applies a protocol's error rules to any input.
using Rules = void (*)(Bytes wire, Arena& arena);

template <class Pdu, auto routing_of, auto ue_ids_of>
void ran_rules(Bytes wire, Arena& arena) {
  const Decoded<Pdu> pdu = decode<Pdu>(wire, arena, {.allow_missing = true});
  check_reply(check(wire, pdu, arena).reply);
  const auto routing = routing_of(wire);
  if (!pdu || !routing || !pdu.findings().empty()) return;
  const auto [core, station] = ue_ids_of(*pdu);
  const auto [routed_core, routed_station] = routing->ids;
  require(core == routed_core && station == routed_station, "routing finds the message's UE");
}

template <class Pdu>
void nas_rules(Bytes wire, Arena& arena) {
  const Decoded<Pdu> pdu = decode<Pdu>(wire, arena, {.nested = true, .allow_missing = true});
  for (const auto receiver : {nas_common::Receiver::ue, nas_common::Receiver::network}) {
    const auto verdict = check(wire, pdu, receiver, arena);
    require_success(verdict, "the error rules give a verdict");
    check_reply(verdict->reply);
  }
}

template <class Verdict, class Responder>
void answer_datagram(const Verdict& verdict, const Responder& responder, Arena& arena) {
  if (verdict.action != error_rules::Action::answer) return;
  const auto reply = answer(verdict, responder, arena);
  require_success(reply, "what is to be answered has an answer");
  check_reply(*reply);
}

void pfcp_rules(Bytes wire, Arena& arena) {
  const pfcp::Responder self = {.node_id = pfcp::NodeId::ipv4(Ipv4Address::of(0xc0000201))};
  answer_datagram(pfcp::check(wire, arena), self, arena);
}

void gtpv2_rules(Bytes wire, Arena& arena) {
  const gtpv2::Verdict verdict = gtpv2::check(wire, arena);
  answer_datagram(verdict, gtpv2::Responder(), arena);
  if (verdict.rest.empty()) return;
  answer_datagram(gtpv2::check_piggybacked(verdict.rest, arena), gtpv2::Responder(), arena);
}

class Codec final : public MessageTarget {
 public:
  /// Aligned PER drops padding and longer forms. The other encodings keep every octet.
  enum class Keeps : std::uint8_t { value, octets };

  Codec(const reflect::Protocol& protocol, Keeps keeps, Rules rules)
      : MessageTarget(protocol.name, protocol), keeps_(keeps), rules_(rules) {}

  bool run(ByteSpan input, Witness& witness) const override {
    Dice dice = Dice::of(input);
    const DecodeOptions options = {.nested = !dice.one_in(4),
                                   .allow_missing = !dice.one_in(4),
                                   .plmn_in_nas_order = dice.one_in(8),
                                   .null_ciphering = !dice.one_in(4),
                                   .messages_only = dice.one_in(8),
                                   .registry = &catalog::registry(),
                                   .nas_direction = static_cast<NasDirection>(dice.below(3))};
    HeapArena arena;
    const auto compared = test::compare_decoding(pdu(), input, arena, options);
    const Decoded<AnyValue>& decoded = compared.result;
    const Witness::Story story(witness, [&] { return story_of(input, decoded); });
    if (!compared.difference.empty()) fail("both paths decode alike", compared.difference);
    if (dice.one_in(3)) rules_(input, arena);
    if (!decoded) {
      require(decoded.error().offset_bits() <= input.size() * 8, "an error lies inside the input");
      return false;
    }
    witness.saw(decoded->type());
    const Blob wire = check_round_trip(input, decoded, options, arena);
    // All at once would halve the inputs that a campaign gets through.
    switch (dice.below(8)) {
      case 0: check_copy(*decoded); break;
      case 1: check_small_buffer(*decoded, wire, options, dice); break;
      case 2: check_small_arena(input, decoded, options, dice); break;
      case 3: check_older_peer(decoded, dice); break;
      default: break;
    }
    return true;
  }

 private:
  Blob check_round_trip(Bytes input, const Decoded<AnyValue>& decoded, const DecodeOptions& options,
                        Arena& arena) const {
    const auto [wire, difference] =
        test::compare_encoding(*decoded, {.plmn_in_nas_order = options.plmn_in_nas_order});
    if (!difference.empty()) fail("both paths encode alike", difference);
    require_success(wire, "what decodes encodes");
    if (std::ranges::equal(*wire, input)) return *wire;
    if (keeps_ == Keeps::octets) {
      const List<Finding> findings = decoded.findings();
      const auto trailing =
          std::ranges::find(findings, FindingCode::trailing_bytes, &Finding::code);
      if (trailing == findings.end() ||
          !std::ranges::equal(*wire, input.first(trailing->offset_bits / 8)))
        fail("a message encodes to the octets that it came from", to_hex(*wire));
    }
    const Decoded<AnyValue> again = decode(pdu(), *wire, arena, options);
    require_success(again, "what we encode decodes");
    if (keeps_ == Keeps::value && !reflect::equal(reflect::ref(*decoded), reflect::ref(*again)))
      fail("a value comes back equal", story_of(*wire, again));
    return *wire;
  }

  static void check_copy(AnyValue value) {
    HeapArena arena;
    const Result<reflect::Mut> copy = reflect::Mut::make(value.type(), arena);
    require_success(reflect::copy(reflect::ref(value), *copy), "a value can be copied");
    require(reflect::equal(reflect::ref(value), *copy), "a copy equals its original");
    require(reflect::to_text(*copy) == reflect::to_text(reflect::ref(value)), "a copy reads alike");
    require(reflect::to_summary(*copy).find('\n') == std::string::npos, "a summary is one line");
  }

  static void check_small_buffer(AnyValue value, const Blob& wire, const DecodeOptions& options,
                                 Dice& dice) {
    Blob buffer(dice.one_in(4) ? wire.size() : dice.below(wire.size()));
    const Result<Bytes> written =
        encode(value, buffer, {.plmn_in_nas_order = options.plmn_in_nas_order});
    require(buffer.size() == wire.size()
                ? written && buffer == wire
                : !written && written.error().code() == ErrorCode::buffer_too_small,
            "a buffer must hold the encoding, and no more");
  }

  void check_small_arena(Bytes input, const Decoded<AnyValue>& whole, const DecodeOptions& options,
                         Dice& dice) const {
    std::vector<std::byte> memory(dice.up_to(std::size_t{128} << dice.below(8)));
    Arena arena(memory);
    const Decoded<AnyValue> cramped = decode(pdu(), input, arena, options);
    require(cramped ? reflect::equal(reflect::ref(*cramped), reflect::ref(*whole)) &&
                          cramped.findings().size() == whole.findings().size()
                    : cramped.error().code() == ErrorCode::arena_exhausted,
            "a small arena gives the whole value or none");
  }

  void check_older_peer(const Decoded<AnyValue>& decoded, Dice& dice) const {
    const AnyValue value = *decoded;
    constexpr std::uint8_t releases[] = {10, 14, 15, 16, 17, 18};
    const auto [wire, difference] = test::compare_encoding(
        value,
        {.peer_release = dice.pick(releases),
         .unknown_to_peer = dice.one_in(4) ? UnknownToPeer::refuse : UnknownToPeer::leave_out});
    if (!difference.empty()) fail("both paths encode alike for an older peer", difference);
    // A repeat in the side record takes the place of an IE that is left out, and may be malformed.
    if (!wire || !decoded.findings().empty()) return;
    HeapArena arena;
    require_success(decode(value.type(), *wire, arena, {.allow_missing = true}),
                    "what we encode for an older peer decodes");
  }

  Keeps keeps_;
  Rules rules_;
};

#ifdef N1N2_WITH_ASN1C
class Asn1c final : public MessageTarget {
 public:
  Asn1c() : MessageTarget("asn1c", ngap::protocol) {}

  bool run(ByteSpan input, Witness& witness) const override {
    namespace differential = asn1c::differential;
    HeapArena arena;
    const Decoded<AnyValue> ours = decode(pdu(), input, arena, differential::decode_options);
    const Witness::Story story(witness, [&] { return story_of(input, ours); });
    if (!ours) return false;
    witness.saw(ours->type());
    const differential::Verdict verdict = differential::compare(*ours, input, wire_of(*ours));
    if (!verdict.difference.empty()) fail("the asn1c runtime agrees", verdict.difference);
    if (!Dice::of(input).one_in(4)) return true;
    const Result<std::string> text = xer::write(*ours);
    require(!text || text->starts_with("<NGAP-PDU>"), "XER is of the whole PDU");
    return true;
  }
};
#endif

}  // namespace

void add_message_targets(Targets& targets) {
  using enum Codec::Keeps;
  const auto add = [&](const reflect::Protocol& protocol, Codec::Keeps keeps, Rules rules) {
    targets.push_back(std::make_unique<Codec>(protocol, keeps, rules));
  };
  add(ngap::protocol, value, ran_rules<ngap::Pdu, ngap::routing_of, ngap::ue_ids_of>);
  add(s1ap::protocol, value, ran_rules<s1ap::Pdu, s1ap::routing_of, s1ap::ue_ids_of>);
  add(nas5gs::protocol, octets, nas_rules<nas5gs::Pdu>);
  add(naseps::protocol, octets, nas_rules<naseps::Pdu>);
  add(gtpv2::protocol, octets, gtpv2_rules);
  add(pfcp::protocol, octets, pfcp_rules);
#ifdef N1N2_WITH_ASN1C
  targets.push_back(std::make_unique<Asn1c>());
#endif
}

}  // namespace n1n2::fuzz
