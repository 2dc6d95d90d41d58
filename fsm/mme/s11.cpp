// Takes each GTPv2-C message to its UE, and chooses a UE's gateways.
#include "procedures.h"

namespace n1n2::mme::detail {
namespace {

/// Whether all that the S-GW sends now reaches the UE, so that a notification is a late one.
bool is_user_plane_up(const UeStep& s) {
  const Tunnel& tunnel = s.ue.tunnel;
  return s.ue.s11 != S11State::modifying && tunnel.has_access && !tunnel.access_is_stale;
}

void take_notification(UeStep& s, const GtpArrival& arrival) {
  CauseValue cause = CauseValue::request_accepted;
  // The S-GW has dropped the eNB's tunnels (TS 23.007 §22).
  const auto& why = arrival.message.as<gtpv2::DownlinkDataNotification>()->cause;
  if (why && why->value == CauseValue::error_indication_received && is_settled(s))
    release_serving(s, s1ap::CauseNas::unspecified);
  if (s.ue.reachability == ReachabilityState::unreachable) {
    cause = CauseValue::unable_to_page_ue;
  } else if (s.ue.attached && !is_user_plane_up(s)) {
    s.ue.tunnel.has_data = true;
  }
  s.mme.gtp.respond(
      s.step, *arrival.requester,
      gtpv2::DownlinkDataNotificationAcknowledge{.teid = s.ue.tunnel.sgw_teid, .cause = {cause}},
      s.imsi());
}

bool is_order(AnyValue message) {
  return message.as<gtpv2::CreateBearerRequest>() != nullptr ||
         message.as<gtpv2::UpdateBearerRequest>() != nullptr ||
         message.as<gtpv2::DeleteBearerRequest>() != nullptr;
}

void take_answer(UeStep& s, const GtpArrival& arrival) {
  if (arrival.requester && is_order(arrival.message)) queue_order(s, arrival);
  if (!fsm::dispatch(s11_request, s.ue.s11, s, arrival.message))
    s.run(s11_request, &Ue::s11, GtpUnanswered{});
}

void lose_sgw(fsm::Step& step, Node& mme, fsm::LinkId link) {
  for (const UeId id : mme.ues.ids()) {
    Ue& ue = *mme.ues.find(id);
    if (ue.tunnel.link == link)
      serve(step, mme, ue, [](UeStep& s) { s.run(s11_request, &Ue::s11, SgwLost{}); });
  }
}

void take_request(fsm::Step& step, Node& mme, const GtpArrival& arrival) {
  if (arrival.requester &&
      std::ranges::count(mme.config.n26.amfs, arrival.link, &AmfPeer::link) != 0)
    return take_n26_request(step, mme, arrival);
  const bool notifies = arrival.message.as<gtpv2::DownlinkDataNotification>() != nullptr;
  if (!arrival.requester || (!notifies && !is_order(arrival.message)))
    return mme.gtp.hand_to_host(step, arrival);
  // A TEID other than 0 belongs to a live connection, whatever is known of its IMSI.
  if (notifies && arrival.teid == 0) return take_restoring_notification(step, mme, arrival);
  Ue* ue = mme.by_teid.get(arrival.teid);
  if (ue == nullptr || ue->tunnel.link != arrival.link)
    return mme.gtp.refuse(step, arrival, CauseValue::context_not_found);
  serve(step, mme, *ue,
        [&](UeStep& s) { notifies ? take_notification(s, arrival) : queue_order(s, arrival); });
}

}  // namespace

void take_gtp(fsm::Step& step, Node& mme, const GtpArrival& arrival) {
  if (arrival.message.as<fsm::GtpPeerRestarted>() != nullptr) {
    lose_sgw(step, mme, arrival.link);
  } else if (arrival.owner) {
    if (take_n26_answer(step, mme, arrival)) return;
    Ue* ue = mme.ues.find(static_cast<UeId>(*arrival.owner));
    if (ue != nullptr && ue->tunnel.link == arrival.link &&
        ue->tunnel.sequence_number == arrival.sequence_number)
      serve(step, mme, *ue, [&](UeStep& s) { take_answer(s, arrival); });
  } else if (arrival.message.as<fsm::GtpPathChanged>() == nullptr) {
    take_request(step, mme, arrival);
  }
}

bool open_tunnel(UeStep& s, std::uint16_t tac) {
  if (s.ue.tunnel.link != 0) return true;
  const SgwPeer* chosen = nullptr;
  for (const SgwPeer& each : s.config.sgws) {
    if (!each.tacs.empty() && !holds(each.tacs, tac)) continue;
    if (chosen == nullptr || s.mme.state.selected.sgw == each.link) chosen = &each;
  }
  if (chosen == nullptr) return false;
  // Each has a TEID of its own, so that nothing which is late for an old one can reach it.
  const std::uint32_t teid = s.mme.next_number(s.mme.state.last_tunnel, [&](std::uint32_t number) {
    return s.mme.by_teid.contains(number);
  });
  s.ue.tunnel = {.link = chosen->link, .teid = teid};
  s.mme.by_teid.set(teid, &s.ue);
  return true;
}

void close_tunnel(UeStep& s) {
  s.mme.by_teid.erase(s.ue.tunnel.teid);
  s.ue.tunnel = {};
}

const PgwRoute* select_pgw(const UeStep& s, const Dnn& apn) {
  const auto rank = [&](const PgwRoute& route) {
    return std::pair(s.mme.state.selected.pgw == route.address,
                     route.combined && s.ue.capability.n1_mode);
  };
  const PgwRoute* chosen = nullptr;
  for (const PgwRoute& each : s.config.pgws) {
    if ((!each.apn || *each.apn == apn) && (chosen == nullptr || rank(each) > rank(*chosen)))
      chosen = &each;
  }
  return chosen;
}

}  // namespace n1n2::mme::detail
