// Headers, piggybacking and the error rules: what GTPv2-C adds to the part that it shares with
// PFCP.
#include <algorithm>

#include <n1n2/detail/datagram.h>
#include <n1n2/detail/tlv_tables.h>
#include <n1n2/gtpv2.h>
#include <n1n2/reflect/algorithms.h>

namespace n1n2::gtpv2 {
namespace {

namespace datagram = n1n2::detail::datagram;
using datagram::Fault;
using datagram::Role;

// TS 29.274 table 6.1-1. Each request is answered by the next type.
constexpr std::uint8_t echo_request = 1;
constexpr std::uint8_t version_not_supported_indication = 3;
constexpr std::uint8_t context_acknowledge = 132;
constexpr std::uint8_t requests[] = {
    1,   32,  34,  36,  38,  40,  64,  66,  68,  95,  97,  99,  101, 103, 128, 130, 133, 135, 137,
    139, 149, 153, 155, 158, 160, 162, 164, 166, 168, 170, 176, 179, 200, 211, 231, 233, 235};
constexpr std::uint8_t notices[] = {70, 71, 72, 73, 141, 151, 152, 157};

// TS 29.274 table 8.1-1.
constexpr std::uint8_t bearer_context = 93;
constexpr std::uint8_t first_mm_context = 103;
constexpr std::uint8_t eps_mm_context = 107;
constexpr std::uint8_t last_mm_context = 108;
constexpr std::uint8_t pdn_connection = 109;
constexpr std::uint8_t extended_type = 254;

Role role_of(std::uint8_t message_type) {
  if (message_type == echo_request) return Role::probe;
  if (response_type(message_type)) return Role::request;
  if (is_response(message_type)) return Role::response;
  return std::ranges::binary_search(notices, message_type) ? Role::notice : Role::unknown;
}

// TS 29.274 §5.1 and §7.7.2.
constexpr datagram::Dialect dialect = {
    .header = {.more_flag = 0x10,
               .endpoint_flag = 0x08,
               .endpoint_octets = 4,
               .too_short = "the input ends inside the GTPv2-C header"},
    .version = version,
    .answers_lower_versions = false,
    .version_not_supported = version_not_supported_indication,
    .role_of = role_of};

Header to_header(const datagram::Header& from) {
  Header header = {.version = from.version,
                   .message_type = from.message_type,
                   .piggybacking = from.more,
                   .size_octets = from.size_octets,
                   .sequence_number = from.sequence_number};
  if (from.endpoint) header.teid = static_cast<std::uint32_t>(*from.endpoint);
  return header;
}

Opt<CauseValue> cause_for(Fault fault, bool piggybacked) {
  switch (fault) {
    case Fault::message_length:
      return piggybacked ? CauseValue::invalid_overall_length : CauseValue::invalid_length;
    case Fault::ie_length: return CauseValue::invalid_length;
    case Fault::undecodable: return CauseValue::no_resources_available;
    case Fault::mandatory_ie_missing: return CauseValue::mandatory_ie_missing;
    case Fault::conditional_ie_missing: return CauseValue::conditional_ie_missing;
    case Fault::mandatory_ie_incorrect: return CauseValue::mandatory_ie_incorrect;
    default: return {};
  }
}

/// The type as the first octet of the IE has it.
std::uint8_t type_of_id(std::uint32_t id) {
  return (id & 0xff00) != 0 ? extended_type : static_cast<std::uint8_t>(id);
}

/// The one mandatory IE that has several types (TS 29.274 table 7.3.1-1).
void require_mm_context(AnyValue message, List<Finding> findings,
                        datagram::Assessment& assessment) {
  if (assessment.fault != Fault::none || message.as<ForwardRelocationRequest>() == nullptr) return;
  const auto is_mm_context = [](std::uint32_t id) {
    return id >= first_mm_context && id <= last_mm_context;
  };
  for (const reflect::Field& field : message.type().fields) {
    if (is_mm_context(field.id) && reflect::ref(message).member(field)) return;
  }
  const auto* faulty = std::ranges::find_if(findings, [&](const Finding& finding) {
    return finding.code == FindingCode::malformed_ie && finding.within == &message.type() &&
           is_mm_context(finding.id);
  });
  if (faulty == findings.end()) {
    assessment.ie = eps_mm_context;
    return datagram::blame(dialect, Fault::mandatory_ie_missing, assessment);
  }
  assessment.ie = faulty->id;
  const bool is_short = faulty->cause->code() == ErrorCode::truncated;
  datagram::blame(dialect, is_short ? Fault::ie_length : Fault::mandatory_ie_incorrect, assessment);
}

Verdict to_verdict(datagram::Assessment assessment, AnyValue message, List<Finding> findings,
                   bool piggybacked) {
  require_mm_context(message, findings, assessment);
  Verdict verdict = {.action = assessment.action,
                     .reason = datagram::reason_for(assessment.fault),
                     .header = to_header(assessment.header),
                     .findings = findings,
                     .rest = assessment.rest};
  static_cast<AnyValue&>(verdict.message) = message;
  const Opt<CauseValue> value = cause_for(assessment.fault, piggybacked);
  if (!value) return verdict;
  verdict.cause = Cause{.value = *value,
                        .pce = type_of_id(assessment.outer_group) == pdn_connection,
                        .bce = type_of_id(assessment.inner_group) == bearer_context};
  if (assessment.ie) {
    const auto instance = static_cast<std::uint8_t>(*assessment.ie >> tlv::instance_shift);
    verdict.cause->offending_ie = OffendingIe{type_of_id(*assessment.ie), instance};
  }
  return verdict;
}

Verdict decode_and_check(Bytes wire, Arena& arena, bool piggybacked) {
  datagram::Assessment assessment = datagram::assess_header(dialect, wire, !piggybacked);
  AnyValue message;
  List<Finding> findings;
  datagram::decode_and_assess(dialect, *protocol.pdu, arena, message, findings, assessment);
  return to_verdict(assessment, message, findings, piggybacked);
}

Verdict check_decoded(Bytes wire, AnyValue message, List<Finding> findings, bool piggybacked) {
  datagram::Assessment assessment = datagram::assess_header(dialect, wire, !piggybacked);
  datagram::assess_contents(dialect, message, findings, assessment);
  return to_verdict(assessment, message, findings, piggybacked);
}

/// None if the request was not decoded, or does not have the member.
reflect::Ref member_of(const Pdu& request, std::string_view name) {
  const reflect::Field* field = request ? request.type().find_field(name) : nullptr;
  return field != nullptr ? reflect::ref(request).member(*field) : reflect::Ref();
}

// TS 29.274 §5.5.2.
std::uint32_t teid_for(const Verdict& verdict, const Responder& responder) {
  if (responder.peer_teid) return *responder.peer_teid;
  const bool is_unknown_tunnel =
      verdict.cause->value == CauseValue::context_not_found && verdict.header.teid.value_or(0) != 0;
  const reflect::Ref sender = member_of(verdict.message, "sender_f_teid_for_control_plane");
  return sender && !is_unknown_tunnel ? static_cast<const FTeid*>(sender.address())->teid : 0;
}

/// A failure indication and a UE Registration Query Response repeat what the request was about, as
/// far as that is known (TS 29.274 §6.1.1).
Status repeat_subject(reflect::Mut response, const Verdict& verdict, Arena& arena) {
  if (const auto* command = verdict.message.as<DeleteBearerCommand>()) {
    const auto contexts = arena.make_list<BearerContextWithCause>(command->bearer_contexts.size());
    for (std::size_t i = 0; i < contexts.size(); ++i) {
      contexts[i] = {command->bearer_contexts[i].eps_bearer_id, {.value = verdict.cause->value}};
    }
    static_cast<DeleteBearerFailureIndication*>(response.address())->bearer_contexts = contexts;
  }
  Extras extras;
  for (const reflect::Field& field : response.type().fields) {
    const bool is_mandatory_ie =
        field.id <= 0xff && field.storage == reflect::Storage::plain && !field.implied;
    if (!is_mandatory_ie || !reflect::is_zero(reflect::Ref(response).member(field))) continue;
    const reflect::Ref known = member_of(verdict.message, field.name);
    if (!known || &known.type() != field.type) {
      extras.missing.append(arena, field.id);
    } else if (const Status set = datagram::set_member(response, field.name, known); !set) {
      return set;
    }
  }
  if (extras.missing.overflowed()) return Error(ErrorCode::arena_exhausted);
  if (extras.missing.empty()) return {};
  const Result<reflect::Mut> kept = response.extras();
  return kept ? reflect::copy(reflect::ref(extras), *kept) : kept.error();
}

Status fill_rejection(reflect::Mut response, const Verdict& verdict, const Responder& responder,
                      Arena& arena) {
  using datagram::set_member;
  Status set = set_member(response, "cause", reflect::ref(*verdict.cause));
  if (set) set = set_member(response, "teid", teid_for(verdict, responder));
  if (set && responder.recovery) set = set_member(response, "recovery", *responder.recovery);
  return set ? repeat_subject(response, verdict, arena) : set;
}

}  // namespace

Result<Header> read_header(ByteSpan wire) {
  const Result<datagram::Header> header = datagram::read_header(dialect.header, wire);
  if (!header) return header.error();
  return to_header(*header);
}

Opt<std::uint8_t> response_type(std::uint8_t message_type) {
  if (!std::ranges::binary_search(requests, message_type)) return {};
  return static_cast<std::uint8_t>(message_type + 1);
}

bool is_response(std::uint8_t message_type) {
  return message_type == version_not_supported_indication || message_type == context_acknowledge ||
         response_type(static_cast<std::uint8_t>(message_type - 1)).has_value();
}

Verdict check(Bytes wire, Arena& arena) {
  return decode_and_check(wire, arena, /*piggybacked=*/false);
}

Verdict check(Bytes wire, AnyValue message, List<Finding> findings) {
  return check_decoded(wire, message, findings, /*piggybacked=*/false);
}

Verdict check_piggybacked(Bytes rest, Arena& arena) {
  return decode_and_check(rest, arena, /*piggybacked=*/true);
}

Verdict check_piggybacked(Bytes rest, AnyValue message, List<Finding> findings) {
  return check_decoded(rest, message, findings, /*piggybacked=*/true);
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
      header.version == version ? fill_rejection(*response, verdict, responder, arena) : Status();
  if (!filled) return filled.error();
  Pdu pdu;
  static_cast<AnyValue&>(pdu) = AnyValue(response->type(), response->address());
  return pdu;
}

Result<Bytes> encode_piggybacked(Pdu response, Pdu request, MutableBytes buffer,
                                 const EncodeOptions& options) {
  std::size_t used = 0;
  Status appended = datagram::append(dialect.header, response, true, buffer, used, options);
  if (appended) appended = datagram::append(dialect.header, request, false, buffer, used, options);
  if (!appended) return appended.error();
  return Bytes(buffer.data(), used);
}

}  // namespace n1n2::gtpv2
