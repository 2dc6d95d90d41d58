// IP, GTP-U, Router Advertisements and the policy TLVs, judged by tshark and by recorded traffic.
#include <algorithm>
#include <fstream>
#include <iterator>
#include <sstream>

#include <gmock/gmock.h>

#include <n1n2/address_policy.h>

#include "support/data.h"
#include "support/tshark.h"

namespace n1n2::test {
namespace {

using namespace address_policy;
using namespace packets;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;

using Blob = std::vector<std::uint8_t>;

constexpr Carriers carriers = {.enabled = true};

Prefix prefix(std::string_view text) { return *parse_prefix(text); }
TransportAddress address(std::string_view text) { return *TransportAddress::parse(text); }
Blob blob(const Result<Bytes>& bytes) {
  EXPECT_OK(bytes);
  return bytes ? Blob(bytes->begin(), bytes->end()) : Blob();
}

/// An IPv6 packet from fe80::2 with this ICMPv6 message, whose checksum is filled in.
Blob icmp(const std::string& hex) {
  Blob packet = octets(
      "60000000 0000 3a ff fe800000000000000000000000000002"
      "ff020000000000000000000000000001" +
      hex);
  const auto length = static_cast<std::uint16_t>(packet.size() - 40);
  const Octets<4> rest = {0, icmpv6, static_cast<std::uint8_t>(length >> 8),
                          static_cast<std::uint8_t>(length)};
  const std::uint16_t sum = internet_checksum({rest, ByteSpan(packet).subspan(8)});
  packet[4] = rest[2];
  packet[5] = rest[3];
  packet[42] = static_cast<std::uint8_t>(sum >> 8);
  packet[43] = static_cast<std::uint8_t>(sum);
  return packet;
}

constexpr const char* fixed_part = "86000000 40002328 00000000 00000000";

TEST(Prefixes, AreParsedAndMatchedToTheBit) {
  EXPECT_EQ(to_string(prefix("2001:db8:2::/64")), "2001:db8:2::/64");
  EXPECT_EQ(to_string(prefix("10.1.2.3")), "10.1.2.3/32");
  for (const char* wrong :
       {"", "/8", "10.0.0.0/", "10.0.0.0/33", "::/129", "::/-1", "::/8x", "10.0.0.1,::1/8"})
    EXPECT_FALSE(parse_prefix(wrong)) << wrong;
  EXPECT_TRUE(contains(prefix("10.0.0.0/9"), address("10.127.255.255")));
  EXPECT_FALSE(contains(prefix("10.0.0.0/9"), address("10.128.0.0")));
  EXPECT_TRUE(contains(prefix("::/0"), address("2001:db8::1")));
  EXPECT_FALSE(contains(prefix("::/0"), address("10.0.0.1")));
  EXPECT_FALSE(contains(prefix("::/0"), {}));
}

TEST(Packets, TsharkReadsWhatIsWritten) {
  HeapArena arena;
  const PrefixInformation prefixes[] = {{prefix("2001:db8:2::/64")},
                                        {prefix("2001:db8:1::/64"), 60, 0}};
  const RouteInformation routes[] = {{prefix("::/0"), Preference::low, 7},
                                     {prefix("2001:db8:eff::/41"), Preference::high},
                                     {prefix("2001:db8::9/128")}};
  const OtherOption marker[] = {*to_option({.marker = true}, carriers, arena)};
  const Blob advertisement = blob(write_advertisement(
      {.prefixes = prefixes, .routes = routes, .mtu = 1400, .other_options = marker}, arena));
  EXPECT_THAT(to_hex(advertisement), testing::EndsWith("fd01020101000000"));
  const Blob tunnelled = blob(write_gtpu({.teid = 0x1234,
                                          .sequence_number = 5,
                                          .container = SessionContainer{true, 9},
                                          .payload = advertisement},
                                         arena));
  const Blob odd = octets("c0ffee");
  const Blob in_ipv4 =
      blob(write_udp({address("192.0.2.1"), address("192.0.2.2"), 0, 7000, 7001}, odd, arena));
  const Blob in_ipv6 =
      blob(write_udp({address("2001:db8::1"), address("2001:db8::2"), 0, 7000, 7001}, odd, arena));
  const Blob on_n3 = blob(write_udp(
      {address("192.0.2.1"), address("192.0.2.2"), 0, gtpu_port, gtpu_port}, tunnelled, arena));

  const tshark::Capture capture({{"ip", on_n3}, {"ip", in_ipv4}, {"ipv6", in_ipv6}});
  const tshark::Arguments strict = {"-o", "udp.check_checksum:TRUE", "-o",
                                    "ip.check_checksum:TRUE"};
  EXPECT_THAT(tshark::complaints(capture.path(), strict), IsEmpty());
  const auto seen =
      tshark::fields(capture.path(),
                     {"udp.checksum.status", "gtp.teid", "gtp.ext_hdr.pdu_ses_con.pdu_type",
                      "gtp.ext_hdr.pdu_ses_con.qos_flow_id", "icmpv6.checksum.status",
                      "icmpv6.opt.prefix", "icmpv6.opt.prefix.length",
                      "icmpv6.opt.prefix.valid_lifetime", "icmpv6.opt.prefix.preferred_lifetime",
                      "icmpv6.opt.route_info.flag.route_preference", "icmpv6.opt.mtu"},
                     strict);
  EXPECT_THAT(seen[0],
              ElementsAre("1", "0x00001234", "1", "9", "1",
                          "2001:db8:2::,2001:db8:1::,2001:db8:e80::,2001:db8::9", "64,64,0,41,128",
                          "4294967295,60", "4294967295,0", "3,1,0", "1400"));
  EXPECT_EQ(seen[1][0], "1");
  EXPECT_EQ(seen[2][0], "1");

  const Result<Gtpu> outer = read_gtpu(tunnelled);
  ASSERT_OK(outer);
  EXPECT_EQ(outer->container, Opt<SessionContainer>({true, 9}));
  EXPECT_EQ(outer->sequence_number, Opt<std::uint16_t>(5));
  const Result<Advertisement> read = read_advertisement(outer->payload, arena);
  ASSERT_OK(read);
  EXPECT_TRUE(std::ranges::equal(read->prefixes, prefixes));
  EXPECT_EQ(to_string(read->routes[1].prefix), "2001:db8:e80::/41");
  EXPECT_EQ(blob(read_udp_payload(*read_packet(in_ipv4))), odd);
  EXPECT_EQ(blob(read_udp_payload(*read_packet(in_ipv6))), odd);
}

TEST(Packets, PortsAreFoundBehindExtensionHeadersAndOnlyInAFirstFragment) {
  const std::string addresses = "20010db8000000000000000000000001 20010db8000000000000000000000002";
  const Blob first = octets("60000000 0018 00 40" + addresses +
                            "2c00 010400000000 1100 0001 00000007 13c4 13c5 0008 0000");
  const Blob later =
      octets("60000000 0010 2c 40" + addresses + "1100 0008 00000007 13c4 13c5 0008 0000");
  EXPECT_EQ(read_packet(first)->flow.destination_port, 5061);
  EXPECT_EQ(read_packet(later)->flow.destination_port, 0);
  EXPECT_EQ(read_packet(later)->flow.protocol, udp);
  EXPECT_FALSE(read_udp_payload(*read_packet(first)));
  for (std::size_t size = 0; size < first.size(); ++size)
    EXPECT_FALSE(read_packet(Bytes(first).first(size)));

  HeapArena arena;
  Blob damaged = blob(write_udp({address("::1"), address("::2")}, first, arena));
  damaged.back() ^= 1;
  EXPECT_THAT(read_udp_payload(*read_packet(damaged)).error().message(), HasSubstr("checksum"));
  EXPECT_FALSE(write_udp({address("::1"), address("10.0.0.1")}, {}, arena));
  EXPECT_FALSE(write_udp({address("::1"), address("::2")}, Blob(65528), arena));
}

TEST(Gtpu, RefusesWhatItCannotRead) {
  for (const char* wrong :
       {"30ff0001 00000001", "48ff0000 00000001", "32ff0002 00000001 0000",
        "34ff0008 00000001 00000085 00000000", "34ff0008 00000001 000000c0 01000000"}) {
    const Blob wire = octets(wrong);
    EXPECT_FALSE(read_gtpu(wire)) << wrong;
  }
  const Blob optional_extension = octets("34ff0009 00000001 00000040 01086800 aa");
  EXPECT_EQ(to_hex(read_gtpu(optional_extension)->payload), "aa");
}

// RFC 4861 §6.1.2.
TEST(Advertisements, AnInvalidOneIsRefusedWithItsReason) {
  const auto changed = [](std::size_t offset, std::uint8_t value) {
    Blob packet = icmp(fixed_part);
    packet[offset] = value;
    return packet;
  };
  std::string many = fixed_part;
  for (std::size_t i = 0; i <= max_options; ++i) many += "6301000000000000";
  const std::pair<Blob, const char*> cases[] = {
      {changed(7, 254), "hop limit"},
      {changed(8, 0x20), "link-local"},
      {changed(47, 0), "checksum"},
      {icmp("86010000 40002328 00000000 00000000"), "code"},
      {icmp("85000000 00000000"), "not a Router Advertisement"},
      {icmp("86000000 40002328"), "shorter"},
      {icmp(std::string(fixed_part) + "0300000000000000"), "length 0"},
      {icmp(std::string(fixed_part) + "0304000000000000"), "passes the end"},
      {icmp(std::string(fixed_part) + "03"), "passes the end"},
      {icmp(many), "too many"}};
  for (const auto& [packet, reason] : cases) {
    HeapArena arena;
    const Result<Advertisement> read = read_advertisement(packet, arena);
    ASSERT_FALSE(read) << reason;
    EXPECT_THAT(read.error().message(), HasSubstr(reason));
  }
}

// RFC 4191 §2.3, §3.1.
TEST(Advertisements, AnUnusableOptionIsSetAside) {
  HeapArena arena;
  const Blob packet = icmp(std::string(fixed_part) + "1801 00 10 00000001" + "1801 40 00 00000001" +
                           "0301 40 40 00000001" + "1801 00 08 00000001");
  const Result<Advertisement> read = read_advertisement(packet, arena);
  ASSERT_OK(read);
  EXPECT_EQ(read->other_options.size(), 3U);
  EXPECT_TRUE(read->prefixes.empty());
  ASSERT_EQ(read->routes.size(), 1U);
  EXPECT_EQ(read->routes[0].preference, Preference::high);
}

/// Whether the file has the start of one, which spares tshark most of the captures.
bool may_hold_advertisement(const std::filesystem::path& file) {
  std::ostringstream all;
  all << std::ifstream(file, std::ios::binary).rdbuf();
  const std::string text = all.str();
  for (std::size_t at = text.find("\x3a\xff\xfe\x80"); at != std::string::npos;
       at = text.find("\x3a\xff\xfe\x80", at + 1)) {
    if (at + 34 < text.size() && text[at + 34] == '\x86') return true;
  }
  return false;
}

TEST(Advertisements, ThoseOfTheRecordedTrafficReadAsInTshark) {
  N1N2_NEEDS(traffic_dir);
  std::size_t count = 0;
  for (const auto& file : std::filesystem::directory_iterator(traffic_dir() / "captures")) {
    if (!may_hold_advertisement(file.path())) continue;
    std::istringstream lines(
        tshark::output(file.path(), {"-Y", "icmpv6.type == 134 && gtp && !icmp",
                                     "-T", "fields",
                                     "-e", "udp.payload",
                                     "-e", "ipv6.src",
                                     "-e", "icmpv6.nd.ra.router_lifetime",
                                     "-e", "icmpv6.opt.prefix",
                                     "-e", "icmpv6.opt.prefix.length",
                                     "-e", "icmpv6.opt.prefix.valid_lifetime",
                                     "-e", "icmpv6.opt.mtu",
                                     "-E", "occurrence=l"}));
    for (std::string line; std::getline(lines, line); ++count) {
      SCOPED_TRACE(file.path().filename().string() + ": " + line);
      HeapArena arena;
      const std::string hex = line.substr(0, line.find('\t'));
      const Blob datagram = octets(hex);
      const Result<Gtpu> outer = read_gtpu(datagram);
      ASSERT_OK(outer);
      const Result<Advertisement> read = read_advertisement(outer->payload, arena);
      ASSERT_OK(read);
      ASSERT_EQ(read->prefixes.size(), 1U);
      const PrefixInformation& option = read->prefixes[0];
      std::ostringstream ours;
      ours << hex << '\t' << to_string(read->source) << '\t' << read->router_lifetime_seconds
           << '\t' << to_string(option.prefix.address) << '\t' << int{option.prefix.length_bits}
           << '\t' << option.valid_seconds << '\t' << (read->mtu ? std::to_string(*read->mtu) : "");
      EXPECT_EQ(ours.str(), line);
      // Other stacks send no policy, and that is an empty block.
      EXPECT_FALSE(find_block(*read, carriers));
      EXPECT_EQ(*read_block(find_block(*read, carriers).value_or({})), Block());
      // All but the flow label comes back.
      EXPECT_EQ(to_hex(blob(write_advertisement(*read, arena))).substr(8),
                to_hex(outer->payload).substr(8));
      EXPECT_EQ(blob(write_gtpu(*outer, arena)), datagram);
    }
  }
  EXPECT_EQ(count, 9U);
}

TEST(Policy, EachTlvHasItsOctets) {
  HeapArena arena;
  const std::string rule = "media=video;use=2001:db8:2::/64";
  const Block block = {.scope = Octets<8>{0x20, 0x01, 0x0d, 0xb8, 0, 2},
                       .marker = true,
                       .directive = Directive::skip,
                       .mode = Mode::replace,
                       .primary = Primary::added_address,
                       .anchor = AnchorKind::local,
                       .p_cscf = *Ipv6Address::parse("2001:db8:f::2"),
                       .rules = {*parse_rule(rule)}};
  const Blob wire = octets(
      "0108 20010db800020000 020101 030100 040103 050104 060102"
      "0710 20010db8000f00000000000000000002 081f" +
      to_hex(Blob(rule.begin(), rule.end())));
  EXPECT_EQ(blob(write_block(block, arena)), wire);
  EXPECT_EQ(*read_block(wire), block);
}

TEST(Policy, UnknownTypesAreSkippedAndPaddingEnds) {
  EXPECT_EQ(*read_block(octets("6302aaaa 6300 020101 00 030101")), Block{.marker = true});
}

TEST(Policy, OneBadTlvFailsTheWholeBlock) {
  for (const char* bad :
       {"03", "030201", "63ff00", "0300", "03020100", "030102", "040100", "040104", "050105",
        "060103", "010100", "070400000000", "020101", "0800", "0803616263"}) {
    EXPECT_FALSE(read_block(octets(std::string("020101") + bad))) << bad;
  }
  EXPECT_FALSE(read_block(octets("020100")));
}

TEST(Policy, RulesAreReadStrictly) {
  const std::string all =
      "method=INVITE;media=audio;service=urn:x;dst=10.0.0.0/8;proto=17;sport=1;dport=65535;"
      "dir=in;use=2001:db8:2::/64";
  EXPECT_EQ(to_string(*parse_rule(all)), all);
  EXPECT_EQ(parse_rule("use=::/0;proto=tcp")->protocol, Opt<std::uint8_t>(6));
  for (const char* wrong :
       {"", "media=video", "use=", "use=::/0;", "use=::/0;use=::/0", "colour=red;use=::/0",
        "dir=up;use=::/0", "sport=65536;use=::/0", "proto=-1;use=::/0", "media=a b;use=::/0",
        "media=seventeen-letters;use=::/0"}) {
    EXPECT_FALSE(parse_rule(wrong)) << wrong;
  }
  HeapArena arena;
  EXPECT_FALSE(write_block({.rules = {Rule{.media = "a;dir=in", .use = prefix("::/0")}}}, arena));
  EXPECT_FALSE(write_block({.mode = Mode{}}, arena));
}

TEST(Policy, TheCarriersAreOffUnlessEnabledAndNeedTheirIdentifiers) {
  HeapArena arena;
  const Block block = {.directive = Directive::register_address, .mode = Mode::parallel};
  EXPECT_FALSE(to_container(block, {}, arena));
  EXPECT_FALSE(to_option(block, {}, arena));
  const nas_common::DownlinkPcoItem items[] = {*to_container(block, carriers, arena)};
  const nas_common::DownlinkPco options = {.items = items};
  Octets<64> buffer;
  EXPECT_EQ(to_hex(*encode(options, buffer)), "80ff010900f110030101040101");
  EXPECT_EQ(*read_block(*find_block(options, carriers)), block);
  EXPECT_FALSE(find_block(options, {}));
  EXPECT_FALSE(find_block(options, {.enabled = true, .pco_container = 2}));
  EXPECT_FALSE(find_block(options, {.enabled = true, .plmn = *Plmn::parse("001-02")}));

  Block large;
  while (large.rules.push_back(*parse_rule("media=video;use=2001:db8:2::/64"))) continue;
  EXPECT_FALSE(to_container(large, carriers, arena));
  EXPECT_OK(to_option(large, carriers, arena));
  EXPECT_OK(check(carriers));
  EXPECT_FALSE(check(Carriers{.advertisement_option = 24}));
}

}  // namespace
}  // namespace n1n2::test
