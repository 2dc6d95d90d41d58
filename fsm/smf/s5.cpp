// Takes what comes from an S-GW, and the commands about bearers, to a session's procedures.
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

// TS 29.274 §7.2.9.1: an S-GW that has lost the connection to another cannot delete it.
void on_delete_session(const SessionStep& scope, const gtpv2::DeleteSessionRequest& request) {
  EpsPart& eps = scope.eps();
  const GtpArrival& arrival = *scope.arrival;
  const Opt<gtpv2::FTeid>& sender = request.sender_f_teid_for_control_plane;
  if (eps.serving && (arrival.link != eps.sgw || (sender && sender->teid != eps.sgw_teid)))
    return scope.core.gtp.refuse(scope.step, arrival, CauseValue::invalid_peer);
  if (sender) eps.sgw_teid = sender->teid;
  tell(scope, Part::release, ReleaseWanted{.reason = ReleaseReason::requested, .notify_amf = true});
  eps.requester = arrival.requester;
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
  // The request before it waits for the UPF. This one will be sent again.
  if (!deliver(scope, Part::connection, arrival.message)) core.gtp.forget(*arrival.requester);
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
  return fsm::dispatch(installation_procedure, eps.installation, scope, trigger);
}

bool go_on_in_eps(const SessionStep& scope) {
  const EpsPart& eps = scope.eps();
  if (eps.installed) return tell(scope, Part::installation, InstallationDue{});
  return tell(scope, Part::connection, Installed{}) || tell(scope, Part::bearer, Installed{}) ||
         (eps.doomed != 0 && tell(scope, Part::bearer, DeletionDue{}));
}

}  // namespace n1n2::smf::detail
