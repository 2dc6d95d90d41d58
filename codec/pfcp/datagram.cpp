// Headers, bundles, error rules and timers: what PFCP adds to the part that it shares with GTPv2-C.
#include <algorithm>

#include <n1n2/detail/datagram.h>
#include <n1n2/pfcp.h>

namespace n1n2::pfcp {
namespace {

namespace datagram = n1n2::detail::datagram;
using datagram::Fault;
using datagram::Role;

// TS 29.244 table 7.3-1.
constexpr std::uint8_t heartbeat_request = 1;
constexpr std::uint8_t version_not_supported_response = 11;

Role role_of(std::uint8_t message_type) {
  if (is_response(message_type)) return Role::response;
  if (message_type == heartbeat_request) return Role::probe;
  return response_type(message_type) ? Role::request : Role::unknown;
}

// TS 29.244 §5.6.3 and table 7.4.4.3-1. A PDR cannot do without its PDI.
bool is_removable(const reflect::Type& owner, const reflect::Field& group) {
  using reflect::type_of;
  static constexpr const reflect::Type* updates[] = {&type_of<AssociationUpdateRequest>(),
                                                     &type_of<UpdatePdr>(),
                                                     &type_of<UpdateFar>(),
                                                     &type_of<UpdateForwardingParameters>(),
                                                     &type_of<UpdateUrr>(),
                                                     &type_of<UpdateTrafficEndpoint>(),
                                                     &type_of<UpdateMar>(),
                                                     &type_of<UpdateSrr>()};
  return std::ranges::count(updates, &owner) != 0 && group.type != &type_of<Pdi>();
}

// TS 29.244 §7.2.2.
constexpr datagram::Dialect dialect = {
    .header = {.more_flag = 0x04,
               .endpoint_flag = 0x01,
               .endpoint_octets = 8,
               .too_short = "the input ends inside the PFCP header"},
    .version = version,
    .answers_lower_versions = true,
    .version_not_supported = version_not_supported_response,
    .role_of = role_of,
    .is_removable = is_removable};

Header to_header(const datagram::Header& header) {
  return {.version = header.version,
          .message_type = header.message_type,
          .follow_on = header.more,
          .size_octets = header.size_octets,
          .seid = header.endpoint,
          .sequence_number = header.sequence_number};
}

Opt<Cause> cause_for(Fault fault) {
  switch (fault) {
    case Fault::message_length:
    case Fault::ie_length: return Cause::invalid_length;
    case Fault::undecodable: return Cause::no_resources_available;
    case Fault::mandatory_ie_missing: return Cause::mandatory_ie_missing;
    case Fault::conditional_ie_missing: return Cause::conditional_ie_missing;
    case Fault::mandatory_ie_incorrect: return Cause::mandatory_ie_incorrect;
    default: return {};
  }
}

Verdict to_verdict(const datagram::Assessment& assessment, AnyValue message,
                   List<Finding> findings) {
  Verdict verdict = {.action = assessment.action,
                     .reason = datagram::reason_for(assessment.fault),
                     .header = to_header(assessment.header),
                     .findings = findings,
                     .cause = cause_for(assessment.fault),
                     .rest = assessment.rest};
  static_cast<AnyValue&>(verdict.message) = message;
  if (assessment.ie) verdict.offending_ie = static_cast<std::uint16_t>(*assessment.ie);
  return verdict;
}

// TS 29.244 §7.2.2.4.2.
std::uint64_t seid_for(const Verdict& verdict, const Responder& responder) {
  const auto* request = verdict.message.as<SessionEstablishmentRequest>();
  return responder.peer_seid.value_or(request != nullptr ? request->cp_f_seid.seid : 0);
}

// TS 29.244 §7.2.3.2.
Status fill_rejection(reflect::Mut response, const Verdict& verdict, const Responder& responder) {
  using datagram::set_member;
  Status set = set_member(response, "cause", reflect::ref(*verdict.cause));
  if (set) set = set_member(response, "seid", seid_for(verdict, responder));
  if (set) set = set_member(response, "recovery_time_stamp", responder.recovery_time_stamp);
  if (set && verdict.offending_ie)
    set = set_member(response, "offending_ie", *verdict.offending_ie);
  const reflect::Field* node_id = response.type().find_field("node_id");
  if (set && node_id != nullptr && node_id->storage == reflect::Storage::plain) {
    set = set_member(response, "node_id", reflect::ref(responder.node_id));
  }
  return set;
}

}  // namespace

Result<Header> read_header(ByteSpan wire) {
  const Result<datagram::Header> header = datagram::read_header(dialect.header, wire);
  if (!header) return header.error();
  return to_header(*header);
}

Result<Bytes> encode_bundle(std::span<const Pdu> messages, MutableBytes buffer,
                            const EncodeOptions& options) {
  if (messages.empty()) return Error(ErrorCode::missing, "there is no message to encode");
  std::size_t used = 0;
  for (const Pdu& message : messages) {
    const std::size_t start = used;
    const bool more = &message != &messages.back();
    const Status appended = datagram::append(dialect.header, message, more, buffer, used, options);
    if (!appended) return appended.error();
    if (messages.size() > 1 && (buffer[start] & dialect.header.endpoint_flag) == 0) {
      return Error(ErrorCode::invalid_argument, "only session messages can be bundled");
    }
  }
  return Bytes(buffer.data(), used);
}

Verdict check(Bytes wire, Arena& arena) {
  datagram::Assessment assessment = datagram::assess_header(dialect, wire);
  AnyValue message;
  List<Finding> findings;
  datagram::decode_and_assess(dialect, *protocol.pdu, arena, message, findings, assessment);
  return to_verdict(assessment, message, findings);
}

Verdict check(Bytes wire, AnyValue message, List<Finding> findings) {
  datagram::Assessment assessment = datagram::assess_header(dialect, wire);
  datagram::assess_contents(dialect, message, findings, assessment);
  return to_verdict(assessment, message, findings);
}

Result<Pdu> answer(const Verdict& verdict, const Responder& responder, Arena& arena) {
  const Header& header = verdict.header;
  const Result<reflect::Mut> response = datagram::start_answer(
      dialect, *protocol.pdu,
      {.version = header.version,
       .message_type = header.message_type,
       .sequence_number = header.sequence_number},
      header.version == version ? verdict.cause.has_value() : verdict.action == Action::answer,
      arena);
  if (!response) return response.error();
  const Status filled =
      header.version == version ? fill_rejection(*response, verdict, responder) : Status();
  if (!filled) return filled.error();
  Pdu pdu;
  static_cast<AnyValue&>(pdu) = AnyValue(response->type(), response->address());
  return pdu;
}

Opt<std::uint32_t> to_seconds(ScaledTimer timer) {
  return datagram::to_seconds({static_cast<std::uint8_t>(timer.unit), timer.value});
}

Result<ScaledTimer> to_scaled_timer(std::uint32_t seconds) {
  const Result<datagram::Timer> timer = datagram::to_timer(seconds);
  if (!timer) return timer.error();
  return ScaledTimer{static_cast<TimerUnit>(timer->unit), timer->value};
}

}  // namespace n1n2::pfcp
