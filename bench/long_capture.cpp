// Writes a capture of any length, by playing short ones over and over:
//
//   n1n2-long-capture 100 long.pcap trace.pcap...     # 100 MB
//
// Each playing has new SCTP associations and later times, so that nothing is a retransmission.
#include <charconv>
#include <iostream>
#include <map>
#include <set>
#include <string>
#include <vector>

#include <n1n2/capture.h>

namespace {

using namespace n1n2;

struct Recorded {
  capture::NetworkWriter::Envelope envelope;
  std::vector<std::uint8_t> bytes;
};

struct Recording {
  std::vector<Recorded> messages;
  std::set<std::pair<std::uint32_t, std::uint32_t>> associations;
};

template <class T>
T checked(T result, const std::string& path) {
  if (!result) throw std::runtime_error(path + ": " + result.error().message());
  return result;
}

/// Captures without addresses are left out: they do not say who sent what.
Recording record(const std::string& path, capture::NetworkWriter& writer) {
  Result<capture::Input> input = checked(capture::Input::open(path), path);
  const auto reader = capture::read_capture(*input, {});
  std::map<std::string, Ipv4Address> nodes;
  const auto node_at = [&](const capture::Endpoint& end, bool by_port) {
    const auto [node, is_new] =
        nodes.try_emplace(by_port ? to_string(end) : to_string(end.address));
    if (is_new) node->second = writer.add_node();
    return node->second;
  };
  Recording recording;
  while (const capture::Pdu* pdu = reader->next()) {
    if (pdu->source == pdu->destination) continue;
    const bool is_sctp = pdu->association != 0;
    const Ipv4Address from = node_at(pdu->source, is_sctp);
    const Ipv4Address to = node_at(pdu->destination, is_sctp);
    if (is_sctp) recording.associations.emplace(from.number(), to.number());
    recording.messages.push_back(
        {{{}, from, to, pdu->protocol, pdu->stream}, {pdu->bytes.begin(), pdu->bytes.end()}});
  }
  return recording;
}

void write(std::uint64_t size_bytes, const std::string& path, std::span<char*> sources) {
  // What a frame adds to its message: its record's header, IP, and SCTP or UDP.
  constexpr std::size_t sctp_overhead_bytes = 16 + 20 + 28;
  constexpr std::size_t udp_overhead_bytes = 16 + 20 + 8;
  Result<capture::NetworkWriter> writer = checked(capture::NetworkWriter::create(path), path);
  std::vector<Recording> recordings;
  for (const char* source : sources) recordings.push_back(record(source, *writer));
  std::erase_if(recordings, [](const Recording& recording) { return recording.messages.empty(); });
  if (recordings.empty()) throw std::runtime_error("the captures hold no messages with addresses");

  capture::Time now{};
  for (std::uint64_t written = 0, round = 0; written < size_bytes; ++round) {
    Recording& recording = recordings[round % recordings.size()];
    for (Recorded& message : recording.messages) {
      message.envelope.time = now += std::chrono::microseconds(100);
      (void)checked(writer->write(message.envelope, message.bytes), path);
      written +=
          message.bytes.size() +
          (message.envelope.protocol.ends_with("ap") ? sctp_overhead_bytes : udp_overhead_bytes);
    }
    for (const auto& [from, to] : recording.associations)
      writer->end_association(Ipv4Address::of(from), Ipv4Address::of(to));
  }
  (void)checked(writer->commit(), path);
}

}  // namespace

int main(int argc, char** argv) try {
  const std::span<char*> arguments(argv, argc);
  const std::string_view size = argc > 3 ? arguments[1] : "";
  std::uint32_t megabytes = 0;
  if (std::from_chars(size.begin(), size.end(), megabytes).ptr != size.end() || megabytes == 0) {
    throw std::runtime_error("usage: n1n2-long-capture MEGABYTES OUTPUT CAPTURE...");
  }
  write(std::uint64_t{megabytes} * 1'000'000, arguments[2], arguments.subspan(3));
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 2;
}
