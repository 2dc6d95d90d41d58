// Requests that get no answer, however late.
#include <algorithm>

#include <n1n2/nas5gs.h>
#include <n1n2/naseps.h>

#include "checks.h"

namespace n1n2::analysis::detail {
namespace {

using Type = const reflect::Type*;

struct Exchange {
  Type request;
  std::array<Type, 3> answers;
  std::string_view clause;
};

template <class Request, class... Answers>
constexpr Exchange exchange(std::string_view clause) {
  return {&reflect::type_of<Request>(), {&reflect::type_of<Answers>()...}, clause};
}

namespace mm = nas5gs;
namespace eps = naseps;

constexpr Exchange exchanges[] = {
    exchange<mm::AuthenticationRequest, mm::AuthenticationResponse, mm::AuthenticationFailure>(
        "TS 24.501 §5.4.1.3"),
    exchange<mm::SecurityModeCommand, mm::SecurityModeComplete, mm::SecurityModeReject>(
        "TS 24.501 §5.4.2"),
    exchange<mm::IdentityRequest, mm::IdentityResponse>("TS 24.501 §5.4.3"),
    exchange<mm::ConfigurationUpdateCommand, mm::ConfigurationUpdateComplete>("TS 24.501 §5.4.4"),
    exchange<mm::RegistrationRequest, mm::RegistrationAccept, mm::RegistrationReject,
             mm::AuthenticationReject>("TS 24.501 §5.5.1"),
    exchange<mm::RegistrationAccept, mm::RegistrationComplete>("TS 24.501 §5.5.1"),
    exchange<mm::DeregistrationRequestUeOriginating, mm::DeregistrationAcceptUeOriginating>(
        "TS 24.501 §5.5.2.2"),
    exchange<mm::DeregistrationRequestUeTerminated, mm::DeregistrationAcceptUeTerminated>(
        "TS 24.501 §5.5.2.3"),
    exchange<mm::ServiceRequest, mm::ServiceAccept, mm::ServiceReject, mm::AuthenticationReject>(
        "TS 24.501 §5.6.1"),
    exchange<mm::PduSessionModificationCommand, mm::PduSessionModificationComplete,
             mm::PduSessionModificationCommandReject>("TS 24.501 §6.3.2"),
    exchange<mm::PduSessionReleaseCommand, mm::PduSessionReleaseComplete>("TS 24.501 §6.3.3"),
    exchange<mm::PduSessionEstablishmentRequest, mm::PduSessionEstablishmentAccept,
             mm::PduSessionEstablishmentReject>("TS 24.501 §6.4.1"),
    exchange<mm::PduSessionModificationRequest, mm::PduSessionModificationCommand,
             mm::PduSessionModificationReject, mm::PduSessionReleaseCommand>("TS 24.501 §6.4.2"),
    exchange<mm::PduSessionReleaseRequest, mm::PduSessionReleaseCommand,
             mm::PduSessionReleaseReject>("TS 24.501 §6.4.3"),
    exchange<eps::GutiReallocationCommand, eps::GutiReallocationComplete>("TS 24.301 §5.4.1"),
    exchange<eps::AuthenticationRequest, eps::AuthenticationResponse, eps::AuthenticationFailure>(
        "TS 24.301 §5.4.2"),
    exchange<eps::SecurityModeCommand, eps::SecurityModeComplete, eps::SecurityModeReject>(
        "TS 24.301 §5.4.3"),
    exchange<eps::IdentityRequest, eps::IdentityResponse>("TS 24.301 §5.4.4"),
    exchange<eps::AttachRequest, eps::AttachAccept, eps::AttachReject, eps::AuthenticationReject>(
        "TS 24.301 §5.5.1"),
    exchange<eps::AttachAccept, eps::AttachComplete>("TS 24.301 §5.5.1"),
    exchange<eps::DetachRequestUeOriginating, eps::DetachAccept>("TS 24.301 §5.5.2.2"),
    exchange<eps::DetachRequestUeTerminated, eps::DetachAccept>("TS 24.301 §5.5.2.3"),
    exchange<eps::TrackingAreaUpdateRequest, eps::TrackingAreaUpdateAccept,
             eps::TrackingAreaUpdateReject, eps::AuthenticationReject>("TS 24.301 §5.5.3"),
    exchange<eps::TrackingAreaUpdateAccept, eps::TrackingAreaUpdateComplete>("TS 24.301 §5.5.3"),
    exchange<eps::ServiceRequest, eps::ServiceAccept, eps::ServiceReject,
             eps::AuthenticationReject>("TS 24.301 §5.6.1"),
    exchange<eps::ActivateDefaultEpsBearerContextRequest,
             eps::ActivateDefaultEpsBearerContextAccept,
             eps::ActivateDefaultEpsBearerContextReject>("TS 24.301 §6.4.1"),
    exchange<eps::ActivateDedicatedEpsBearerContextRequest,
             eps::ActivateDedicatedEpsBearerContextAccept,
             eps::ActivateDedicatedEpsBearerContextReject>("TS 24.301 §6.4.2"),
    exchange<eps::ModifyEpsBearerContextRequest, eps::ModifyEpsBearerContextAccept,
             eps::ModifyEpsBearerContextReject>("TS 24.301 §6.4.3"),
    exchange<eps::DeactivateEpsBearerContextRequest, eps::DeactivateEpsBearerContextAccept>(
        "TS 24.301 §6.4.4"),
    exchange<eps::PdnConnectivityRequest, eps::ActivateDefaultEpsBearerContextRequest,
             eps::PdnConnectivityReject>("TS 24.301 §6.5.1"),
    exchange<eps::PdnDisconnectRequest, eps::DeactivateEpsBearerContextRequest,
             eps::PdnDisconnectReject>("TS 24.301 §6.5.2"),
    exchange<eps::EsmInformationRequest, eps::EsmInformationResponse>("TS 24.301 §6.6.1.2"),
};

const Exchange* exchange_of(Type request) {
  const auto* found = std::ranges::find(exchanges, request, &Exchange::request);
  return found != std::end(exchanges) ? found : nullptr;
}

bool is_nas(const Request& request) { return exchange_of(request.type) != nullptr; }

/// Some are answered only if they say so.
bool wants_answer(AnyValue message) {
  if (const auto* accept = message.as<mm::RegistrationAccept>()) return accept->guti.has_value();
  if (const auto* accept = message.as<eps::TrackingAreaUpdateAccept>())
    return accept->guti.has_value();
  if (const auto* request = message.as<mm::DeregistrationRequestUeOriginating>())
    return !request->deregistration_type.switch_off;
  if (const auto* request = message.as<eps::DetachRequestUeOriginating>())
    return !request->detach_type.switch_off;
  if (const auto* command = message.as<mm::ConfigurationUpdateCommand>()) {
    return command->configuration_update_indication &&
           command->configuration_update_indication->acknowledgement_requested;
  }
  return true;
}

/// The session or the bearer that a message is about; 0 for none.
std::uint8_t subject_of(AnyValue message) {
  const List<reflect::Field> fields = message.type().fields;
  if (fields.empty()) return 0;
  const std::string_view first = fields[0].name;
  if (first != "pdu_session_id" && first != "eps_bearer_id") return 0;
  return static_cast<std::uint8_t>(reflect::ref(message).member(fields[0]).number());
}

void await(Scene& scene, std::vector<Request>& requests, Request request, bool may_be_repeat) {
  const auto same = std::ranges::find_if(requests, [&](const Request& each) {
    return each.type == request.type && each.connection == request.connection &&
           each.subject == request.subject && each.direction == request.direction;
  });
  if (same != requests.end() && may_be_repeat) {
    const bool is_noted = same->frames.back() == scene.now.frame;
    if (!is_noted && same->frames.size() < Report::max_frames)
      same->frames.push_back(scene.now.frame);
    return;
  }
  if (requests.size() == Ue::max_requests) requests.erase(requests.begin());
  request.to = scene.message.to;
  request.first = scene.now;
  request.frames = {scene.now.frame};
  requests.push_back(std::move(request));
}

std::string_view clause_of(const Request& request) {
  if (const Exchange* known = exchange_of(request.type)) return known->clause;
  const std::string_view protocol = request.type->protocol->name;
  if (protocol == "pfcp") return "TS 29.244 §6.4";
  if (protocol == "gtpv2") return "TS 29.274 §7.6";
  return protocol == "ngap" ? "TS 38.413 §8.1" : "TS 36.413 §8.1";
}

void judge(Scene& scene, const Ue* ue, const Request& request, Ending ending) {
  if (!scene.is_overdue(request.first)) {
    if (ending == Ending::capture) scene.doubt(Doubt::Kind::ends_early, request.first.frame);
    return;
  }
  const bool is_to_ue = is_nas(request) && request.direction == Direction::downlink;
  scene.report(Fault::Kind::unanswered, ue, request.frames,
               std::string(request.type->display_name()) + " got no answer from " +
                   (is_to_ue ? "the UE" : scene.name_of(request.to)),
               clause_of(request));
}

}  // namespace

void check_radio_request(Scene& scene, const RadioFacts& facts, Direction direction,
                         std::vector<Request>& requests) {
  using Event = RadioMessage::Event;
  if (!scene.is_checking()) return;
  const std::uint64_t connection = scene.connection_number;
  const Event event = facts.kind.event;
  // EPS accepts a Service Request by setting up the bearers. An error may refuse anything, and a
  // cancellation ends the wait for a Handover Command.
  std::erase_if(requests, [&](const Request& each) {
    if (each.connection != connection) return false;
    if (event == Event::context_setup) return each.type == &reflect::type_of<eps::ServiceRequest>();
    if (event == Event::handover_cancel)
      return each.type->name == std::string_view("HandoverRequired");
    return (event == Event::error || event == Event::returned_nas) && each.direction != direction;
  });
  if (facts.kind.request == nullptr) return;
  if (facts.kind.part == RadioMessage::Part::initiating) {
    // Those for sessions may run side by side.
    return await(scene, requests, {facts.kind.request, connection, 0, direction},
                 facts.sessions.empty());
  }
  const auto answered = std::ranges::find_if(requests, [&](const Request& each) {
    return each.type == facts.kind.request && each.connection == connection;
  });
  if (answered != requests.end()) requests.erase(answered);
}

void check_nas_request(Scene& scene, AnyValue message, Direction direction) {
  if (!scene.is_checking()) return;
  const Type type = &message.type();
  const std::uint8_t subject = subject_of(message);
  // These may answer anything, or end the procedure that it was a part of.
  const auto* transport = message.as<mm::DlNasTransport>();
  if (is_any<mm::MmStatus, mm::SmStatus, mm::RegistrationReject, eps::EmmStatus, eps::EsmStatus,
             eps::AttachReject, eps::AuthenticationReject>(*type) ||
      (transport != nullptr && transport->cause)) {
    excuse_nas_requests(scene, direction);
  }
  // The network has let a colliding registration go on (TS 24.501 §5.5.2.3.5).
  if (is_any<mm::RegistrationAccept, eps::AttachAccept, eps::TrackingAreaUpdateAccept>(*type)) {
    std::erase_if(scene.ue->requests, [](const Request& each) {
      return is_any<mm::DeregistrationRequestUeTerminated, eps::DetachRequestUeTerminated>(
          *each.type);
    });
  }
  const auto is_answered = [&](const Request& each) {
    const Exchange* known = exchange_of(each.type);
    return known != nullptr && each.direction != direction &&
           std::ranges::count(known->answers, type) != 0 &&
           (each.subject == subject || each.subject == 0);
  };
  // Where two procedures for one session collide, one of them is dropped without a word.
  std::erase_if(scene.ue->requests, [&](const Request& each) {
    return is_answered(each) || (subject != 0 && each.subject == subject && each.type != type &&
                                 each.type->protocol == type->protocol);
  });
  if (exchange_of(type) == nullptr || !wants_answer(message)) return;
  // A 5GSM message that the network hands back is not a request of its own.
  if (direction == Direction::downlink &&
      is_any<mm::PduSessionEstablishmentRequest, mm::PduSessionModificationRequest,
             mm::PduSessionReleaseRequest>(*type))
    return;
  await(scene, scene.ue->requests, {type, scene.connection_number, subject, direction}, true);
}

void excuse_nas_requests(Scene& scene, Direction direction) {
  std::erase_if(scene.ue->requests,
                [&](const Request& each) { return is_nas(each) && each.direction != direction; });
}

void conclude_requests(Scene& scene, const Ue* ue, std::vector<Request>& requests, Ending ending,
                       std::uint64_t connection) {
  const auto is_ending = [&](const Request& each) {
    return connection == 0 || each.connection == connection;
  };
  for (const Request& request : requests) {
    // A procedure that waits for a later request of its peer's is not to blame.
    const bool is_held_up = std::ranges::any_of(requests, [&](const Request& other) {
      return other.connection == request.connection && request.connection != 0 &&
             other.direction != request.direction && other.first.frame > request.first.frame;
    });
    // Nor is a message that travels inside one that is reported.
    const bool is_carried = std::ranges::any_of(requests, [&](const Request& other) {
      return &other < &request && other.first.frame == request.first.frame && is_nas(other) &&
             is_nas(request) && other.connection == request.connection;
    });
    if (is_ending(request) && !is_held_up && !is_carried) judge(scene, ue, request, ending);
  }
  std::erase_if(requests, is_ending);
}

void conclude_transaction(Scene& scene, const Transaction& transaction) {
  if (scene.is_checking())
    judge(scene, scene.find_ue(transaction.ue), transaction.request, Ending::capture);
}

}  // namespace n1n2::analysis::detail
