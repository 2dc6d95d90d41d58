// n1n2 decode: hex or a capture to text, JSON or XML.
#include <algorithm>
#include <utility>

#include <n1n2/gtpv2.h>
#include <n1n2/json.h>
#include <n1n2/pfcp.h>
#include <n1n2/reflect/text.h>
#include <n1n2/s1ap.h>
#include <n1n2/xer.h>

#include "ciphering.h"
#include "command.h"
#include "console.h"
#include "protocols.h"
#include "source.h"

namespace n1n2::cli {
namespace {

std::string heading(const capture::Pdu& pdu, std::string_view protocol) {
  std::string text = "frame " + std::to_string(pdu.frame) + ", ";
  text += protocol;
  if (const std::string from = to_string(pdu.source); !from.empty()) {
    text.append(", ").append(from).append(" -> ").append(to_string(pdu.destination));
  }
  return text;
}

std::string summary_of(const capture::Pdu& pdu, std::string_view protocol, AnyValue value,
                       List<Finding> findings) {
  std::string line;
  if (pdu.frame != 0) line.append(std::to_string(pdu.frame)).append(" ").append(protocol) += ' ';
  line += to_summary(reflect::ref(value));
  std::vector<FindingCode> codes;
  for (const Finding& finding : findings) {
    if (std::ranges::find(codes, finding.code) != codes.end()) continue;
    line.append(codes.empty() ? " findings=" : ",").append(to_string(finding.code));
    codes.push_back(finding.code);
  }
  return line;
}

/// Whether the message itself lacks an IE that its receiver cannot do without, as one that is cut
/// short does (TS 38.413 §10.3.5, TS 24.501 §7.5).
bool is_fatal(const Finding& finding, AnyValue message) {
  const bool is_lacking =
      finding.code == FindingCode::missing_ie || finding.code == FindingCode::malformed_ie;
  return is_lacking && finding.within == &message.type() &&
         finding.criticality == Opt(Criticality::reject);
}

/// An S1AP procedure says which way its NAS travels (TS 36.413 §8.6.2).
NasDirection direction_in_s1ap(Bytes wire) {
  constexpr std::uint8_t initial_ue_message = 12;
  constexpr std::uint8_t uplink_nas_transport = 13;
  const Opt<s1ap::Header> header = s1ap::header_of(wire);
  if (!header) return NasDirection::unknown;
  const std::uint8_t code = header->procedure_code;
  return code == initial_ue_message || code == uplink_nas_transport ? NasDirection::uplink
                                                                    : NasDirection::downlink;
}

/// The octets of the first message, if its header says that another follows; or else all of them.
std::size_t first_message_octets(const reflect::Protocol& protocol, Bytes datagram) {
  std::size_t size = datagram.size();
  if (&protocol == &pfcp::protocol) {
    const Result<pfcp::Header> header = pfcp::read_header(datagram);
    if (header && header->follow_on) size = header->size_octets;
  } else if (&protocol == &gtpv2::protocol) {
    const Result<gtpv2::Header> header = gtpv2::read_header(datagram);
    if (header && header->piggybacking) size = header->size_octets;
  }
  return std::min(size, datagram.size());
}

Result<std::string> xer_of([[maybe_unused]] AnyValue value,
                           [[maybe_unused]] const XerOptions& options) {
#ifdef N1N2_WITH_XER
  return to_xer(value, options);
#else
  throw Unusable("-f xer needs the asn1c runtime, and this program was built without it");
#endif
}

class Decode final : public Command {
 public:
  Usage usage() override {
    return {
        .name = "decode",
        .purpose = "Show the messages in hex, a file of hex lines, or a capture",
        .examples = {"n1n2 decode -p nas5gs 7e0043", "n1n2 decode -f summary trace.pcap",
                     "n1n2 decode -f json trace.pcap > trace.jsonl"},
        .options = {
            {"INPUT", "", "Hex, a file of hex lines, a capture, or - for standard input", &inputs_,
             true},
            protocol_option(protocol_name_,
                            "The protocol of hex, or the one to pick from a capture"),
            {"-f,--format",
             "",
             "The default is text; xer is for NGAP and S1AP",
             &format_,
             false,
             {"text", "summary", "json", "xer"}},
            {"--type", "NAME", "The hex is this bare transfer or IE; see 'n1n2 list'", &type_name_},
            {"--direction",
             "",
             "Which way bare EPS NAS travels, where two messages share a type",
             &direction_,
             false,
             {"ul", "dl"}},
            plmn_order_option(plmn_in_nas_order_),
            {"--null-cipher", "", "Read all NAS that is marked ciphered as plain", &null_cipher_},
            {"--port", "PORT=PROTOCOL", "A capture has this protocol on this port", &ports_},
            {"--strict", "", "Count a message with any finding as bad", &strict_},
        }};
  }

