// The readers of the user plane's packets and of the policy TLVs. An input is the bytes.
#include <n1n2/ims.h>
#include <n1n2/reflect/algorithms.h>
#include <n1n2/reflect/text.h>

#include "target.h"

namespace n1n2::fuzz {
namespace {

using address_policy::Block;

constexpr address_policy::Carriers carriers = {.enabled = true};

packets::Prefix prefix(std::string_view text) { return *packets::parse_prefix(text); }

Block full_block() {
  return {.scope = Octets<8>{0x20, 0x01, 0x0d, 0xb8, 0, 2},
          .marker = true,
          .directive = address_policy::Directive::register_address,
          .mode = address_policy::Mode::parallel,
          .primary = address_policy::Primary::newest,
          .anchor = address_policy::AnchorKind::local,
          .p_cscf = prefix("2001:db8:f::2").address.ipv6,
          .rules = {*address_policy::parse_rule("media=video;use=2001:db8:2::/64"),
                    *address_policy::parse_rule("method=INVITE;service=urn:x;dst=10.0.0.0/8;"
                                                "proto=udp;sport=1;dport=2;dir=in;use=::/0")}};
}

Bytes sample_advertisement(const Block& block, Arena& arena) {
  const packets::PrefixInformation prefixes[] = {{prefix("2001:db8:2::/64")},
                                                 {prefix("2001:db8:1::/64"), 60, 0}};
  const packets::RouteInformation routes[] = {{prefix("::/0")}, {prefix("2001:db8:e::/48")}};
  const packets::OtherOption policy[] = {*to_option(block, carriers, arena)};
  return *packets::write_advertisement(
      {.prefixes = prefixes, .routes = routes, .mtu = 1400, .other_options = policy}, arena);
}

/// Mends the length and the checksum, which would otherwise stop nearly every mutant.
void mend(Blob& packet) {
  constexpr std::size_t addresses = 8;
  constexpr std::size_t header = 40;
  constexpr std::size_t checksum = header + 2;
  if (packet.size() < checksum + 2) return;
  const auto set = [&](std::size_t offset, std::size_t value) {
    packet[offset] = static_cast<std::uint8_t>(value >> 8);
    packet[offset + 1] = static_cast<std::uint8_t>(value);
  };
  set(4, packet.size() - header);
  set(checksum, 0);
  const Octets<4> rest = {0, packets::icmpv6, packet[4], packet[5]};
  set(checksum, packets::internet_checksum({rest, ByteSpan(packet).subspan(addresses)}));
}

/// Gives it twice to a UE that has registered 2001:db8:1::1.
void advertise_to_ue(const packets::Advertisement& advertisement) {
  const ims::Config config = {.carriers = carriers};
  const packets::PrefixInformation first[] = {{prefix("2001:db8:1::/64")}};
  ims::State state;
  fsm::Outbox outbox;
  const auto give = [&](const auto& input) {
    ims::handle(config, state, {}, input, outbox);
    require(static_cast<bool>(check(state)), "the UE's state is consistent");
  };
  give(ims::VoiceSupport{true});
  give(ims::SessionOpened{
      .id = 1, .interface_id = Octets<8>{1}, .p_cscf = prefix("2001:db8:f::1").address});
  give(ims::AdvertisementReceived{1, {.prefixes = first}});
  give(ims::RegisterAnswered{1, 1});
  give(ims::AdvertisementReceived{1, advertisement});
  give(ims::AdvertisementReceived{1, advertisement});
}

class Advertisements final : public Target {
 public:
  Advertisements() : Target("advertisement") {}

  bool run(ByteSpan input, Witness& witness) const override {
    HeapArena arena;
    const Result<packets::Advertisement> read = packets::read_advertisement(input, arena);
    const Witness::Story story(
        witness, [&] { return read ? to_text(reflect::ref(*read)) : read.error().message(); });
    if (!read) return false;
    const Result<Bytes> written = packets::write_advertisement(*read, arena);
    require(static_cast<bool>(written), "what is read can be written");
    const Result<packets::Advertisement> again = packets::read_advertisement(*written, arena);
    require(again && equal(reflect::ref(*again), reflect::ref(*read)), "it reads back equal");
    advertise_to_ue(*read);
    return true;
  }

