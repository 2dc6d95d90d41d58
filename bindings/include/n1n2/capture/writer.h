// Writers of pcap files that Wireshark reads with no settings.
//
// Each owns an OutputFile, so nothing replaces the target before `commit`, and keeps none of the
// bytes that it is given. Times are stored in microseconds.
//
//   auto writer = NetworkWriter::create("run.pcap");
//   if (!writer) return report(writer.error());
//   const Ipv4Address gnb = writer->add_node(), amf = writer->add_node();
//   Status done = writer->write({.time = now, .from = gnb, .to = amf, .protocol = "ngap"}, wire);
//   if (done) done = writer->commit();
#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <string_view>
#include <tuple>

#include <n1n2/capture/output_file.h>
#include <n1n2/capture/pdu.h>
#include <n1n2/core/address.h>
#include <n1n2/core/result.h>

namespace n1n2::capture {

/// Bare messages of any protocol, a frame each, as Wireshark's exported PDUs (link type 252).
class PduWriter {
 public:
  static Result<PduWriter> create(const std::string& path);

  /// Fails, writing nothing, for an unknown protocol or a message too large for a frame (256 KiB).
  Status write(std::string_view protocol, ByteSpan bytes, Time time = {});
  Status commit() { return file_.commit(); }

 private:
  explicit PduWriter(OutputFile file) : file_(std::move(file)) {}

  OutputFile file_;
};

/// Messages between nodes over IPv4: NGAP and S1AP in SCTP, PFCP and GTPv2-C in UDP.
/// Both ends use the protocol's registered port. Only data is written: no handshakes or SACKs.
class NetworkWriter {
 public:
  struct Envelope {
    Time time{};
    Ipv4Address from{};
    Ipv4Address to{};
    std::string_view protocol{};
    std::uint16_t stream = 0;  ///< SCTP only.
  };

  static Result<NetworkWriter> create(const std::string& path, Readers readers = Readers::usual);

  /// A new address, counting from 10.0.0.1. Addresses of the caller's own serve as well.
  Ipv4Address add_node();

  /// One frame, or several where SCTP fragments the message for an MTU of 1500. Fails, writing
  /// nothing, for NAS or an unknown protocol, and for a message that is empty or too large.
  Status write(const Envelope& envelope, ByteSpan bytes);
  /// A GTP-U datagram. The envelope's protocol and stream do not count.
  Status write_gtpu(const Envelope& envelope, ByteSpan bytes);
  /// A whole IPv4 or IPv6 packet, as it is.
  Status write_packet(Time time, ByteSpan packet);
  /// Later SCTP messages between the two nodes belong to a new association.
  void end_association(Ipv4Address one, Ipv4Address other);

  Status commit() { return file_.commit(); }

 private:
  struct Direction {
    std::uint32_t verification_tag = 0;
    std::uint32_t next_tsn = 0;
    std::map<std::uint16_t, std::uint16_t> next_in_stream;
  };

  explicit NetworkWriter(OutputFile file) : file_(std::move(file)) {}

  void write_sctp(const Envelope& envelope, std::uint16_t port, std::uint32_t ppid, ByteSpan bytes);
  void write_udp(const Envelope& envelope, std::uint16_t port, ByteSpan bytes);
  void write_ip(const Envelope& envelope, std::uint8_t transport, ByteSpan payload);

  OutputFile file_;
  /// By source address, destination address and port.
  std::map<std::tuple<std::uint32_t, std::uint32_t, std::uint16_t>, Direction> directions_;
  std::uint32_t nodes_ = 0;
  std::uint32_t tags_ = 0;
};

}  // namespace n1n2::capture
