// The pcap and pcapng formats, gzip, pipes, and captures from other stacks.
#include <algorithm>
#include <random>
#include <sstream>

#include <gmock/gmock.h>
#include <unistd.h>

#include "packets.h"
#include "support/data.h"
#include "support/process.h"

namespace n1n2::test {
namespace {

using namespace std::chrono_literals;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;

Data heartbeat(int number) { return ipv4(udp(pfcp(number)), {.transport = 17}); }

Data gzipped(const Data& contents) { return run({"gzip"}, contents).out; }

/// Blocks in one byte order.
struct Pcapng {
  Data (*field)(std::uint64_t, int) = little;

  Data block(std::uint32_t type, Data body) const {
    body.append(-body.size() % 4, '\0');
    return field(type, 4) + field(body.size() + 12, 4) + body + field(body.size() + 12, 4);
  }
  Data section() const {
    return block(0x0a0d0d0a, field(0x1a2b3c4d, 4) + field(1, 2) + field(0, 2) + field(~0ULL, 8));
  }
  Data interface(int link, int snap_length = 0, const Data& options = {}) const {
    return block(1, field(link, 2) + field(0, 2) + field(snap_length, 4) + options);
  }
  Data packet(int interface, const Data& frame, std::uint64_t ticks = 0, int type = 6) const {
    return block(type, (type == 6 ? field(interface, 4) : field(interface, 2) + field(9, 2)) +
                           field(ticks >> 32, 4) + field(ticks, 4) + field(frame.size(), 4) +
                           field(frame.size(), 4) + frame);
  }
};

const Pcapng ng;

Data three_heartbeats_ng() {
  return ng.section() + ng.interface(101) + ng.packet(0, heartbeat(1)) +
         ng.packet(0, heartbeat(2)) + ng.packet(0, heartbeat(3));
}

Data three_heartbeats() { return pcap({heartbeat(1), heartbeat(2), heartbeat(3)}); }

Lines heartbeats(int count) {
  Lines lines;
  for (int frame = 1; frame <= count; ++frame) lines.push_back(message(frame, "pfcp", pfcp(frame)));
  return lines;
}

TEST(Pcapng, EachInterfaceHasItsOwnLinkTypeAndSnapLength) {
  const Data macs(12, '\2');
  const Data ip = heartbeat(1);
  const Data ip6 = ipv6(udp(pfcp(1)), {.transport = 17});
  const std::pair<int, Data> links[] = {
      {1, macs + binary("0800") + ip + "trailer"},
      {1, macs + binary("88a8 0001 8100 0002 86dd") + ip6},
      {113, binary("0000 0304 0006 0000000000000000 0800") + ip},
      {113, binary("0000 0001 0006 0000000000000000 8100 0002 0800") + ip},
      {276, binary("86dd 0000 00000001 0304 00 06 0000000000000000") + ip6},
      {0, little(2, 4) + ip},
      {0, little(30, 4) + ip6},
      {108, big(2, 4) + ip},
      {101, ip6},
      {228, ip},
      {229, ip6},
      {252, binary("000c0004") + "ip" + binary("0000 00000000") + ip},
      {248, sctp(data_chunk({}, ngap()))}};
  Data file = ng.section();
  Lines expected;
  int index = 0;
  for (const auto& [link, frame] : links) {
    file += ng.interface(link, 2000 + index) + ng.packet(index, frame);
    ++index;
    expected.push_back(link == 248 ? message(index, "ngap", ngap())
                                   : message(index, "pfcp", pfcp(1)));
  }
  EXPECT_EQ(read_all(file).messages, expected);
  EXPECT_EQ(tshark_messages_in(file), expected);
}

TEST(Pcapng, FramesAreNumberedAsInWiresharkAcrossSectionsAndKindsOfBlock) {
  const Pcapng other = {big};
  const Data names = ng.block(4, little(0, 4));
  const Data custom = ng.block(0xbad, little(32473, 4) + "data");
  const Data file = ng.section() + ng.interface(101) + ng.packet(0, heartbeat(1)) + names +
                    ng.block(3, little(heartbeat(2).size(), 4) + heartbeat(2)) + custom +
                    other.section() + other.interface(152) + other.interface(150) +
                    other.packet(0, ngap()) + other.packet(1, s1ap(), 0, 2);
  const Lines expected = {message(1, "pfcp", pfcp(1)), message(2, "pfcp", pfcp(2)),
                          message(4, "ngap", ngap()), message(5, "s1ap", s1ap())};
  EXPECT_EQ(read_all(file).messages, expected);
  EXPECT_EQ(tshark_messages_in(file), expected);
}

TEST(Times, FollowEachFilesResolutionAndOffset) {
  const Found found = read_all(
      ng.section() + ng.interface(152) + ng.interface(152, 0, binary("09000100 09000000")) +
      ng.interface(152, 0, binary("09000100 8a000000 0e000800") + little(100, 8)) +
      ng.packet(0, ngap(), 1'700'000'000'000'001) +
      ng.packet(1, ngap(), 1'700'000'000'000'000'001) + ng.packet(2, ngap(), 1024 + 512));
  ASSERT_EQ(found.pdus.size(), 3);
  EXPECT_EQ(found.pdus[0].time, 1'700'000'000s + 1us);
  EXPECT_EQ(found.pdus[1].time, 1'700'000'000s + 1ns);
  EXPECT_EQ(found.pdus[2].time, 101s + 500ms);

  const Data rest = binary("00020004 00000000 00000000 0000ffff 00000098 00000002 00000005") +
                    big(ngap().size(), 4) + big(ngap().size(), 4) + ngap();
  EXPECT_EQ(read_all(binary("a1b2c3d4") + rest).pdus.at(0).time, 2s + 5us);
  EXPECT_EQ(read_all(binary("a1b23c4d") + rest).pdus.at(0).time, 2s + 5ns);
}

TEST(Files, OneCutShortGivesWhatItHoldsAndAWarning) {
  for (const auto& [file, record_bytes] :
       {std::pair(three_heartbeats(), 16 + heartbeat(1).size()),
        std::pair(three_heartbeats_ng(), 32 + heartbeat(1).size())}) {
    for (std::size_t lost = 1; lost < record_bytes; ++lost) {
      const Found found = read_all(file.substr(0, file.size() - lost));
      EXPECT_EQ(found.messages, heartbeats(2));
      EXPECT_THAT(found.problems, ElementsAre("warning, the capture is cut short after frame 2"));
    }
  }
  EXPECT_THAT(read_all(pcap({})).problems, IsEmpty());
}

TEST(Files, ABarePduCutByTheSnapLengthIsReported) {
  Data file = pcap({ngap()}, 152);
  file.replace(36, 4, little(500, 4));
  EXPECT_THAT(read_all(file).problems, ElementsAre(HasSubstr("only part of this ngap message")));
}

TEST(Files, DamageStopsReadingAndIsNamed) {
  const Data packet = ng.packet(0, heartbeat(4));
  const std::pair<Data, const char*> cases[] = {
      {three_heartbeats() + Data(16, '\xff'), "over the limit of 16777216"},
      {three_heartbeats_ng() + Data(16, '\0'), "a block has a length of 0"},
      {three_heartbeats_ng() + packet.substr(0, packet.size() - 1) + "x", "two lengths differ"},
      {three_heartbeats_ng() + Data(packet).replace(20, 1, "\xff"), "overruns its block"},
      {three_heartbeats_ng() + ng.packet(1, heartbeat(4)), "not described"},
      {three_heartbeats_ng() + ng.interface(1, 0, binary("09000100 7f000000")), "time resolution"},
      {three_heartbeats_ng() + ng.interface(1) + ng.interface(1), "more than 2 interfaces"}};
  for (const auto& [file, cause] : cases) {
    const Found found = read_all(file + packet, {.limits = {.interfaces = 2}});
    EXPECT_EQ(found.messages, heartbeats(3));
    ASSERT_THAT(found.problems, ElementsAre(HasSubstr(cause)));
    EXPECT_THAT(found.problems[0], HasSubstr("unreadable, the capture is damaged after frame 3"));
  }
}

TEST(Files, RandomDamageSparesTheFramesBeforeIt) {
  const Data sound = three_heartbeats_ng();
  const Data more = ng.section() + ng.interface(252, 9, binary("09000100 09000000")) +
                    ng.packet(0, binary("000c0004") + "ngap" + big(0, 4) + ngap()) +
                    ng.block(3, little(4, 4) + "data");
  std::mt19937 random(1);
  for (int round = 0; round < 2000; ++round) {
    Data file = sound + more;
    for (int edit = 0; edit < 2; ++edit) {
      file[sound.size() + random() % more.size()] = static_cast<char>(random() >> random() % 32);
    }
    Lines messages = read_all(file).messages;
    messages.resize(3);
    ASSERT_EQ(messages, heartbeats(3)) << hex(file);
  }
}

TEST(Gzip, CapturesAndTextAreUnpacked) {
  const Data file = three_heartbeats_ng();
  const Found joined = read_all(gzipped(file.substr(0, 70)) + gzipped(file.substr(70)));
  EXPECT_EQ(joined.messages, heartbeats(3));
  EXPECT_THAT(joined.problems, IsEmpty());
  EXPECT_THAT(read_all(gzipped("7e0043\n")).messages, ElementsAre("1 hex 7e0043"));

  const Data large(200'000, 'x');
  EXPECT_TRUE(read_all(gzipped(pcap({large, large}, 152))).messages ==
              Lines({message(1, "ngap", large), message(2, "ngap", large)}));
}

TEST(Gzip, CutOrDamagedDataIsReported) {
  Data packed = gzipped(three_heartbeats());
  const Found cut = read_all(packed.substr(0, packed.size() - 4));
  EXPECT_EQ(cut.messages, heartbeats(3));
  EXPECT_THAT(cut.problems, ElementsAre("warning, the capture is cut short after frame 3"));
  packed[packed.size() - 5] ^= 1;
  EXPECT_THAT(read_all(packed).problems, ElementsAre("unreadable, the gzip data is damaged"));
}

TEST(Input, APipeIsSniffedWithoutLossAndFollowedAsItIsWritten) {
  const Data file = three_heartbeats();
  const std::size_t split = file.size() - 10;
  for (const bool packed : {false, true}) {
    int ends[2];
    ASSERT_EQ(pipe(ends), 0);
    const auto send = [&](const Data& part) {
      const Data bytes = packed ? gzipped(part) : part;
      ASSERT_EQ(write(ends[1], bytes.data(), bytes.size()), std::ssize(bytes));
    };
    const int standard_input = dup(STDIN_FILENO);
    dup2(ends[0], STDIN_FILENO);
    auto input = capture::Input::open("-");
    dup2(standard_input, STDIN_FILENO);
    ASSERT_OK(input);
    EXPECT_FALSE(input->size_bytes());

    send(file.substr(0, split));
    ASSERT_TRUE(is_capture(*input));
    const auto reader = read_capture(*input, {});
    for (const std::uint64_t frame : {1, 2, 3}) {
      if (frame == 3) send(file.substr(split));
      const capture::Pdu* pdu = reader->next();
      ASSERT_NE(pdu, nullptr);
      EXPECT_EQ(pdu->frame, frame);
    }
    for (const int descriptor : {ends[0], ends[1], standard_input}) close(descriptor);
    EXPECT_EQ(reader->next(), nullptr);
  }
}

TEST(Input, SaysWhyAFileCannotBeReadAndHowFarItHasBeen) {
  const ScratchDir folder;
  EXPECT_EQ(capture::Input::open(folder / "absent").error().message(), "No such file or directory");
  EXPECT_EQ(capture::Input::open(folder / "").error().message(), "Is a directory");

  write_file(folder / "text", "\n\r\r\n7e0043 7e0043\n");
  auto input = capture::Input::open(folder / "text");
  ASSERT_OK(input);
  EXPECT_EQ(input->size_bytes(), 18);
  Lines problems;
  const auto note = [&](const capture::Problem& problem) { problems.push_back(problem.cause); };
  EXPECT_EQ(read_capture(*input, note)->next(), nullptr);
  EXPECT_THAT(problems, ElementsAre("not a pcap or pcapng file"));
  EXPECT_EQ(input->position_bytes(), 0);
  EXPECT_THAT(read_all(*input).messages, ElementsAre("3 hex 7e00437e0043"));
  EXPECT_EQ(input->position_bytes(), 18);
}

// tshark takes long to start, so it reads all the files joined. We read each as it is.
TEST(RealCaptures, HoldTheSameMessagesInTheSameFramesAsTsharkFinds) {
  N1N2_NEEDS(traffic_dir);
  Lines files;
  for (const auto& entry : std::filesystem::directory_iterator(traffic_dir() / "captures")) {
    files.push_back(entry.path());
  }
  std::ranges::sort(files);
  const auto run_on_files = [&](Lines command) {
    command.insert(command.end(), files.begin(), files.end());
    const Finished finished = run(command);
    EXPECT_EQ(finished.status, 0) << finished.err;
    return finished.out;
  };
  const ScratchDir folder;
  run_on_files({"mergecap", "-a", "-w", folder / "all.pcapng"});
  std::istringstream counts(run_on_files({"capinfos", "-T", "-r", "-c"}));
  const Lines theirs = tshark_messages(folder / "all.pcapng");

  auto next = theirs.begin();
  std::uint64_t frames_before = 0;
  for (const std::string& file : files) {
    std::uint64_t frames = 0;
    counts.ignore(std::ssize(file) + 1, '\t') >> frames;
    counts.ignore();
    Lines expected;
    for (; next != theirs.end() && std::stoull(*next) <= frames_before + frames; ++next) {
      expected.push_back(std::to_string(std::stoull(*next) - frames_before) +
                         next->substr(next->find(' ')));
    }
    frames_before += frames;

    auto input = capture::Input::open(file);
    ASSERT_OK(input);
    const Found found = read_all(*input);
    EXPECT_THAT(expected, testing::Not(IsEmpty())) << file;
    const auto [ours, other] = std::ranges::mismatch(found.messages, expected);
    EXPECT_EQ(ours == found.messages.end() ? "none" : *ours,
              other == expected.end() ? "none" : *other)
        << file;
    EXPECT_THAT(found.problems, IsEmpty()) << file;
  }
  EXPECT_TRUE(!files.empty() && next == theirs.end());
  std::printf("Compared %zu messages in %zu files.\n", theirs.size(), files.size());
}

}  // namespace
}  // namespace n1n2::test
