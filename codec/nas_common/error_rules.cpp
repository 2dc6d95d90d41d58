// The rules are applied in the order of their clauses, as §7.1 asks. Where the network may either
// try to treat a message or answer it, it answers.
#include <algorithm>
#include <cstdint>

#include <n1n2/detail/tlv_tables.h>

#include "rules.h"

namespace n1n2::nas_common::detail {
namespace {

using reflect::Type;

constexpr std::uint8_t invalid_mandatory_information = 96;
constexpr std::uint8_t message_type_non_existent = 97;
constexpr std::uint8_t conditional_ie_error = 100;

// §7.5.1.
bool is_mandatory_fault(const Finding& finding) {
  switch (finding.code) {
    case FindingCode::missing_ie: return true;
    case FindingCode::unknown_ie:
    case FindingCode::malformed_ie: return finding.criticality == Criticality::reject;
    case FindingCode::misplaced_ie: return tlv::is_comprehension_required(finding.id);
    default: return false;
  }
}

// §7.7.2.
bool is_conditional_fault(const Finding& finding) {
  const auto is_its_ie = [&](const tlv::Ie& ie) {
    return ie.id == finding.id && ie.need == tlv::Need::conditional;
  };
  return finding.code == FindingCode::malformed_ie &&
         std::ranges::any_of(tlv::root_of(*finding.within).shape->layout->ies, is_its_ie);
}

/// Zero if the receiver goes on.
std::uint8_t cause_of(const Rules& rules, const Type& type, AnyValue message,
                      List<Finding> findings, NasDirection direction) {
  // A type that is defined for the other direction only is not defined (§7.4).
  const tlv::Root& root = tlv::root_of(type);
  if (root.unknown || (root.direction != NasDirection::unknown && root.direction != direction)) {
    return message_type_non_existent;
  }
  // What was found inside a container is not held against the message around it (§7.5.2).
  const auto has = [&](bool (*is_fault)(const Finding&)) {
    return std::ranges::any_of(findings, [&](const Finding& finding) {
      return finding.within == &type && is_fault(finding);
    });
  };
  if (!message || has(is_mandatory_fault)) return invalid_mandatory_information;
  return has(is_conditional_fault) || rules.breaks_a_condition(message) ? conditional_ie_error : 0;
}

}  // namespace

Result<AnyValue> make_status(const Rules& rules, Bytes wire, std::uint8_t cause, Arena& arena) {
  const Opt<SessionHeader> header = rules.session_header(wire);
  const Refusal& status = header ? rules.session_status : rules.mobility_status;
  const AnyValue reply = status.make(header.value_or({}), cause, arena);
  if (!reply) return Error(ErrorCode::arena_exhausted);
  return reply;
}

Result<Verdict<AnyValue>> apply(const Rules& rules, Bytes wire, AnyValue message,
                                const Error* error, List<Finding> findings, Receiver receiver,
                                Arena& arena) {
  using Outcome = Verdict<AnyValue>;
  if (error != nullptr && error->code() == ErrorCode::arena_exhausted) return *error;
  const NasDirection direction =
      receiver == Receiver::ue ? NasDirection::downlink : NasDirection::uplink;
  const Type* type = message ? &message.type() : tlv::find_message(*rules.pdu, wire, direction);
  // It is too short for a message type (§7.2), or has a header that no message has.
  if (type == nullptr || (!message && type->id == reflect::Field::no_id)) {
    return Outcome{.action = Action::discard};
  }
  const std::uint8_t cause = cause_of(rules, *type, message, findings, direction);
  if (cause == 0) return Outcome{};
  // Two peers that answered a faulty status with a status might never stop.
  if (type == rules.mobility_status.message || type == rules.session_status.message) {
    return Outcome{.action = Action::discard};
  }

  const Refusal* refusal = std::ranges::find(rules.refusals, type, &Refusal::message);
  if (cause != invalid_mandatory_information || refusal == rules.refusals.end()) {
    const Result<AnyValue> status = make_status(rules, wire, cause, arena);
    if (!status) return status.error();
    return Outcome{Action::answer, cause, *status};
  }
  const AnyValue reply = refusal->make(rules.session_header(wire).value_or({}), cause, arena);
  if (!reply) return Error(ErrorCode::arena_exhausted);
  return Outcome{refusal->action, cause, reply};
}

}  // namespace n1n2::nas_common::detail

bool n1n2::nas_common::has_invalid_mandatory_information(List<Finding> findings) {
  return std::ranges::any_of(findings, [](const Finding& finding) {
    // An alternative that stays bytes leaves the IE around it valid.
    const bool in_choice =
        finding.within != nullptr && finding.within->kind == reflect::Kind::choice;
    return !in_choice && detail::is_mandatory_fault(finding);
  });
}
