// n1n2 decode: hex or a capture to text, JSON or XML.
#include <algorithm>
#include <charconv>
#include <utility>

#include <n1n2/gtpv2.h>
#include <n1n2/json.h>
#include <n1n2/pfcp.h>
#include <n1n2/reflect/summarizer.h>
#include <n1n2/reflect/text.h>
#include <n1n2/s1ap.h>
#include <n1n2/xer.h>

#include "command.h"
#include "console.h"
#include "following.h"
#include "protocols.h"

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

/// Each code once.
void append_codes(List<Finding> findings, std::string& line) {
  std::uint32_t seen = 0;
  for (const Finding& finding : findings) {
    const std::uint32_t bit = 1U << static_cast<unsigned>(finding.code);
    if ((seen & bit) == 0)
      line.append(seen == 0 ? " findings=" : ",").append(to_string(finding.code));
    seen |= bit;
  }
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
  const Result<s1ap::Header> header = s1ap::read_header(wire);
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
                           [[maybe_unused]] const xer::WriteOptions& options) {
#ifdef N1N2_WITH_XER
  return xer::write(value, options);
#else
  throw Unusable("-f xer needs the asn1c runtime, and this program was built without it");
#endif
}

class Decode final : public Command {
 public:
  Usage usage() override {
    Usage usage = {
        .name = "decode",
        .purpose = "Show the messages in hex, a file of hex lines, or a capture",
        .examples = {"n1n2 decode -p nas5gs 7e0043", "n1n2 decode -f summary trace.pcap",
                     "n1n2 decode -f json trace.pcap > trace.jsonl",
                     "n1n2 decode --keys subscribers.csv --ue 001010000000001 trace.pcap"},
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
            {"--raw", "", "Each INPUT is a file with the octets of one message", &raw_},
            {"--strict", "", "Count a message with any finding as bad", &strict_},
        }};
    settings_.add_to(usage.options);
    return usage;
  }

  Outcome run() override {
    protocol_ = find_protocol(protocol_name_);
    if (!type_name_.empty()) {
      type_ = &find_type(protocol_, type_name_);
      protocol_ = type_->protocol;
    }
    analysis::FollowOptions options = settings_.follow_options();
    options.nas_direction = given_direction();
    Outcome worst = Outcome::success;
    for (const std::string& input : raw_ ? inputs_ : join_split_hex(inputs_))
      worst = std::max(worst, raw_ ? show_raw(input) : show_input(input, options));
    if (left_ciphered_) {
      report_warning("",
                     "NAS that is marked ciphered stays hex; give a capture's keys with --keys, or "
                     "under the null algorithm add --null-ciphering");
    }
    return worst;
  }

 private:
  NasDirection given_direction() const {
    if (direction_.empty()) return NasDirection::unknown;
    return direction_ == "ul" ? NasDirection::uplink : NasDirection::downlink;
  }

  Outcome show_input(const std::string& input, const analysis::FollowOptions& options) {
    Following following(input, settings_, protocol_, true);
    Messages& messages = following.messages();
    if (messages.is_capture()) {
      show_capture(following, options);
    } else {
      while (const capture::Pdu* pdu = messages.next()) show_hex(*pdu, messages);
    }
    return messages.outcome();
  }

  Outcome show_raw(const std::string& path) {
    if (!settings_.ues().empty() || settings_.has_keys())
      throw Unusable("--ue and keys are for a capture; a bare message does not say whose it is");
    Messages messages(Messages::Raw{path}, protocol_);
    show_hex(*messages.next(), messages);
    return messages.outcome();
  }

  void show_capture(Following& following, const analysis::FollowOptions& options) {
    if (type_ != nullptr) throw Unusable("--type is for hex; a capture holds whole messages");
    following.start(options);
    while (const auto next = following.next()) show(*next.pdu, *next.message, following.messages());
  }

  /// Lines of hex need not be in order or from one network, so nothing is followed.
  analysis::Message decode_alone(Bytes wire, const reflect::Protocol& protocol) {
    DecodeOptions options = tool_decode_options();
    options.plmn_in_nas_order = settings_.plmn_in_nas_order();
    options.null_ciphering = settings_.null_ciphering();
    options.nas_direction = type_ == nullptr && &protocol == &s1ap::protocol
                                ? direction_in_s1ap(wire)
                                : given_direction();
    arena_.reset();
    const Decoded<AnyValue> value =
        decode(type_ != nullptr ? *type_ : *protocol.pdu, wire, arena_, options);
    if (!value) return {.status = value.error()};
    left_ciphered_ =
        left_ciphered_ || (!options.null_ciphering && analysis::holds_ciphered_nas(*value));
    return {.value = *value, .findings = value.findings()};
  }

  /// A line may be a datagram of several messages.
  void show_hex(capture::Pdu pdu, Messages& messages) {
    Bytes rest = pdu.bytes;
    do {
      const std::size_t size =
          type_ != nullptr ? rest.size() : first_message_octets(messages.protocol(), rest);
      pdu.bytes = rest.first(size);
      show(pdu, decode_alone(rest.first(size), messages.protocol()), messages);
      rest = rest.from(size);
    } while (!rest.empty());
  }

  /// Without keys, nearly all NAS is unverified, which goes without saying.
  std::string_view protection_text(analysis::Protection protection) const {
    const bool is_news = protection != analysis::Protection::none &&
                         (protection != analysis::Protection::unverified || settings_.has_keys());
    return is_news ? to_string(protection) : "";
  }

  void print_summary(const capture::Pdu& pdu, std::string_view protocol,
                     const analysis::Message& message, std::string_view nas) {
    line_.clear();
    if (pdu.frame != 0) {
      char digits[20];
      line_.append(digits, std::to_chars(digits, std::end(digits), pdu.frame).ptr - digits);
      ((line_ += ' ') += protocol) += ' ';
    }
    summarizer_.append(reflect::ref(message.value), line_);
    if (!nas.empty()) line_.append(" nas=").append(nas);
    append_codes(message.findings, line_);
    print(line_ += '\n');
  }

  void show(const capture::Pdu& pdu, const analysis::Message& message, Messages& messages) {
    if (!message.value) return messages.fail(pdu.frame, pdu.line, message.status.error().message());
    const std::string_view protocol = messages.protocol().name;
    const std::string_view nas = protection_text(message.protection);
    const bool in_nas_order = settings_.plmn_in_nas_order();
    left_ciphered_ |= message.protection == analysis::Protection::ciphered;

    if (format_ == std::string_view("summary")) {
      print_summary(pdu, protocol, message, nas);
    } else if (format_ == "json") {
      print_line(json::write_message({.value = message.value,
                                      .findings = message.findings,
                                      .wire = pdu.bytes,
                                      .frame = pdu.frame,
                                      .nas = nas},
                                     {.secrets = true, .plmn_in_nas_order = in_nas_order}));
    } else if (format_ == "xer") {
      const auto text = xer_of(message.value, {.secrets = true, .plmn_in_nas_order = in_nas_order});
      if (!text) return messages.fail(pdu.frame, pdu.line, text.error().message());
      print(*text);
    } else {
      if (std::exchange(shown_any_, true)) print("\n");
      if (pdu.frame != 0)
        print_line(heading(pdu, protocol) + (nas.empty() ? "" : ", nas " + std::string(nas)));
      print(to_text(reflect::ref(message.value)));
      for (const Finding& finding : message.findings) print_line("finding: " + finding.message());
    }
    for (const Finding& finding : message.findings) {
      if (strict_ || is_fatal(finding, message.value))
        messages.fail(pdu.frame, pdu.line, finding.message());
    }
    if (message.protection == analysis::Protection::bad_mac)
      messages.fail(pdu.frame, 0, "the NAS MAC does not verify");
    if (messages.is_live()) flush();
  }

  std::vector<std::string> inputs_;
  std::string protocol_name_;
  std::string format_ = "text";
  std::string type_name_;
  std::string direction_;
  bool raw_ = false;
  bool strict_ = false;
  FollowSettings settings_;

  const reflect::Protocol* protocol_ = nullptr;
  const reflect::Type* type_ = nullptr;
  HeapArena arena_;
  reflect::Summarizer summarizer_;
  std::string line_;
  bool left_ciphered_ = false;
  bool shown_any_ = false;
};

const Registration<Decode> registration;

}  // namespace
}  // namespace n1n2::cli
