// What the layers of one frame yield, and the rules by which they name a payload's protocol.
#pragma once

#include <cstdint>
#include <string>
#include <utility>
#include <vector>

#include <n1n2/capture/reader.h>

#include "protocols.h"

namespace n1n2::capture {

class Harvest {
 public:
  /// Borrows both.
  Harvest(const std::vector<PortRule>& rules, const ProblemHandler& on_problem)
      : rules_(rules), on_problem_(on_problem) {}

  /// The user's choice for either port of `pdu`, or null.
  const Protocol* ruled_protocol(const Pdu& pdu) const {
    for (const PortRule& rule : rules_) {
      if (rule.port == pdu.source.port || rule.port == pdu.destination.port) {
        return protocol_named(rule.protocol);
      }
    }
    return nullptr;
  }
  static const Protocol* registered_protocol(std::uint8_t transport, const Pdu& pdu) {
    const Protocol* protocol = protocol_of_port(transport, pdu.destination.port);
    return protocol != nullptr ? protocol : protocol_of_port(transport, pdu.source.port);
  }

  void add(const Pdu& origin, const Protocol& protocol, ByteSpan bytes) {
    Pdu& pdu = pdus_.emplace_back(origin);
    pdu.protocol = protocol.name;
    pdu.bytes = bytes;
  }
  /// Holds reassembled bytes for as long as the frame's messages last.
  ByteSpan keep(std::vector<std::uint8_t> bytes) { return kept_.emplace_back(std::move(bytes)); }

  void warn(const Pdu& origin, std::string cause) const {
    on_problem_({.frame = origin.frame, .cause = std::move(cause)});
  }
  void warn_of_cut(const Pdu& origin, const Protocol& protocol) const {
    warn(origin, "only part of this " + std::string(protocol.name) + " message was captured");
  }

  /// Null once every message has been taken.
  const Pdu* take() { return taken_ < pdus_.size() ? &pdus_[taken_++] : nullptr; }
  void clear() {
    pdus_.clear();
    kept_.clear();
    taken_ = 0;
  }

 private:
  const std::vector<PortRule>& rules_;
  const ProblemHandler& on_problem_;
  std::vector<Pdu> pdus_;
  std::vector<std::vector<std::uint8_t>> kept_;
  std::size_t taken_ = 0;
};

}  // namespace n1n2::capture
