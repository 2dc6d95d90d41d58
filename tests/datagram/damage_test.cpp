// The error rules of PFCP and GTPv2-C on generated messages of every type, whole and damaged.
#include <cstdint>
#include <set>
#include <string_view>
#include <vector>

#include <n1n2/detail/tlv_tables.h>
#include <n1n2/gtpv2.h>
#include <n1n2/pfcp.h>
#include <n1n2/random.h>

#include "support/data.h"

namespace n1n2 {
namespace {

using error_rules::Action;
using Wire = std::vector<std::uint8_t>;

constexpr std::size_t damages_per_message = 60;
constexpr RandomOptions small_values = {.longest_list = 3, .longest_string = 12};

Wire wire_of(AnyValue message) {
  Wire buffer(UINT16_MAX);
  const Result<Bytes> wire = encode(message, buffer);
  EXPECT_OK(wire);
  buffer.resize(wire ? wire->size() : 0);
  return buffer;
}

/// Every other one is early, where the header and the mandatory IEs are.
Wire damaged(Wire wire, RandomValues& random) {
  constexpr std::size_t early_octets = 40;
  const bool is_early = wire.size() > early_octets && random.up_to(1) == 0;
  const std::size_t at = random.up_to((is_early ? early_octets : wire.size()) - 1);
  if (random.up_to(9) == 0) {
    wire.resize(at);
  } else {
    wire[at] ^= static_cast<std::uint8_t>(1U << random.up_to(7));
  }
  return wire;
}

/// Whatever is to be answered has an answer, which the sender takes as the reply to its request.
/// Whatever is to be processed encodes as it came.
template <class Verdict, class Responder>
void expect_coherent(const Wire& wire, const Verdict& verdict, Verdict (*check)(Bytes, Arena&),
                     const Responder& self, Arena& arena) {
  SCOPED_TRACE(to_hex(wire));
  if (verdict.action == Action::proceed) {
    EXPECT_EQ(to_hex(wire_of(verdict.message)),
              to_hex(Bytes(wire.data(), verdict.header.size_octets)));
  }
  if (verdict.action != Action::answer) return;
  const auto reply = answer(verdict, self, arena);
  ASSERT_OK(reply);
  const Wire sent = wire_of(*reply);
  const Verdict back = check(sent, arena);
  EXPECT_EQ(back.action, Action::proceed) << back.reason;
  EXPECT_EQ(back.header.sequence_number, verdict.header.sequence_number);
}

/// Returns the reasons that were given.
template <class Verdict, class Responder>
std::set<std::string_view> try_every_type(const reflect::Protocol& protocol,
                                          Verdict (*check)(Bytes, Arena&), const Responder& self) {
  RandomValues random(1);
  std::set<std::string_view> reasons;
  HeapArena arena;
  for (const reflect::Type* type : protocol.pdu->members) {
    if (tlv::root_of(*type).unknown) continue;
    const Result<AnyValue> message = random.make(*type, arena, small_values);
    EXPECT_OK(message);
    if (!message) continue;
    const Wire whole = wire_of(*message);
    for (std::size_t i = 0; i < damages_per_message; ++i, arena.reset()) {
      const Wire wire = i == 0 ? whole : damaged(whole, random);
      const Verdict verdict = check(wire, arena);
      if (verdict.action != Action::proceed) reasons.insert(verdict.reason);
      expect_coherent(wire, verdict, check, self, arena);
    }
  }
  return reasons;
}

TEST(Damage, PfcpGetsAVerdictThatCanBeCarriedOut) {
  const pfcp::Responder self = {.node_id = pfcp::NodeId::ipv4(Ipv4Address::of(0xc0000201))};
  EXPECT_GE(try_every_type<pfcp::Verdict>(pfcp::protocol, pfcp::check, self).size(), 6);
}

TEST(Damage, Gtpv2GetsAVerdictThatCanBeCarriedOut) {
  EXPECT_GE(
      try_every_type<gtpv2::Verdict>(gtpv2::protocol, gtpv2::check, gtpv2::Responder()).size(), 6);
}

}  // namespace
}  // namespace n1n2
