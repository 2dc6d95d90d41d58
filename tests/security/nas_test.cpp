// NAS protection between a UE and a network. Bare clauses are those of TS 24.501.
#include <type_traits>
#include <utility>

#include "fixture.h"

namespace n1n2::security {
namespace {

using enum CipheringAlgorithm;
using enum IntegrityAlgorithm;

static_assert(std::is_trivially_copyable_v<NasContext> && std::is_aggregate_v<NasContext>);

class Nas : public WithProvider {
 protected:
  Nas() { use({nea2, nia2}); }

  void use(Algorithms algorithms, Access access = Access::three_gpp) {
    ue = make_nas_context(Side::ue, kamf, 1, access);
    network = make_nas_context(Side::network, kamf, 1, access);
    EXPECT_OK(set_algorithms(provider, ue, algorithms));
    EXPECT_OK(set_algorithms(provider, network, algorithms));
  }

  void use_emergency() {
    ue = make_emergency_context(Side::ue, kamf);
    network = make_emergency_context(Side::network, kamf);
  }

  void skip_to(std::uint32_t count) { ue.next_uplink_count = network.next_uplink_count = count; }

  Buffer send(NasContext& sender, HeaderType type = HeaderType::integrity_ciphered) {
    Buffer wire(security_header_octets + plain.size());
    EXPECT_OK(protect(provider, sender, type, plain, wire));
    return wire;
  }

  /// The COUNT with which `plain` came out of `wire`, or else the error.
  std::string receive(NasContext& receiver, ByteSpan wire) {
    const NasContext before = receiver;
    Buffer out(wire.size());
    const Result<Unprotected> message = unprotect(provider, receiver, wire, out);
    if (!message) {
      EXPECT_EQ(receiver, before);
      EXPECT_EQ(out, Buffer(wire.size()));
      return std::string(outcome(message));
    }
    EXPECT_EQ(to_hex(message->plain), to_hex(plain));
    EXPECT_EQ(static_cast<int>(message->type), wire[1] & 0xf);
    return std::to_string(message->count);
  }

