// From a frame down through its link, IP and transport layers to the messages that it completes.
#pragma once

#include <cstdint>
#include <set>

#include "fragments.h"
#include "frames.h"
#include "harvest.h"
#include "sctp.h"

namespace n1n2::capture {

class Dissector {
 public:
  /// Borrows all three.
  Dissector(Harvest& harvest, const CaptureOptions& options, const ProblemHandler& on_problem)
      : harvest_(harvest),
        user_link_protocol_(protocol_named(options.user_link_protocol)),
        fragments_("an IP packet", options.limits.fragment_bytes, on_problem),
        sctp_(harvest, options.limits, on_problem) {}

  void read(const Frame& frame);
  /// Warns of what is still incomplete.
  void finish();

 private:
  /// IP headers in one frame: a packet in tunnels.
  static constexpr int max_ip_layers = 4;

  /// The part of an IP header that describes a fragment.
  struct IpFragment {
    std::uint32_t identification = 0;
    std::size_t offset_bytes = 0;
    bool more = false;
    bool cut = false;  ///< By the snap length.
  };

  void read_bare(const Frame& frame, const Protocol& protocol, ByteSpan bytes);
  void read_exported(const Frame& frame);
  void read_ethertype(ByteSpan bytes, std::size_t type_offset, std::size_t payload_offset);
  void read_ip(ByteSpan packet);
  void read_ipv4(ByteSpan packet);
  void read_ipv6(ByteSpan packet);
  /// Empty until the packet is whole.
  ByteSpan reassemble(std::uint8_t transport, const IpFragment& fragment, ByteSpan bytes);
  void read_transport(std::uint8_t transport, ByteSpan bytes);
  void read_udp(ByteSpan datagram);
  /// Notes the ports in `origin_`.
  const Protocol* udp_protocol(ByteSpan datagram);

  Harvest& harvest_;
  const Protocol* user_link_protocol_;
  Reassembler fragments_;
  SctpReader sctp_;
  std::set<std::uint16_t> unknown_links_;
  /// What is known so far of the frame being read.
  Pdu origin_;
  int ip_layers_ = 0;
};

}  // namespace n1n2::capture
