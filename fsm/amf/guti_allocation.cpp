// A new 5G-GUTI, for a registration or a configuration update (TS 24.501 §5.3.3).
#include <bit>

#include "procedures.h"

namespace n1n2::amf::detail {
namespace {

using enum GutiState;

GutiState begin(UeStep& s, const AllocateGuti& /*signal*/);
GutiState take_decision(UeStep& s, const GutiDecision& decision);
GutiState take_refusal(UeStep& s, const services::Problem& /*problem*/);
GutiState stop_waiting(UeStep& s, const CallExpired& /*signal*/);
GutiState abort(UeStep& s, const Abort& /*signal*/);

constexpr fsm::Row rows[] = {
    fsm::row<begin>({idle}, {idle, deciding}),  fsm::row<take_decision>({deciding}, {idle}),
    fsm::row<take_refusal>({deciding}, {idle}), fsm::row<stop_waiting>({deciding}, {idle}),
    fsm::row<abort>({deciding}, {idle}),
};

/// A 5G-TMSI must not be predictable (TS 33.501 §6.12.3), though its slot is.
std::uint32_t draw_tmsi(UeStep& s) {
  std::uint32_t tmsi = 0;
  do {
    Octets<4> octets;
    const std::uint64_t count = std::uint64_t{s.ue.id} << 32 | ++s.ue.serial;
    s.step.random.fill({fsm::Draw::Purpose::tmsi, s.ue.supi, count}, octets);
    tmsi = std::bit_cast<std::uint32_t>(octets);
    // Its top bits tell it from those that a stale snapshot has forgotten (TS 23.003 §2.4), or from
    // those of the set's other AMFs.
    const std::uint32_t origin = s.amf.has_store() ? s.config.guami.amf_pointer : s.amf.state.epoch;
    tmsi = (tmsi & 0x0fff'ffff) | origin << tmsi_origin_shift;
    if (s.amf.is_sharded()) tmsi = tmsi - fsm::slot_of(tmsi) + fsm::slot_of(s.ue.id);
  } while (!s.amf.is_free_tmsi(tmsi) || s.amf.reserved_tmsis.contains(tmsi));
  return tmsi;
}

GutiState assign(UeStep& s, std::uint32_t tmsi) {
  assign_tmsi(s, tmsi);
  s.step.raise(GutiAllocated{.succeeded = true});
  return idle;
}

GutiState begin(UeStep& s, const AllocateGuti& /*signal*/) {
  // The request may have crossed a command with the last one. A third would leave the UE with a
  // choice of three, of which the store can find only two.
  if (s.amf.has_store() && s.ue.old_tmsi && s.ue.registration != RegistrationState::idle) {
    s.step.raise(GutiAllocated{.succeeded = true});
    return idle;
  }
  const std::uint32_t tmsi = draw_tmsi(s);
  if (!s.config.delegated.gutis) return assign(s, tmsi);
  ask_policy(s, s.pool.make(s.ue.call), DecideGuti{.supi = s.ue.supi, .proposal = {.tmsi = tmsi}});
  return deciding;
}

GutiState fall_back(UeStep& s, PolicyFault fault) {
  return falls_back(s.step, s.config, s.ue.supi, "DecideGuti", fault) ? assign(s, draw_tmsi(s))
                                                                      : take_refusal(s, {});
}

GutiState take_decision(UeStep& s, const GutiDecision& decision) {
  return s.amf.is_free_tmsi(decision.tmsi) ? assign(s, decision.tmsi)
                                           : fall_back(s, PolicyFault::unusable);
}

GutiState take_refusal(UeStep& s, const services::Problem& /*problem*/) {
  s.step.raise(GutiAllocated{});
  return idle;
}

GutiState stop_waiting(UeStep& s, const CallExpired& /*signal*/) {
  end_call(s);
  return fall_back(s, PolicyFault::silent);
}

GutiState abort(UeStep& s, const Abort& /*signal*/) {
  end_call(s);
  return idle;
}

}  // namespace

const fsm::Procedure guti_allocation =
    fsm::procedure<GutiState>("GUTI allocation", "TS 24.501 §5.3.3", rows);

}  // namespace n1n2::amf::detail
