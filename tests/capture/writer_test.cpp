#include <csignal>

#include <fcntl.h>
#include <gmock/gmock.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "packets.h"
#include "support/data.h"
#include "support/tshark.h"

namespace n1n2::test {
namespace {

namespace fs = std::filesystem;
using namespace std::chrono_literals;
using capture::NetworkWriter;
using capture::OutputFile;
using capture::PduWriter;
using testing::ElementsAre;
using testing::IsEmpty;

std::vector<std::uint8_t> bytes(const Data& message) { return {message.begin(), message.end()}; }

std::ptrdiff_t files_in(const ScratchDir& folder) {
  return std::distance(fs::directory_iterator(folder / ""), {});
}

Status replace(const fs::path& path, std::string_view contents) {
  auto file = OutputFile::create(path);
  if (!file) return file.error();
  file->write(contents);
  return file->commit();
}

TEST(PduWriter, TsharkReadsEveryProtocolWithoutSettings) {
  const std::pair<const char*, Data> messages[] = {{"ngap", ngap()},
                                                   {"s1ap", s1ap()},
                                                   {"nas5gs", binary("7e0043")},
                                                   {"naseps", binary("5201c2")},
                                                   {"naseps", binary("270102030405 074a")},
                                                   {"gtpv2", gtpv2()},
                                                   {"pfcp", pfcp()}};
  const ScratchDir folder;
  auto writer = PduWriter::create(folder / "out.pcap");
  ASSERT_OK(writer);
  Lines written;
  for (const auto& [protocol, contents] : messages) {
    ASSERT_OK(writer->write(protocol, bytes(contents), 1500ms));
    written.push_back(message(written.size() + 1, protocol, contents));
  }
  EXPECT_EQ(writer->write("http", bytes(ngap())).error().code(), ErrorCode::not_found);
  EXPECT_EQ(writer->write("ngap", bytes(ngap()), -1s).error().code(), ErrorCode::out_of_range);
  EXPECT_EQ(writer->write("ngap", bytes(Data(262144, 'x'))).error().code(),
            ErrorCode::limit_exceeded);
  ASSERT_OK(writer->commit());

  EXPECT_THAT(tshark::complaints(folder / "out.pcap"), IsEmpty());
  Lines names;
  for (const auto& frame :
       tshark::fields(folder / "out.pcap", {"_ws.col.Info", "frame.time_epoch"})) {
    names.push_back(frame[0]);
    EXPECT_EQ(frame[1], "1.500000000");
  }
  EXPECT_THAT(
      names,
      ElementsAre("UEContextReleaseComplete", "UEContextReleaseComplete", "Registration complete",
                  "Activate default EPS bearer context accept", "Tracking area update complete",
                  "Echo Request", "PFCP Heartbeat Request"));
  EXPECT_EQ(read_all(read_file(folder / "out.pcap")).messages, written);
}

void write_exchange(const fs::path& path) {
  auto writer = NetworkWriter::create(path);
  ASSERT_OK(writer);
  const Ipv4Address gnb = writer->add_node(), amf = writer->add_node(), other = writer->add_node();
  ASSERT_OK(writer->write({1ms, gnb, amf, "ngap", 1}, bytes(ngap(1))));
  ASSERT_OK(writer->write({2ms, other, amf, "ngap", 1}, bytes(ngap(2))));
  ASSERT_OK(writer->write({3ms, amf, gnb, "ngap", 0}, bytes(long_ngap(3000))));
  ASSERT_OK(writer->write({4ms, gnb, amf, "ngap", 1}, bytes(ngap(3))));
  ASSERT_OK(writer->write({5ms, gnb, amf, "ngap", 2}, bytes(ngap(4))));
  ASSERT_OK(writer->write({6ms, gnb, amf, "s1ap", 1}, bytes(s1ap())));
  writer->end_association(amf, gnb);
  ASSERT_OK(writer->write({7ms, gnb, amf, "ngap", 1}, bytes(ngap(5))));
  ASSERT_OK(writer->write({8ms, amf, other, "gtpv2"}, bytes(gtpv2())));
  ASSERT_OK(writer->write({3600s, amf, other, "pfcp"}, bytes(pfcp())));
  ASSERT_OK(writer->commit());
}

TEST(NetworkWriter, TsharkFindsEveryMessageAndNoFault) {
  const ScratchDir folder;
  const fs::path path = folder / "out.pcap";
  write_exchange(path);
  const Lines expected = {message(1, "ngap", ngap(1)),         message(2, "ngap", ngap(2)),
                          message(5, "ngap", long_ngap(3000)), message(6, "ngap", ngap(3)),
                          message(7, "ngap", ngap(4)),         message(8, "s1ap", s1ap()),
                          message(9, "ngap", ngap(5)),         message(10, "gtpv2", gtpv2()),
                          message(11, "pfcp", pfcp())};
  EXPECT_EQ(tshark_messages(path), expected);
  EXPECT_THAT(tshark::complaints(path), IsEmpty());

  const Found found = read_all(read_file(path));
  EXPECT_EQ(found.messages, expected);
  std::string associations;
  for (const capture::Pdu& pdu : found.pdus) associations += std::to_string(pdu.association);
  EXPECT_EQ(associations, "121113400");
}

TEST(NetworkWriter, ChecksumsAndSequenceNumbersAreRight) {  // RFC 9260 §6.5, §6.8, §6.9
  const ScratchDir folder;
  write_exchange(folder / "out.pcap");
  Lines rows;
  for (const auto& frame :
       tshark::fields(folder / "out.pcap",
                      {"frame.time_epoch", "ip.src", "ip.dst", "ip.len", "ip.checksum.status",
                       "udp.checksum.status", "sctp.checksum.status", "sctp.data_payload_proto_id",
                       "sctp.data_tsn_raw", "sctp.data_sid", "sctp.data_ssn"},
                      {"-o", "sctp.checksum:CRC-32C", "-o", "ip.check_checksum:TRUE", "-o",
                       "udp.check_checksum:TRUE"})) {
    std::string& row = rows.emplace_back();
    for (const std::string& cell : frame) row += cell.empty() ? "" : cell + " ";
  }
  // A checksum's status is 1 when it is good.
  EXPECT_THAT(rows, ElementsAre("0.001000000 10.0.0.1 10.0.0.2 68 1 1 60 0 0x0001 0 ",
                                "0.002000000 10.0.0.3 10.0.0.2 68 1 1 60 0 0x0001 0 ",
                                "0.003000000 10.0.0.2 10.0.0.1 1500 1 1 60 0 0x0000 0 ",
                                "0.003000000 10.0.0.2 10.0.0.1 1500 1 1 60 1 0x0000 0 ",
                                "0.003000000 10.0.0.2 10.0.0.1 160 1 1 60 2 0x0000 0 ",
                                "0.004000000 10.0.0.1 10.0.0.2 68 1 1 60 1 0x0001 1 ",
                                "0.005000000 10.0.0.1 10.0.0.2 68 1 1 60 2 0x0002 0 ",
                                "0.006000000 10.0.0.1 10.0.0.2 68 1 1 18 0 0x0001 0 ",
                                "0.007000000 10.0.0.1 10.0.0.2 68 1 1 60 0 0x0001 0 ",
                                "0.008000000 10.0.0.2 10.0.0.3 41 1 1 ",
                                "3600.000000000 10.0.0.2 10.0.0.3 44 1 1 "));
}

TEST(NetworkWriter, RefusesWhatCannotTravelAndWritesNothingOfIt) {
  const ScratchDir folder;
  auto writer = NetworkWriter::create(folder / "out.pcap");
  ASSERT_OK(writer);
  EXPECT_FALSE(writer->write({.protocol = "nas5gs"}, octets("7e0043")));
  EXPECT_FALSE(writer->write({.protocol = "http"}, octets("7e0043")));
  EXPECT_FALSE(writer->write({.protocol = "ngap"}, {}));
  EXPECT_FALSE(writer->write({.protocol = "pfcp"}, bytes(Data(65508, 'x'))));
  EXPECT_FALSE(writer->write({.protocol = "ngap"}, bytes(Data(capture::max_pdu_bytes + 1, 'x'))));
  const Data largest(capture::max_pdu_bytes, 'x');
  ASSERT_OK(writer->write({.protocol = "ngap"}, bytes(largest)));
  ASSERT_OK(writer->commit());
  EXPECT_TRUE(read_all(read_file(folder / "out.pcap")).messages ==
              Lines{message(723, "ngap", largest)});
}

TEST(OutputFile, TheOldFileStaysUntilCommit) {
  const ScratchDir folder;
  write_file(folder / "out", "old");
  fs::permissions(folder / "out", fs::perms(0640));
  {
    auto abandoned = OutputFile::create(folder / "out");
    ASSERT_OK(abandoned);
    abandoned->write(Data(100'000, 'x'));
    ASSERT_OK(replace(folder / "other", "beside it"));
  }
  EXPECT_EQ(read_file(folder / "out"), "old");
  EXPECT_EQ(files_in(folder), 2);

  ASSERT_OK(replace(folder / "out", "new"));
  EXPECT_EQ(read_file(folder / "out"), "new");
  EXPECT_EQ(fs::status(folder / "out").permissions(), fs::perms(0640));
  EXPECT_EQ(files_in(folder), 2);
}

TEST(OutputFile, AFailedWriteLeavesTheOldFile) {
  const ScratchDir folder;
  write_file(folder / "out", "old");
  rlimit usual = {};
  getrlimit(RLIMIT_FSIZE, &usual);
  const rlimit small = {1000, usual.rlim_max};
  const auto handler = std::signal(SIGXFSZ, SIG_IGN);
  setrlimit(RLIMIT_FSIZE, &small);
  const Status status = replace(folder / "out", Data(2000, 'x'));
  setrlimit(RLIMIT_FSIZE, &usual);
  std::signal(SIGXFSZ, handler);

  ASSERT_FALSE(status);
  EXPECT_EQ(status.error().message(), "File too large");
  EXPECT_EQ(read_file(folder / "out"), "old");
  EXPECT_EQ(files_in(folder), 1);
  EXPECT_EQ(replace(folder / "absent/out", "").error().message(), "No such file or directory");
  EXPECT_EQ(replace(folder / "", "").error().message(), "Is a directory");
}

TEST(OutputFile, ALinkIsFollowed) {
  const ScratchDir folder;
  fs::create_symlink("target", folder / "link");
  ASSERT_OK(replace(folder / "link", "new"));
  EXPECT_TRUE(fs::is_symlink(folder / "link"));
  EXPECT_EQ(read_file(folder / "target"), "new");
}

TEST(OutputFile, PipesAndOpenDescriptorsAreWrittenInPlace) {
  const ScratchDir folder;
  ASSERT_EQ(mkfifo((folder / "pipe").c_str(), 0600), 0);
  const int pipe_end = open((folder / "pipe").c_str(), O_RDONLY | O_NONBLOCK);
  ASSERT_OK(replace(folder / "pipe", "new"));
  char received[8] = {};
  EXPECT_EQ(read(pipe_end, received, sizeof received), 3);
  EXPECT_TRUE(fs::is_fifo(folder / "pipe"));
  close(pipe_end);

  write_file(folder / "log", "old ");
  const int log = open((folder / "log").c_str(), O_WRONLY | O_APPEND);
  ASSERT_OK(replace("/dev/fd/" + std::to_string(log), "new"));
  EXPECT_EQ(read_file(folder / "log"), "old new");
  close(log);

  testing::internal::CaptureStdout();
  const Status status = replace("-", "new");
  EXPECT_EQ(testing::internal::GetCapturedStdout(), "new");
  EXPECT_OK(status);
}

}  // namespace
}  // namespace n1n2::test
