// One session's membership: from its request, through the PFCP requests that the shared session
// carries for it, to its leaving.
#include <bitset>

#include "sharing.h"

namespace n1n2::groups::sharing {
namespace {

using State = MemberState;
using enum MemberState;
using nas5gs::SmCause;
using Response = pfcp::SessionModificationResponse;

State admit(MemberStep& scope, const GroupDataReady& signal);
State go_alone(MemberStep& scope, const GroupDataLacking& signal);
State withdraw(MemberStep& scope, const MemberReleasing& signal);
State join(MemberStep& scope, const pfcp::SessionEstablishmentRequest& request);
State stop_waiting(MemberStep& scope, const SharingTurn& signal);
State on_added(MemberStep& scope, const Response& response);
State doubt_addition(MemberStep& scope, const UpfSilent& signal);
void follow(MemberStep& scope, const smf::detail::Updated& signal);
void activate(MemberStep& scope, const services::NoContent& reply);
State change(MemberStep& scope, const pfcp::SessionModificationRequest& request);
State answer(MemberStep& scope, const SharingTurn& signal);
State on_changed(MemberStep& scope, const Response& response);
State fail_change(MemberStep& scope, const UpfSilent& signal);
State leave(MemberStep& scope, const pfcp::SessionDeletionRequest& request);
State on_removed(MemberStep& scope, const Response& response);
State doubt_removal(MemberStep& scope, const UpfSilent& signal);
State on_deleted(MemberStep& scope, const pfcp::SessionDeletionResponse& response);
State forget(MemberStep& scope, const SharedUpfLost& signal);

constexpr fsm::Row rows[] = {
    fsm::row<admit>({subscribing}, {admitted}),
    fsm::row<go_alone>({subscribing}, {idle}),
    fsm::row<withdraw>({subscribing, admitted}, {idle}),
    fsm::row<join>({admitted}, {joining, idle}),
    fsm::row<stop_waiting>({joining}, {idle}),
    fsm::row<on_added>({joining}, {joined, idle}),
    fsm::row<doubt_addition>({joining}, {joined, idle}),
    fsm::row<follow>({joined}),
    fsm::row<activate>({joined}),
    fsm::row<change>({joined}, {changing, answering}),
    fsm::row<answer>({answering}, {joined}),
    fsm::row<on_changed>({changing}, {joined}),
    fsm::row<fail_change>({changing}, {joined}),
    fsm::row<leave>({joined}, {leaving}),
    fsm::row<on_removed>({leaving}, {idle, leaving}),
    fsm::row<doubt_removal>({leaving}, {leaving}),
    fsm::row<on_deleted>({leaving}, {idle}),
    fsm::row<forget>({joining, joined, changing, answering, leaving}, {idle}),
};

/// After so many, the shared session's rules count as unknown.
constexpr std::uint8_t max_failed_removals = 2;

template <class Outcome>
State give(MemberStep& scope, const Outcome& outcome, State next) {
  if (Outcome* kept = scope.step.arena.make<Outcome>())
    scope.outcome = fsm::trigger(*kept = outcome);
  return next;
}

/// Members are told apart by their addresses, and only the UPF allocates the shared tunnel.
bool can_share(const SessionStep& session) {
  const nas5gs::PduSessionType type = session.session.type;
  return (smf::detail::has_ipv4(type) || smf::detail::has_ipv6(type)) && !session.session.eps &&
         !session.network().emergency && !session.network().n3_address;
}

State admit(MemberStep& scope, const GroupDataReady& /*signal*/) {
  const SessionStep own = scope.own();
  const Subscribed data = terms_for(scope, service_of(own), own.session.type)->member;
  if (scope.group.device_class != 0) scope.member.device_class = scope.group.device_class;
  own.session.call = {};
  return give(
      scope,
      services::SessionManagementData{data.session_ambr, data.five_qi, data.arp_priority_level},
      admitted);
}

// The session's own call now goes to the UDM, with all its repeats ahead of it.
State go_alone(MemberStep& scope, const GroupDataLacking& /*signal*/) {
  const SessionStep own = scope.own();
  open_call(own, own.session.call);
  return give(scope, smf::detail::CallOverdue{}, idle);
}

State withdraw(MemberStep& /*scope*/, const MemberReleasing& /*signal*/) { return idle; }

/// The host's policy may have given the session what the others have not.
bool has_terms(const SessionStep& own, const Terms& terms) {
  const smf::Qos qos = own.qos();
  const smf::QosFlow& flow = qos.flows.front();
  return qos.flows.size() == 1 && flow.qfi == shared_qfi &&
         Subscribed{qos.session_ambr, flow.five_qi, flow.arp_priority_level} == terms.member;
}

std::uint8_t free_slot(const MemberStep& scope, const SharedSession& shared) {
  std::bitset<max_members> taken;
  for (const SmContextRef id : scope.pool().get(shared.members))
    taken.set(scope.records.member(id)->slot);
  std::size_t slot = 0;
  while (taken[slot]) ++slot;
  return static_cast<std::uint8_t>(slot);
}

State join(MemberStep& scope, const pfcp::SessionEstablishmentRequest& /*request*/) {
  const SessionStep own = scope.own();
  const Preparation kind = {service_of(own), own.session.type};
  const Opt<Terms> terms = terms_for(scope, kind.service, kind.type);
  if (!terms || !is_eligible(scope, kind.service, own.session.supi) || !has_terms(own, *terms) ||
      ask_features(&smf::detail::Extension::shapes_user_plane, own)) {
    return idle;
  }
  fsm::LinkId& upf = own.access_leg().link;
  SharedSession* shared = find_shared(scope, kind.service, kind.type);
  if (shared == nullptr && takes_sharing(scope, upf))
    shared = create_shared(scope, kind, *terms, upf, false);
  if (shared == nullptr || shared->members.size == max_members ||
      !is_associated(scope.core, shared->upf) ||
      ((shared->anchor ? shared->anchor->upf : shared->upf) != upf &&
       scope.core.config.delegated.session)) {
    return idle;
  }
  upf = shared->upf;
  take_terms(own, shared->announced);
  SharingSession& member = scope.member;
  member.shared_id = shared->id;
  member.slot = free_slot(scope, *shared);
  if (shared->mode != TunnelMode::hop_on) member.downlink.reset();
  lend_address({scope, *shared}, member);
  remove_from(scope.pool(), scope.group.candidates, member.id);
  scope.pool().push_back(shared->members, member.id);
  return joining;
}

// Its release waits for the outcome of a request that has never been made.
State stop_waiting(MemberStep& scope, const SharingTurn& /*signal*/) {
  return give(scope, UpfSilent{}, idle);
}

State on_added(MemberStep& scope, const Response& response) {
  const SharedSession& shared = scope.shared().shared;
  SharingSession& member = scope.member;
  pfcp::SessionEstablishmentResponse made = {.cause = response.cause};
  if (!pfcp::is_acceptance(response.cause)) return give(scope, made, idle);
  made.up_f_seid = pfcp::FSeid{.seid = *shared.up_seid};
  made.created_pdr = shared.uplink ? created_uplink(member, *shared.uplink, scope.step.arena)
                                   : response.created_pdr;
  scope.group.unreported = reports_addresses(scope.group);
  member.assumed = member.downlink.has_value();
  scope.own().plane().an_tunnel = std::exchange(member.downlink, {});
  if (shares_downlink(shared) && !member.assumed)
    member.lead.start(scope.step.now, scope.config.patience);
  return give(scope, made, joined);
}

// With a SEID, the release that follows asks for its rules to be removed.
State doubt_addition(MemberStep& scope, const UpfSilent& signal) {
  const Opt<std::uint64_t> seid = scope.shared().shared.up_seid;
  scope.own().access_leg().up_seid = seid;
  scope.member.doubted = true;
  return give(scope, signal, seid ? joined : idle);
}

void follow(MemberStep& scope, const smf::detail::Updated& signal) {
  using enum smf::UpdateKind;
  SharingSession& member = scope.member;
  const SessionStep own = scope.own();
  if (signal.kind == none || signal.kind == handover) return;
  member.lead.stop();
  member.congested = false;
  if (signal.kind != setup_succeeded) member.gnb.reset();
  // The gNB has not passed the Accept on, and the SMF no longer waits to hear that.
  if (std::exchange(member.assumed, false) && signal.setup_refused &&
      own.session.establishment == smf::detail::EstablishmentState::established) {
    own.report(smf::SessionRejected{.cause = SmCause::insufficient_resources});
    scope.step.raise_first(
        smf::detail::ReleaseWanted{.session = member.id,
                                   .reason = smf::ReleaseReason::rejected,
                                   .reject_cause = SmCause::insufficient_resources,
                                   .notify_amf = true});
  }
}

// The AMF has sent the setup on, and will report only a failure or another tunnel.
void activate(MemberStep& scope, const services::NoContent& /*reply*/) {
  const SessionStep own = scope.own();
  if (!scope.member.assumed || own.plane().state != UpCnxState::activating) return;
  own.plane().state = UpCnxState::activated;
  own.five_gs().activation_guard.stop();
  own.report(
      smf::UserPlaneChanged{.state = UpCnxState::activated, .an_tunnel = own.plane().an_tunnel});
}

State change(MemberStep& scope, const pfcp::SessionModificationRequest& request) {
  SharingSession& member = scope.member;
  if (request.update_far.empty()) {
    // Each QoS rule leads to the one flow, so the UPF need not know of them.
    member.refused = !request.create_qer.empty() || !request.update_qer.empty();
    return answering;
  }
  if (const auto& to_access = request.update_far.front().update_forwarding_parameters) {
    const pfcp::OuterHeaderCreation& header = *to_access->outer_header_creation;
    member.downlink = fsm::TunnelEndpoint{{header.ipv4, header.ipv6}, *header.teid};
    member.marks_end = to_access->pfcpsm_req_flags.has_value();
  }
  member.drops = request.pfcpsm_req_flags.has_value();
  return changing;
}

State answer(MemberStep& scope, const SharingTurn& /*signal*/) {
  const pfcp::Cause cause = std::exchange(scope.member.refused, false)
                                ? pfcp::Cause::request_rejected
                                : pfcp::Cause::request_accepted;
  return give(scope, Response{.cause = cause}, joined);
}

State end_change(SharingSession& member) {
  member.downlink.reset();
  member.marks_end = member.drops = false;
  return joined;
}

State on_changed(MemberStep& scope, const Response& response) {
  return give(scope, response, end_change(scope.member));
}

State fail_change(MemberStep& scope, const UpfSilent& signal) {
  return give(scope, signal, end_change(scope.member));
}

State leave(MemberStep& scope, const pfcp::SessionDeletionRequest& /*request*/) {
  scope.member.lead.stop();
  return leaving;
}

// Its address is about to be another's, so its rules must not stay.
State remove_again(MemberStep& scope) {
  if (++scope.member.failed_removals == max_failed_removals)
    close_shared(scope.shared(), ClosingReason::upf_failed);
  return leaving;
}

State on_removed(MemberStep& scope, const Response& response) {
  return is_removed(scope.member, response)
             ? on_deleted(scope, {.cause = pfcp::Cause::request_accepted})
             : remove_again(scope);
}

State doubt_removal(MemberStep& scope, const UpfSilent& /*signal*/) {
  scope.member.doubted = true;
  return remove_again(scope);
}

State on_deleted(MemberStep& scope, const pfcp::SessionDeletionResponse& response) {
  return give(scope, response, idle);
}

// The SMF ends it like any other session of that UPF.
State forget(MemberStep& /*scope*/, const SharedUpfLost& /*signal*/) { return idle; }

void erase(const MemberStep& scope) {
  const SharingSession& member = scope.member;
  if (member.shared_id != 0) scope.group.unreported = reports_addresses(scope.group);
  remove_from(scope.pool(),
              member.shared_id != 0 ? scope.shared().shared.members : scope.group.candidates,
              member.id);
  scope.records.table<SharingSession>().erase(member.id);
}

}  // namespace

constexpr fsm::Procedure member_procedure =
    fsm::procedure<State>("Membership of a shared session", "Private", rows);

Service service_of(const SessionStep& session) {
  return {session.session.data_network, session.five_gs().s_nssai};
}

void enrol(const Scope& scope, const SessionStep& session, const CreateMemberContext& call) {
  if (!is_group_id(call.group) || !can_share(session)) return;
  SharingGroup* group = open_group(scope, call.group, call.pcf);
  if (group == nullptr || group->candidates.size == max_candidates ||
      !want_offer({scope, *group}, service_of(session))) {
    return;
  }
  const SmContextRef id = session.session.id;
  scope.pool().push_back(group->candidates, id);
  scope.records.table<SharingSession>().create(id) = {
      .id = id,
      .group = group->id,
      .state = subscribing,
      .device_class = call.device_class,
      .takes_trimmed_accept = call.takes_trimmed_accept,
      .gnb = call.gnb,
      .downlink = call.standing_tunnel};
}

bool tell_member(const Scope& scope, SmContextRef id, AnyValue trigger) {
  SharingSession* member = scope.records.member(id);
  if (member == nullptr) return false;
  MemberStep own = {group_step(scope, member->group), *member};
  if (!fsm::dispatch(member_procedure, member->state, own, trigger)) return false;
  own.touch();
  const bool stays = member->state != idle;
  if (stays) {
    scope.records.schedule(*member);
  } else {
    erase(own);
  }
  if (!own.outcome) return stays;
  const SessionStep session = scope.session(id);
  if (session.session.user_plane) {
    end_exchange(scope.step, scope.core, *session.session.user_plane, own.outcome);
  } else {
    deliver(session, smf::detail::Part::establishment, own.outcome);
  }
  return stays;
}

// A UPF takes all of a request or none (TS 29.244 §6.3.3.3), so one that lacks a rule has none.
bool is_removed(const SharingSession& member, const Response& response) {
  return pfcp::is_acceptance(response.cause) || (member.doubted && response.failed_rule_id);
}

void release_member(const SessionStep& session, smf::ReleaseReason reason, SmCause cause) {
  if (session.session.releasing) return;
  if (is_accepted(session.session)) {
    return want_release(session, reason,
                        smf::detail::ReleaseCommand{.rejection = {.cause = cause}});
  }
  const SmCause refusal =
      cause == SmCause::network_failure ? cause : SmCause::request_rejected_unspecified;
  session.report(smf::SessionRejected{.cause = refusal});
  session.step.raise_first(smf::detail::ReleaseWanted{.session = session.session.id,
                                                      .reason = reason,
                                                      .reject_cause = refusal,
                                                      .notify_amf = true});
}

}  // namespace n1n2::groups::sharing
