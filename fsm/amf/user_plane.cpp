// One session's user plane, between its SMF and a gNB (TS 23.502 §4.2.3.2, TS 29.502 §5.2.2.3.2).
//
// `owner` moves to a new connection as soon as the activation is asked for. That is what lets a
// late release of the old connection pass the session by.
#include "procedures.h"

namespace n1n2::amf::detail {
namespace {

using enum PlaneState;

PlaneState activate(SessionStep& s, const Activate& signal);
PlaneState hold_request(SessionStep& s, const services::SmContextUpdated& result);
PlaneState await_gnb(SessionStep& s, const Offered& /*signal*/);
PlaneState offer(SessionStep& s, const SetupOffer& offer);
template <class News>
PlaneState report_again(SessionStep& s, const News& /*news*/);
PlaneState report(SessionStep& s, const GnbAnswered& answer);
PlaneState confirm(SessionStep& s, const services::SmContextUpdated& result);
PlaneState deactivate(SessionStep& s, const Deactivate& /*signal*/);
PlaneState deactivate_again(SessionStep& s, const PlaneRevived& /*news*/) {
  return deactivate(s, {});
}
PlaneState finish_deactivation(SessionStep& s, const services::SmContextUpdated& result);

constexpr fsm::Row rows[] = {
    fsm::row<activate>({inactive, activating, ready, offered, confirming, active, deactivating},
                       {activating}),
    fsm::row<hold_request>({activating}, {ready, deactivating, inactive}),
    fsm::row<await_gnb>({ready}, {offered}),
    fsm::row<offer>({inactive}, {offered}),
    fsm::row<report_again<SetupOffer>>({confirming, active}, {confirming}),
    fsm::row<report_again<TunnelLost>>({confirming, active}, {confirming}),
    fsm::row<report>({offered}, {confirming, deactivating}),
    fsm::row<confirm>({confirming}, {active, deactivating}),
    fsm::row<deactivate>({activating, ready, offered, confirming, active}, {deactivating}),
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
      result.n2_sm_info->type == services::N2SmInfoType::pdu_res_setup_req) {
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
  const Bytes message = offer.n1_sm_message;
  send_session_setup(
      s, s.self, offer.transfer,
      message.empty() ? Bytes() : protect(s, wrap_session_message(s, s.self.id, message)));
  return offered;
}

/// The SMF has lost a tunnel that the gNB still has, as when an old AMF's late deactivation wins.
/// The gNB would refuse a second setup (TS 38.413 §8.2.1.4), so its first answer goes again.
template <class News>
PlaneState report_again(SessionStep& s, const News& /*news*/) {
  queue_update(s, s.self, UpdateKind::report_setup, s.bytes(s.self.transfer));
  return confirming;
}

PlaneState report(SessionStep& s, const GnbAnswered& answer) {
  queue_update(s, s.self, answer.succeeded ? UpdateKind::report_setup : UpdateKind::report_failure,
               answer.transfer);
  if (!answer.succeeded) {
    disown(s);
    return deactivating;
  }
  s.pool.assign(s.self.transfer, answer.transfer);
  return confirming;
}

PlaneState confirm(SessionStep& s, const services::SmContextUpdated& result) {
  if (result.problem || result.up_cnx_state != services::UpCnxState::activated) {
    s.step.raise(Unusable{s.self.owner});
    return deactivate(s, {});
  }
  s.step.emit(UserPlaneChanged{s.ue.supi, s.self.id, true});
  return active;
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

}  // namespace n1n2::amf::detail
