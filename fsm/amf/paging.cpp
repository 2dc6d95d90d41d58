// Paging an idle UE in its registration area (TS 24.501 §5.6.2, TS 38.413 §8.5.1).
#include <map>

#include "procedures.h"

namespace n1n2::amf::detail {
namespace {

using enum PagingState;

PagingState begin(UeStep& s, const Page& /*signal*/);
PagingState page_again(UeStep& s, const GuardExpired& /*t3513*/);
PagingState stop(UeStep& s, const PagingOver& signal);

constexpr fsm::Row rows[] = {
    fsm::row<begin>({idle}, {searching, idle}),
    fsm::row<page_again>({searching}, {searching, idle}),
    fsm::row<stop>({searching}, {idle}),
};

PagingState page(UeStep& s) {
  std::map<fsm::LinkId, List<ngap::TaiListForPagingItem>> gnbs;
  for (const Tai& tai : s.pool.get(s.ue.area)) {
    for (auto entry = s.amf.gnbs_by_tac.lower_bound({tai.tac, 0});
         entry != s.amf.gnbs_by_tac.end() && entry->first == tai.tac; ++entry) {
      gnbs[entry->second].append(s.step.arena, {.tai = ngap::to_wire(tai)});
    }
  }
  // The UE may hold either identity (§5.5.1.3.8 a).
  for (const Opt<std::uint32_t>& tmsi : {s.ue.old_tmsi, s.ue.tmsi}) {
    if (!tmsi) continue;
    const ngap::FiveGSTmsi identity = ngap::s_tmsi_of(s.amf.guti_with(*tmsi));
    for (const auto& [link, tais] : gnbs) {
      send(s, link, 0,
           ngap::Paging{.ue_paging_identity = ngap::UePagingIdentity::five_g_s_tmsi(identity),
                        .tai_list_for_paging = tais});
    }
  }
  s.pool.make(s.ue.t3513).restart(s.step.now, s.config.t3513);
  return searching;
}

PagingState give_up(UeStep& s) {
  fail_waiting(s);
  s.step.raise(NotReached{});
  return idle;
}

PagingState begin(UeStep& s, const Page& /*signal*/) {
  s.pool.make(s.ue.t3513).stop();
  return s.ue.reachability == ReachabilityState::unreachable ? give_up(s) : page(s);
}

PagingState page_again(UeStep& s, const GuardExpired& /*t3513*/) {
  if (s.pool.get(s.ue.t3513)->expiries < s.config.paging_attempts) return page(s);
  s.step.emit(UeUnreachable{s.ue.supi, Absence::paging_unanswered});
  return give_up(s);
}

/// The identity has been broadcast, so it is replaced (§5.3.3 c). A registration does that itself.
PagingState stop(UeStep& s, const PagingOver& signal) {
  s.ue.changes.guti |= signal.answered && s.ue.registration == RegistrationState::idle;
  return idle;
}

}  // namespace

const fsm::Procedure paging = fsm::procedure<PagingState>("Paging", "TS 24.501 §5.6.2", rows);

}  // namespace n1n2::amf::detail