  Seeds seeds(const Sources& /*sources*/) const override {
    HeapArena arena;
    return std::vector<Blob>{blob_of(sample_advertisement({.marker = true}, arena)),
                             blob_of(sample_advertisement(full_block(), arena))};
  }

  Blob mutate(ByteSpan input, ByteSpan donor, Mutagen& mutagen) const override {
    Blob mutant = Target::mutate(input, donor, mutagen);
    if (!mutagen.one_in(8)) mend(mutant);
    return mutant;
  }
};

class Policies final : public Target {
 public:
  Policies() : Target("policy") {}

  bool run(ByteSpan input, Witness& witness) const override {
    const Result<Block> read = address_policy::read_block(input);
    const Witness::Story story(
        witness, [&] { return read ? to_text(reflect::ref(*read)) : read.error().message(); });
    if (!read) return false;
    for (const address_policy::Rule& rule : read->rules)
      require(is_valid(rule), "a rule reads back equal");
    HeapArena arena;
    // A rule's canonical text may be longer than its TLV allows.
    const Result<Bytes> written = write_block(*read, arena);
    require(written || !read->rules.empty(), "what is read can be written");
    require(!written || *address_policy::read_block(*written) == *read, "it reads back equal");
    return true;
  }

  Seeds seeds(const Sources& /*sources*/) const override {
    HeapArena arena;
    return std::vector<Blob>{blob_of(*write_block(full_block(), arena)),
                             {0x63, 1, 0, 2, 1, 1, 0, 0}};
  }
};

class Tunnels final : public Target {
 public:
  Tunnels() : Target("gtpu") {}

  bool run(ByteSpan input, Witness& witness) const override {
    const Result<packets::Gtpu> read = packets::read_gtpu(input);
    const Witness::Story story(
        witness, [&] { return read ? to_text(reflect::ref(*read)) : read.error().message(); });
    if (!read) return false;
    HeapArena arena;
    const Result<Bytes> written = packets::write_gtpu(*read, arena);
    require(written && equal(reflect::ref(*packets::read_gtpu(*written)), reflect::ref(*read)),
            "it reads back equal");
    const Result<packets::Packet> inner = packets::read_packet(read->payload);
    const Result<Bytes> payload = inner ? packets::read_udp_payload(*inner) : inner.error();
    if (!payload) return true;
    const Result<packets::Packet> again =
        packets::read_packet(*packets::write_udp(inner->flow, *payload, arena));
    require(again && again->flow == inner->flow && *packets::read_udp_payload(*again) == *payload,
            "a UDP datagram reads back equal");
    return true;
  }

  Seeds seeds(const Sources& /*sources*/) const override {
    HeapArena arena;
    std::vector<Blob> seeds;
    for (const std::string_view text : {"10.0.0.1", "2001:db8::1"}) {
      const TransportAddress end = prefix(text).address;
      const Bytes packet = *packets::write_udp({end, end, packets::udp, 1, 2}, Octets<3>{}, arena);
      seeds.push_back(blob_of(*packets::write_gtpu({.teid = 1, .payload = packet}, arena)));
      seeds.push_back(blob_of(*packets::write_gtpu(
          {.sequence_number = 1, .container = packets::SessionContainer{}, .payload = packet},
          arena)));
    }
    return seeds;
  }
};

}  // namespace

void add_packet_targets(Targets& targets) {
  targets.push_back(std::make_unique<Advertisements>());
  targets.push_back(std::make_unique<Policies>());
  targets.push_back(std::make_unique<Tunnels>());
}

}  // namespace n1n2::fuzz
