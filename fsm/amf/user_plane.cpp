// One session's user plane, between its SMF and a gNB (TS 23.502 §4.2.3.2, TS 29.502 §5.2.2.3.2).
//
// `owner` moves to a new connection as soon as the activation is asked for. That is what lets a
// late release of the old connection pass the session by.
#include "procedures.h"

namespace n1n2::amf::detail {
namespace {

using enum PlaneState;
using services::N2SmInfoType;

PlaneState activate(SessionStep& s, const Activate& signal);
PlaneState hold_request(SessionStep& s, const services::SmContextUpdated& result);
PlaneState await_gnb(SessionStep& s, const Offered& /*signal*/);
PlaneState offer(SessionStep& s, const SetupOffer& offer);
template <class News>
PlaneState report_again(SessionStep& s, const News& /*news*/);
PlaneState report(SessionStep& s, const GnbAnswered& answer);
PlaneState confirm(SessionStep& s, const services::SmContextUpdated& result);
PlaneState switch_path(SessionStep& s, const SwitchPath& signal);
PlaneState follow_handover(SessionStep& s, const HandedOver& /*signal*/);
PlaneState confirm_switch(SessionStep& s, const services::SmContextUpdated& result);
PlaneState free_resources(SessionStep& s, const FreeResources& command);
PlaneState report_freed(SessionStep& s, const ResourcesFreed& answer);
PlaneState report_dropped(SessionStep& s, const ResourcesDropped& news);
PlaneState deactivate(SessionStep& s, const Deactivate& /*signal*/);
PlaneState deactivate_again(SessionStep& s, const PlaneRevived& /*news*/) {
  return deactivate(s, {});
}
PlaneState finish_deactivation(SessionStep& s, const services::SmContextUpdated& result);

constexpr fsm::Row rows[] = {
    fsm::row<activate>({inactive, activating, ready, offered, confirming, active, switching,
                        freeing, deactivating},
                       {activating}),
    fsm::row<hold_request>({activating}, {ready, deactivating, inactive}),
    fsm::row<await_gnb>({ready}, {offered}),
    fsm::row<offer>({inactive}, {offered}),
    fsm::row<report_again<SetupOffer>>({confirming, active}, {confirming, deactivating}),
    fsm::row<report_again<TunnelLost>>({confirming, active}, {confirming, deactivating}),
    fsm::row<report>({offered}, {confirming, deactivating}),
    fsm::row<confirm>({confirming}, {active, deactivating}),
    fsm::row<switch_path>({confirming, active, switching}, {switching}),
    // A session from EPS has had no user plane here.
    fsm::row<follow_handover>({inactive, confirming, active, switching}, {switching}),
    fsm::row<confirm_switch>({switching}, {active, deactivating}),
    fsm::row<free_resources>({offered, confirming, active, switching}, {freeing}),
    fsm::row<report_freed>({freeing}, {deactivating}),
    fsm::row<report_dropped>({confirming, active, switching, freeing}, {deactivating}),
    fsm::row<deactivate>({activating, ready, offered, confirming, active, switching, freeing},
                         {deactivating}),
    fsm::row<deactivate_again>({deactivating, inactive}, {deactivating}),
    fsm::row<finish_deactivation>({deactivating}, {inactive}),
};

void disown(SessionStep& s) {
  s.self.owner = 0;
  s.pool.free(s.self.transfer);
}

PlaneState activate(SessionStep& s, const Activate& signal) {
  s.self.owner = s.ue.serving;
  s.pool.free(s.self.transfer);
  queue_update(s, s.self, signal.overlap ? UpdateKind::activate_overlap : UpdateKind::activate);
  return activating;
}

PlaneState hold_request(SessionStep& s, const services::SmContextUpdated& result) {
  if (!result.problem && result.n2_sm_info &&
      result.n2_sm_info->bytes.size() <= fsm::Step::max_message_octets &&
      result.n2_sm_info->type == N2SmInfoType::pdu_res_setup_req) {
    s.pool.assign(s.self.transfer, result.n2_sm_info->bytes);
    return ready;
  }
  // Unless the SMF says otherwise, it may still have the old gNB's tunnel, which no release will
  // now take down.
  if (result.up_cnx_state != services::UpCnxState::deactivated) return deactivate(s, {});
  disown(s);
  return finish_deactivation(s, result);
}

PlaneState await_gnb(SessionStep& s, const Offered& /*signal*/) {
  s.pool.free(s.self.transfer);
  return offered;
}

PlaneState offer(SessionStep& s, const SetupOffer& offer) {
  s.self.owner = s.ue.serving;
  send_session_setup(s, s.self, offer.transfer,
                     protect(s, wrap_session_message(s, s.self.id, offer.n1_sm_message)));
  return offered;
}

/// The UE and the gNB believe in a tunnel that the SMF does not have.
PlaneState give_up(SessionStep& s) {
  s.step.raise(Unusable{s.self.owner});
  return deactivate(s, {});
}

/// The SMF has lost a tunnel that the gNB still has, as when an old AMF's late deactivation wins.
/// The gNB would refuse a second setup (TS 38.413 §8.2.1.4), so its first answer goes again.
template <class News>
PlaneState report_again(SessionStep& s, const News& /*news*/) {
  if (s.self.transfer.empty()) return give_up(s);
  queue_update(s, s.self, UpdateKind::report_setup, s.bytes(s.self.transfer),
               N2SmInfoType::pdu_res_setup_rsp);
  return confirming;
}

PlaneState report(SessionStep& s, const GnbAnswered& answer) {
  if (!answer.succeeded)
    return report_dropped(s, {{N2SmInfoType::pdu_res_setup_fail, answer.transfer}});
  queue_update(s, s.self, UpdateKind::report_setup, answer.transfer,
               N2SmInfoType::pdu_res_setup_rsp);
  s.pool.assign(s.self.transfer, answer.transfer);
  return confirming;
}

PlaneState confirm(SessionStep& s, const services::SmContextUpdated& result) {
  if (result.problem || result.up_cnx_state != services::UpCnxState::activated) return give_up(s);
  s.step.emit(UserPlaneChanged{s.ue.supi, s.self.id, true});
  return active;
}

PlaneState switch_path(SessionStep& s, const SwitchPath& signal) {
  disown(s);
  s.self.owner = signal.connection;
  queue_update(s, s.self, UpdateKind::switch_path, signal.transfer, N2SmInfoType::path_switch_req);
  return switching;
}

PlaneState follow_handover(SessionStep& s, const HandedOver& /*signal*/) {
  disown(s);
  s.self.owner = s.ue.serving;
  queue_update(s, s.self, UpdateKind::complete_handover);
  return switching;
}

PlaneState confirm_switch(SessionStep& s, const services::SmContextUpdated& result) {
  // The target of an N2 handover has the UE already. That of an Xn handover awaits our answer.
  if (s.self.owner == s.ue.serving) return result.problem ? give_up(s) : active;
  const bool switched = !result.problem && result.n2_sm_info &&
                        result.n2_sm_info->type == N2SmInfoType::path_switch_req_ack;
  return switched ? active : deactivate(s, {});
}

PlaneState free_resources(SessionStep& s, const FreeResources& command) {
  s.pool.free(s.self.transfer);
  send_session_release(s, s.self.id, command.transfer, command.nas);
  s.tell(*s.serving(), AnswerAwaited{});
  return freeing;
}

PlaneState report_freed(SessionStep& s, const ResourcesFreed& answer) {
  return report_dropped(s, {{N2SmInfoType::pdu_res_rel_rsp, answer.transfer}});
}

PlaneState report_dropped(SessionStep& s, const ResourcesDropped& news) {
  disown(s);
  queue_update(s, s.self, UpdateKind::report_release, news.info.bytes, news.info.type);
  return deactivating;
}

PlaneState deactivate(SessionStep& s, const Deactivate& /*signal*/) {
  disown(s);
  queue_update(s, s.self, UpdateKind::deactivate);
  return deactivating;
}

PlaneState finish_deactivation(SessionStep& s, const services::SmContextUpdated& result) {
  if (result.up_cnx_state == services::UpCnxState::deactivated) {
    s.step.emit(UserPlaneChanged{s.ue.supi, s.self.id, false});
  }
  return inactive;
}

}  // namespace

const fsm::Procedure user_plane =
    fsm::procedure<PlaneState>("User plane", "TS 29.502 §5.2.2.3.2", rows);

bool has_resources(const UeStep& s, const Session& session) {
  return session.owner != 0 && session.owner == s.ue.serving && session.plane >= offered &&
         session.plane <= switching;
}

}  // namespace n1n2::amf::detail
