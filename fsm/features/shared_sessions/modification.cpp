// A change to what all the members of a shared session have. Each AMF is told once, and then the
// UPF. A change that the UPF refuses is undone in the same way, under a newer version.
#include "n1.h"
#include "n2.h"
#include "sharing.h"

namespace n1n2::groups::sharing {
namespace {

using State = ChangeState;
using enum ChangeState;
using smf::detail::QosParts;

State announce(SharedStep& scope, const SharingTurn& signal);
State on_applied(SharedStep& scope, const SharedSessionModified& reply);
State on_problem(SharedStep& scope, const services::Problem& problem);
State announce_again(SharedStep& scope, const SharingTimeout& signal);
State on_installed(SharedStep& scope, const pfcp::SessionModificationResponse& response);
State abandon_upf(SharedStep& scope, const UpfSilent& signal);
State abandon(SharedStep& scope, const SharedSessionClosing& signal);

constexpr fsm::Row rows[] = {
    fsm::row<announce>({idle}, {announcing, installing, idle}),
    fsm::row<on_applied>({announcing}, {announcing, installing, idle}),
    fsm::row<on_problem>({announcing}, {announcing, installing, idle}),
    fsm::row<announce_again>({announcing}, {announcing, installing, idle}),
    fsm::row<on_installed>({installing}, {idle}),
    fsm::row<abandon_upf>({installing}, {idle}),
    fsm::row<abandon>({announcing, installing}, {idle}),
};

constexpr std::uint64_t shared_flow = smf::detail::bit(shared_qfi);

QosParts changed_parts(const SharedSession& shared) {
  return {.flows = shared.flow_changed ? shared_flow : 0, .session_ambr = shared.ambr_changed};
}

bool has_session(const SessionStep& session) {
  return !session.session.releasing && is_accepted(session.session);
}

/// A command must not overtake the Accept.
bool has_accept(const SessionStep& session) {
  return session.session.establishment == smf::detail::EstablishmentState::established;
}

/// What is in doubt is put right by the SMF's ordinary modification: at once if it is due, and else
/// when the UE next connects.
void doubt(const SharedStep& scope, SmContextRef id, bool due) {
  const SessionStep session = scope.session(id);
  const QosParts parts = changed_parts(scope.shared);
  if (!any(parts)) return;
  smf::detail::FiveGsPart& five_gs = session.five_gs();
  if (!has(scope.config.silent_classes, scope.records.member(id)->device_class))
    five_gs.ue_doubt = {both(five_gs.ue_doubt.parts, parts), due || five_gs.ue_doubt.due};
  if (!due) return;
  five_gs.gnb_doubt = {both(five_gs.gnb_doubt.parts, parts), true};
  scope.step.raise(smf::detail::SessionTouched{.session = id});
}

/// False if the AMF no longer serves any member.
bool send_to(const SharedStep& scope, fsm::PeerId amf) {
  const SharedSession& shared = scope.shared;
  const QosParts parts = both(changed_parts(shared), {.session_ambr = true});
  ModifySharedSession request = {.group = scope.group.name, .shared = state_of(shared)};
  for (const SmContextRef id : scope.pool().get(shared.members)) {
    const SessionStep session = scope.session(id);
    if (!has_session(session) || session.five_gs().serving_amf != amf) continue;
    SharingSession& member = *scope.records.member(id);
    const smf::Qos qos = session.qos();
    if (request.members.empty()) request.transfer = encode_modify_request(session, qos, parts);
    MemberCommand command = {session.session.supi, session.five_gs().pdu_session_id, id};
    if (has_accept(session) && !has(scope.config.silent_classes, member.device_class)) {
      // It takes the place of any that the AMF holds for an idle member.
      const QosParts missed = {.flows = session.five_gs().ue_doubt.parts.flows & shared_flow};
      command.n1_sm_message = encode_modification_command(session, qos, both(parts, missed), 0);
      member.commanded = true;
    }
    request.members.append(scope.step.arena, command);
  }
  if (request.members.empty()) return false;
  scope.step.call(amf, make_token(shared_tag, shared.id, shared.version), request);
  return true;
}

State finish(SharedStep& scope) {
  SharedSession& shared = scope.shared;
  scope.touch();
  if (shared.wanted != shared.announced) return idle;
  const bool complete = !std::exchange(shared.refused, false) && !shared.unconfirmed;
  if (!complete) scope.group.unenforced = true;
  scope.step.emit(
      SharedSessionEnforced{scope.group.name, state_of(shared), shared.installed.gated, complete});
  return idle;
}

State go_on(SharedStep& scope) {
  SharedSession& shared = scope.shared;
  if (!shared.amfs.empty()) return announcing;
  scope.pool().free(shared.amfs);
  shared.timer.stop();
  if (!shared.unconfirmed) shared.ambr_changed = shared.flow_changed = false;
  const Terms& terms = shared.announced;
  if (terms.group_ambr != shared.installed.group_ambr || terms.gated != shared.installed.gated ||
      terms.member.session_ambr != shared.installed.member.session_ambr) {
    return installing;
  }
  shared.installed = terms;
  return finish(scope);
}

State send_to_all(SharedStep& scope) {
  Pooled<fsm::PeerId>& amfs = scope.shared.amfs;
  for (std::size_t i = 0; i < amfs.size;) {
    if (send_to(scope, scope.pool().get(amfs)[i])) {
      ++i;
    } else {
      scope.pool().erase(amfs, i);
    }
  }
  return go_on(scope);
}

State announce(SharedStep& scope, const SharingTurn& /*signal*/) {
  SharedSession& shared = scope.shared;
  if (!is_changing(shared)) return idle;
  const Terms old = std::exchange(shared.announced, shared.wanted);
  const Terms& terms = shared.announced;
  const bool again = std::exchange(shared.asked_again, false);
  // A gate is the UPF's alone.
  if (!again && terms.group_ambr == old.group_ambr && terms.member == old.member)
    return go_on(scope);
  ++shared.version;
  shared.unconfirmed = false;
  shared.ambr_changed |= terms.member.session_ambr != old.member.session_ambr;
  shared.flow_changed |= terms.member.five_qi != old.member.five_qi ||
                         terms.member.arp_priority_level != old.member.arp_priority_level;
  for (const SmContextRef id : scope.pool().get(shared.members)) {
    const SessionStep session = scope.session(id);
    take_terms(session, terms);
    if (!has_session(session)) continue;
    doubt(scope, id, !has_accept(session));
    const fsm::PeerId amf = session.five_gs().serving_amf;
    if (!has(scope.pool().get(shared.amfs), amf)) scope.pool().push_back(shared.amfs, amf);
  }
  shared.timer.start(scope.step.now, scope.config.amf_timeout);
  return send_to_all(scope);
}

State on_applied(SharedStep& scope, const SharedSessionModified& /*reply*/) {
  remove_from(scope.pool(), scope.shared.amfs, scope.amf);
  return go_on(scope);
}

void modify_each(const SharedStep& scope, fsm::PeerId amf) {
  for (const SmContextRef id : scope.pool().get(scope.shared.members)) {
    const SessionStep session = scope.session(id);
    if (has_session(session) && session.five_gs().serving_amf == amf) doubt(scope, id, true);
  }
}

// A member may have moved to an AMF that knows nothing of groups. Any other server's error may
// pass, so the call is repeated when its time is up.
State on_problem(SharedStep& scope, const services::Problem& problem) {
  constexpr std::uint16_t not_implemented = 501;
  if (problem.status >= 500 && problem.status != not_implemented) return announcing;
  modify_each(scope, scope.amf);
  return on_applied(scope, {});
}

State announce_again(SharedStep& scope, const SharingTimeout& /*signal*/) {
  SharedSession& shared = scope.shared;
  if (shared.timer.expiries <= scope.config.repeat.retries) {
    shared.timer.restart(scope.step.now, scope.config.amf_timeout);
    return send_to_all(scope);
  }
  for (const fsm::PeerId amf : scope.pool().get(shared.amfs)) modify_each(scope, amf);
  scope.pool().free(shared.amfs);
  shared.unconfirmed = true;
  return go_on(scope);
}

State on_installed(SharedStep& scope, const pfcp::SessionModificationResponse& response) {
  SharedSession& shared = scope.shared;
  if (pfcp::is_acceptance(response.cause)) {
    shared.installed = shared.announced;
  } else if (shared.wanted == shared.announced) {
    shared.wanted = shared.installed;
    shared.refused = true;
  }
  return finish(scope);
}

// Nobody knows which rates the UPF enforces.
State abandon_upf(SharedStep& scope, const UpfSilent& /*signal*/) {
  close_shared(scope, ClosingReason::upf_failed);
  return idle;
}

State abandon(SharedStep& scope, const SharedSessionClosing& /*signal*/) {
  scope.pool().free(scope.shared.amfs);
  scope.shared.timer.stop();
  return idle;
}

void set_qos(Pool& pool, smf::detail::StoredQos& qos, const Subscribed& given) {
  qos.session_ambr = given.session_ambr;
  smf::QosFlow& flow = pool.get(qos.flows).front();
  flow.five_qi = given.five_qi;
  flow.arp_priority_level = given.arp_priority_level;
}

}  // namespace

constexpr fsm::Procedure change_procedure =
    fsm::procedure<State>("Shared session modification", "Private", rows);

void tell_change(SharedStep scope, AnyValue trigger) {
  fsm::dispatch(change_procedure, scope.shared.change, scope, trigger);
  scope.records.schedule(scope.shared);
}

bool is_changing(const SharedSession& shared) {
  return !shared.closing &&
         (shared.change != idle || shared.wanted != shared.announced || shared.asked_again);
}

void take_terms(const SessionStep& session, const Terms& terms) {
  set_qos(session.core.pool, session.session.qos, terms.member);
  // Or the end of its own modification would bring the old ones back.
  if (session.five_gs().modifying)
    set_qos(session.core.pool, session.modification().wanted, terms.member);
}

void take_ue_answer(const SessionStep& session, const Opt<nas5gs::SmCause>& cause) {
  smf::detail::Doubt& doubt = session.five_gs().ue_doubt;
  if (cause == nas5gs::SmCause::invalid_pdu_session_identity) {
    want_release(session, smf::ReleaseReason::unknown_to_ue);
  } else if (cause) {
    doubt.due = any(doubt.parts);
  } else if (!doubt.due) {
    doubt.parts.session_ambr = false;
    doubt.parts.flows &= ~shared_flow;
  }
}

}  // namespace n1n2::groups::sharing
