// A shared session's one PFCP session. It has one request open at a time, since a UPF drops one
// that a later one has overtaken.
#include <map>
#include <utility>

#include "sharing.h"

namespace n1n2::groups::sharing {
namespace {

using State = PfcpState;
using enum PfcpState;
using Response = pfcp::SessionModificationResponse;

State establish(SharedStep& scope, const SharingTurn& signal);
State on_established(SharedStep& scope, const pfcp::SessionEstablishmentResponse& response);
State fail_establishment(SharedStep& scope, const UpfSilent& signal);
State ask_next(SharedStep& scope, const SharingTurn& signal);
State on_modified(SharedStep& scope, const Response& response);
State fail_modification(SharedStep& scope, const UpfSilent& signal);
State on_deleted(SharedStep& scope, const pfcp::SessionDeletionResponse& response);
State fail_deletion(SharedStep& scope, const UpfSilent& signal);
State lose(SharedStep& scope, const SharedUpfLost& signal);

constexpr fsm::Row rows[] = {
    fsm::row<establish>({unopened}, {establishing, unopened, closed}),
    fsm::row<on_established>({establishing}, {open, unopened}),
    fsm::row<fail_establishment>({establishing}, {unopened}),
    fsm::row<ask_next>({open}, {open, modifying, deleting}),
    fsm::row<on_modified>({modifying}, {open}),
    fsm::row<fail_modification>({modifying}, {open}),
    fsm::row<on_deleted>({deleting}, {closed, deleting}),
    fsm::row<fail_deletion>({deleting}, {closed, deleting}),
    fsm::row<lose>({unopened, establishing, open, modifying, deleting}, {closed}),
};

std::vector<SharingSession*> members_in(const SharedStep& scope, MemberState state) {
  std::vector<SharingSession*> found;
  for (const SmContextRef id : scope.pool().get(scope.shared.members)) {
    SharingSession* member = scope.records.member(id);
    if (member->state == state) found.push_back(member);
  }
  return found;
}

template <class Request>
void send(const SharedStep& scope, const Request& request) {
  scope.core.pfcp.send_request(scope.step, {.link = scope.shared.upf}, scope.shared.seid, request);
}

State modify(const SharedStep& scope, pfcp::SessionModificationRequest request) {
  request.seid = *scope.shared.up_seid;
  send(scope, request);
  return modifying;
}

State delete_session(const SharedStep& scope) {
  send(scope, pfcp::SessionDeletionRequest{.seid = *scope.shared.up_seid});
  return deleting;
}

bool denies_session(pfcp::Cause cause) {
  return cause == pfcp::Cause::session_context_not_found ||
         cause == pfcp::Cause::no_established_pfcp_association;
}

void tell_asked(const SharedStep& scope, AnyValue outcome) {
  for (const SmContextRef id : scope.copy(scope.shared.members)) {
    if (std::exchange(scope.records.member(id)->asked, false)) tell_member(scope, id, outcome);
  }
}

/// The first that need not wait for another at its gNB. It gets that gNB's tunnel, if one is known.
SharingSession* next_to_join(const SharedStep& scope) {
  const std::vector<SharingSession*> waiting = members_in(scope, MemberState::joining);
  if (waiting.empty()) return nullptr;
  // For each gNB where a member has a tunnel, or is the first to ask for one.
  std::map<GnbId, Opt<fsm::TunnelEndpoint>> tunnels;
  if (scope.shared.mode == TunnelMode::shared || scope.shared.mode == TunnelMode::hop_on) {
    for (const SharingSession* other : members_in(scope, MemberState::joined)) {
      if (!other->gnb) continue;
      const SessionStep session = scope.session(other->id);
      if (session.session.releasing) continue;
      if (session.plane().state == UpCnxState::activated) {
        tunnels[*other->gnb] = session.plane().an_tunnel;
      } else if (other->lead.running) {
        tunnels.try_emplace(*other->gnb);
      }
    }
    for (const SharingSession* other : members_in(scope, MemberState::changing)) {
      if (other->gnb && other->lead.running) tunnels.try_emplace(*other->gnb);
    }
  }
  for (SharingSession* member : waiting) {
    const auto known =
        member->gnb && !member->downlink ? tunnels.find(*member->gnb) : tunnels.end();
    if (known != tunnels.end() && !known->second) continue;
    if (known != tunnels.end()) member->downlink = known->second;
    member->asked = true;
    return member;
  }
  return nullptr;
}

State establish(SharedStep& scope, const SharingTurn& /*signal*/) {
  SharedSession& shared = scope.shared;
  if (shared.members.empty() && !shared.prepared) return closed;
  if (shared.closing) return unopened;
  shared.installed = shared.announced;
  send(scope, establishment_of(scope, next_to_join(scope)));
  return establishing;
}

/// The next member tries again. If the UPF has a session after all, the same SEID replaces it.
State stay_unopened(const SharedStep& scope, AnyValue outcome) {
  SharedSession& shared = scope.shared;
  shared.prepared = false;
  tell_asked(scope, outcome);
  if (shared.members.empty()) close_shared(scope, ClosingReason::upf_failed);
  return unopened;
}

State on_established(SharedStep& scope, const pfcp::SessionEstablishmentResponse& response) {
  SharedSession& shared = scope.shared;
  const Response refusal = {.cause = pfcp::Cause::request_rejected};
  if (!pfcp::is_acceptance(response.cause) || !response.up_f_seid)
    return stay_unopened(scope, fsm::trigger(refusal));
  shared.up_seid = response.up_f_seid->seid;
  if (shared.mode != TunnelMode::dedicated) {
    for (const pfcp::CreatedTrafficEndpoint& endpoint : response.created_traffic_endpoint)
      shared.uplink = smf::detail::tunnel_of({.local_f_teid = endpoint.local_f_teid});
    if (!shared.uplink) {
      tell_asked(scope, fsm::trigger(refusal));
      close_shared(scope, ClosingReason::upf_failed);
      return open;
    }
  }
  scope.step.emit(SharedSessionOpened{scope.group.name, state_of(shared)});
  tell_asked(scope,
             fsm::trigger(Response{.cause = response.cause, .created_pdr = response.created_pdr}));
  return open;
}

State fail_establishment(SharedStep& scope, const UpfSilent& signal) {
  return stay_unopened(scope, fsm::trigger(signal));
}

State ask_next(SharedStep& scope, const SharingTurn& /*signal*/) {
  SharedSession& shared = scope.shared;
  const std::vector<SharingSession*> leavers = members_in(scope, MemberState::leaving);
  if (leavers.size() == shared.members.size && !shared.prepared) {
    close_shared(scope, ClosingReason::last_member_left);
    for (SharingSession* member : leavers) member->asked = true;
    return delete_session(scope);
  }
  // One deletion will do for all.
  if (shared.closing) return open;
  if (shared.change == ChangeState::installing) {
    shared.installs = true;
    return modify(scope, terms_change(scope));
  }
  if (const auto movers = members_in(scope, MemberState::changing); !movers.empty()) {
    for (SharingSession* member : movers) member->asked = true;
    return modify(scope, downlink_changes(scope));
  }
  if (!leavers.empty()) {
    leavers.front()->asked = true;
    return modify(scope, removal_of(scope, *leavers.front()));
  }
  const SharingSession* joiner = next_to_join(scope);
  return joiner != nullptr ? modify(scope, addition_of(scope, *joiner)) : open;
}

State end_modification(SharedStep& scope, AnyValue outcome) {
  if (std::exchange(scope.shared.installs, false)) tell_change(scope, outcome);
  tell_asked(scope, outcome);
  return open;
}

State on_modified(SharedStep& scope, const Response& response) {
  end_modification(scope, fsm::trigger(response));
  if (denies_session(response.cause)) {
    // Those that were asked have their own way out, and get no second one.
    run_signals(scope.step, scope.core);
    close_shared(scope, ClosingReason::upf_failed);
  }
  return open;
}

State fail_modification(SharedStep& scope, const UpfSilent& signal) {
  return end_modification(scope, fsm::trigger(signal));
}

// The addresses of a whole group are about to be others', so a failure gets a second try.
State on_deleted(SharedStep& scope, const pfcp::SessionDeletionResponse& response) {
  const bool is_gone = pfcp::is_acceptance(response.cause) || denies_session(response.cause);
  if (!is_gone && !std::exchange(scope.shared.deletion_failed, true)) return delete_session(scope);
  tell_asked(scope, fsm::trigger(response));
  return closed;
}

State fail_deletion(SharedStep& scope, const UpfSilent& /*signal*/) {
  return on_deleted(scope, {.cause = pfcp::Cause::request_rejected});
}

State lose(SharedStep& scope, const SharedUpfLost& signal) {
  for (const SmContextRef id : scope.copy(scope.shared.members))
    tell_member(scope, id, fsm::trigger(signal));
  close_shared(scope, ClosingReason::upf_failed);
  return closed;
}

/// Ends the requests that need no word to the UPF, or that a release has made pointless.
void answer_at_once(const SharedStep& scope) {
  for (const SmContextRef id : scope.copy(scope.shared.members)) {
    const SharingSession& member = *scope.records.member(id);
    if (member.asked || member.state == MemberState::joined) continue;
    const bool is_releasing = bool{scope.session(id).session.releasing};
    if (member.state == MemberState::changing && is_releasing) {
      tell_member(scope, id, fsm::trigger(UpfSilent{}));
    } else if (member.state == MemberState::answering || is_releasing) {
      tell_member(scope, id, fsm::trigger(SharingTurn{}));
    }
  }
}

void erase(const SharedStep& scope) {
  const SharedSession& shared = scope.shared;
  scope.step.emit(SharedSessionClosed{scope.group.name, shared.id,
                                      shared.closing.value_or(ClosingReason::last_member_left)});
  for (const SharedId id : std::exchange(scope.group.sessions, {})) {
    if (id != shared.id) (void)scope.group.sessions.push_back(id);
  }
  scope.records.by_seid.erase(shared.seid);
  scope.records.table<SharedSession>().erase(shared.id);
}

}  // namespace

constexpr fsm::Procedure pfcp_procedure =
    fsm::procedure<State>("Shared PFCP session", "Private", rows);

bool takes_sharing(const Scope& scope, fsm::LinkId upf) {
  return scope.config.all_upfs || has(scope.config.upfs, upf);
}

SharedSession* find_shared(const GroupStep& scope, const Service& service,
                           nas5gs::PduSessionType type) {
  for (const SharedId id : scope.group.sessions) {
    SharedSession* shared = scope.records.shared(id);
    if (shared->service == service && shared->type == type && !shared->closing) return shared;
  }
  return nullptr;
}

SharedSession* create_shared(const GroupStep& scope, const Preparation& kind, const Terms& terms,
                             fsm::LinkId upf, bool prepared) {
  Records& records = scope.records;
  SharingGroup& group = scope.group;
  if (group.sessions.size() == decltype(group.sessions)::capacity()) return nullptr;
  SharedId& id = records.table<SharingNode>().create(0).last_shared_id;
  do {
    ++id;
  } while (id == 0 || records.shared(id) != nullptr);
  std::uint64_t seid = 0;
  do {
    seid = ++scope.core.node.last_user_plane * fsm::slot_count;
  } while (scope.core.user_planes.find(seid) != nullptr);
  const TunnelMode mode = group.policy->mode;
  SharedSession& shared = records.table<SharedSession>().create(id);
  shared = {.id = id,
            .group = group.id,
            .service = kind.service,
            .type = kind.type,
            .mode = prepared && mode == TunnelMode::shared ? TunnelMode::hop_on : mode,
            .prepared = prepared,
            .upf = upf,
            .seid = seid,
            .version = 1,
            .wanted = terms,
            .announced = terms,
            .installed = terms};
  (void)group.sessions.push_back(id);
  records.by_seid.set(seid, id);
  return &shared;
}

void close_shared(const SharedStep& scope, ClosingReason reason) {
  using nas5gs::SmCause;
  SharedSession& shared = scope.shared;
  if (shared.closing) return;
  const bool has_failed = reason == ClosingReason::upf_failed;
  if (has_failed && is_changing(shared)) scope.group.unenforced = true;
  shared.closing = reason;
  shared.prepared = false;
  scope.touch();
  SmCause cause = has_failed ? SmCause::network_failure : SmCause::regular_deactivation;
  if (reason == ClosingReason::mode_changed) cause = SmCause::reactivation_requested;
  for (const SmContextRef id : scope.pool().get(shared.members)) {
    release_member(scope.session(id),
                   has_failed ? smf::ReleaseReason::upf_failed : smf::ReleaseReason::host_requested,
                   cause);
  }
}

void tell_shared(SharedStep scope, AnyValue trigger) {
  fsm::dispatch(pfcp_procedure, scope.shared.pfcp, scope, trigger);
  if (scope.shared.pfcp != closed) return;
  scope.touch();
  erase(scope);
}

void give_turn(const SharedStep& scope) {
  answer_at_once(scope);
  if (scope.shared.closing) {
    tell_change(scope, fsm::trigger(SharedSessionClosing{}));
  } else {
    tell_change(scope, fsm::trigger(SharingTurn{}));
  }
  tell_shared(scope, fsm::trigger(SharingTurn{}));
}

// As the SMF takes the report of a session of its own, for each member whose PDR is named.
void on_report(const SharedStep& scope, const fsm::detail::PfcpArrival& arrival,
               const pfcp::SessionReportRequest& request) {
  SharedSession& shared = scope.shared;
  fsm::detail::PfcpEndpoint& endpoint = scope.core.pfcp;
  const fsm::Party upf = {.link = shared.upf};
  if (!shared.up_seid) return;
  const pfcp::SessionReportResponse response = {.seid = *shared.up_seid,
                                                .sequence_number = request.sequence_number,
                                                .cause = pfcp::Cause::request_accepted};
  if (!endpoint.admit(scope.step, shared.upf, request.sequence_number, shared.last_answer)) {
    if (shared.last_answer.sequence_number == request.sequence_number)
      scope.step.send(upf, 0, response);
    return;
  }
  // The endpoint keeps the bytes in the SMF's pool, where no record of ours may point.
  endpoint.send_response(scope.step, upf, response, shared.last_answer);
  scope.core.pool.free(shared.last_answer.response);
  if (request.report_type != pfcp::ReportType{.dldr = true})
    scope.step.unclaimed(upf, arrival.message(), arrival.bytes);
  if (!request.report_type.dldr || !request.downlink_data_report) return;
  for (const SmContextRef id : scope.pool().get(shared.members)) {
    if (!has(request.downlink_data_report->pdr_id, downlink_pdr(*scope.records.member(id))))
      continue;
    smf::detail::UserPlane& plane = scope.session(id).plane();
    if (plane.an_tunnel && !plane.requester) continue;
    plane.data_waiting = plane.data_reported = true;
    scope.step.raise(smf::detail::SessionTouched{.session = id});
  }
}

}  // namespace n1n2::groups::sharing
