// Takes what comes from an S-GW, and the commands about bearers, to a session's procedures.
#include <algorithm>

#include "eps.h"

namespace n1n2::smf::detail {
namespace {

// TS 23.007 §17.1A. All the connections end now, and the ticks spread their messages out.
void lose_connections(fsm::Step& step, Core& core, fsm::LinkId link) {
  const ReleaseWanted wanted = {.reason = ReleaseReason::sgw_restarted, .notify_amf = true};
  for (const SmContextRef id : core.sessions.ids()) {
    Session& session = *core.sessions.find(id);
    SessionStep scope = {step, core, session};
    if (!scope.is_in_eps() || scope.eps().sgw != link) continue;
    scope.eps().requester.reset();
    if (session.releasing) continue;
    fsm::dispatch(release_procedure, session.release, scope, fsm::trigger(wanted));
    session.wait.start(step.now, {});
    schedule(core, session);
  }
  // The S-GW may give its TEIDs to other connections.
  core.gtp.cancel(link, [](fsm::detail::Owner /*owner*/) { return true; });
}

// TS 29.274 §7.2.9.1: an S-GW that has lost the connection, to another or to 5GS, cannot delete it.
void on_delete_session(const SessionStep& scope, const gtpv2::DeleteSessionRequest& request) {
  EpsPart& eps = scope.eps();
  const GtpArrival& arrival = *scope.arrival;
  const Opt<gtpv2::FTeid>& sender = request.sender_f_teid_for_control_plane;
  if (!eps.serving || arrival.link != eps.sgw || (sender && sender->teid != eps.sgw_teid))
    return scope.core.gtp.refuse(scope.step, arrival, CauseValue::invalid_peer);

  tell(scope, Part::release, ReleaseWanted{.reason = ReleaseReason::requested, .notify_amf = true});
  eps.requester = arrival.requester;
}

// One request can wait for the UPF to answer another. A second will be sent again.
void on_modify_bearer(const SessionStep& scope) {
  EpsPart& eps = scope.eps();
  const GtpArrival& arrival = *scope.arrival;
  if (eps.deferred) return scope.core.gtp.forget(*arrival.requester);
  if (!awaits_upf_for_five_gs(scope) && deliver(scope, Part::connection, arrival.message)) return;
  eps.deferred = arrival.requester;
  scope.core.pool.assign(eps.deferred_request, arrival.bytes);
}

bool resume_modify_bearer(SessionStep scope) {
  EpsPart& eps = scope.eps();
  if (!eps.deferred) return false;
  GtpArrival arrival = {.link = eps.deferred->link,
                        .requester = eps.deferred,
                        .bytes = scope.bytes(eps.deferred_request)};
  eps.deferred.reset();
  scope.core.pool.free(eps.deferred_request);
  const auto request =
      decode<gtpv2::ModifyBearerRequest>(arrival.bytes, scope.step.arena, {.allow_missing = true});
  if (!request) return false;
  arrival.message = fsm::trigger(*request);
  scope.arrival = &arrival;
  return deliver(scope, Part::connection, arrival.message);
}

void on_request(fsm::Step& step, Core& core, const GtpArrival& arrival) {
  const auto* modification = arrival.message.as<gtpv2::ModifyBearerRequest>();
  const auto* deletion = arrival.message.as<gtpv2::DeleteSessionRequest>();
  const auto* command = arrival.message.as<gtpv2::DeleteBearerCommand>();
  if (modification == nullptr && deletion == nullptr && command == nullptr)
    return core.gtp.hand_to_host(step, arrival);
  Session* session = core.sessions.find(core.by_teid.get(arrival.teid));
  if (session == nullptr || session->releasing)
    return core.gtp.refuse(step, arrival, CauseValue::context_not_found);
  const SessionStep scope = {step, core, *session, &arrival};
  if (deletion != nullptr) return on_delete_session(scope, *deletion);

  const bool takes_over = modification != nullptr && modification->sender_f_teid_for_control_plane;
  if (!takes_over && !(scope.is_in_eps() && scope.eps().sgw == arrival.link))
    return core.gtp.refuse(step, arrival, CauseValue::context_not_found);
  if (command != nullptr) return on_delete_command(scope, *command);
  on_modify_bearer(scope);
}

void on_response(fsm::Step& step, Core& core, const GtpArrival& arrival) {
  Session* session = core.sessions.find(*arrival.owner);
  if (session == nullptr || !session->eps) return;
  const SessionStep scope = {step, core, *session, &arrival};
  const BearerProcedure* change = core.pool.get(scope.eps().changing);
  if (change != nullptr && change->sequence_number == arrival.sequence_number)
    deliver(scope, Part::bearer, arrival.message);
}

void take(fsm::Step& step, Core& core, const GtpArrival& arrival) {
  if (arrival.owner) {
    on_response(step, core, arrival);
  } else if (const auto* creation = arrival.message.as<gtpv2::CreateSessionRequest>()) {
    on_create_session(step, core, arrival, *creation);
  } else if (arrival.message.as<fsm::GtpPeerRestarted>() != nullptr) {
    lose_connections(step, core, arrival.link);
  } else if (arrival.message.as<fsm::GtpPathChanged>() == nullptr) {
    on_request(step, core, arrival);
  }
  run_signals(step, core);
}

/// False if the input is not such a command.
template <class Command>
bool on_command(fsm::Step& step, Core& core, const fsm::Input& input, std::uint8_t Command::* ebi) {
  const Command* command = input.as<Command>();
  if (command == nullptr) return false;
  Session* session = core.sessions.find(core.by_ebi.get(key_of(command->supi, command->*ebi)));
  const bool is_there =
      session != nullptr && core.pool.get(session->eps)->connection >= ConnectionState::active;
  const char* reason =
      is_there ? obey({step, core, *session}, *command) : "there is no such bearer in EPS";
  if (reason != nullptr) step.refuse({.supi = command->supi}, input, reason);
  return true;
}

}  // namespace

bool on_s5_input(fsm::Step& step, Core& core, const fsm::Input& input) {
  return core.gtp.handle(step, input,
                         [&](const GtpArrival& arrival) { take(step, core, arrival); }) ||
         on_command(step, core, input, &CreateBearer::linked_ebi) ||
         on_command(step, core, input, &ModifyBearer::ebi) ||
         on_command(step, core, input, &DeleteBearer::ebi);
}

void tick_s5(fsm::Step& step, Core& core) {
  core.gtp.tick(step, [&](const GtpArrival& arrival) { take(step, core, arrival); });
}

bool dispatch_to_eps(SessionStep& scope, Part part, AnyValue trigger) {
  EpsPart& eps = scope.eps();
  if (part == Part::connection)
    return fsm::dispatch(connection_procedure, eps.connection, scope, trigger);
  if (part == Part::bearer) return fsm::dispatch(bearer_procedure, eps.bearer, scope, trigger);
  if (part == Part::move) return fsm::dispatch(move_procedure, eps.move, scope, trigger);
  return fsm::dispatch(installation_procedure, eps.installation, scope, trigger);
}

bool go_on_in_eps(const SessionStep& scope) {
  const EpsPart& eps = scope.eps();
  // The handover has failed, and the connection goes on in EPS as it was.
  if (eps.serving && scope.session.five_gs && !is_moving(scope.five_gs())) remove_five_gs(scope);
  if (eps.installed) return tell(scope, Part::installation, InstallationDue{});
  return tell(scope, Part::connection, Installed{}) || tell(scope, Part::bearer, Installed{}) ||
         tell(scope, Part::move, Installed{}) || resume_modify_bearer(scope) ||
         (eps.doomed != 0 && tell(scope, Part::bearer, DeletionDue{})) ||
         (!scope.session.five_gs && std::ranges::any_of(bearers_of(scope), &EpsBearer::next_qfi) &&
          tell(scope, Part::bearer, RenumberingDue{}));
}

}  // namespace n1n2::smf::detail
