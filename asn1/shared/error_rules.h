// Clause 10 of TS 38.413, which TS 36.413 has too. `Types` names one protocol's types.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>

#include <n1n2/detail/aper.h>
#include <n1n2/detail/fields.h>
#include <n1n2/ran_error_rules.h>

#include "failure.h"

namespace n1n2::ran::detail {

template <class Types>
class ErrorRules {
  using Pdu = typename Types::Pdu;
  using MessageKind = typename Types::MessageKind;
  using UnknownMessage = typename Types::UnknownMessage;
  using ErrorIndication = typename Types::ErrorIndication;
  using Cause = typename Types::Cause;
  using CauseProtocol = typename Types::CauseProtocol;
  using Diagnostics = typename Types::Diagnostics;
  using TriggeringMessage = typename Types::TriggeringMessage;
  using TypeOfError = typename Types::TypeOfError;
  using Judgement = ran::Judgement<Cause, Diagnostics>;
  using Verdict = ran::Verdict<Pdu, Diagnostics>;
  using Action = error_rules::Action;

 public:
  static Judgement judge(AnyValue message, List<Finding> findings, Arena& arena) {
    if (const auto* unknown = message.as<UnknownMessage>()) {
      return judge_unknown(*unknown, findings.data(), arena);
    }
    Judgement judgement;
    Opt<CauseProtocol> cause;
    for (const Finding& finding : findings) {
      if (is_foreign(finding, message)) continue;
      const bool repeated = finding.code == FindingCode::repeated_ie;
      if (repeated || (is_reportable(finding) && finding.criticality == Criticality::reject)) {
        cause = repeated ? CauseProtocol::abstract_syntax_error_falsely_constructed_message
                         : CauseProtocol::abstract_syntax_error_reject;
        judgement = {.proceed = false, .finding = &finding};
        break;
      }
      if (is_reportable(finding)) cause = CauseProtocol::abstract_syntax_error_ignore_and_notify;
    }
    // A response that fails, and any fault in an Error Indication, is handled locally (§10.3.4.2,
    // §10.3.6, §10.5).
    if (!cause || (is_response(message) && !judgement.proceed) ||
        message.as<ErrorIndication>() != nullptr) {
      return judgement;
    }
    judgement.cause = Cause::protocol(*cause);
    if (has_procedure(message)) judgement.diagnostics = diagnose(message, findings, arena);
    return judgement;
  }

  static Verdict check(AnyValue message, List<Finding> findings, Arena& arena) {
    if (findings.empty() && message.as<UnknownMessage>() == nullptr) [[likely]]
      return {};
    const Judgement judgement = judge(message, findings, arena);
    Verdict verdict = {.finding = judgement.finding};
    if (!judgement.proceed)
      verdict.action = is_response(message) ? Action::fail_request : Action::discard;
    if (!judgement.cause || message.type().family == nullptr) return verdict;
    const Opt<Diagnostics> report = diagnostics_for_answer(judgement, arena);
    if (!judgement.proceed) {
      verdict.action = Action::answer;
      verdict.reply = failure_of(message, *judgement.cause, report, arena);
    } else if (can_report(outcome_of(message, successful))) {
      verdict.diagnostics = report;
      return verdict;
    }
    if (!verdict.reply) {
      verdict.reply = indication(message, *judgement.cause, judgement.diagnostics, arena);
    }
    return verdict;
  }

  /// §10.2. A full arena is no fault of the peer's.
  static Verdict check_undecodable(Bytes wire, const Error& error, Arena& arena) {
    if (error.code() == ErrorCode::arena_exhausted || begins_as_error_indication(wire)) {
      return {.action = Action::discard};
    }
    const Cause cause = Cause::protocol(CauseProtocol::transfer_syntax_error);
    return {.action = Action::answer, .reply = arena.keep(ErrorIndication{.cause = cause})};
  }

  /// §10.4.
  static Pdu refuse(AnyValue message, const Cause& cause, Arena& arena) {
    if (!has_procedure(message) || is_response(message) ||
        message.as<ErrorIndication>() != nullptr) {
      return {};
    }
    if (const Pdu failure = failure_of(message, cause, {}, arena)) return failure;
    return indication(message, cause, diagnose(message, {}, arena), arena);
  }

  static bool read_header(Bytes wire, Header<MessageKind>& header) {
    constexpr unsigned criticality_shift = 6;
    if (wire.size() < header_octets) return false;
    const std::size_t kind = std::size_t{wire[0]} >> kind_shift;
    header.kind = static_cast<MessageKind>(kind);
    if (kind >= message_kinds) return false;
    header.criticality = static_cast<Criticality>(wire[2] >> criticality_shift);
    if (header.criticality > Criticality::notify) return false;
    header.procedure_code = wire[1];
    return true;
  }

  static Result<Header<MessageKind>> read_header(Bytes wire) {
    Header<MessageKind> header;
    if (read_header(wire, header)) return header;
    return Error(wire.size() < header_octets ? ErrorCode::truncated : ErrorCode::malformed);
  }

  static Opt<Diagnostics> request_in(Bytes wire, Arena& arena) {
    const Result<Header<MessageKind>> header = read_header(wire);
    if (!header || header->kind != MessageKind::initiating_message) return {};
    return arena.keep(Diagnostics{.procedure_code = header->procedure_code,
                                  .triggering_message = TriggeringMessage::initiating_message,
                                  .procedure_criticality = header->criticality});
  }

