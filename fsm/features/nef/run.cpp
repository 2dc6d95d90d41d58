#include "run.h"

namespace n1n2::nef::detail {
namespace {

/// The top octet of our tokens, which no role or other feature uses.
constexpr std::uint64_t token_mark = 0xce;
constexpr std::uint16_t server_error = 500;
constexpr std::uint16_t unavailable = 503;
/// How often InProgress may start a call's retries again.
constexpr std::uint8_t max_extensions = 64;

std::uint64_t call_id(fsm::PeerId peer, std::uint64_t number) {
  return std::uint64_t{peer} << 32 | (number & UINT32_MAX);
}

fsm::PeerId peer_of(const OpenCall& call) { return static_cast<fsm::PeerId>(call.id >> 32); }

std::uint64_t taken_id(const Caller& caller) {
  constexpr std::uint64_t golden_ratio = 0x9e3779b97f4a7c15;
  return caller.token ^ caller.peer * golden_ratio;
}

/// Null unless the value is a member of the family.
template <class Family>
Family as_member_of(AnyValue value) {
  Family member;
  if (value && value.type().family == &reflect::type_of<Family>())
    static_cast<AnyValue&>(member) = value;
  return member;
}

/// How long the timer waits, and what it then sends. A scheduled relocation is repeated only after
/// its start, so a peer that has missed it must not wait again.
std::pair<fsm::Duration, std::vector<std::uint8_t>> first_repeat(AnyValue request) {
  const auto* order = request.as<Relocate>();
  if (order == nullptr || order->delay < fsm::Duration::zero() || order->delay > max_delay)
    return {{}, pack(request)};
  Relocate overdue = *order;
  overdue.delay = {};
  return {order->delay, pack(fsm::trigger(overdue))};
}

Cause cause_of(const services::Problem& problem) {
  switch (problem.status) {
    case 400: return Cause::invalid_request;
    case 403: return Cause::not_authorized;
    case 404: return Cause::not_found;
    default: return Cause::unspecified;
  }
}

}  // namespace

std::uint64_t Run::stamped(std::uint32_t number) const {
  return std::uint64_t{settings_.restart_counter} << 48 | std::uint64_t{node().epoch} << 32 |
         number;
}

std::uint64_t Run::new_number() { return stamped(++node().numbers_given); }

void Run::fail(const Owner& owner, fsm::PeerId peer, Cause cause) {
  const std::size_t before = queue_.size();
  raise(owner, Failure{cause});
  if (queue_.size() > before) queue_.back().from = peer;
}

void Run::transmit(const OpenCall& call, AnyValue request) {
  step.emit(fsm::SendCall{peer_of(call), call.token, as_member_of<fsm::Request>(request)});
}

void Run::start_call(const Owner& owner, fsm::PeerId peer, AnyValue request) {
  if (peer == 0) return fail(owner, peer, Cause::not_found);
  const auto [delay, packed] = first_repeat(request);
  if (packed.empty()) return fail(owner, peer, Cause::insufficient_resources);
  const std::uint32_t number = ++books.peers.create(peer).calls_made;
  OpenCall& call = books.calls.create(call_id(peer, number));
  call.token = token_mark << 56 | stamped(number);
  call.owner = owner;
  books.pool.assign(call.request, packed);
  call.timer.start(step.now, delay + settings_.timeout);
  books.calls.schedule(call, call.timer.deadline);
  transmit(call, request);
}

std::uint64_t Run::alarm(const Owner& owner, fsm::Duration length) {
  OpenCall& call = books.calls.create(call_id(0, new_number()));
  call.owner = owner;
  call.timer.start(step.now, length);
  books.calls.schedule(call, call.timer.deadline);
  return call.id;
}

bool Run::take_reply(const fsm::ReplyReceived& reply) {
  if (reply.token >> 56 != token_mark) return false;
  OpenCall* call = books.calls.find(call_id(reply.peer, reply.token));
  if (call == nullptr || call->token != reply.token) return true;
  const auto* problem = reply.response.as<services::Problem>();
  // The peer may not have had it, so the timer repeats it.
  if (problem != nullptr && problem->status >= server_error) return true;
  if (reply.response.as<InProgress>() != nullptr) {
    if (call->extensions >= max_extensions) return true;
    ++call->extensions;
    call->timer.expiries = 0;
    return true;
  }
  if (problem != nullptr) {
    fail(call->owner, reply.peer, cause_of(*problem));
  } else if (!reply.response || !fsm::check_bounds(reflect::ref(reply.response))) {
    fail(call->owner, reply.peer, Cause::unspecified);
  } else if (const auto* failure = reply.response.as<Failure>()) {
    // For a procedure, `no_answer` means that this very peer is silent.
    const bool is_passed_on = failure->cause == Cause::no_answer;
    fail(call->owner, reply.peer, is_passed_on ? Cause::peer_not_responding : failure->cause);
  } else {
    queue_.push_back({call->owner, reply.response, reply.peer});
  }
  books.calls.erase(call->id);
  return true;
}

void Run::expire(OpenCall& call) {
  call.timer.fire(step.now);
  const AnyValue request = unpack(books.pool.get(call.request), step.arena);
  if (request && call.timer.expiries <= settings_.retries) {
    call.timer.restart(step.now, settings_.timeout);
    books.calls.schedule(call, call.timer.deadline);
    return transmit(call, request);
  }
  if (call.request.empty()) {
    raise(call.owner, Elapsed{});
  } else {
    fail(call.owner, peer_of(call), Cause::no_answer);
  }
  books.calls.erase(call.id);
}

void Run::tick() {
  for (std::size_t handled = 0; handled < fsm::max_contexts_per_tick; ++handled) {
    if (OpenCall* call = books.calls.due(step.now)) {
      expire(*call);
    } else if (const TakenCall* taken = books.taken.due(step.now)) {
      books.taken.erase(taken->id);
    } else {
      return;
    }
  }
}

void Run::take_call(const fsm::CallReceived& call) {
  const Caller caller = {call.peer, call.token};
  const TakenCall* known = books.taken.find(taken_id(caller));
  if (known != nullptr && known->caller == caller) {
    const auto response =
        as_member_of<fsm::Response>(unpack(books.pool.get(known->response), step.arena));
    if (!response) return step.reply(call.peer, call.token, InProgress{});
    return step.emit(fsm::SendReply{call.peer, call.token, response});
  }
  if (known != nullptr || books.taken.size() >= settings_.max_answers)
    return step.reply(call.peer, call.token, services::Problem{.status = unavailable});
  books.taken.create(taken_id(caller)).caller = caller;
  if (!fsm::check_bounds(reflect::ref(call.request))) return refuse(caller, Cause::invalid_request);
  serve(caller, call.request);
}

void Run::serve(const Caller& caller, AnyValue request) {
  if (const auto* discovery = request.as<DiscoverNefs>()) {
    std::vector<Profile> found = profiles();
    std::erase_if(found, [&](const Profile& profile) {
      return profile.peer == caller.peer || profile.status != NfStatus::registered ||
             !match(profile, discovery->query);
    });
    return answer(caller, NefsFound{found});
  }
  if (!duties_.serve(*this, caller, request)) refuse(caller, Cause::invalid_request);
}

void Run::send_answer(const Caller& caller, const fsm::Response& response) {
  TakenCall* taken = books.taken.find(taken_id(caller));
  if (taken == nullptr || taken->caller != caller) return;
  step.emit(fsm::SendReply{caller.peer, caller.token, response});
  const std::vector<std::uint8_t> packed = pack(response);
  // Only what was read can be so long, and a repeat may read it again.
  if (packed.empty()) return books.taken.erase(taken->id);
  books.pool.assign(taken->response, packed);
  taken->lifetime.start(step.now, settings_.answer_lifetime);
  books.taken.schedule(*taken, taken->lifetime.deadline);
}

void Run::conclude(const Caller& caller, const Opt<Cause>& cause) {
  if (cause) return refuse(caller, *cause);
  answer(caller, NoContent{});
}

void Run::defer(const Caller& caller) {
  books.taken.erase(taken_id(caller));
  step.reply(caller.peer, caller.token, services::Problem{.status = unavailable});
}

void Run::park(const Caller& caller, AnyValue request) {
  if (TakenCall* taken = books.taken.find(taken_id(caller)))
    books.pool.assign(taken->parked, pack(request));
}

void Run::resume(const Caller& caller) { resumed_.push_back(caller); }

std::vector<Profile> Run::profiles() const {
  std::vector<Profile> all;
  for (const fsm::PeerId id : books.listed.ids()) {
    if (const auto* kept = kept_as<Profile>(books.pool, books.listed.find(id)->profile, step.arena))
      all.push_back(*kept);
  }
  return all;
}

bool Run::list(const Profile& profile) {
  const bool is_new = books.listed.find(profile.peer) == nullptr;
  if (profile.peer == 0 || (is_new && books.listed.size() >= max_profiles)) return false;
  const std::vector<std::uint8_t> packed = pack(fsm::trigger(profile));
  if (!unpack(packed, step.arena)) return false;
  books.pool.assign(books.listed.create(profile.peer).profile, packed);
  return true;
}

void Run::discover(const Owner& owner, fsm::PeerId registry, const Query& query) {
  if (registry != 0) return call(owner, registry, DiscoverNefs{query});
  const std::vector<Profile> known = profiles();
  raise(owner, NefsFound{step.arena.list(std::span(known))});
}

bool Run::obey(const fsm::Input& command) {
  if (!is_ours(command)) return false;
  const auto* invoke = command.as<Invoke>();
  const auto* known = command.as<KnowNef>();
  if (!fsm::check_bounds(reflect::ref(command))) {
    step.refuse({}, command, "a member is out of its bounds");
  } else if (invoke != nullptr && !is_ours(invoke->request)) {
    step.refuse({}, command, "the request is not one of network exposure");
  } else if (invoke != nullptr) {
    start_call({Part::host, invoke->reference}, invoke->peer, invoke->request);
  } else if (known == nullptr) {
    return duties_.obey(*this, command);
  } else if (!list(known->profile)) {
    step.refuse({}, command, "the profile names no peer or is too long, or the list is full");
  }
  return true;
}

bool Run::take(const fsm::Input& input) {
  bool is_taken = true;
  if (input.as<fsm::Tick>() != nullptr) {
    tick();
  } else if (const auto* reply = input.as<fsm::ReplyReceived>()) {
    is_taken = take_reply(*reply);
  } else if (const auto* call = input.as<fsm::CallReceived>()) {
    is_taken = call->peer != 0 && is_ours(call->request);
    if (is_taken) take_call(*call);
  } else {
    is_taken = obey(input);
  }
  finish();
  return is_taken;
}

void Run::deliver(const Signal& signal) {
  part = signal.owner.part;
  from = signal.from;
  const auto* failure = signal.trigger.as<Failure>();
  if (signal.owner.part == Part::host) {
    step.emit(Returned{signal.owner.id, as_member_of<fsm::Response>(signal.trigger)});
  } else if (signal.owner.part == Part::nobody) {
    if (failure != nullptr) step.emit(CallFailed{from, failure->cause});
  } else if (!duties_.deliver(*this, signal.owner, signal.trigger) && from != 0 &&
             failure == nullptr) {
    // The answer is not of the type that the call has.
    fail(signal.owner, from, Cause::unspecified);
  }
}

void Run::finish() {
  while (!queue_.empty() || !resumed_.empty()) {
    if (!queue_.empty()) {
      const Signal signal = queue_.front();
      queue_.pop_front();
      deliver(signal);
      continue;
    }
    const Caller caller = resumed_.front();
    resumed_.pop_front();
    TakenCall* taken = books.taken.find(taken_id(caller));
    if (taken == nullptr) continue;
    const AnyValue request = unpack(books.pool.get(taken->parked), step.arena);
    books.pool.free(taken->parked);
    serve(caller, request);
  }
}

Status check_books(const Books& books) {
  return fsm::check_each(books.calls, [](const OpenCall& call) {
    return fsm::require("OpenCall", {{call.timer.running, "it has no timer"}});
  });
}

}  // namespace n1n2::nef::detail
