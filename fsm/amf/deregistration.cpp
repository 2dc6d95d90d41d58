// Deregistration by the UE and by the network (TS 24.501 §5.5.2, TS 23.502 §4.2.2.3).
#include "procedures.h"

namespace n1n2::amf::detail {
namespace {

using enum DeregistrationState;

DeregistrationState take_request(UeStep& s, const nas::DeregistrationRequestUeOriginating& request);
DeregistrationState begin(UeStep& s, const DeregistrationWanted& signal);
DeregistrationState request(UeStep& s, const Reached& /*signal*/);
template <class End>
DeregistrationState finish(UeStep& s, const End& /*end*/);
DeregistrationState request_again(UeStep& s, const NasTimerExpired& /*t3522*/);
DeregistrationState follow_ue(UeStep& s, const Abort& /*signal*/);
DeregistrationState meet_registration(UeStep& s, const nas::RegistrationRequest& request);
void ignore_service(UeStep& /*s*/, const nas::ServiceRequest& /*request*/) {}

constexpr fsm::Row rows[] = {
    fsm::row<take_request>({idle, wanted, requested}, {idle, wanted, requested}),
    fsm::row<begin>({idle, wanted}, {wanted}),
    fsm::row<request>({wanted}, {requested}),
    fsm::row<finish<NotReached>>({wanted}, {idle}),
    fsm::row<finish<nas::DeregistrationAcceptUeTerminated>>({requested}, {idle}),
    fsm::row<request_again>({requested}, {requested, idle}),
    fsm::row<follow_ue>({requested}, {wanted, idle}),
    // The collisions of §5.5.2.3.5 d to f.
    fsm::row<meet_registration>({wanted, requested}, {idle, wanted, requested}),
    fsm::row<ignore_service>({wanted, requested}),
};

/// Whatever else runs gives way (§5.4.4.6 c, §5.5.1.2.8 h, §5.5.2.3.5 c). A request that could not
/// be verified is in a context of its own, so it ends nobody's registration (§4.4.4.3).
DeregistrationState take_request(UeStep& s,
                                 const nas::DeregistrationRequestUeOriginating& request) {
  const nas::DeregistrationType type = request.deregistration_type;
  if (!type.switch_off) send_nas(s, encode_nas(s, nas::DeregistrationAcceptUeOriginating{}));
  if (type.access_type == nas::AccessType::non_three_gpp) return s.ue.deregistration;
  deregister_locally(
      s, type.switch_off ? DeregistrationReason::switch_off : DeregistrationReason::ue_request);
  return idle;
}

DeregistrationState begin(UeStep& s, const DeregistrationWanted& signal) {
  s.ue.deregistering = signal.request;
  s.step.raise(Abort{});
  return wanted;
}

DeregistrationState request(UeStep& s, const Reached& /*signal*/) {
  const Bytes plain =
      encode_nas(s, nas::DeregistrationRequestUeTerminated{
                        .deregistration_type = {.reregistration_required =
                                                    s.ue.deregistering.reregistration_required,
                                                .access_type = nas::AccessType::three_gpp},
                        .cause = s.ue.deregistering.cause});
  send_nas(s, plain);
  await_answer(s, plain, s.config.t3522);
  return requested;
}

template <class End>
DeregistrationState finish(UeStep& s, const End& /*end*/) {
  deregister_locally(s, s.ue.deregistering.reason);
  return idle;
}

DeregistrationState request_again(UeStep& s, const NasTimerExpired& t3522) {
  return retransmit(s) ? requested : finish(s, t3522);
}

/// The connection is lost (§5.5.2.3.5 b), or the UE is back on another and may have missed it.
DeregistrationState follow_ue(UeStep& s, const Abort& signal) {
  if (s.serving() == nullptr) return finish(s, signal);
  stop_awaiting(s);
  return wanted;
}

DeregistrationState meet_registration(UeStep& s, const nas::RegistrationRequest& request) {
  if (!overrules_deregistration(s, request)) return s.ue.deregistration;
  s.step.raise(request);
  return idle;
}

}  // namespace

const fsm::Procedure deregistration =
    fsm::procedure<DeregistrationState>("Deregistration", "TS 24.501 §5.5.2", rows);

bool overrules_deregistration(UeStep& s, const nas::RegistrationRequest& request) {
  using enum nas::MmCause;
  // These hold only where the UE was, so it may well be allowed where it is now.
  constexpr nas::MmCause local[] = {plmn_not_allowed,
                                    tracking_area_not_allowed,
                                    roaming_not_allowed_in_this_tracking_area,
                                    no_suitable_cells_in_tracking_area,
                                    no_network_slices_available,
                                    temporarily_not_authorized_for_this_snpn,
                                    permanently_not_authorized_for_this_snpn,
                                    plmn_not_allowed_to_operate_at_the_present_ue_location};
  const Opt<nas::MmCause>& cause = s.ue.deregistering.cause;
  if (is_update(request) && !(cause && holds(local, *cause))) return false;
  stop_awaiting(s);
  s.ue.deregistering = {};
  s.ue.deregistration = idle;
  return true;
}

void deregister_locally(UeStep& s, DeregistrationReason reason) {
  // First, so that the sessions' resources go with the UE's context and not one by one.
  release_serving(s, ngap::CauseNas::deregister);
  for (Session& session : s.sessions()) s.tell(session, Drop{});
  if (s.ue.registered) s.step.emit(UeDeregistered{s.ue.supi, reason});
  forget_registration(s);
}

void forget_registration(UeStep& s) {
  stop_awaiting(s);
  s.ue.registered = false;
  s.ue.deregistration = idle;
  s.ue.deregistering = {};
  s.ue.changes = {};
  s.pool.free(s.ue.host_data);
}

}  // namespace n1n2::amf::detail
