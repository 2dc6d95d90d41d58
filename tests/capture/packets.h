// Packets and capture files built field by field, and what a reader or tshark finds in them.
#pragma once

#include <cstdint>
#include <filesystem>
#include <string>
#include <string_view>
#include <vector>

#include <n1n2/capture.h>

namespace n1n2::test {

/// Binary data, in the type that joins and slices most easily.
using Data = std::string;
using Lines = std::vector<std::string>;

Data binary(std::string_view hex);
std::string hex(const Data& bytes);
Data big(std::uint64_t value, int size);
Data little(std::uint64_t value, int size);

/// Valid messages. `number` makes each differ.
Data ngap(int number = 1);
Data s1ap(int number = 1);
Data pfcp(int number = 1);
Data gtpv2(int number = 1);
/// A Downlink RAN Configuration Transfer, made long by an IE that no release defines.
Data long_ngap(std::size_t filler_bytes);

struct Chunk {
  static constexpr int middle = 0, last = 1, first = 2, whole = 3, unordered = 4;

  std::uint32_t tsn = 1;
  int flags = whole;
  int stream = 0;
  int in_stream = 0;
  std::uint32_t ppid = 60;
};
Data data_chunk(const Chunk& header, const Data& payload);
Data chunk(int type, int flags, const Data& value);

struct Ports {
  int source = 50000;
  int destination = 38412;
  std::uint32_t tag = 7;
};
Data sctp(const Data& chunks, const Ports& ports = {});
Data udp(const Data& payload, int destination = 8805, int source = 50000);

/// Hosts are the last octets of 192.0.2.0/24 or 2001:db8::/64.
struct Ip {
  int transport = 132;
  int from = 1;
  int to = 2;
  int identification = 0;
  int offset_bytes = 0;
  bool more = false;
};
Data ipv4(const Data& payload, const Ip& ip = {});
/// With a fragment header if `ip` has an identification.
Data ipv6(const Data& payload, const Ip& ip = {});

/// Frame N has the time of N seconds.
Data pcap(const std::vector<Data>& frames, int link = 101);

/// Each message as "frame-or-line protocol hex", and each problem as "kind, text".
struct Found {
  Lines messages;
  Lines problems;
  std::vector<capture::Pdu> pdus;  ///< Without their bytes.
};
Found read_all(capture::Input& input, const capture::CaptureOptions& options = {});
Found read_all(const Data& file, const capture::CaptureOptions& options = {});
std::string message(std::uint64_t frame, std::string_view protocol, const Data& bytes);

/// The messages that tshark finds, in the same form.
Lines tshark_messages(const std::filesystem::path& file);
Lines tshark_messages_in(const Data& file);

}  // namespace n1n2::test
