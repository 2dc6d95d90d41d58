// A shared session that has an intermediate UPF, and so a second PFCP session at its anchor. What
// is one request to a lone UPF is here a few in turn, with one outcome.
//
// The intermediate UPF has the members' downlinks and buffers, and the anchor has their rates.
#include <utility>

#include "sharing.h"

namespace n1n2::groups::sharing {
namespace {

using State = N9State;
using enum N9State;
using Response = pfcp::SessionModificationResponse;
using Established = pfcp::SessionEstablishmentResponse;

struct N9Step : SharedStep {
  AnchorLeg& anchor;
  /// What the shared session's PFCP procedure is given when the transition is over.
  AnyValue outcome{};
};

State establish(N9Step& scope, const AnchorWanted& signal);
State on_established(N9Step& scope, const Established& response);
State add(N9Step& scope, const MemberAdding& signal);
State add_at_anchor(N9Step& scope, const Response& response);
State link(N9Step& scope, const Response& response);
State on_linked(N9Step& scope, const Response& response);
State fail_addition(N9Step& scope, const UpfSilent& signal);
State update(N9Step& scope, const TermsInstalling& signal);
State on_updated(N9Step& scope, const Response& response);
State remove(N9Step& scope, const MemberRemoving& signal);
State remove_at_intermediate(N9Step& scope, const Response& response);
State pass_silence(N9Step& scope, const UpfSilent& signal);
State delete_anchor(N9Step& scope, const SessionDeleting& signal);
State on_deleted(N9Step& scope, const pfcp::SessionDeletionResponse& response);
State fail_deletion(N9Step& scope, const UpfSilent& signal);
State lose_anchor(N9Step& scope, const AnchorLost& signal);
State lose_intermediate(N9Step& scope, const SharedUpfLost& signal);
State await_anchor(N9Step& scope, const SharedUpfLost& signal);
State delete_new(N9Step& scope, const Established& response);
State delete_modified(N9Step& scope, const Response& response);
State delete_silent(N9Step& scope, const UpfSilent& signal);

constexpr fsm::Row rows[] = {
    fsm::row<establish>({idle}, {adding_at_anchor}),
    fsm::row<on_established>({adding_at_anchor}, {linking, idle}),
    fsm::row<add>({idle}, {adding_at_intermediate}),
    fsm::row<add_at_anchor>({adding_at_intermediate}, {adding_at_anchor, idle}),
    fsm::row<link>({adding_at_anchor}, {linking, idle}),
    fsm::row<on_linked>({linking}, {idle}),
    fsm::row<fail_addition>({adding_at_anchor, linking}, {idle}),
    fsm::row<update>({idle}, {updating_anchor}),
    fsm::row<on_updated>({updating_anchor}, {idle}),
    fsm::row<remove>({idle}, {removing_at_anchor}),
    fsm::row<remove_at_intermediate>({removing_at_anchor}, {idle}),
    fsm::row<pass_silence>({adding_at_intermediate, updating_anchor, removing_at_anchor}, {idle}),
    fsm::row<delete_anchor>({idle}, {deleting_anchor, idle}),
    fsm::row<on_deleted>({deleting_anchor}, {deleting_anchor, idle}),
    fsm::row<fail_deletion>({deleting_anchor}, {deleting_anchor, idle}),
    fsm::row<lose_anchor>({idle, adding_at_intermediate, adding_at_anchor, linking, updating_anchor,
                           removing_at_anchor, deleting_anchor, abandoning},
                          {idle, adding_at_intermediate, linking}),
    fsm::row<lose_intermediate>({idle, adding_at_intermediate, linking}, {deleting_anchor, idle}),
    fsm::row<await_anchor>({adding_at_anchor, updating_anchor, removing_at_anchor}, {abandoning}),
    fsm::row<delete_new>({abandoning}, {deleting_anchor, idle}),
    fsm::row<delete_modified>({abandoning}, {deleting_anchor, idle}),
    fsm::row<delete_silent>({abandoning}, {deleting_anchor, idle}),
};

/// The shared session takes this as its end.
constexpr Response no_session = {.cause = pfcp::Cause::session_context_not_found};

template <class Outcome>
State give(N9Step& scope, const Outcome& outcome, State next = idle) {
  if (Outcome* kept = scope.step.arena.make<Outcome>())
    scope.outcome = fsm::trigger(*kept = outcome);
  return next;
}

template <class Request>
State ask_anchor(const N9Step& scope, Request request, State next) {
  request.seid = *scope.anchor.up_seid;
  send_to_upf(scope, scope.anchor.upf, request);
  return next;
}

template <class Request>
State ask_intermediate(const N9Step& scope, Request request, State next) {
  request.seid = *scope.shared.up_seid;
  send_to_upf(scope, scope.shared.upf, request);
  return next;
}

/// The one that is joining or leaving. A session that is being prepared has none.
SharingSession* asked_member(const SharedStep& scope) {
  for (const SmContextRef id : scope.pool().get(scope.shared.members)) {
    if (SharingSession* member = scope.records.member(id); member->asked) return member;
  }
  return nullptr;
}

// The intermediate UPF has the member's rules. With silence as the outcome, the member has them
// removed. An anchor that has never been linked, or has lost the session, is of no use to any.
State fail(N9Step& scope, pfcp::Cause cause) {
  const bool goes_on = scope.anchor.linked && !scope.shared.closing && !denies_session(cause);
  return goes_on ? give(scope, UpfSilent{}) : give(scope, no_session);
}

State finish(N9Step& scope) {
  if (!std::exchange(scope.anchor.linked, true))
    scope.step.emit(SharedSessionOpened{scope.group.name, state_of(scope.shared)});
  Response made = {.cause = pfcp::Cause::request_accepted};
  if (const SharingSession* member = asked_member(scope))
    made.created_pdr = created_uplink(*member, *scope.anchor.n3, scope.step.arena);
  return give(scope, made);
}

State establish(N9Step& scope, const AnchorWanted& /*signal*/) {
  send_to_upf(scope, scope.anchor.upf, establishment_of(scope, Place::anchor, asked_member(scope)));
  return adding_at_anchor;
}

State on_established(N9Step& scope, const Established& response) {
  if (!pfcp::is_acceptance(response.cause) || !response.up_f_seid) return give(scope, no_session);
  scope.anchor.up_seid = response.up_f_seid->seid;
  scope.anchor.uplink = endpoint_in(response.created_traffic_endpoint, uplink_endpoint);
  return link(scope, {.cause = response.cause, .created_pdr = response.created_pdr});
}

State add(N9Step& scope, const MemberAdding& /*signal*/) {
  return ask_intermediate(scope, addition_of(scope, Place::intermediate, *asked_member(scope)),
                          adding_at_intermediate);
}

State add_at_anchor(N9Step& scope, const Response& response) {
  if (!pfcp::is_acceptance(response.cause)) return give(scope, response);
  if (!scope.anchor.up_seid || !note_intermediate(scope, response.created_pdr, {}))
    return fail_addition(scope, {});
  return ask_anchor(scope, addition_of(scope, Place::anchor, *asked_member(scope)),
                    adding_at_anchor);
}

State link(N9Step& scope, const Response& response) {
  AnchorLeg& anchor = scope.anchor;
  if (!pfcp::is_acceptance(response.cause)) return fail(scope, response.cause);
  const SharingSession* member = asked_member(scope);
  if (!shares_uplink(scope.shared)) {
    anchor.uplink = tunnel_in(response.created_pdr, uplink_pdr(*member));
  } else if (anchor.linked) {
    return finish(scope);
  }
  if (!anchor.uplink) return fail_addition(scope, {});
  return ask_intermediate(scope, uplink_change(scope, member), linking);
}

State on_linked(N9Step& scope, const Response& response) {
  return pfcp::is_acceptance(response.cause) ? finish(scope) : fail(scope, response.cause);
}

State fail_addition(N9Step& scope, const UpfSilent& /*signal*/) {
  return fail(scope, pfcp::Cause::request_rejected);
}

State update(N9Step& scope, const TermsInstalling& /*signal*/) {
  return ask_anchor(scope, terms_change(scope), updating_anchor);
}

State on_updated(N9Step& scope, const Response& response) { return give(scope, response); }

// The anchor comes first, so that no packet is sent into a tunnel that has gone.
State remove(N9Step& scope, const MemberRemoving& /*signal*/) {
  return ask_anchor(scope, removal_of(scope, Place::anchor, *asked_member(scope)),
                    removing_at_anchor);
}

State remove_at_intermediate(N9Step& scope, const Response& response) {
  SharingSession& member = *asked_member(scope);
  if (!is_removed(member, response)) return give(scope, response);
  // A second try would find no rules at the anchor.
  member.doubted = true;
  return ask_intermediate(scope, removal_of(scope, Place::intermediate, member), idle);
}

State pass_silence(N9Step& scope, const UpfSilent& signal) { return give(scope, signal); }

State delete_intermediate(N9Step& scope) {
  scope.anchor.up_seid.reset();
  if (scope.shared.up_seid) return ask_intermediate(scope, pfcp::SessionDeletionRequest{}, idle);
  return give(scope, pfcp::SessionDeletionResponse{.cause = pfcp::Cause::request_accepted});
}

State delete_anchor(N9Step& scope, const SessionDeleting& /*signal*/) {
  if (!scope.anchor.up_seid) return delete_intermediate(scope);
  return ask_anchor(scope, pfcp::SessionDeletionRequest{}, deleting_anchor);
}

State on_deleted(N9Step& scope, const pfcp::SessionDeletionResponse& response) {
  const bool is_gone = pfcp::is_acceptance(response.cause) || denies_session(response.cause);
  if (!is_gone && !std::exchange(scope.anchor.deletion_failed, true))
    return delete_anchor(scope, {});
  return delete_intermediate(scope);
}

State fail_deletion(N9Step& scope, const UpfSilent& /*signal*/) {
  return on_deleted(scope, {.cause = pfcp::Cause::request_rejected});
}

// A request to the anchor has been cancelled, and one to the intermediate UPF goes on.
State lose_anchor(N9Step& scope, const AnchorLost& /*signal*/) {
  const State state = scope.anchor.state;
  scope.anchor.up_seid.reset();
  if (state == deleting_anchor || state == abandoning) return delete_intermediate(scope);
  if (state != idle && state != adding_at_intermediate && state != linking)
    return give(scope, no_session);
  close_shared(scope, ClosingReason::upf_failed);
  return state;
}

State lose_intermediate(N9Step& scope, const SharedUpfLost& signal) {
  return give(scope, signal, scope.anchor.up_seid ? delete_anchor(scope, {}) : idle);
}

State await_anchor(N9Step& scope, const SharedUpfLost& signal) {
  return give(scope, signal, abandoning);
}

State delete_new(N9Step& scope, const Established& response) {
  if (pfcp::is_acceptance(response.cause) && response.up_f_seid)
    scope.anchor.up_seid = response.up_f_seid->seid;
  return delete_anchor(scope, {});
}

State delete_modified(N9Step& scope, const Response& /*response*/) {
  return delete_anchor(scope, {});
}

State delete_silent(N9Step& scope, const UpfSilent& /*signal*/) { return delete_anchor(scope, {}); }

}  // namespace

constexpr fsm::Procedure n9_procedure =
    fsm::procedure<State>("Shared session behind an intermediate UPF", "Private", rows);

void insert_intermediate(const SharedStep& scope) {
  SharedSession& shared = scope.shared;
  const auto& all = scope.config.intermediate_upfs;
  const auto found = std::ranges::find(all, shared.upf, &IntermediateUpf::anchor);
  if (found == all.end()) return;
  if (!is_associated(scope.core, found->link)) {
    if (scope.core.associations.find(found->link) != nullptr)
      want_association(scope.step, scope.core, {.link = found->link});
    return;
  }
  shared.anchor = AnchorLeg{.upf = found->anchor, .reuses_teid = found->reuses_teid};
  shared.upf = found->link;
}

bool note_intermediate(const SharedStep& scope, List<pfcp::CreatedPdr> pdrs,
                       List<pfcp::CreatedTrafficEndpoint> endpoints) {
  const SharedSession& shared = scope.shared;
  AnchorLeg& anchor = *scope.shared.anchor;
  const SharingSession* member = asked_member(scope);
  anchor.n3 = shares_uplink(shared) ? shared.uplink : tunnel_in(pdrs, uplink_pdr(*member));
  if (shares_downlink(shared)) {
    if (!anchor.downlink) anchor.downlink = endpoint_in(endpoints, downlink_endpoint);
  } else if (member != nullptr) {
    anchor.downlink = tunnel_in(pdrs, downlink_pdr(*member));
  } else {
    return anchor.n3.has_value();
  }
  return anchor.n3 && anchor.downlink;
}

AnyValue tell_n9(const SharedStep& scope, AnyValue trigger) {
  N9Step own = {scope, *scope.shared.anchor};
  return fsm::dispatch(n9_procedure, own.anchor.state, own, trigger) ? own.outcome : trigger;
}

}  // namespace n1n2::groups::sharing
