// Link, IP, UDP and SCTP layers. Where tshark reads the same form, it confirms the expectation.
#include <algorithm>
#include <random>

#include <gmock/gmock.h>

#include "packets.h"
#include "support/data.h"

namespace n1n2::test {
namespace {

using testing::Each;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;

constexpr int udp_number = 17;

Data packet(const Chunk& header, const Data& payload, const Ports& ports = {}, const Ip& ip = {}) {
  return ipv4(sctp(data_chunk(header, payload), ports), ip);
}

void expect_messages(const Data& file, const Lines& expected) {
  const Found found = read_all(file);
  EXPECT_EQ(found.messages, expected);
  EXPECT_THAT(found.problems, IsEmpty());
}

void expect_messages_as_tshark(const Data& file, const Lines& expected) {
  expect_messages(file, expected);
  EXPECT_EQ(tshark_messages_in(file), expected);
}

std::vector<std::uint32_t> associations(const Found& found) {
  std::vector<std::uint32_t> numbers(found.pdus.size());
  std::ranges::transform(found.pdus, numbers.begin(), &capture::Pdu::association);
  return numbers;
}

TEST(Links, BarePdusOfBaseStationsAreRead) {
  expect_messages(pcap({s1ap()}, 150), {message(1, "s1ap", s1ap())});
  expect_messages(pcap({ngap()}, 152), {message(1, "ngap", ngap())});
  EXPECT_THAT(read_all(pcap({ngap()}, 147), {.user_link_protocol = "ngap"}).messages,
              ElementsAre(message(1, "ngap", ngap())));
}

TEST(Links, AnUnknownLinkTypeIsReportedOnce) {
  EXPECT_THAT(read_all(pcap({ngap(), ngap()}, 105)).problems,
              ElementsAre("warning, frame 1: frames of link type 105 are skipped"));
  EXPECT_THAT(read_all(pcap({ngap()}, 147)).problems, ElementsAre(HasSubstr("protocol is named")));
}

TEST(Links, ExportedPdusKeepTheirEndpoints) {
  const Data tags = binary("000c0004") + "ngap" + binary("00140004c0000201 00170010") +
                    binary("20010db8000000000000000000000002 001900040000c350 001a00040000960c");
  const Data other = binary("000c0004") + "sip" + binary("00 00000000 4142");
  const Data file = pcap({other, tags + big(0, 4) + ngap()}, 252);
  expect_messages_as_tshark(file, {message(2, "ngap", ngap())});
  const capture::Pdu pdu = read_all(file).pdus.at(0);
  EXPECT_EQ(to_string(pdu.source), "192.0.2.1:50000");
  EXPECT_EQ(to_string(pdu.destination), "[2001:db8::2]:38412");
}

TEST(Ip, FragmentsAreJoinedInAnyOrder) {
  const Data first = sctp(data_chunk({.tsn = 1}, long_ngap(200)));
  const Data second = udp(pfcp());
  expect_messages_as_tshark(
      pcap(
          {ipv4(first.substr(160), {.identification = 9, .offset_bytes = 160}),
           ipv6(second.substr(0, 16), {.transport = udp_number, .identification = 9, .more = true}),
           ipv4(first.substr(0, 80), {.identification = 9, .more = true}),
           ipv4(first.substr(0, 80), {.identification = 9, .more = true}),
           ipv4(first.substr(72, 96), {.identification = 9, .offset_bytes = 72, .more = true}),
           ipv6(second.substr(16),
                {.transport = udp_number, .identification = 9, .offset_bytes = 16})}),
      {message(5, "ngap", long_ngap(200)), message(6, "pfcp", pfcp())});
}

TEST(Ip, AStaleFragmentDoesNotJoinALaterPacket) {  // RFC 8200 §4.5
  const Ip head = {.transport = udp_number, .identification = 9, .more = true};
  const Ip tail = {.transport = udp_number, .identification = 9, .offset_bytes = 16};
  std::vector<Data> frames(100);
  frames[0] = ipv4(udp(pfcp(1)).substr(0, 16), head);
  frames[1] = ipv4(udp(pfcp(1), 5060).substr(0, 16), {.transport = udp_number, .more = true});
  frames[98] = ipv4(udp(pfcp(2)).substr(0, 16), head);
  frames[99] = ipv4(udp(pfcp(2)).substr(16), tail);
  const Found found = read_all(pcap(frames));
  EXPECT_THAT(found.messages, ElementsAre(message(100, "pfcp", pfcp(2))));
  EXPECT_THAT(found.problems,
              ElementsAre("warning, frame 1: an IP packet lacks some of its fragments"));
}

TEST(Ip, ExtensionHeadersAndTunnelsArePassedButIcmpQuotationsAreNot) {
  const auto inner = [](int number) { return ipv4(udp(pfcp(number)), {.transport = udp_number}); };
  const Data vxlan = binary("08000000 00000100") + Data(12, '\2') + binary("0800") + inner(3);
  const Data options = binary("3c00 010400000000 1100 010400000000");
  expect_messages_as_tshark(
      pcap({ipv6(options + udp(pfcp(1)), {.transport = 0}),
            ipv4(inner(2), {.transport = 4, .from = 8, .to = 9}),
            ipv4(udp(vxlan, 4789), {.transport = udp_number}),
            ipv4(binary("03030000 00000000") + inner(4), {.transport = 1})}),
      {message(1, "pfcp", pfcp(1)), message(2, "pfcp", pfcp(2)), message(3, "pfcp", pfcp(3))});
}

TEST(Udp, ADatagramMayHoldSeveralMessages) {  // TS 29.274 §5.5.1, TS 29.244 §7.2.2.4.1
  const Data piggybacking = binary("50") + gtpv2(1).substr(1);
  const Data followed = binary("24") + pfcp(1).substr(1);
  const Data gtpv1_echo = binary("32010004 00000000 00010000");
  const Ip ip = {.transport = udp_number};
  expect_messages(
      pcap({ipv4(udp(piggybacking + gtpv2(2), 2123), ip),
            ipv4(udp(followed + pfcp(2), 50000, 8805), ip), ipv4(udp(gtpv1_echo, 2123), ip),
            ipv4(udp(pfcp() + "surplus"), ip) + "padding"}),
      {message(1, "gtpv2", piggybacking), message(1, "gtpv2", gtpv2(2)),
       message(2, "pfcp", followed), message(2, "pfcp", pfcp(2)),
       message(4, "pfcp", pfcp() + "surplus")});
}

TEST(Sctp, BundledFragmentedAndRetransmittedMessagesComeOnceEach) {  // RFC 9260 §6.2, §6.9, §6.10
  const Data large = long_ngap(300);
  const Data sack = chunk(3, 0, binary("00000000 00010000 00000000"));
  const Data head =
      data_chunk({.tsn = 3, .flags = Chunk::first, .in_stream = 2}, large.substr(0, 101));
  const Data body =
      data_chunk({.tsn = 4, .flags = Chunk::middle, .in_stream = 2}, large.substr(101, 99));
  const Data tail = data_chunk({.tsn = 5, .flags = Chunk::last, .in_stream = 2}, large.substr(200));
  const Data second = data_chunk({.tsn = 2, .in_stream = 1}, ngap(2));
  expect_messages_as_tshark(
      pcap({ipv4(sctp(sack + data_chunk({.tsn = 1}, ngap(1)) + second + head)),
            ipv4(sctp(second + tail)), ipv4(sctp(head)),
            ipv4(sctp(body + data_chunk({.tsn = 6, .in_stream = 3}, ngap(3)))), ipv4(sctp(body))}),
      {message(1, "ngap", ngap(1)), message(1, "ngap", ngap(2)), message(4, "ngap", large),
       message(4, "ngap", ngap(3))});
}

TEST(Sctp, TsnsWrapAndAreForgottenOnlyFarBehind) {  // RFC 9260 §1.6
  const Data halves[] = {ngap(1).substr(0, 5), ngap(1).substr(5)};
  expect_messages(
      pcap({packet({.tsn = 0, .flags = Chunk::last}, halves[1]),
            packet({.tsn = 0xffffffff, .flags = Chunk::first}, halves[0]),
            packet({.tsn = 4095}, ngap(2)), packet({.tsn = 0}, ngap(9)),
            packet({.tsn = 4096}, ngap(3)), packet({.tsn = 1'000'000}, ngap(4)),
            packet({.tsn = 7}, ngap(5))}),
      {message(2, "ngap", ngap(1)), message(3, "ngap", ngap(2)), message(5, "ngap", ngap(3)),
       message(6, "ngap", ngap(4)), message(7, "ngap", ngap(5))});
}

TEST(Sctp, NeighbouringUnorderedMessagesStayApart) {  // RFC 9260 §6.6
  constexpr int first = Chunk::unordered | Chunk::first, last = Chunk::unordered | Chunk::last;
  expect_messages(pcap({packet({.tsn = 2, .flags = last, .in_stream = 8}, ngap(1).substr(5)),
                        packet({.tsn = 3, .flags = first}, ngap(2).substr(0, 5)),
                        packet({.tsn = 1, .flags = first}, ngap(1).substr(0, 5)),
                        packet({.tsn = 4, .flags = last}, ngap(2).substr(5))}),
                  {message(3, "ngap", ngap(1)), message(4, "ngap", ngap(2))});
}

TEST(Sctp, InterleavedMessagesAreJoined) {  // RFC 8260 §2.1
  const auto file = [](int port) {
    const auto part = [&](int tsn, int flags, int stream, int ppid_or_number, const Data& payload) {
      const Data header = big(tsn, 4) + big(stream << 16, 4) + big(0, 4) + big(ppid_or_number, 4);
      return ipv4(sctp(chunk(64, flags, header + payload), {.destination = port}));
    };
    return pcap({part(1, Chunk::first, 1, 60, ngap().substr(0, 8)),
                 part(2, Chunk::whole, 2, 18, s1ap()),
                 part(3, Chunk::last, 1, 1, ngap().substr(8))});
  };
  const Lines expected = {message(2, "s1ap", s1ap()), message(3, "ngap", ngap())};
  expect_messages_as_tshark(file(38412), expected);
  // Only the first fragment bears the PPID, and tshark does not remember it.
  expect_messages(file(9000), expected);
}

TEST(Sctp, AWrongPpidIsRecognisedByPort) {  // TS 38.412 §7
  expect_messages_as_tshark(
      pcap({packet({.tsn = 1, .ppid = 0}, ngap()),
            packet({.tsn = 2, .ppid = 0}, s1ap(), {.source = 36412, .destination = 50000}),
            packet({.tsn = 3, .ppid = 60}, ngap(), {.destination = 9000}),
            packet({.tsn = 4, .ppid = 0}, ngap(), {.destination = 9000}),
            packet({.tsn = 5, .ppid = 27}, s1ap(), {.source = 36412, .destination = 36422})}),
      {message(1, "ngap", ngap()), message(2, "s1ap", s1ap()), message(3, "ngap", ngap())});
  expect_messages(pcap({packet({.ppid = 60 << 24}, ngap(), {.destination = 9000})}),
                  {message(1, "ngap", ngap())});
}

TEST(Ports, ARuleOverridesPpidAndRegisteredPort) {
  const auto rule = capture::PortRule::parse("9000=ngap");
  ASSERT_OK(rule);
  const Found found = read_all(pcap({packet({.ppid = 18}, ngap(), {.destination = 9000}),
                                     ipv4(udp(pfcp(), 2123), {.transport = udp_number})}),
                               {.ports = {*rule, {2123, "pfcp"}, {1, "http"}}});
  EXPECT_THAT(found.messages, ElementsAre(message(1, "ngap", ngap()), message(2, "pfcp", pfcp())));
  EXPECT_THAT(found.problems, ElementsAre(HasSubstr("\"http\" is ignored")));
  for (const char* text : {"", "9000", "=ngap", "65536=ngap", "-1=ngap", "9000=", "9000=http"}) {
    EXPECT_FALSE(capture::PortRule::parse(text)) << text;
  }
}

TEST(Sctp, AMultiHomedAssociationIsOneOnEveryPath) {  // RFC 9260 §6.4
  const Ports back = {.source = 38412, .destination = 50000, .tag = 8};
  const Found found = read_all(pcap({packet({.tsn = 1, .stream = 5}, ngap(1)),
                                     packet({.tsn = 1}, ngap(2), {.tag = 9}, {.from = 5}),
                                     packet({.tsn = 1}, ngap(1), {}, {.from = 11, .to = 12}),
                                     packet({.tsn = 1}, ngap(3), back, {.from = 12, .to = 11}),
                                     packet({.tsn = 2}, ngap(4), back, {.from = 2, .to = 1}),
                                     packet({.tsn = 1}, ngap(5), {.tag = 10})}));
  EXPECT_THAT(associations(found), ElementsAre(1, 2, 1, 1, 3));
  const capture::Pdu& first = found.pdus.at(0);
  EXPECT_EQ(to_string(first.source), "192.0.2.1:50000");
  EXPECT_EQ(to_string(first.destination), "192.0.2.2:38412");
  EXPECT_EQ(first.stream, 5);
}

TEST(Sctp, AHandshakeStartsAnAssociationAfresh) {  // RFC 9260 §5.1
  const Ports back = {.source = 38412, .destination = 50000, .tag = 8};
  const Data init_ack = ipv4(sctp(chunk(2, 0, binary("00000007 00010000 00020002 00000001")), back),
                             {.from = 2, .to = 1});
  EXPECT_THAT(associations(read_all(pcap({init_ack, init_ack, packet({}, ngap()),
                                          packet({}, ngap(), back, {.from = 12, .to = 11}),
                                          init_ack, packet({}, ngap())}))),
              ElementsAre(1, 1, 2));
}

TEST(Sctp, PacketsMadeByHandAreNotTakenForRetransmissions) {
  expect_messages(
      pcap({packet({.tsn = 0}, ngap(1), {.tag = 0}), packet({.tsn = 0}, ngap(2), {.tag = 0})}),
      {message(1, "ngap", ngap(1)), message(2, "ngap", ngap(2))});
}

TEST(Losses, MessagesCutByTheSnapLengthOrMissingFragmentsAreReported) {
  const Found found = read_all(
      pcap({packet({.tsn = 1}, ngap()).substr(0, 55),
            ipv4(udp(pfcp()), {.transport = udp_number}).substr(0, 35),
            packet({.tsn = 2, .flags = Chunk::first}, ngap()), packet({.tsn = 1}, ngap())}));
  EXPECT_THAT(found.messages, ElementsAre(message(4, "ngap", ngap())));
  EXPECT_THAT(found.problems,
              ElementsAre("warning, frame 1: only part of this ngap message was captured",
                          "warning, frame 2: only part of this pfcp message was captured",
                          "warning, frame 3: an SCTP message lacks some of its fragments"));
}

TEST(Limits, TheOldestFragmentsGiveWay) {
  const Data part(1000, 'x');
  std::vector<Data> frames;
  frames.reserve(4);
  for (int stream = 0; stream < 3; ++stream) {
    frames.push_back(packet({.tsn = stream * 2U, .flags = Chunk::first, .stream = stream}, part));
  }
  frames.push_back(packet({.tsn = 5, .flags = Chunk::last, .stream = 2}, part));
  const Found found = read_all(pcap(frames), {.limits = {.fragment_bytes = 4000}});
  EXPECT_THAT(found.messages, ElementsAre(message(4, "ngap", part + part)));
  EXPECT_THAT(found.problems, ElementsAre(HasSubstr("frame 1: an SCTP message was dropped"),
                                          HasSubstr("frame 2: an SCTP message lacks")));
}

TEST(Limits, AnEndlessMessageIsDropped) {
  std::vector<Data> frames = {packet({.tsn = 0, .flags = Chunk::first}, "x")};
  for (std::uint32_t tsn = 1; tsn <= 18; ++tsn) {
    frames.push_back(packet({.tsn = tsn, .flags = Chunk::middle}, Data(60000, 'x')));
  }
  EXPECT_THAT(read_all(pcap(frames)).problems, ElementsAre(HasSubstr("limit of 1048576 bytes")));
}

TEST(Limits, TheIdlestAssociationIsForgotten) {
  const auto from = [](std::uint32_t tag) { return packet({}, ngap(), {.tag = tag}); };
  const Data file = pcap({from(1), from(2), from(1), from(3), from(1), from(2)});
  EXPECT_THAT(associations(read_all(file)), ElementsAre(1, 2, 3));
  EXPECT_THAT(associations(read_all(file, {.limits = {.sctp_directions = 2}})),
              ElementsAre(1, 2, 3, 4));
}

TEST(Sctp, ShuffledAndRepeatedFragmentsGiveEachMessageOnce) {
  for (unsigned seed = 0; seed < 20; ++seed) {
    SCOPED_TRACE(seed);
    std::mt19937 random(seed);
    std::vector<Data> frames;
    Lines sent;
    std::uint32_t tsn = 0xfffffff0;
    for (int number = 0; number < 8; ++number) {
      const Data whole = long_ngap(130 + random() % 200);
      sent.push_back(hex(whole));
      for (std::size_t offset = 0, size = 0; offset < whole.size(); offset += size) {
        size = 1 + random() % 150;
        const int flags = (offset == 0 ? Chunk::first : 0) |
                          (offset + size >= whole.size() ? Chunk::last : 0) |
                          (number % 2 == 0 ? Chunk::unordered : 0);
        frames.insert(frames.end(), 1 + random() % 2,
                      packet({.tsn = tsn++, .flags = flags, .in_stream = number},
                             whole.substr(offset, size)));
      }
    }
    std::ranges::shuffle(frames, random);
    Found found = read_all(pcap(frames));
    for (std::string& line : found.messages) line.erase(0, line.rfind(' ') + 1);
    EXPECT_THAT(found.messages, testing::UnorderedElementsAreArray(sent));
    EXPECT_THAT(found.problems, IsEmpty());
  }
}

TEST(Losses, ADamagedFrameDoesNotAffectTheNext) {
  const Data chunks = data_chunk({.flags = Chunk::first}, ngap()) + data_chunk({.tsn = 2}, ngap()) +
                      chunk(2, 0, big(9, 4)) + chunk(64, Chunk::last, Data(20, '\1'));
  const Data samples[] = {
      ipv4(sctp(chunks)), ipv6(sctp(chunks), {.identification = 1}),
      ipv6(udp(pfcp()), {.transport = udp_number, .identification = 1, .more = true}),
      ipv4(ipv4(udp(gtpv2(), 2123), {.transport = udp_number}), {.transport = 4})};
  std::mt19937 random(1);
  std::vector<Data> frames;
  for (int round = 0; round < 5000; ++round) {
    Data& frame = frames.emplace_back(samples[round % 4]);
    for (int edit = 0; edit < 3; ++edit)
      frame[random() % frame.size()] = static_cast<char>(random() >> random() % 32);
    if (round % 3 == 0) frame.resize(random() % frame.size());
  }
  frames.push_back(packet({}, ngap(), {.source = 1, .tag = 0xabcdef}));
  const Found found = read_all(pcap(frames));
  ASSERT_THAT(found.messages, testing::Not(IsEmpty()));
  EXPECT_EQ(found.messages.back(), message(frames.size(), "ngap", ngap()));
  EXPECT_THAT(found.problems, Each(testing::StartsWith("warning, frame ")));
}

}  // namespace
}  // namespace n1n2::test
