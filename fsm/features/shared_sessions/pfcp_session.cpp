// A shared session's PFCP session at the UPF that faces the gNBs. It has one request open at a
// time, since a UPF drops one that a later one has overtaken. With an anchor behind that UPF,
// n9.cpp makes the requests that concern both.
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
    fsm::row<on_established>({establishing}, {open, modifying, unopened}),
    fsm::row<fail_establishment>({establishing}, {unopened}),
    fsm::row<ask_next>({open}, {open, modifying, deleting}),
    fsm::row<on_modified>({modifying}, {open}),
    fsm::row<fail_modification>({modifying}, {open}),
    fsm::row<on_deleted>({deleting}, {closed, deleting}),
    fsm::row<fail_deletion>({deleting}, {closed, deleting}),
    fsm::row<lose>({unopened, establishing, open, modifying, deleting}, {closed, deleting}),
};

std::vector<SharingSession*> members_in(const SharedStep& scope, MemberState state) {
  std::vector<SharingSession*> found;
  for (const SmContextRef id : scope.pool().get(scope.shared.members)) {
    SharingSession* member = scope.records.member(id);
    if (member->state == state) found.push_back(member);
  }
  return found;
}

State modify(const SharedStep& scope, pfcp::SessionModificationRequest request) {
  request.seid = *scope.shared.up_seid;
  send_to_upf(scope, scope.shared.upf, request);
  return modifying;
}

template <class Signal>
State ask_both(const SharedStep& scope, State next = modifying) {
  tell_n9(scope, fsm::trigger(Signal{}));
  return next;
}

State delete_session(const SharedStep& scope) {
  if (scope.shared.anchor) return ask_both<SessionDeleting>(scope, deleting);
  send_to_upf(scope, scope.shared.upf, pfcp::SessionDeletionRequest{.seid = *scope.shared.up_seid});
  return deleting;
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
  if (shares_downlink(scope.shared)) {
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
  const Place place = shared.anchor ? Place::intermediate : Place::alone;
  send_to_upf(scope, shared.upf, establishment_of(scope, place, next_to_join(scope)));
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
  const List<pfcp::CreatedTrafficEndpoint> endpoints = response.created_traffic_endpoint;
  if (shares_uplink(shared)) shared.uplink = endpoint_in(endpoints, uplink_endpoint);
  const bool is_usable =
      shared.anchor ? !shared.closing && note_intermediate(scope, response.created_pdr, endpoints)
                    : shared.uplink || !shares_uplink(shared);
  if (!is_usable) {
    tell_asked(scope, fsm::trigger(refusal));
    close_shared(scope, ClosingReason::upf_failed);
    return open;
  }
  if (shared.anchor) return ask_both<AnchorWanted>(scope);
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
    return shared.anchor ? ask_both<TermsInstalling>(scope) : modify(scope, terms_change(scope));
  }
  if (const auto movers = members_in(scope, MemberState::changing); !movers.empty()) {
    for (SharingSession* member : movers) member->asked = true;
    return modify(scope, downlink_changes(scope));
  }
  if (!leavers.empty()) {
    leavers.front()->asked = true;
    if (shared.anchor) return ask_both<MemberRemoving>(scope);
    return modify(scope, removal_of(scope, Place::alone, *leavers.front()));
  }
  const SharingSession* joiner = next_to_join(scope);
  if (joiner == nullptr) return open;
  if (shared.anchor) return ask_both<MemberAdding>(scope);
  return modify(scope, addition_of(scope, Place::alone, *joiner));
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
  SharedSession& shared = scope.shared;
  shared.up_seid.reset();
  shared.installs = false;
  return shared.anchor && shared.anchor->state != N9State::idle ? deleting : closed;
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
  scope.core.addresses.give_back({.ipv6_prefix = shared.prefix});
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
  SharedSession& shared = records.table<SharedSession>().create(id);
  shared = {.id = id,
            .group = group.id,
            .service = kind.service,
            .type = kind.type,
            .prepared = prepared,
            .upf = upf,
            .seid = seid,
            .version = 1,
            .wanted = terms};
  lay_out(shared, *group.policy);
  grant({scope, shared}, rate_for(shared, *group.policy));
  shared.installed = shared.announced = shared.wanted;
  if (shared.shares_address)
    shared.prefix = scope.core.addresses.allocate_prefix(kind.service.data_network);
  insert_intermediate({scope, shared});
  (void)group.sessions.push_back(id);
  records.by_seid.set(seid, id);
  // The UDM may have named this ID already, which then makes a modification.
  shared.wanted.member = terms_for(scope, kind.service, kind.type).value_or(terms).member;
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
  if (scope.shared.anchor) trigger = tell_n9(scope, trigger);
  if (!trigger) return;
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
    follow_congestion(scope);
    tell_change(scope, fsm::trigger(SharingTurn{}));
  }
  tell_shared(scope, fsm::trigger(SharingTurn{}));
}

// As the SMF takes the report of a session of its own, for each member whose PDR is named.
void on_report(const SharedStep& scope, const fsm::detail::PfcpArrival& arrival,
               const pfcp::SessionReportRequest& request) {
  SharedSession& shared = scope.shared;
  fsm::detail::PfcpEndpoint& endpoint = scope.core.pfcp;
  const fsm::Party upf = {.link = arrival.link};
  const bool is_anchor = arrival.link != shared.upf;
  const Opt<std::uint64_t>& seid = is_anchor ? shared.anchor->up_seid : shared.up_seid;
  auto& last_answer = is_anchor ? shared.anchor->last_answer : shared.last_answer;
  if (!seid) return;
  const pfcp::SessionReportResponse response = {.seid = *seid,
                                                .sequence_number = request.sequence_number,
                                                .cause = pfcp::Cause::request_accepted};
  if (!endpoint.admit(scope.step, arrival.link, request.sequence_number, last_answer)) {
    if (last_answer.sequence_number == request.sequence_number) scope.step.send(upf, 0, response);
    return;
  }
  // The endpoint keeps the bytes in the SMF's pool, where no record of ours may point.
  endpoint.send_response(scope.step, upf, response, last_answer);
  scope.core.pool.free(last_answer.response);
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
