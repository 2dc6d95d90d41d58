// Rejects, failures and errors, with their causes.
#include <algorithm>

#include <n1n2/gtpv2.h>
#include <n1n2/nas5gs.h>
#include <n1n2/naseps.h>
#include <n1n2/pfcp.h>
#include <n1n2/reflect/text.h>

#include "checks.h"

namespace n1n2::analysis::detail {
namespace {

using reflect::Ref;

struct Reject {
  const reflect::Type* type;
  std::string_view clause;
};

template <class T>
constexpr Reject reject(std::string_view clause) {
  return {&reflect::type_of<T>(), clause};
}

constexpr Reject nas_rejects[] = {
    reject<nas5gs::AuthenticationReject>("TS 24.501 §5.4.1.3.5"),
    reject<nas5gs::AuthenticationFailure>("TS 24.501 §5.4.1.3.6"),
    reject<nas5gs::SecurityModeReject>("TS 24.501 §5.4.2.5"),
    reject<nas5gs::DlNasTransport>("TS 24.501 §5.4.5.2.4"),
    reject<nas5gs::MmStatus>("TS 24.501 §5.4.6"),
    reject<nas5gs::RegistrationReject>("TS 24.501 §5.5.1.2.5, §5.5.1.3.5"),
    reject<nas5gs::ServiceReject>("TS 24.501 §5.6.1.5"),
    reject<nas5gs::PduSessionModificationCommandReject>("TS 24.501 §6.3.2.4"),
    reject<nas5gs::PduSessionEstablishmentReject>("TS 24.501 §6.4.1.4"),
    reject<nas5gs::PduSessionModificationReject>("TS 24.501 §6.4.2.4"),
    reject<nas5gs::PduSessionReleaseReject>("TS 24.501 §6.4.3.4"),
    reject<nas5gs::SmStatus>("TS 24.501 §6.5"),
    reject<naseps::AuthenticationReject>("TS 24.301 §5.4.2.5"),
    reject<naseps::AuthenticationFailure>("TS 24.301 §5.4.2.6"),
    reject<naseps::SecurityModeReject>("TS 24.301 §5.4.3.5"),
    reject<naseps::AttachReject>("TS 24.301 §5.5.1.2.5"),
    reject<naseps::TrackingAreaUpdateReject>("TS 24.301 §5.5.3.2.5"),
    reject<naseps::ServiceReject>("TS 24.301 §5.6.1.5"),
    reject<naseps::EmmStatus>("TS 24.301 §5.7"),
    reject<naseps::ActivateDefaultEpsBearerContextReject>("TS 24.301 §6.4.1.4"),
    reject<naseps::ActivateDedicatedEpsBearerContextReject>("TS 24.301 §6.4.2.4"),
    reject<naseps::ModifyEpsBearerContextReject>("TS 24.301 §6.4.3.4"),
    reject<naseps::PdnConnectivityReject>("TS 24.301 §6.5.1.4"),
    reject<naseps::PdnDisconnectReject>("TS 24.301 §6.5.2.4"),
    reject<naseps::BearerResourceAllocationReject>("TS 24.301 §6.5.3.4"),
    reject<naseps::BearerResourceModificationReject>("TS 24.301 §6.5.4.4"),
    reject<naseps::EsmStatus>("TS 24.301 §6.7"),
};

/// Causes from here up refuse a request (TS 29.244 §8.2.1, TS 29.274 §8.4).
constexpr std::uint64_t first_rejection = 64;

/// ", cause #22 congestion", or ", cause radio_network unspecified"
std::string cause_text(Ref cause) {
  if (!cause) return "";
  std::string text = ", cause ";
  if (cause.kind() == reflect::Kind::choice) {
    const reflect::Field* group = cause.chosen();
    if (group == nullptr) return text + "unknown";
    text.append(group->name).append(" ");
    cause = cause.member(*group);
    if (cause.kind() != reflect::Kind::enumeration) return text + "unknown";
    const reflect::Enumerator* known = cause.type().find_enumerator(cause.number());
    return text + (known != nullptr ? known->name : std::to_string(cause.number()));
  }
  text.append("#").append(std::to_string(cause.number()));
  if (const auto* known = cause.type().find_enumerator(cause.number()))
    text.append(" ").append(known->name);
  return text;
}

Ref datagram_cause(AnyValue message) {
  const Ref cause = member_of(reflect::ref(message), "cause");
  return cause && cause.kind() == reflect::Kind::record ? member_of(cause, "value") : cause;
}

void report(Scene& scene, const std::string& text, std::string_view clause) {
  scene.report(Fault::Kind::rejected, scene.ue, {scene.now.frame}, text, clause);
}

std::string sent(const Scene& scene, AnyValue message) {
  const std::string name(message.name());
  return scene.message.has_direction ? name + " from " + scene.name_of(scene.message.from) : name;
}

/// An accept may refuse some of the sessions that were asked for.
template <class Accept>
void check_reactivation(Scene& scene, const Accept& accept, std::string_view clause) {
  for (const std::uint8_t id : accept.pdu_session_reactivation_result.value_or({})) {
    std::string text = std::string(reflect::type_of<Accept>().display_name()) +
                       " does not activate session " + std::to_string(id);
    for (const auto& error : accept.pdu_session_reactivation_result_error_cause.value_or({})) {
      if (error.pdu_session_id == id) text += cause_text(reflect::ref(error.cause));
    }
    report(scene, text, clause);
  }
}

}  // namespace

void check_radio_cause(Scene& scene, const RadioFacts& facts) {
  if (!scene.is_checking()) return;
  const bool is_eps = facts.system == System::eps;
  const std::string_view clause = is_eps ? "TS 36.413 §9.2.1.3" : "TS 38.413 §9.3.1.2";
  if (facts.kind.part == RadioMessage::Part::unsuccessful ||
      facts.kind.event == RadioMessage::Event::error) {
    const bool has_only_items = !facts.cause && !facts.sessions.empty();
    return report(scene,
                  sent(scene, scene.message.value) +
                      cause_text(has_only_items ? facts.sessions[0].cause : facts.cause),
                  clause);
  }
  for (const SessionItem& item : facts.sessions) {
    if (item.list != SessionItem::List::failed) continue;
    report(scene,
           sent(scene, scene.message.value) + " fails " + (is_eps ? "bearer " : "session ") +
               std::to_string(item.id) + cause_text(item.cause),
           clause);
  }
}

void check_nas_cause(Scene& scene, AnyValue message) {
  if (!scene.is_checking()) return;
  if (const auto* accept = message.as<nas5gs::ServiceAccept>())
    return check_reactivation(scene, *accept, "TS 24.501 §5.6.1.4.1");
  if (const auto* accept = message.as<nas5gs::RegistrationAccept>())
    return check_reactivation(scene, *accept, "TS 24.501 §5.5.1.3.4");
  const auto* row = std::ranges::find(nas_rejects, &message.type(), &Reject::type);
  if (row == std::end(nas_rejects)) return;
  const Ref cause = member_of(reflect::ref(message), "cause");
  // This one has a cause only when it hands back what was not forwarded.
  if (!cause && is_any<nas5gs::DlNasTransport>(message.type())) return;
  std::string text(message.name());
  if (const Ref session = member_of(reflect::ref(message), "pdu_session_id"))
    text.append(" for session ").append(std::to_string(session.number()));
  report(scene, text + cause_text(cause), row->clause);
}

bool is_acceptance(AnyValue response) {
  const Ref cause = datagram_cause(response);
  return !cause || cause.number() < first_rejection;
}

void check_datagram_cause(Scene& scene, AnyValue message) {
  if (!scene.is_checking() || is_acceptance(message)) return;
  report(scene, sent(scene, message) + cause_text(datagram_cause(message)),
         message.type().protocol == &pfcp::protocol ? "TS 29.244 §8.2.1" : "TS 29.274 §8.4");
}

}  // namespace n1n2::analysis::detail
