// Each mutation is told by what a decoder then sees, and not by what the mutator says of it.
#include <algorithm>
#include <cstdlib>
#include <functional>
#include <iostream>
#include <map>
#include <set>
#include <string>
#include <vector>

#include <dlfcn.h>
#include <gmock/gmock.h>

#include <n1n2/catalog.h>
#include <n1n2/fsm/services.h>
#include <n1n2/mutator_security.h>
#include <n1n2/nas5gs.h>
#include <n1n2/ngap.h>
#include <n1n2/reflect.h>
#include <n1n2/reflect/path.h>
#include <n1n2/unchecked.h>

#include "support/data.h"
#include "support/tshark.h"

namespace n1n2 {
namespace {

using reflect::Kind;
using reflect::Ref;
using reflect::Type;
using test::octets;
using testing::AllOf;
using testing::Ge;
using testing::Le;
using testing::SizeIs;
using Wire = std::vector<std::uint8_t>;

constexpr std::size_t max_octets = 4096;

/// Each has optional IEs, a list, and where its protocol has them, a container.
const std::map<std::string, std::string> samples = {
    // Uplink NAS Transport > UL NAS Transport > PDU Session Modification Request > two QoS rules.
    {"ngap",
     "002e405c 000004 000a00020007 00550002002a 0026003635"
     "7e0067010023 2e0501c9 5924 7a001a 01000a 21 3105 3006 5001bb 0a01 02000a 22 3201 01 1302 "
     "3011 0b02"
     "120581 220101 25 04 03696d73"
     "0079400f 4000f110 000000001000f110000001"},
    {"nas5gs",
     "7e0067010023 2e0501c9 5924 7a001a 01000a 21 3105 3006 5001bb 0a01 02000a 22 3201 01 1302 "
     "3011 0b02"
     "120581 220101 25 04 03696d73"},
    // Uplink NAS Transport > Attach Request > PDN Connectivity Request.
    {"s1ap",
     "000d404f 000005 000000020007 00080002002a 001a002625"
     "074171 080910100000000010 02e0e0 000b 0201d011 d1 280403696d73 5200f1100001 5c0a00"
     "00644008 0000f11000000010 00434006 0000f1100001"},
    {"naseps",
     "074171 080910100000000010 02e0e0 000b 0201d011 d1 280403696d73 5200f1100001 5c0a00"},
    // Delete Bearer Command with two bearer contexts and a time zone.
    {"gtpv2", "48420020 00000001 00000200 5d000500 4900010005 5d000500 4900010006 72000200 4000"},
    // Session Modification Request that removes two FARs, creates one and names a node.
    {"pfcp",
     "21340056 0000000000000001 00000200 00100008 006c000400000001 00100008 006c000400000002"
     "00030025 006c000400000003 002c00020200 00040013 002a000101 0016000a 09696e7465726e657431"
     "003c0005 02 03696d73"}};

const Type& pdu_of(const std::string& protocol) { return **find_mutable_type(protocol); }

/// N1N2_ROUNDS sets another number.
std::size_t rounds(std::size_t usual) {
  const char* given = std::getenv("N1N2_ROUNDS");
  return given != nullptr ? std::stoul(given) : usual;
}

std::vector<Wire> mutants_of(const Type& type, const Wire& wire, std::size_t count,
                             const MutatorOptions& options, std::uint64_t seed = 1) {
  Mutator mutator(seed, options);
  std::vector<Wire> mutants;
  Wire buffer(max_octets);
  for (std::size_t i = 0; i < count; ++i) {
    const Result<Bytes> mutant = mutator.mutate(type, wire, buffer);
    if (mutant) mutants.emplace_back(mutant->begin(), mutant->end());
  }
  return mutants;
}

void visit(Ref value, const std::function<void(Ref)>& see) {
  if (!value) return;
  see(value);
  if (value.kind() == Kind::encoded) return visit(value.content(), see);
  for (const reflect::Field& field : value.type().fields) visit(value.member(field), see);
  for (std::size_t i = 0; value.kind() == Kind::list && i < value.size(); ++i) visit(value[i], see);
}

/// What a receiver makes of some bytes.
struct Seen {
  Seen(const Type& type, const Wire& given) : wire(given) {
    HeapArena arena;
    const Decoded<AnyValue> value = decode(type, wire, arena,
                                           {.nested = true,
                                            .allow_missing = true,
                                            .null_ciphering = true,
                                            .registry = &catalog::registry()});
    decodes = static_cast<bool>(value);
    if (!decodes) return;
    for (const Finding& finding : value.findings()) findings.insert(finding.code);
    visit(reflect::ref(*value), [&](Ref part) {
      ++values;
      if (part.type().family != nullptr) messages.push_back(&part.type());
    });
  }
  bool is_clean() const { return decodes && findings.empty(); }

