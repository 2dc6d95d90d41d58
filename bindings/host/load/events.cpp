// What the machines' events and the AMF's NAS mean for a UE's step: an answer, a retry or a
// failure.
#include <utility>

#include <n1n2/nas5gs.h>

#include "crowd.h"
#include "words.h"

namespace n1n2::load {
namespace {

using nas5gs::MmCause;

template <class Cause>
std::string with_cause(std::string what, const Opt<Cause>& cause) {
  return cause ? what.append(": ").append(nas_cause(*cause)) : what;
}

std::string words_for(const gnb::HandoverEnded& end) {
  return "handover " + name_of(reflect::ref(end.outcome)) +
         (end.cause.empty() ? "" : ": " + std::string(end.cause.view()));
}

/// Empty if the event is no failure in itself.
std::string failure_in(const fsm::Output& event) {
  if (const auto* refusal = event.as<ue::NetworkRefused>()) {
    // The AMF mends these with another challenge (TS 24.501 §5.4.1.3.7 e, f).
    if (refusal->cause == MmCause::synch_failure || refusal->cause == MmCause::ngksi_already_in_use)
      return {};
    return "the UE refused the network: " + nas_cause(refusal->cause) +
           (refusal->cause == MmCause::mac_failure ? "; check k and opc" : "");
  }
  if (const auto* end = event.as<ue::Deregistered>(); end != nullptr && end->by_network)
    return with_cause("deregistered by the network", end->cause);
  if (const auto* data = event.as<ue::DataRefused>())
    return with_cause("user plane refused", data->cause);
  if (const auto* change = event.as<ue::ModificationFailed>())
    return with_cause(with_cause("session change failed", change->sm_cause), change->mm_cause);
  if (const auto* status = event.as<ue::StatusReceived>())
    return with_cause(with_cause("STATUS", status->mm_cause), status->sm_cause);
  if (const auto* refusal = event.as<fsm::CommandRefused>())
    return "cannot begin: " + std::string(refusal->reason.view());
  if (const auto* end = event.as<gnb::HandoverEnded>())
    return end->outcome == gnb::HandoverOutcome::completed ? "" : words_for(*end);
  return {};
}

}  // namespace

void Crowd::blame(UeIndex ue, std::string cause) {
  if (members_[ue].failure.empty()) members_[ue].failure = std::move(cause);
}

void Crowd::on_nas_received(UeIndex ue, AnyValue message) {
  Member& member = members_[ue];
  if (message.as<nas5gs::AuthenticationRequest>() != nullptr) {
    report_.reauthentications += member.is_registered ? 1 : 0;
  } else if (message.as<nas5gs::ServiceAccept>() != nullptr ||
             message.as<nas5gs::RegistrationAccept>() != nullptr) {
    // An update that recovers a lost connection serves as well.
    member.attempt.is_answered |= member.takes(Step::service);
  } else if (message.as<nas5gs::DeregistrationAcceptUeOriginating>() != nullptr) {
    member.attempt.is_answered |= member.takes(Step::deregistration);
  } else if (message.as<nas5gs::AuthenticationReject>() != nullptr) {
    blame(ue, "Authentication Reject");
  } else if (const auto* reject = message.as<nas5gs::RegistrationReject>()) {
    blame(ue, "Registration Reject: " + nas_cause(reject->cause));
  } else if (const auto* refusal = message.as<nas5gs::ServiceReject>()) {
    blame(ue, "Service Reject: " + nas_cause(refusal->cause));
  }
}

void Crowd::on_event(UeIndex ue, const fsm::Output& event) {
  Member& member = members_[ue];
  blame(ue, failure_in(event));
  if (event.as<ue::Registered>() != nullptr) {
    set_registered(member, true);
  } else if (event.as<ue::Deregistered>() != nullptr) {
    set_registered(member, false);
  } else if (event.as<ue::RegistrationFailed>() != nullptr) {
    member.attempt.is_retried = true;
  } else if (event.as<gnb::UeTurnedAway>() != nullptr) {
    member.attempt.is_retried = member.attempt.is_turned_away = true;
  } else if (event.as<gnb::HandoverEnded>() != nullptr) {
    ++member.attempt.handover_ends;
  } else if (const auto* established = event.as<ue::SessionEstablished>()) {
    note_session(ue, established->session);
  } else if (const auto* end = event.as<ue::SessionEnded>()) {
    note_session_end(ue, *end);
  } else if (const auto* released = event.as<gnb::UeReleased>()) {
    note_release(member, released->origin);
    if (released->origin == gnb::ReleaseOrigin::guard_timer && member.takes(Step::idle))
      blame(ue, "no UE Context Release Command");
  }
}

void Crowd::note_release(Member& member, gnb::ReleaseOrigin origin) {
  using enum gnb::ReleaseOrigin;
  member.attempt.is_retried |= origin != command && origin != handover;
  // With its link gone, a UE is idle all the same, and deregisters locally (TS 24.501 §5.5.2.2.6
  // a).
  if (origin == link_loss && (member.takes(Step::idle) || member.takes(Step::deregistration))) {
    member.attempt.is_abandoned = !member.attempt.is_answered;
  } else {
    member.attempt.is_answered |= member.takes(Step::idle);
  }
}

void Crowd::set_registered(Member& member, bool is_registered) {
  registered_ -= member.is_registered ? 1 : 0;
  registered_ += is_registered ? 1 : 0;
  member.is_registered = is_registered;
}

std::span<Crowd::Session> Crowd::sessions_of(UeIndex ue) {
  return std::span(sessions_).subspan(std::size_t{ue} * settings_.sessions, settings_.sessions);
}

void Crowd::note_session(UeIndex ue, const ue::Session& granted) {
  Session& session = sessions_of(ue)[granted.id - 1];
  std::uint32_t address = 0;
  for (const ue::Address& one : granted.addresses) {
    if (one.ipv4) address = one.ipv4->number();
  }
  if (session.state == Session::State::lost && session.address != address)
    ++report_.addresses_changed;
  session = {Session::State::live, address};
  if (address == 0 || addresses_.insert(address).second) return;
  session.address = 0;
  ++report_.addresses_shared;
  blame(ue, "another session has its address");
}

void Crowd::note_session_end(UeIndex ue, const ue::SessionEnded& end) {
  const Member& member = members_[ue];
  Session& session = sessions_of(ue)[end.id - 1];
  const bool is_lost = session.state == Session::State::live;
  if (is_lost) {
    session.state = Session::State::lost;
    addresses_.erase(session.address);
    ++report_.sessions_lost;
  }
  if (is_lost || member.takes(Step::session)) {
    blame(ue, with_cause(with_cause(is_lost ? "session lost" : "session refused", end.sm_cause),
                         end.mm_cause));
  }
}

// From the request on, since the core may give an address to another UE before this one hears.
void Crowd::give_up_sessions(UeIndex ue) {
  for (Session& session : sessions_of(ue)) {
    if (session.state != Session::State::live) continue;
    addresses_.erase(session.address);
    session = {};
  }
}

}  // namespace n1n2::load
