// Keeps a SUPI to one context among all shards.
//
// The shard of the SUPI's slot knows which context holds it. It passes on the inputs that name the
// SUPI, and has the earlier holder yield when another context claims it.
#include "procedures.h"

namespace n1n2::amf::detail {
namespace {

using enum ClaimState;

ClaimState begin(UeStep& s, const ClaimWanted& /*signal*/);
ClaimState take_over(UeStep& s, const SupiYielded& answer);
void release_late(UeStep& s, const SupiYielded& answer);
ClaimState stop_waiting(UeStep& s, const GuardExpired& /*signal*/);

constexpr fsm::Row rows[] = {
    fsm::row<begin>({idle}, {idle, claiming}),
    fsm::row<take_over>({claiming}, {idle}),
    fsm::row<release_late>({idle}),
    fsm::row<stop_waiting>({claiming}, {idle}),
};

std::uint8_t shard_of(const Node& amf, std::uint64_t id) {
  return fsm::owner_of(amf.config.shard, fsm::slot_of(id));
}
std::uint8_t home_of(const Node& amf, const Supi& supi) {
  return shard_of(amf, fsm::slot_of(supi));
}

ClaimState end(UeStep& s) {
  s.step.raise(Claimed{});
  return idle;
}

ClaimState begin(UeStep& s, const ClaimWanted& /*signal*/) {
  if (!s.amf.is_sharded()) return end(s);
  s.step.forward(home_of(s.amf, s.ue.supi), ClaimSupi{s.ue.supi, s.ue.id});
  // The earlier holder has as long to settle, and then answers in any case.
  s.pool.make(s.ue.claiming).start(s.step.now, settling_time(s.config) + s.config.call_guard);
  return claiming;
}

void release_late(UeStep& s, const SupiYielded& answer) {
  for (const SessionRecord& each : answer.ue.value_or({}).sessions) {
    const Session* own = s.session(each.pdu_session_id);
    if (own == nullptr || own->smf != each.smf || own->sm_context_ref != each.sm_context_ref)
      release_orphan(s, each);
  }
}

ClaimState take_over(UeStep& s, const SupiYielded& answer) {
  // What has come from another AMF, or from the host, is newer than what a shard had.
  if (!answer.ue || s.ue.registered) {
    release_late(s, answer);
    return end(s);
  }
  inherit(s, *answer.ue);
  if (answer.deregistration) {
    s.ue.deregistration = DeregistrationState::wanted;
    s.ue.deregistering = *answer.deregistration;
  }
  if (s.ue.registering) s.pool.get(s.ue.registering)->known = answer.ue->security.full;
  return end(s);
}

ClaimState stop_waiting(UeStep& s, const GuardExpired& /*signal*/) { return end(s); }

void record_claim(fsm::Step& step, Node& amf, const ClaimSupi& claim) {
  const UeId earlier =
      std::exchange(amf.claims.create(fsm::key_of(claim.claimed)).holder, claim.holder);
  const std::uint8_t shard = shard_of(amf, claim.holder);
  // Within a shard, the new context has taken over from the old one already.
  if (earlier == 0 || shard_of(amf, earlier) == shard)
    return step.forward(shard, SupiYielded{claim.claimed});
  step.forward(shard_of(amf, earlier), YieldSupi{claim.claimed, earlier, shard});
}

void yield(fsm::Step& step, Node& amf, const YieldSupi& request) {
  Ue* ue = amf.find_by_supi(request.claimed);
  // A context that has replaced the holder has a claim of its own on the way.
  if (ue == nullptr || ue->id != request.holder)
    return step.forward(request.shard, SupiYielded{request.claimed});
  UeStep s(step, amf, *ue);
  if (!s.run(hand_out, &Ue::hand_out, request))
    step.forward(request.shard, SupiYielded{request.claimed});
  s.finish();
}

void take_answer(fsm::Step& step, Node& amf, const SupiYielded& answer) {
  Ue* ue = amf.find_by_supi(answer.claimed);
  // An empty context sees to the sessions of a UE that has gone meanwhile.
  if (ue == nullptr && answer.ue) ue = &amf.ues.create(amf.next_ue_id());
  if (ue == nullptr) return;
  UeStep s(step, amf, *ue);
  s.run(supi_claim, &Ue::claim, answer);
  s.finish();
}

}  // namespace

const fsm::Procedure supi_claim =
    fsm::procedure<ClaimState>("SUPI claim", "TS 24.501 §5.5.1.2.8 f", rows);

bool passes_on(fsm::Step& step, const Node& amf, const fsm::Input& input) {
  const Opt<Supi> supi = supi_named_by(input);
  const Claim* claim = supi ? amf.claims.find(fsm::key_of(*supi)) : nullptr;
  if (claim == nullptr || amf.owns(claim->holder)) return false;
  step.emit(fsm::Forward{shard_of(amf, claim->holder), input});
  return true;
}

bool receive_from_shard(fsm::Step& step, Node& amf, const fsm::Input& input) {
  if (const auto* claim = input.as<ClaimSupi>()) {
    record_claim(step, amf, *claim);
  } else if (const auto* end = input.as<UnclaimSupi>()) {
    const Claim* held = amf.claims.find(fsm::key_of(end->claimed));
    if (held != nullptr && held->holder == end->holder) amf.claims.erase(held->id);
  } else if (const auto* request = input.as<YieldSupi>()) {
    yield(step, amf, *request);
  } else if (const auto* answer = input.as<SupiYielded>()) {
    take_answer(step, amf, *answer);
  } else {
    return false;
  }
  return true;
}

void unclaim(UeStep& s) {
  if (s.amf.is_sharded() && !s.ue.supi.empty())
    s.step.forward(home_of(s.amf, s.ue.supi), UnclaimSupi{s.ue.supi, s.ue.id});
}

}  // namespace n1n2::amf::detail
