// The NEF admits each request, finds its context, and has it wait until that is free.
#include "server.h"

namespace n1n2::nef {
namespace detail {
namespace {

bool admits(const Config& config, fsm::PeerId peer, const Name& af_id) {
  return config.afs.empty() || has(config.afs, KnownAf{peer, af_id});
}

void wait_for(Run& run, ServedContext& context, const Caller& caller, AnyValue request) {
  if (!context.parked.push_back(caller)) return run.defer(caller);
  run.park(caller, request);
}

bool is_for_partners(AnyValue request) {
  return request.as<Relocate>() != nullptr || request.as<TakeOver>() != nullptr ||
         request.as<CreateContext>() != nullptr || request.as<UpdateContext>() != nullptr ||
         request.as<ReleaseContexts>() != nullptr || request.as<GetContexts>() != nullptr ||
         request.as<AssignScope>() != nullptr;
}

}  // namespace

bool is_free(const ServedContext& context) {
  return context.attachment == AttachmentState::serving && context.arrival == ArrivalState::here &&
         context.departure <= DepartureState::due;
}

bool serves(const ServedContext& context) {
  return !context.holding.attachments.empty() && !context.is_released &&
         context.departure < DepartureState::redirecting;
}

NefContext exported(const ServedContext& context, const Pool& pool) {
  return {context.holding, listed(pool, context.members), listed(pool, context.sessions)};
}

Opt<Route> route_of(const Config& config, const Terms& terms) {
  Route route = {terms.application, terms.dnn, terms.slice, terms.dnai, terms.routing_profile};
  for (const KnownApplication& each : config.applications) {
    if (each.external_id == terms.application) route.application = each.internal_id;
  }
  if (terms.af_service.empty() || config.services.empty()) return route;
  const auto service =
      std::ranges::find(config.services, terms.af_service, &KnownService::af_service);
  if (service == config.services.end()) return {};
  if (!route.dnn) route.dnn = service->dnn;
  if (!route.slice) route.slice = service->slice;
  if (route.dnai.empty()) route.dnai = service->dnai;
  if (route.routing_profile.empty()) route.routing_profile = service->routing_profile;
  return route;
}

std::vector<ServedContext*> Server::contexts_in(const Scope& scope) {
  std::vector<ServedContext*> found;
  for (const ContextId id : scope.context != 0 ? std::vector{scope.context} : contexts().ids()) {
    ServedContext* context = contexts().find(id);
    if (context != nullptr && serves(*context) && in_scope(scope, context->holding))
      found.push_back(context);
  }
  return found;
}

bool Server::drive_context(Run& run, Part part, ServedContext& context, AnyValue trigger) {
  ContextStep scope = {run.step, run, *this, context};
  bool is_taken = false;
  switch (part) {
    case Part::attachment:
      is_taken = fsm::dispatch(attachment, context.attachment, scope, trigger);
      break;
    case Part::departure:
      is_taken = fsm::dispatch(departure, context.departure, scope, trigger);
      break;
    case Part::arrival: is_taken = fsm::dispatch(arrival, context.arrival, scope, trigger); break;
    default: is_taken = fsm::dispatch(mirroring, context.mirror, scope, trigger); break;
  }
  settle(run, context);
  return is_taken;
}

void Server::settle(Run& run, ServedContext& context) {
  const bool is_over =
      context.attachment == AttachmentState::idle && context.arrival == ArrivalState::here;
  if (is_over) {
    if (context.departure == DepartureState::due)
      run.raise({Part::relocation, context.job}, Settled{context.id, Cause::not_found});
    for (const Caller& caller : context.parked) run.resume(caller);
    return contexts().erase(context.id);
  }
  if (!is_free(context)) return;
  if (context.is_released) {
    drive_context(run, Part::attachment, context, fsm::trigger(Close{}));
  } else if (std::exchange(context.is_outdated, false)) {
    drive_context(run, Part::attachment, context, fsm::trigger(Refresh{}));
  } else if (context.departure == DepartureState::due) {
    drive_context(run, Part::departure, context, fsm::trigger(Depart{}));
  } else {
    for (const Caller& caller : std::exchange(context.parked, {})) run.resume(caller);
  }
}

void Server::request_of_af(Run& run, const Caller& caller, ContextId id, AnyValue request) {
  ServedContext& context = contexts().create(id);
  const bool is_new =
      context.attachment == AttachmentState::idle && context.arrival == ArrivalState::here;
  if (!is_new && !is_free(context)) return wait_for(run, context, caller, request);
  context.caller = caller;
  drive_context(run, Part::attachment, context, request);
}

bool Server::serve_af(Run& run, const Caller& caller, AnyValue request) {
  const auto attach = [&](const Name& af_id, const Terms& terms) {
    if (!admits(config, caller.peer, af_id)) return run.refuse(caller, Cause::not_authorized);
    if (!is_valid(terms)) return run.refuse(caller, Cause::invalid_request);
    if (is_full() && contexts().find(terms.context) == nullptr)
      return run.refuse(caller, Cause::insufficient_resources);
    request_of_af(run, caller, terms.context, request);
  };
  const auto detach = [&](ContextId id) {
    if (contexts().find(id) == nullptr) return run.conclude(caller, {});
    request_of_af(run, caller, id, request);
  };
  const auto provision = [&](const ProvisionGroup& change) {
    const std::uint64_t id = number_of(text_of(change.external_group));
    if (!admits(config, caller.peer, change.af_id))
      return run.refuse(caller, Cause::not_authorized);
    if (all<Provisioning>().find(id) != nullptr) return run.defer(caller);
    all<Provisioning>().create(id).caller = caller;
    drive<Provisioning>(run, *this, provisioning, id, request);
  };
  if (const auto* subscribe = request.as<Subscribe>()) {
    attach(subscribe->af_id, subscribe->terms);
  } else if (const auto* influence = request.as<CreateInfluence>()) {
    attach(influence->af_id, influence->terms);
  } else if (const auto* unsubscribe = request.as<Unsubscribe>()) {
    detach(unsubscribe->context);
  } else if (const auto* deletion = request.as<DeleteInfluence>()) {
    detach(deletion->context);
  } else if (const auto* change = request.as<ProvisionGroup>()) {
    provision(*change);
  } else if (const auto* delivery = request.as<DeliverTrigger>()) {
    if (contexts().find(delivery->context) == nullptr)
      return run.refuse(caller, Cause::not_found), true;
    request_of_af(run, caller, delivery->context, request);
  } else {
    return false;
  }
  return true;
}

void Server::create(Run& run, const Caller& caller, const CreateContext& request) {
  if (ServedContext* known = contexts().find(request.id)) {
    // Two NEFs that send each other the same context would wait for each other.
    if (known->departure == DepartureState::transferring) return run.refuse(caller, Cause::busy);
    // It may be what is left of an earlier try.
    if (!is_free(*known)) return wait_for(run, *known, caller, fsm::trigger(request));
    return run.refuse(caller, Cause::conflict);
  }
  if (is_full()) return run.refuse(caller, Cause::insufficient_resources);
  ServedContext& context = contexts().create(request.id);
  context.caller = caller;
  drive_context(run, Part::arrival, context, fsm::trigger(request));
}

bool Server::serve_partner(Run& run, const Caller& caller, AnyValue request) {
  const auto release = [&](const Scope& scope) {
    if (scope == Scope{}) return run.refuse(caller, Cause::invalid_request);
    const std::vector<ServedContext*> found = contexts_in(scope);
    run.conclude(caller, found.empty() ? Cause::not_found : Opt<Cause>());
    for (ServedContext* context : found) {
      context->is_released = true;
      settle(run, *context);
    }
  };
  const auto get = [&](const GetContexts& call) {
    if (call.scope == Scope{}) return run.refuse(caller, Cause::invalid_request);
    std::vector<NefContext> page;
    for (const ServedContext* context : contexts_in(call.scope)) {
      if (context->id <= call.after) continue;
      if (page.size() == max_contexts_per_answer)
        return run.answer(caller, ContextsFound{page, true});
      page.push_back(exported(*context, run.books.pool));
    }
    if (page.empty()) return run.refuse(caller, Cause::not_found);
    run.answer(caller, ContextsFound{page});
  };
  if (!config.partners.empty() && !has(config.partners, caller.peer)) {
    run.refuse(caller, Cause::transfer_forbidden);
  } else if (request.as<Relocate>() != nullptr) {
    start<Relocation>(run, *this, relocation, caller, request);
  } else if (request.as<TakeOver>() != nullptr) {
    start<Takeover>(run, *this, takeover, caller, request);
  } else if (const auto* creation = request.as<CreateContext>()) {
    create(run, caller, *creation);
  } else if (const auto* update = request.as<UpdateContext>()) {
    if (contexts().find(update->id) == nullptr) return run.refuse(caller, Cause::not_found), true;
    request_of_af(run, caller, update->id, request);
  } else if (const auto* releasing = request.as<ReleaseContexts>()) {
    release(releasing->scope);
  } else if (const auto* getting = request.as<GetContexts>()) {
    get(*getting);
  } else {
    start<Errand>(run, *this, publication, caller, request);
  }
  return true;
}

void Server::look_up_again(Run& run, const Name& group) {
  for (ServedContext* context : contexts_in({})) {
    // One that is being looked up may have had an answer from before the change.
    const bool may_be_in = context->attachment == AttachmentState::translating &&
                           !context->holding.terms.external_group.empty();
    if (!may_be_in && (group.empty() || context->holding.group != group)) continue;
    context->is_outdated = true;
    settle(run, *context);
  }
}

bool Server::serve(Run& run, const Caller& caller, AnyValue request) {
  if (is_for_partners(request)) return serve_partner(run, caller, request);
  const auto* binding = request.as<BindGroup>();
  const auto* change = request.as<GroupProvisioned>();
  if (binding != nullptr || change != nullptr) {
    run.conclude(caller, {});
    look_up_again(run, binding != nullptr ? binding->group : change->group);
  } else if (request.as<NotifyNef>() != nullptr) {
    start<Errand>(run, *this, event_relay, caller, request);
  } else if (request.as<ReportTrigger>() != nullptr) {
    start<Errand>(run, *this, trigger_report, caller, request);
  } else {
    return serve_af(run, caller, request);
  }
  return true;
}

bool Server::obey(Run& run, const fsm::Input& command) {
  if (const auto* move = command.as<MoveContexts>()) {
    start<Relocation>(run, *this, relocation, {}, fsm::trigger(move->order));
  } else if (command.as<Retire>() != nullptr) {
    start<Errand>(run, *this, retirement, {}, command);
  } else {
    return false;
  }
  return true;
}

bool Server::deliver(Run& run, const Owner& owner, AnyValue trigger) {
  switch (owner.part) {
    case Part::relocation: return drive<Relocation>(run, *this, relocation, owner.id, trigger);
    case Part::takeover: return drive<Takeover>(run, *this, takeover, owner.id, trigger);
    case Part::relay: return drive<Errand>(run, *this, event_relay, owner.id, trigger);
    case Part::trigger: return drive<Errand>(run, *this, trigger_report, owner.id, trigger);
    case Part::publication: return drive<Errand>(run, *this, publication, owner.id, trigger);
    case Part::retirement: return drive<Errand>(run, *this, retirement, owner.id, trigger);
    case Part::provisioning:
      return drive<Provisioning>(run, *this, provisioning, owner.id, trigger);
    default: break;
  }
  ServedContext* context = contexts().find(static_cast<ContextId>(owner.id));
  return context == nullptr || drive_context(run, owner.part, *context, trigger);
}

bool Server::is_halted() const {
  const ExposureNode* node = all<ExposureNode>().find(0);
  return node != nullptr && node->halted;
}

// Its peers remember its tokens, so it goes on counting its calls.
void Server::halt() {
  const ExposureNode before = all<ExposureNode>().create(0);
  std::vector<ExposurePeer> peers;
  for (const fsm::PeerId id : all<ExposurePeer>().ids())
    peers.push_back(*all<ExposurePeer>().find(id));
  clear();
  all<ExposureNode>().create(0) = {.epoch = before.epoch, .halted = true};
  for (const ExposurePeer& peer : peers) all<ExposurePeer>().create(peer.id) = peer;
}

bool Server::on_input(fsm::Step& step, const fsm::Input& input) {
  if (input.as<Halt>() != nullptr) return halt(), true;
  if (input.as<Resume>() != nullptr) return all<ExposureNode>().create(0).halted = false, true;
  if (!is_halted()) return Agent::on_input(step, input);
  if (is_ours(input)) step.refuse({}, input, "the NEF has been halted");
  return true;
}

std::span<const fsm::Procedure* const> Server::procedures() const {
  static constexpr const fsm::Procedure* tables[] = {
      &attachment, &mirroring,   &event_relay, &relocation,   &departure,     &takeover,
      &arrival,    &publication, &retirement,  &provisioning, &trigger_report};
  return tables;
}

Status Server::check() const {
  const Status sound = fsm::check_each(all<ServedContext>(), [&](const ServedContext& context) {
    const Relocation* job = all<Relocation>().find(context.job);
    const bool is_leaving =
        context.departure != DepartureState::staying && context.departure != DepartureState::gone;
    return fsm::require(
        "ServedContext",
        {{!is_leaving || (job != nullptr && job->state == RelocationState::moving),
          "it is leaving without a relocation"},
         {context.attachment != AttachmentState::idle || context.holding.attachments.empty(),
          "it has an AF before it is open"},
         {context.members.size <= max_members, "it has too many members"},
         {context.sessions.size <= max_sessions, "it has too many sessions"}});
  });
  if (!sound) return sound;
  const Status counted = fsm::check_each(all<Relocation>(), [&](const Relocation& job) {
    const std::vector<ContextId> ids = all<ServedContext>().ids();
    const auto open = std::ranges::count_if(
        ids, [&](ContextId id) { return all<ServedContext>().find(id)->job == job.id; });
    return fsm::require("Relocation",
                        {{job.state != RelocationState::moving || open == job.tally.open,
                          "it has miscounted its contexts"}});
  });
  return counted ? Agent::check() : counted;
}

}  // namespace detail

namespace {

const detail::Server& server_of(const Nef& nef) { return *fsm::find_feature<detail::Server>(nef); }

}  // namespace

Nef::Nef(const Config& config, const fsm::Host& host) : Function("nef", host) {
  add_feature(std::make_unique<detail::Server>(config));
}

const Config& Nef::config() const { return server_of(*this).config; }

Opt<ContextView> Nef::context(ContextId id) const {
  const detail::ServedContext* found = server_of(*this).all<detail::ServedContext>().find(id);
  if (found == nullptr) return {};
  ContextView shown = {found->holding, found->members.size, serves(*found), !is_free(*found)};
  for (const MemberSession& each : server_of(*this).state().pool.get(found->sessions)) {
    if (!each.has_ended) shown.sessions.push_back(each);
  }
  return shown;
}

std::vector<ContextId> Nef::contexts() const {
  return server_of(*this).all<detail::ServedContext>().ids();
}

bool Nef::is_halted() const { return server_of(*this).is_halted(); }

}  // namespace n1n2::nef
