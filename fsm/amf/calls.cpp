// Service calls out: their tokens and their retries, and the way of each reply to its procedure.
#include "procedures.h"

namespace n1n2::amf::detail {
namespace {

void answer_ue(UeStep& s, const fsm::ReplyReceived& reply) {
  const Call awaited = *s.pool.get(s.ue.call);
  if (reply.peer != (awaited.is_policy ? s.config.policy.peer : s.config.ausf)) return;
  if (is_worth_repeating(s, *s.pool.get(s.ue.call), reply.response)) {
    s.offer(fsm::trigger(CallExpired{}));
    return;
  }
  end_call(s);
  // An answer of the wrong type is as good as none.
  if (!s.offer(reply.response)) s.pool.make(s.ue.call) = awaited;
}

/// For a procedure that has a call of its own.
template <class State>
void answer(UeStep& s, const fsm::Procedure& procedure, State& state, Call& call,
            const fsm::Response& response) {
  const CallExpired expired;
  const bool again = is_worth_repeating(s, call, response);
  fsm::dispatch(procedure, state, s, again ? fsm::trigger(expired) : AnyValue(response));
}

}  // namespace

bool is_extended(const Config& config, fsm::PeerId smf) {
  return std::ranges::any_of(
      config.smfs, [&](const SmfRoute& route) { return route.peer == smf && route.extended; });
}

// A token is the UE, then a session or 0, and then a count. None of it depends on other UEs or
// sessions, so two orders of delivery give the same tokens.
fsm::Token token_for(UeId ue, std::uint8_t session, std::uint64_t count) {
  return fsm::Token{ue} << 32 | fsm::Token{session} << 28 | (count & 0xfffffff);
}

UeId ue_of(fsm::Token token) { return static_cast<UeId>(token >> 32); }

fsm::Token start_call(UeStep& s, Call& call) {
  if (call.token == 0) call.token = token_for(s.ue.id, 0, ++s.ue.serial);
  call.guard.restart(s.step.now, s.config.call_guard);
  return call.token;
}

fsm::Token start_call(UeStep& s) { return start_call(s, s.pool.make(s.ue.call)); }

void end_call(UeStep& s) { s.pool.free(s.ue.call); }

bool may_call_again(const UeStep& s, const Call& call) {
  return call.guard.expiries < s.config.call_attempts;
}

bool is_worth_repeating(const UeStep& s, Call& call, const fsm::Response& response) {
  const auto* problem = response.as<services::Problem>();
  if (call.is_policy || problem == nullptr || problem->status < 500 || problem->n1_sm_message)
    return false;
  call.guard.fire(call.guard.deadline);
  return may_call_again(s, call);
}

bool falls_back(fsm::Step& step, const Config& config, const Opt<Supi>& supi, Text decision,
                PolicyFault fault) {
  step.emit(PolicyFailed{.supi = supi, .decision = decision, .reason = fault});
  return config.policy.when_silent == fsm::WhenSilent::use_proposal;
}

void receive_reply(fsm::Step& step, Node& amf, const fsm::ReplyReceived& reply) {
  if (!reply.response) return;
  if (Applicant* applicant = amf.applicants.find(ue_of(reply.token))) {
    const bool searches = applicant->state == ApplicantState::searching;
    if (reply.peer == (searches ? amf.config.store : amf.config.policy.peer))
      tell(step, amf, *applicant, reply.response);
    return;
  }
  Ue* ue = amf.ues.find(ue_of(reply.token));
  if (ue == nullptr) return;
  UeStep s(step, amf, *ue);
  if (ue->call && s.pool.get(ue->call)->token == reply.token) {
    answer_ue(s, reply);
  } else if (ue->subscribing && s.pool.get(ue->subscribing)->token == reply.token) {
    if (reply.peer == s.config.udm)
      answer(s, subscription, ue->subscription, *s.pool.get(ue->subscribing), reply.response);
  } else if (ue->arriving && s.pool.get(ue->arriving)->call.token == reply.token) {
    if (reply.peer == old_amf(s).peer)
      answer(s, arrival, ue->arrival, s.pool.get(ue->arriving)->call, reply.response);
  } else if (!ue->eps || !answer_parts(s, reply)) {
    answer_sessions(s, reply);
  }
  s.finish();
}

}  // namespace n1n2::amf::detail