 private:
  static constexpr std::size_t message_kinds = n1n2::detail::aper::message_kinds;
  static constexpr std::size_t header_octets = 3;
  static constexpr unsigned kind_shift = 5;
  static constexpr std::size_t successful = 1;
  static constexpr std::size_t unsuccessful = 2;
  static constexpr std::size_t max_reported_ies = 256;

  /// A procedure's own response or failure does not name the procedure (§9.3.1.3).
  static Opt<Diagnostics> diagnostics_for_answer(const Judgement& judgement, Arena& arena) {
    if (!judgement.diagnostics || !judgement.diagnostics->ies_criticality_diagnostics) return {};
    return arena.keep(Diagnostics{.ies_criticality_diagnostics =
                                      judgement.diagnostics->ies_criticality_diagnostics});
  }

  /// Two octets are enough, and the third may be invalid.
  static bool begins_as_error_indication(Bytes wire) {
    const std::uint32_t id = reflect::type_of<ErrorIndication>().id;
    return wire.size() >= 2 && std::uint32_t{wire[0]} >> kind_shift == id % message_kinds &&
           wire[1] == id / message_kinds;
  }

  /// False for a transfer, and for a message that is not known.
  static bool has_procedure(AnyValue message) {
    return message && message.type().id != reflect::Field::no_id;
  }

  static bool is_response(AnyValue message) {
    return has_procedure(message) && message.type().id % message_kinds != 0;
  }

  /// The message of that kind that answers a request, or null.
  static const reflect::Type* outcome_of(AnyValue request, std::size_t kind) {
    if (!has_procedure(request) || is_response(request)) return nullptr;
    const auto& procedures =
        *static_cast<const n1n2::detail::aper::Procedures*>(request.type().family->wire);
    const std::size_t id = request.type().id + kind;
    return id < procedures.messages.size() ? procedures.messages[id] : nullptr;
  }

  static bool can_report(const reflect::Type* response) {
    return response != nullptr &&
           std::ranges::count(response->fields, &reflect::type_of<Diagnostics>(),
                              &reflect::Field::type) != 0;
  }

  /// A nested decode also has findings in the NAS that is carried, which are for its own rules.
  static bool is_foreign(const Finding& finding, AnyValue message) {
    const reflect::Protocol* owner = finding.within != nullptr ? finding.within->protocol : nullptr;
    return message && owner != nullptr && owner != message.type().protocol;
  }

  static bool is_reportable(const Finding& finding) {
    return (finding.code == FindingCode::unknown_ie || finding.code == FindingCode::missing_ie) &&
           finding.criticality != Criticality::ignore;
  }

  /// §10.3.4.1.
  static Judgement judge_unknown(const UnknownMessage& message, const Finding* finding,
                                 Arena& arena) {
    if (message.criticality == Criticality::ignore) return {.proceed = false, .finding = finding};
    const bool rejects = message.criticality == Criticality::reject;
    return {
        .proceed = false,
        .cause = Cause::protocol(rejects ? CauseProtocol::abstract_syntax_error_reject
                                         : CauseProtocol::abstract_syntax_error_ignore_and_notify),
        .diagnostics = arena.keep(
            Diagnostics{.procedure_code = message.procedure_code,
                        .triggering_message = static_cast<TriggeringMessage>(message.kind),
                        .procedure_criticality = message.criticality}),
        .finding = finding};
  }

  static const Diagnostics& diagnose(AnyValue message, List<Finding> findings, Arena& arena) {
    const reflect::Type& type = message.type();
    const Criticality specified =
        static_cast<const n1n2::detail::aper::Layout*>(type.wire)->criticality;
    const Extras* extras = n1n2::detail::extras_of(type, message.address());
    Diagnostics diagnostics = {
        .procedure_code = static_cast<std::uint8_t>(type.id / message_kinds),
        .triggering_message = static_cast<TriggeringMessage>(type.id % message_kinds),
        .procedure_criticality =
            extras != nullptr ? extras->criticality.value_or(specified) : specified};
    const auto items =
        arena.make_list<typename Types::DiagnosedIe>(std::min(findings.size(), max_reported_ies));
    std::size_t count = 0;
    for (const Finding& finding : findings) {
      if (!is_reportable(finding) || is_foreign(finding, message) || count == items.size())
        continue;
      const bool missing = finding.code == FindingCode::missing_ie;
      items[count++] = {
          .ie_criticality = *finding.criticality,
          .ie_id = static_cast<std::uint16_t>(finding.id),
          .type_of_error = missing ? TypeOfError::missing : TypeOfError::not_understood};
    }
    if (count != 0) diagnostics.ies_criticality_diagnostics = items.first(count);
    return arena.keep(diagnostics);
  }

  /// None if the procedure has no such message, or the request lacks what it needs (§10.3.4.2).
  static Pdu failure_of(AnyValue request, const Cause& cause, const Opt<Diagnostics>& report,
                        Arena& arena) {
    Pdu failure;
    if (const reflect::Type* type = outcome_of(request, unsuccessful)) {
      const FailureBuilder builder(reflect::ref(cause),
                                   report ? reflect::ref(*report) : reflect::Ref());
      static_cast<AnyValue&>(failure) = builder.build(*type, request, arena);
    }
    return failure;
  }

  static Pdu indication(AnyValue about, const Cause& cause, const Opt<Diagnostics>& diagnostics,
                        Arena& arena) {
    ErrorIndication message = Types::indication_about(about);
    message.cause = cause;
    message.criticality_diagnostics = diagnostics;
    return arena.keep(message);
  }
};

}  // namespace n1n2::ran::detail