  Wire wire;
  bool decodes = false;
  std::set<FindingCode> findings;
  std::size_t values = 0;
  std::vector<const Type*> messages;
};

std::size_t differing_octets(const Wire& left, const Wire& right) {
  std::size_t count = 0;
  for (std::size_t i = 0; i < left.size(); ++i) count += left[i] != right.at(i) ? 1 : 0;
  return count;
}

bool shows(Mutation mutation, const Seen& before, const Seen& after) {
  const bool has_same_size = after.wire.size() == before.wire.size();
  switch (mutation) {
    case Mutation::change:
    case Mutation::cross: return after.is_clean() && after.messages.at(0) == before.messages.at(0);
    case Mutation::insert: return after.is_clean() && after.values > before.values;
    case Mutation::drop: return after.is_clean() && after.values < before.values;
    case Mutation::repeat:
      return after.findings.contains(FindingCode::repeated_ie) || after.values > before.values;
    case Mutation::reorder:
      return after.values == before.values && std::ranges::is_permutation(after.wire, before.wire);
    case Mutation::switch_type: return after.decodes && after.messages != before.messages;
    case Mutation::omit: return after.findings.contains(FindingCode::missing_ie);
    case Mutation::add_unknown: return after.findings.contains(FindingCode::unknown_ie);
    case Mutation::exceed: return !after.is_clean();
    case Mutation::break_length:
      return !after.is_clean() && has_same_size && differing_octets(before.wire, after.wire) == 1;
  }
  return false;
}

TEST(Mutator, EachMutationShowsInEachProtocol) {
  const std::size_t count = rounds(20);
  for (const auto& [protocol, hex] : samples) {
    const Seen before(pdu_of(protocol), octets(hex));
    ASSERT_TRUE(before.is_clean()) << protocol;
    for (std::size_t i = 0; i < mutation_count; ++i) {
      const auto mutation = static_cast<Mutation>(i);
      std::size_t shown = 0;
      const std::vector<Wire> mutants = mutants_of(pdu_of(protocol), before.wire, count,
                                                   {.mutations = {mutation}, .max_mutations = 1});
      for (const Wire& mutant : mutants) {
        EXPECT_NE(mutant, before.wire);
        shown += shows(mutation, before, Seen(pdu_of(protocol), mutant)) ? 1 : 0;
      }
      EXPECT_GT(shown, count * 2 / 3) << protocol << ' ' << to_string(mutation);
    }
  }
}

/// Each mutant is the next one's original, as in a campaign.
TEST(Mutator, EveryWellFormedMutantDecodes) {
  constexpr std::size_t generations = 10;
  const std::size_t count = rounds(150);
  for (const auto& [protocol, hex] : samples) {
    Mutator mutator(2);
    Wire wire;
    Wire buffer(max_octets);
    std::size_t clean = 0;
    std::set<const Type*> messages;
    for (std::size_t i = 0; i < count; ++i) {
      if (i % generations == 0) wire = octets(hex);
      const Result<Bytes> mutant = mutator.mutate(pdu_of(protocol), wire, buffer);
      ASSERT_OK(mutant) << protocol << ' ' << to_hex(wire);
      const Seen seen(pdu_of(protocol), {mutant->begin(), mutant->end()});
      EXPECT_TRUE(seen.decodes) << protocol << ' ' << to_hex(wire) << " to " << to_hex(*mutant);
      if (!seen.decodes) continue;
      wire = seen.wire;
      clean += seen.is_clean() ? 1 : 0;
      messages.insert(seen.messages.at(0));
    }
    std::cout << protocol << ": of " << count << " mutants " << clean << " have no finding; "
              << messages.size() << " message types\n";
    EXPECT_GT(clean, count / 4) << protocol;
    EXPECT_GT(messages.size(), 5u) << protocol;
  }
}

TEST(Mutator, MakesAndMutatesEveryMessage) {
  Mutator mutator(3, {.mutations = Mutations::all()});
  Wire buffer(max_octets);
  for (const reflect::Protocol* protocol : catalog::protocols()) {
    for (const Type* type : protocol->pdu->members) {
      // A message that stands for unknown ones has no valid value.
      if (std::string_view(type->name).starts_with("Unknown")) continue;
      for (std::size_t i = 0; i < rounds(1); ++i) {
        const Result<Bytes> made = mutator.generate(*type, buffer);
        ASSERT_OK(made) << type->name;
        const Wire wire(made->begin(), made->end());
        ASSERT_TRUE(Seen(*type, wire).is_clean()) << type->name << ' ' << to_hex(wire);
        const Result<Bytes> mutant = mutator.mutate(*type, wire, buffer);
        ASSERT_OK(mutant) << type->name << ' ' << to_hex(wire);
        if (!Mutations::well_formed().contains(mutator.steps().back().mutation)) continue;
        EXPECT_TRUE(Seen(*type, {mutant->begin(), mutant->end()}).decodes)
            << type->name << ' ' << to_hex(wire) << " to " << to_hex(*mutant);
      }
    }
  }
}

TEST(Mutator, ASeedGivesTheSameMutants) {
  const Wire wire = octets(samples.at("ngap"));
  const MutatorOptions all = {.mutations = Mutations::all()};
  const std::vector<Wire> mutants = mutants_of(pdu_of("ngap"), wire, 20, all, 7);
  EXPECT_EQ(mutants, mutants_of(pdu_of("ngap"), wire, 20, all, 7));
  EXPECT_NE(mutants, mutants_of(pdu_of("ngap"), wire, 20, all, 8));

  Mutator used(3, all);
  Wire buffer(max_octets);
  ASSERT_OK(used.generate(pdu_of("ngap"), buffer));
  used.reseed(7);
  for (const Wire& mutant : mutants) {
    EXPECT_EQ(to_hex(*used.mutate(pdu_of("ngap"), wire, buffer)), to_hex(mutant));
  }
}

TEST(Mutator, ReachesAPacketFilterThroughThreeContainers) {
  const Type& pdu = pdu_of("ngap");
  const auto path = reflect::Path::parse(
      pdu,
      "UplinkNasTransport.nas_pdu.UlNasTransport.payload_container.PduSessionModificationRequest."
      "requested_qos_rules.rules[0].packet_filters[0].components[1].remote_port",
      &catalog::registry());
  ASSERT_OK(path);
  std::set<std::uint64_t> ports;
  for (const Wire& mutant :
       mutants_of(pdu, octets(samples.at("ngap")), 100, {.mutations = {Mutation::change}})) {
    HeapArena arena;
    const auto value =
        decode(pdu, mutant, arena, {.nested = true, .registry = &catalog::registry()});
    ASSERT_OK(value);
    if (const Ref port = path->get(Ref(pdu, &*value))) ports.insert(port.number());
  }
  EXPECT_TRUE(ports.contains(443));
  EXPECT_GT(ports.size(), 2u);
}

TEST(Mutator, KeepsMembersAndChoosesAmongTheMessagesGiven) {
  const std::string_view ids[] = {"amf_ue_ngap_id", "ran_ue_ngap_id"};
  const Type* const messages[] = {&reflect::type_of<ngap::UplinkNasTransport>(),
                                  &reflect::type_of<ngap::UeContextReleaseRequest>()};
  std::set<const Type*> seen;
  for (const Wire& mutant : mutants_of(pdu_of("ngap"), octets(samples.at("ngap")), 100,
                                       {.keep = ids, .messages = messages})) {
    HeapArena arena;
    const auto pdu = decode<ngap::Pdu>(mutant, arena, {.allow_missing = true});
    ASSERT_OK(pdu);
    seen.insert(&pdu->type());
    EXPECT_EQ(ngap::ue_ids_of(*pdu).amf.value_or(0), 7u) << to_hex(mutant);
    EXPECT_EQ(ngap::ue_ids_of(*pdu).ran.value_or(0), 42u) << to_hex(mutant);
  }
  EXPECT_THAT(seen, testing::UnorderedElementsAreArray(messages));
}

TEST(Mutator, KeepsAMemberThroughMessagesThatNestItOrLackIt) {
  const std::string_view ids[] = {"amf_ue_ngap_id"};
  const Type* const messages[] = {&reflect::type_of<ngap::UeContextReleaseCommand>(),
                                  &reflect::type_of<ngap::UeContextReleaseComplete>(),
                                  &reflect::type_of<ngap::NgResetAcknowledge>()};
  std::size_t with_id = 0;
  for (const Wire& mutant :
       mutants_of(pdu_of("ngap"), octets("0029000e000002007200024009000f40018a"), 100,
                  {.mutations = {Mutation::switch_type}, .keep = ids, .messages = messages})) {
    HeapArena arena;
    const auto pdu = decode<ngap::Pdu>(mutant, arena);
    ASSERT_OK(pdu);
    const Opt<std::uint64_t> id = ngap::ue_ids_of(*pdu).amf;
    with_id += id ? 1 : 0;
    EXPECT_EQ(id.value_or(9), 9u) << to_hex(mutant);
  }
  EXPECT_GT(with_id, 30u);
}

TEST(Mutator, CrossesTwoMessages) {
  const Wire complete = octets("20290018000003000a4002000700554002002a003c00050100050006");
  const Wire command = octets("0029000e000002007200024009000f40018a");
  Mutator mutator(1, {.max_mutations = 1});
  Wire buffer(max_octets);
  // The AMF's ID is the only type that both have.
  const Result<Bytes> mutant = mutator.cross(pdu_of("ngap"), complete, command, buffer);
  ASSERT_OK(mutant);
  EXPECT_EQ(to_hex(*mutant), "20290018000003000a4002000900554002002a003c00050100050006");
  ASSERT_EQ(mutator.steps().size(), 1u);
  EXPECT_EQ(mutator.steps()[0].path, "UeContextReleaseComplete.amf_ue_ngap_id");
}

TEST(Mutator, FitsItsBufferAndStartsAnewFromRubbish) {
  for (const auto& [protocol, hex] : samples) {
    Mutator mutator(4);
    Wire data(64, 0xff);
    EXPECT_FALSE(mutator.mutate(pdu_of(protocol), ByteSpan(data).first(1), data));
    for (std::size_t i = 0, size = 1; i < 20; ++i) {
      size = mutator.mutate_in_place(pdu_of(protocol), data, size);
      ASSERT_LE(size, data.size());
      ASSERT_TRUE(Seen(pdu_of(protocol), {data.data(), data.data() + size}).decodes) << protocol;
    }
    EXPECT_EQ(mutator.mutate_in_place(pdu_of(protocol), MutableBytes(data).first(1), 0), 0u);
  }
}

TEST(Mutator, MutatesInsideTheContainersOfAValue) {
  const Wire wire = octets(samples.at("ngap"));
  HeapArena arena;
  const auto original = decode<ngap::UplinkNasTransport>(wire, arena);
  Mutator mutator(5, {.mutations = {Mutation::change, Mutation::exceed, Mutation::break_length}});
  Wire buffer(max_octets);
  std::map<bool, std::set<Wire>> nas_by_cleanness;
  for (int i = 0; i < 50; ++i) {
    const auto mutant = mutator.mutate(*original, arena);
    ASSERT_OK(mutant);
    ASSERT_TRUE((*mutant)->nas_pdu.holds_bytes());
    EXPECT_OK(encode_unchecked(**mutant, buffer));
    const Bytes nas = (*mutant)->nas_pdu.bytes();
    const Seen seen(pdu_of("nas5gs"), {nas.begin(), nas.end()});
    nas_by_cleanness[seen.is_clean()].insert(seen.wire);
  }
  EXPECT_GT(nas_by_cleanness[true].size(), 5u);
  EXPECT_GT(nas_by_cleanness[false].size(), 5u);
  EXPECT_EQ(to_hex(*encode(*original, buffer)), to_hex(wire));
}

TEST(Mutator, MutatesRecordsThatHaveNoEncoding) {
  const services::AuthenticationChallenge original{};
  const AnyValue any(reflect::type_of<services::AuthenticationChallenge>(), &original);
  const Type* const messages[] = {&any.type(), &reflect::type_of<services::Problem>()};
  Mutator mutator(5, {.messages = messages});
  HeapArena arena;
  std::vector<const services::AuthenticationChallenge*> mutants;
  std::set<const Type*> types;
  for (int i = 0; i < 50; ++i) {
    const auto same = mutator.mutate(original, arena);
    ASSERT_OK(same);
    mutants.push_back(*same);
    const Result<AnyValue> other = mutator.mutate(any, arena);
    ASSERT_OK(other);
    types.insert(&other->type());
  }
  // Only now, when the mutator has long reused its own memory.
  std::set<std::string> texts;
  for (const auto* mutant : mutants) {
    EXPECT_FALSE(equal(*mutant, original));
    texts.insert(reflect::to_text(reflect::ref(*mutant)));
  }
  EXPECT_GT(texts.size(), 20u);
  EXPECT_THAT(types, testing::UnorderedElementsAreArray(messages));
}

TEST(Mutator, TsharkFindsLengthsRightUnlessOneIsBroken) {
  struct Group {
    const char* name;
    MutatorOptions options;
    std::size_t least_percent;
    std::size_t most_percent;
  };
  using enum Mutation;
  // tshark misreads some valid values, as tests/judges lists, and new values may be among those.
  // It passes over many a wrong length without a word.
  const Group groups[] = {{"moved", {.mutations = {drop, repeat, reorder}}, 0, 0},
                          {"new", {.mutations = {change, insert, cross}}, 0, 15},
                          {"broken", {.mutations = {break_length}}, 10, 100}};
  const std::size_t count = rounds(100);
  std::vector<test::tshark::Message> messages;
  for (const auto& [protocol, hex] : samples) {
    for (const Group& group : groups) {
      const auto mutants = mutants_of(pdu_of(protocol), octets(hex), count, group.options);
      ASSERT_EQ(mutants.size(), count) << protocol << ' ' << group.name;
      for (const Wire& mutant : mutants) messages.push_back({protocol, mutant});
    }
  }
  const test::tshark::Capture capture(messages);
  const auto frames = test::tshark::fields(capture.path(), {"_ws.malformed", "_ws.expert.message"});
  ASSERT_EQ(frames.size(), messages.size());
  std::size_t frame = 0;
  for (const auto& [protocol, hex] : samples) {
    for (const Group& group : groups) {
      std::vector<std::string> refused;
      for (const std::size_t end = frame + count; frame < end; ++frame) {
        // Its GTPv2-C dissector has words of its own for an IE that overruns.
        if (!frames[frame][0].empty() || frames[frame][1].find("data left") != std::string::npos) {
          refused.push_back(to_hex(messages[frame].bytes));
        }
      }
      std::cout << protocol << ' ' << group.name << ": tshark refuses " << refused.size() << " of "
                << count << '\n';
      EXPECT_THAT(refused, SizeIs(AllOf(Ge(count * group.least_percent / 100),
                                        Le(count * group.most_percent / 100))));
    }
  }
}

class Protected : public testing::Test {
 protected:
  Protected() {
    sender = security::make_nas_context(security::Side::ue, {1, 2, 3}, 0);
    EXPECT_OK(
        set_algorithms(*provider, sender,
                       {security::CipheringAlgorithm::nea2, security::IntegrityAlgorithm::nia2}));
    sender.next_uplink_count = 300;
    receiver = sender;
    receiver.side = security::Side::network;
  }

