// What a UE's state calls for once an input has been dealt with. Deciding it here, from the state
// alone, spares each procedure from knowing what may have crossed it.
#include "procedures.h"

namespace n1n2::mme::detail {
namespace {

bool is_moving(const Ue& ue) {
  return ue.departure != DepartureState::idle || ue.arrival != ArrivalState::idle;
}

bool has_pdn(const UeStep& s) {
  return std::ranges::any_of(s.pdns(), [](const Pdn& it) { return it.state != PdnState::gone; });
}

bool tidy_pdns(UeStep& s) {
  Ue& ue = s.ue;
  if (!ue.attached && ue.attach < AttachState::connecting && ue.arrival == ArrivalState::idle) {
    for (Pdn& each : s.pdns()) {
      if (each.state < PdnState::deleting) return s.tell(each, Disconnect{});
    }
  }
  if (!has_pdn(s) && ue.s11 == S11State::idle && ue.orders.empty()) {
    close_tunnel(s);
    if (s.run(attach, &Ue::attach, Cleared{}) || s.run(arrival, &Ue::arrival, Cleared{}))
      return true;
  }
  if (std::ranges::count(s.pdns(), PdnState::relocating, &Pdn::state) == 0 &&
      s.run(arrival, &Ue::arrival, Relocated{}))
    return true;
  // An attached UE has a PDN connection (TS 24.301 §6.4.4.1).
  return is_settled(s) && live_pdn_count(s) == 0 &&
         s.run(detach, &Ue::detach,
               DetachWanted{{DetachReason::last_pdn_connection_lost, /*reattach_required=*/true}});
}

bool needs_bearers(const UeStep& s) {
  return s.ue.tunnel.has_data || !s.ue.orders.empty() ||
         std::ranges::count(s.pdns(), PdnState::creating, &Pdn::state) != 0;
}

bool use_connection(UeStep& s) {
  Connection* connection = s.serving();
  const Ue& ue = s.ue;
  if (connection == nullptr || ue.attach != AttachState::idle || ue.arrival != ArrivalState::idle)
    return false;
  if (connection->secure && s.run(detach, &Ue::detach, Reached{})) return true;
  if (ue.attached && connection->ran_context != RanContextState::none) return false;
  if (ue.attached && ue.detach == DetachState::idle && !s.active_bearers().empty() &&
      (connection->wants_bearers || needs_bearers(s)))
    return s.tell(*connection, SetUpContext{});
  if (ue.update != UpdateState::idle || ue.detach != DetachState::idle) return false;
  release_serving(s, s1ap::CauseNas::normal_release);
  return true;
}

bool watch(UeStep& s) {
  const Ue& ue = s.ue;
  const bool idle = ue.attached && ue.serving == 0;
  if (!idle) {
    return s.run(reachability, &Ue::reachability, LeftIdle{}) ||
           s.run(paging, &Ue::paging, NoLongerWanted{});
  }
  if (s.run(reachability, &Ue::reachability, WentIdle{})) return true;
  const bool wanted = ue.tunnel.has_data || !ue.orders.empty() || ue.detach == DetachState::wanted;
  if (!wanted || is_moving(ue)) return s.run(paging, &Ue::paging, NoLongerWanted{});
  // A UE hears no page until its eNB has let it go.
  const auto is_closed = [](const Connection& it) { return it.state == ConnectionState::closed; };
  return std::ranges::all_of(s.connections(), is_closed) && s.run(paging, &Ue::paging, Wanted{});
}

bool end_draining(UeStep& s) {
  if (s.ue.tunnel.access_is_stale || s.ue.s11 == S11State::releasing) return false;
  return std::ranges::any_of(s.connections(),
                             [&](Connection& each) { return s.tell(each, AccessReleased{}); });
}

}  // namespace

bool is_settled(const UeStep& s) {
  return s.ue.attached && s.ue.update == UpdateState::idle && s.ue.detach == DetachState::idle &&
         !is_moving(s.ue);
}

bool start_what_is_due(UeStep& s) {
  return tidy_pdns(s) || send_next_request(s) || start_next_order(s) || use_connection(s) ||
         end_draining(s) || watch(s);
}

}  // namespace n1n2::mme::detail