  Outcome run() override {
    protocol_ = find_protocol(protocol_name_);
    if (!type_name_.empty()) {
      type_ = &find_type(protocol_, type_name_);
      protocol_ = type_->protocol;
    }
    const capture::CaptureOptions options = capture_options();
    Outcome worst = Outcome::success;
    for (const std::string& input : join_split_hex(inputs_)) {
      Messages messages(input, protocol_, options);
      ciphering_ = {};
      if (type_ != nullptr && messages.is_capture()) {
        throw Unusable("--type is for hex; a capture holds whole messages");
      }
      while (const capture::Pdu* pdu = messages.next()) {
        show_each(*pdu, messages);
        if (messages.is_live()) flush();
      }
      worst = std::max(worst, messages.outcome());
    }
    if (left_ciphered_) {
      report_warning(
          "", "NAS that is marked ciphered stays hex; under the null algorithm, add --null-cipher");
    }
    return worst;
  }

 private:
  capture::CaptureOptions capture_options() const {
    capture::CaptureOptions options;
    for (const std::string& text : ports_) {
      const Result<capture::PortRule> rule = capture::PortRule::parse(text);
      if (!rule) throw Unusable(std::string("--port: ").append(rule.error().reason()));
      options.ports.push_back(*rule);
    }
    return options;
  }

  Decoded<AnyValue> decode_fully(const capture::Pdu& pdu, const Messages& messages) {
    const reflect::Type& type = type_ != nullptr ? *type_ : *messages.protocol().pdu;
    DecodeOptions options = tool_decode_options();
    options.plmn_in_nas_order = plmn_in_nas_order_;
    options.null_ciphering = null_cipher_;
    if (type_ == nullptr && &messages.protocol() == &s1ap::protocol) {
      options.nas_direction = direction_in_s1ap(pdu.bytes);
    } else if (!direction_.empty()) {
      options.nas_direction = direction_ == "ul" ? NasDirection::uplink : NasDirection::downlink;
    }
    arena_.reset();
    Decoded<AnyValue> value = decode(type, pdu.bytes, arena_, options);
    // Lines of hex need not be in order or from one network, so they teach nothing.
    if (!value || null_cipher_ || !messages.is_capture()) return value;
    options.null_ciphering = ciphering_.applies_to(pdu, *value);
    if (options.null_ciphering) value = decode(type, pdu.bytes, arena_, options);
    if (value) ciphering_.learn_from(pdu, *value);
    return value;
  }

  /// A line of hex may be a datagram of several messages. A capture's come one at a time.
  void show_each(capture::Pdu pdu, Messages& messages) {
    Bytes rest = pdu.bytes;
    do {
      const std::size_t size =
          type_ != nullptr ? rest.size() : first_message_octets(messages.protocol(), rest);
      pdu.bytes = rest.first(size);
      show(pdu, messages);
      rest = rest.from(size);
    } while (!rest.empty());
  }

  void show(const capture::Pdu& pdu, Messages& messages) {
    const reflect::Protocol& protocol = messages.protocol();
    const Decoded<AnyValue> value = decode_fully(pdu, messages);
    if (!value) return messages.fail(pdu.frame, pdu.line, value.error().message());
    if (!null_cipher_ && !left_ciphered_) left_ciphered_ = holds_ciphered_nas(*value);

    if (format_ == "json") {
      print_line(json::write_message(
          {.value = *value, .findings = value.findings(), .wire = pdu.bytes, .frame = pdu.frame},
          {.secrets = true, .plmn_in_nas_order = plmn_in_nas_order_}));
    } else if (format_ == "xer") {
      const auto text = xer_of(*value, {.secrets = true, .plmn_in_nas_order = plmn_in_nas_order_});
      if (!text) return messages.fail(pdu.frame, pdu.line, text.error().message());
      print(*text);
    } else if (format_ == "summary") {
      print_line(summary_of(pdu, protocol.name, *value, value.findings()));
    } else {
      if (std::exchange(shown_any_, true)) print("\n");
      if (pdu.frame != 0) print_line(heading(pdu, protocol.name));
      print(to_text(reflect::ref(*value)));
      for (const Finding& finding : value.findings()) print_line("finding: " + finding.message());
    }
    for (const Finding& finding : value.findings()) {
      if (strict_ || is_fatal(finding, *value))
        messages.fail(pdu.frame, pdu.line, finding.message());
    }
  }

  std::vector<std::string> inputs_;
  std::string protocol_name_;
  std::string format_ = "text";
  std::string type_name_;
  std::string direction_;
  std::vector<std::string> ports_;
  bool plmn_in_nas_order_ = false;
  bool null_cipher_ = false;
  bool strict_ = false;

  const reflect::Protocol* protocol_ = nullptr;
  const reflect::Type* type_ = nullptr;
  NullCiphering ciphering_;
  HeapArena arena_;
  bool left_ciphered_ = false;
  bool shown_any_ = false;
};

const Registration<Decode> registration;

}  // namespace
}  // namespace n1n2::cli