  Wire protect(security::HeaderType type, const Wire& plain) {
    Wire wire(security::security_header_octets + plain.size());
    EXPECT_OK(security::protect(*provider, sender, type, plain, wire));
    return wire;
  }

  std::unique_ptr<security::Provider> provider = *security::make_provider();
  security::NasContext sender;
  security::NasContext receiver;
  ContextProtection protection{*provider, sender};
  Wire buffer = Wire(max_octets);
  Wire plain = Wire(max_octets);
  HeapArena arena;
};

TEST_F(Protected, AReceiverAcceptsOneMutantAfterAnother) {
  const Wire nas = protect(security::HeaderType::integrity_ciphered, octets(samples.at("nas5gs")));
  const Wire unprotected = octets(samples.at("ngap"));
  auto transport = *decode<ngap::UplinkNasTransport>(unprotected, arena);
  transport.nas_pdu = nas;
  const Bytes original = arena.copy(*encode(transport, buffer));

  Mutator mutator(6, {.mutations = Mutations::all(), .protection = &protection});
  std::size_t accepted = 0;
  std::set<std::string> requests;
  for (int i = 0; i < 100; ++i) {
    const Result<Bytes> mutant = mutator.mutate(pdu_of("ngap"), original, buffer);
    ASSERT_OK(mutant);
    sender = protection.after_last_mutant();
    const auto pdu = decode<ngap::UplinkNasTransport>(*mutant, arena);
    // A length that is broken around the NAS-PDU changes what the MAC is checked over.
    const Mutator::Step& last = mutator.steps().back();
    if (!pdu || (last.mutation == Mutation::break_length && last.path.empty())) continue;
    const auto read = unprotect(*provider, receiver, pdu->nas_pdu.bytes(), plain);
    ASSERT_OK(read) << to_hex(*mutant);
    ++accepted;
    const auto inner = decode<nas5gs::UlNasTransport>(read->plain, arena);
    if (inner) requests.insert(to_hex(inner->payload_container.bytes()));
  }
  EXPECT_GT(accepted, 70u);
  // So the original was deciphered, and not mutated as noise.
  EXPECT_GT(requests.size(), 20u);
}

TEST_F(Protected, TheContainerOfAnInitialMessageIsCipheredAgain) {
  const std::string request = "7e004c 01 0007f4 0040 00000001";
  Wire container = octets(request + "40022000 50022000");
  ASSERT_OK(cipher_container(*provider, sender, container));
  const Wire original =
      protect(security::HeaderType::integrity, octets(request + "710015" + to_hex(container)));

  std::set<std::string> requests;
  for (const Wire& mutant :
       mutants_of(pdu_of("nas5gs"), original, 40,
                  {.mutations = {Mutation::change}, .protection = &protection})) {
    security::NasContext fresh = receiver;
    const auto read = unprotect(*provider, fresh, mutant, plain);
    ASSERT_OK(read);
    EXPECT_EQ(read->count, 301u);
    const auto outer = decode<nas5gs::ServiceRequest>(read->plain, arena);
    if (!outer || !outer->nas_message_container || is_ciphered(read->type)) continue;
    Bytes inner = outer->nas_message_container->bytes();
    ASSERT_OK(decipher_container(*provider, fresh, read->count, inner.edit(arena)));
    EXPECT_OK(decode<nas5gs::ServiceRequest>(inner, arena));
    requests.insert(to_hex(inner));
  }
  EXPECT_GT(requests.size(), 10u);
}

TEST(AflModule, GivesMutantsThatDecode) {
  void* module = dlopen(N1N2_AFL_MODULE, RTLD_NOW);
  ASSERT_NE(module, nullptr) << dlerror();
  using Init = void* (*)(void*, unsigned);
  using Fuzz = std::size_t (*)(void*, std::uint8_t*, std::size_t, std::uint8_t**, std::uint8_t*,
                               std::size_t, std::size_t);
  const auto init = reinterpret_cast<Init>(dlsym(module, "afl_custom_init"));
  const auto fuzz = reinterpret_cast<Fuzz>(dlsym(module, "afl_custom_fuzz"));
  const auto deinit = reinterpret_cast<void (*)(void*)>(dlsym(module, "afl_custom_deinit"));
  ASSERT_TRUE(init != nullptr && fuzz != nullptr && deinit != nullptr);

  setenv("N1N2_MUTATOR_TYPE", "pfpc", 1);
  EXPECT_EXIT(init(nullptr, 1), testing::ExitedWithCode(EXIT_FAILURE), "N1N2_MUTATOR_TYPE.*pfcp");
  setenv("N1N2_MUTATOR_TYPE", "pfcp", 1);
  void* state = init(nullptr, 1);
  Wire wire = octets(samples.at("pfcp"));
  std::set<Wire> mutants;
  for (int i = 0; i < 20; ++i) {
    std::uint8_t* out = nullptr;
    const std::size_t size =
        fuzz(state, wire.data(), wire.size(), &out, wire.data(), wire.size(), max_octets);
    EXPECT_TRUE(Seen(pdu_of("pfcp"), *mutants.emplace(out, out + size).first).decodes);
  }
  EXPECT_GT(mutants.size(), 15u);
  deinit(state);
}

/// What the unchecked encoder makes of a value that the checked one refuses.
template <class T>
std::string unchecked(const Type& type, const T& value) {
  Wire buffer(4 * max_octets);
  EXPECT_FALSE(encode(AnyValue(type, &value), buffer));
  const Result<Bytes> wire = encode_unchecked(AnyValue(type, &value), buffer);
  return wire ? to_hex(*wire) : std::string(to_string(wire.error().code()));
}

TEST(UncheckedEncoder, SendsWhatAFieldOfAlignedPerHasRoomFor) {
  // 1..15 in four bits, and 0..2^40-1 after a length of three (X.691 §11.5.7).
  EXPECT_EQ(unchecked(pdu_of("ngap.PriorityLevelArp"), std::uint8_t{16}), "f0");
  EXPECT_EQ(unchecked(pdu_of("ngap.PriorityLevelArp"), std::uint8_t{17}), "out_of_range");
  EXPECT_EQ(unchecked(pdu_of("ngap.PriorityLevelArp"), std::uint8_t{0}), "out_of_range");
  EXPECT_EQ(unchecked(pdu_of("ngap.AmfUeNgapId"), std::uint64_t{1} << 40), "a0010000000000");
  // 1..9600 octets.
  const Wire contents(9601, 0xab);
  EXPECT_EQ(unchecked(pdu_of("ngap.WarningMessageContents"), Bytes(contents)),
            "2580" + to_hex(contents));
  EXPECT_EQ(unchecked(pdu_of("ngap.WarningMessageContents"), Bytes()), "out_of_range");
}

TEST(UncheckedEncoder, BreaksTheRulesOfTlvAndKeepsItsLengths) {
  const Type& type = reflect::type_of<nas5gs::QosRule>();
  const nas_common::PacketFilter empty[] = {
      {.direction = nas_common::PacketFilterDirection::uplink, .id = 1}};
  nas5gs::QosRule rule = {
      .id = 9, .operation = nas5gs::QosRuleOperation::create, .packet_filters = empty};
  EXPECT_EQ(unchecked(type, rule), "090003212100");
  const std::vector<nas_common::PacketFilter> too_many_to_count(16, empty[0]);
  rule.packet_filters = too_many_to_count;
  EXPECT_EQ(unchecked(type, rule), "out_of_range");

  const nas5gs::SecurityProtectedMessage plain_header{};
  EXPECT_EQ(unchecked(reflect::type_of<nas5gs::SecurityProtectedMessage>(), plain_header),
            "7e000000000000");
}

}  // namespace
}  // namespace n1n2