  const Key256 kamf = {1, 2, 3};
  Buffer plain = octets("7e 00 43 aa bb cc dd ee");
  NasContext ue;
  NasContext network;
};

// §4.4.3.3, §4.4.4.1, §9.1.1; TS 33.501 §6.4.2.2, §6.4.3.1
TEST_F(Nas, FeedsTheAlgorithmsCountDirectionAndTheBearerOfItsAccess) {
  for (const auto& [access, bearer] :
       {std::pair{Access::three_gpp, 1}, std::pair{Access::non_three_gpp, 2}}) {
    use({nea2, nia2}, access);
    network.next_downlink_count = 0x010203;
    const AlgorithmInput input = {0x010203, static_cast<std::uint8_t>(bearer), Direction::downlink};
    Buffer covered = plain;
    ASSERT_OK(provider.cipher(nea2, derive_nas_key(provider, kamf, nea2), input, covered, 64));
    covered.insert(covered.begin(), 0x03);
    const auto mac = provider.mac(nia2, derive_nas_key(provider, kamf, nia2), input, covered, 72);
    EXPECT_EQ(to_hex(send(network)), "7e02" + hex_of(mac) + to_hex(covered));
  }
}

TEST_F(Nas, CarriesEveryHeaderTypeBothWaysUnderEveryAlgorithm) {
  for (std::uint8_t pair = 0; pair < 12; ++pair) {
    const Algorithms algorithms = {CipheringAlgorithm{static_cast<std::uint8_t>(pair % 4)},
                                   IntegrityAlgorithm{static_cast<std::uint8_t>(1 + pair / 4)}};
    if (!provider.supports(algorithms.ciphering) || !provider.supports(algorithms.integrity))
      continue;
    use(algorithms);
    for (std::uint8_t type = 1; type <= 4; ++type) {
      const Buffer wire = send(ue, HeaderType{type});
      const bool readable = to_hex(read_envelope(wire)->payload) == to_hex(plain);
      EXPECT_EQ(readable, type % 2 == 1 || algorithms.ciphering == nea0);
      EXPECT_EQ(receive(network, wire), std::to_string(type - 1));
      EXPECT_EQ(receive(ue, send(network, HeaderType{type})), std::to_string(type - 1));
    }
  }
}

// §4.4.3.1
TEST_F(Nas, EstimatesTheOverflowWhenSequence255IsFollowedBy0) {
  skip_to(255);
  EXPECT_EQ(receive(network, send(ue)), "255");
  const Buffer next = send(ue);
  EXPECT_EQ(read_envelope(next)->sequence_number, 0);
  EXPECT_EQ(receive(network, next), "256");
}

// §4.4.3.1
TEST_F(Nas, SurvivesUpTo255LostMessages) {
  skip_to(250);
  ue.next_uplink_count += 255;
  EXPECT_EQ(receive(network, send(ue)), "505");
  ue.next_uplink_count += 256;
  EXPECT_EQ(receive(network, send(ue)), "integrity_failure");
}

// §4.4.3.2
TEST_F(Nas, AcceptsEachCountOnce) {
  const Buffer first = send(ue);
  const Buffer overtaken = send(ue);
  EXPECT_EQ(receive(network, first), "0");
  EXPECT_EQ(receive(network, first), "replayed");
  EXPECT_EQ(receive(network, send(ue)), "2");
  EXPECT_EQ(receive(network, overtaken), "replayed");
  skip_to(256);
  EXPECT_EQ(receive(network, first), "replayed");
  skip_to(512);
  EXPECT_EQ(receive(network, first), "integrity_failure");
}

// §4.4.3.3
TEST_F(Nas, CommitsTheCountOnlyAfterTheMacVerifies) {
  const Buffer wire = send(ue);
  for (std::size_t bit = 16; bit < 8 * wire.size(); ++bit) {
    Buffer forged = wire;
    forged[bit / 8] ^= static_cast<std::uint8_t>(1 << bit % 8);
    ASSERT_EQ(receive(network, forged), "integrity_failure") << bit;
  }
  EXPECT_EQ(receive(network, wire), "0");
}

TEST_F(Nas, RefusesAReflectedOrUnprotectedMessage) {
  EXPECT_EQ(receive(ue, send(ue)), "integrity_failure");
  EXPECT_EQ(receive(network, plain), "integrity_failure");
}

// §4.4.3.5
TEST_F(Nas, AsksForNewKeysBeforeEitherCountEnds) {
  skip_to(rekey_nas_count - 1);
  EXPECT_FALSE(needs_rekey(network));
  receive(network, send(ue));
  EXPECT_TRUE(needs_rekey(network));

  skip_to(0);
  network.next_downlink_count = rekey_nas_count;
  EXPECT_TRUE(needs_rekey(network));
}

// §4.4.3.5
TEST_F(Nas, RefusesToWrapTheCount) {
  const Buffer with_count_zero = send(ue);
  skip_to(max_nas_count);
  EXPECT_EQ(receive(network, send(ue)), "16777215");

  Buffer out(64);
  EXPECT_EQ(outcome(protect(provider, ue, HeaderType::integrity, plain, out)), "limit_exceeded");
  EXPECT_EQ(outcome(cipher_container(provider, ue, plain)), "limit_exceeded");
  EXPECT_EQ(receive(network, with_count_zero), "integrity_failure");
}

// TS 33.501 §D.1
TEST_F(Nas, Nia0SendsFourZeroOctetsAndChecksNone) {
  use_emergency();
  Buffer wire = send(ue);
  EXPECT_EQ(to_hex(wire), "7e020000000000" + to_hex(plain));
  wire[2] = 0xff;
  EXPECT_EQ(receive(network, wire), "0");
}

// §4.4.3.2, §4.4.3.5
TEST_F(Nas, Nia0HasNoReplayCheckAndMayWrap) {
  use_emergency();
  skip_to(max_nas_count);
  EXPECT_FALSE(needs_rekey(network));
  EXPECT_EQ(receive(network, send(ue)), "16777215");
  const Buffer wire = send(ue);
  EXPECT_EQ(receive(network, wire), "0");
  EXPECT_EQ(receive(network, wire), "256");
}

// §4.4.4.1
TEST_F(Nas, AnOrdinaryContextTakesNeitherNia0NorAnAlgorithmThatIsLacking) {
  const NasContext before = ue;
  EXPECT_EQ(outcome(set_algorithms(provider, ue, {nea0, nia0})), "invalid_argument");
  EXPECT_EQ(outcome(set_algorithms(provider, ue, {CipheringAlgorithm{4}, nia2})), "unsupported");
  EXPECT_EQ(outcome(set_algorithms(provider, ue, {nea0, IntegrityAlgorithm{4}})), "unsupported");
  EXPECT_EQ(ue, before);
}

TEST_F(Nas, ABlankOrPartialContextIsNotMistakenForNia0) {
  for (NasContext context : {NasContext{}, make_nas_context(Side::network, kamf, 1)}) {
    Buffer out(64);
    EXPECT_EQ(receive(context, send(ue)), "invalid_state");
    EXPECT_EQ(outcome(protect(provider, context, HeaderType::integrity, plain, out)),
              "invalid_state");
    EXPECT_EQ(outcome(cipher_container(provider, context, out)), "invalid_state");
    EXPECT_EQ(outcome(decipher_container(provider, context, 0, out)), "invalid_state");
  }
}

TEST_F(Nas, ChangingAlgorithmsKeepsTheCounts) {
  skip_to(9);
  ASSERT_OK(set_algorithms(provider, ue, {nea0, nia2}));
  ASSERT_OK(set_algorithms(provider, network, {nea0, nia2}));
  EXPECT_EQ(receive(network, send(ue)), "9");
}

// §4.4.6, §4.4.3.4
TEST_F(Nas, OnlyTheValueOfAnInitialContainerIsCipheredWithTheOuterCount) {
  const std::string cleartext = "7e004c110007f4004000000001";
  const Buffer whole = octets(cleartext + "40020200");
  skip_to(300);
  Buffer value = whole;
  ASSERT_OK(cipher_container(provider, ue, value));
  Buffer expected = whole;
  ASSERT_OK(provider.cipher(nea2, ue.ciphering_key, {300, 1, Direction::uplink}, expected, 136));
  EXPECT_EQ(value, expected);

  plain = octets(cleartext + "710011" + to_hex(value));
  const Buffer wire = send(ue, HeaderType::integrity);
  EXPECT_EQ(to_hex(read_envelope(wire)->payload), to_hex(plain));
  ASSERT_EQ(receive(network, wire), "300");
  ASSERT_OK(decipher_container(provider, network, 300, value));
  EXPECT_EQ(value, whole);
}

TEST_F(Nas, WorksInOneBuffer) {
  NasContext twin = ue;
  const Buffer expected = send(twin);
  Buffer buffer = plain;
  buffer.resize(expected.size());
  ASSERT_OK(protect(provider, ue, HeaderType::integrity_ciphered,
                    ByteSpan(buffer).first(plain.size()), buffer));
  EXPECT_EQ(buffer, expected);
  const auto message = unprotect(provider, network, buffer, buffer);
  ASSERT_OK(message);
  EXPECT_EQ(to_hex(message->plain), to_hex(plain));
}

TEST_F(Nas, AFailedCallUsesNoCount) {
  Buffer out(security_header_octets + plain.size() - 1);
  const auto attempt = [&](HeaderType type, ByteSpan message) {
    return outcome(protect(provider, ue, type, message, out));
  };
  EXPECT_EQ(attempt(HeaderType::integrity, plain), "buffer_too_small");
  EXPECT_EQ(attempt(HeaderType::plain, plain), "invalid_argument");
  EXPECT_EQ(attempt(HeaderType{5}, plain), "invalid_argument");
  EXPECT_EQ(attempt(HeaderType::integrity, {}), "out_of_range");
  EXPECT_EQ(attempt(HeaderType::integrity, Buffer(max_plain_message_octets + 1)), "out_of_range");

  plain.resize(max_plain_message_octets);
  const Buffer wire = send(ue);
  EXPECT_EQ(outcome(unprotect(provider, network, wire, out)), "buffer_too_small");
  EXPECT_EQ(receive(network, wire), "0");
}

// §9.1.1, §9.3, §9.5
TEST(NasEnvelope, IsReadWithoutKeys) {
  const Buffer wire = octets("7e f3 01020304 09 7e005d");
  const Result<Envelope> envelope = read_envelope(wire);
  ASSERT_OK(envelope);
  EXPECT_EQ(envelope->type, HeaderType::integrity_new_context);
  EXPECT_EQ(to_hex(envelope->mac), "01020304");
  EXPECT_EQ(envelope->sequence_number, 9);
  EXPECT_EQ(to_hex(envelope->payload), "7e005d");

  const Result<Envelope> inner = read_envelope(envelope->payload);
  ASSERT_OK(inner);
  EXPECT_EQ(inner->type, HeaderType::plain);
  EXPECT_EQ(to_hex(inner->payload), "7e005d");
}

TEST(NasEnvelope, RefusesWhatIsCutShortReservedOrNot5gmm) {
  const Buffer wire = octets("7e 02 01020304 09 7e0043");
  for (std::size_t size = 0; size < wire.size(); ++size) {
    EXPECT_EQ(outcome(read_envelope(ByteSpan(wire).first(size))), "truncated") << size;
  }
  EXPECT_EQ(outcome(read_envelope(octets("7e 05 01020304 09 7e0043"))), "malformed");
  EXPECT_EQ(outcome(read_envelope(octets("2e 01 01 c1"))), "malformed");
}

}  // namespace
}  // namespace n1n2::security
