// Xn and N2 handover (TS 23.502 §4.9.1).
#include "script.h"

namespace n1n2::sim::detail {
namespace {

using enum gnb::HandoverRoute;

void hand_over(Script& s, gnb::HandoverRoute route) {
  make_neighbours(s.bed);
  s.start_in_service();
  s.give(s.gnb, gnb::HandOver{s.ue, s.gnb2, route});
}

void hand_over_to_wrong_slice(Script& s, gnb::HandoverRoute route) {
  constexpr Snssai other = {.sst = 2};
  s.use({.gnbs = 2});
  (void)s.bed.amfs[0].config.slices.push_back(other);
  s.bed.gnbs[1].config.slices = {other};
  hand_over(s, route);
  s.ends(outcome::at_gnb1);
}

void hand_over_and_cancel(Script& s, gnb::HandoverRoute route) {
  s.use({.gnbs = 2});
  hand_over(s, route);
  s.delay(s.gnb2, route == xn ? s.gnb : s.amf, ms(20));
  s.give(s.gnb, gnb::CancelHandover{s.ue}, ms(10));
  s.never({"UE HandedOver"});
  s.ends(outcome::at_gnb1);
}

constexpr Scripted scripts[] = {
    {"xn-handover", "The target asks for the path switch, and the UPF marks the old path's end",
     [](Script& s) {
       s.use({.gnbs = 2});
       hand_over(s, xn);
       s.expect({"gNB1>gNB2 HandoverRequest", "gNB2>AMF PathSwitchRequest {1}", "UPF EndMarkerSent",
                 ">gNB2 PathSwitchRequestAcknowledge", "gNB1 HandoverEnded outcome=completed"});
       s.ends(outcome::at_gnb2);
     }},
    {"xn-handover-refused", "The target does not serve the session's slice",
     [](Script& s) {
       hand_over_to_wrong_slice(s, xn);
       s.expect({"gNB2>gNB1 HandoverPreparationFailure", "gNB1 HandoverEnded outcome=refused"});
     }},
    {"xn-handover-cancelled", "The source calls it off before the target has answered",
     [](Script& s) {
       hand_over_and_cancel(s, xn);
       s.expect(
           {"gNB1 HandoverEnded outcome=cancelled", "gNB1>gNB2 HandoverCancel", "gNB2 UeReleased"});
     }},
    {"path-switch-failure", "The SMF refuses the only session, so the target releases the UE",
     [](Script& s) {
       s.use({.gnbs = 2});
       make_neighbours(s.bed);
       s.start_in_service();
       s.perform(s.smf, smf::BarActivation{s.supi, 1});
       s.give(s.gnb, gnb::HandOver{s.ue, s.gnb2, xn});
       s.expect({">AMF PathSwitchRequest", ">gNB2 PathSwitchRequestFailure", "gNB2 UeReleased"});
       s.ends(outcome::idle);
     }},
    {"n2-handover", "The AMF prepares the target, relays the status, and releases the source",
     [](Script& s) {
       s.use({.gnbs = 2});
       hand_over(s, n2);
       s.expect({">AMF HandoverRequired {1}", ">gNB2 HandoverRequest", ">gNB1 HandoverCommand",
                 ">gNB2 DownlinkRANStatusTransfer",
                 ">gNB1 UEContextReleaseCommand successful_handover"});
       s.ends(outcome::at_gnb2);
     }},
    {"n2-handover-new-area", "The target is outside the registration area, so the UE then updates",
     [](Script& s) {
       s.use_two_areas();
       hand_over(s, n2);
       s.expect({">AMF HandoverNotify", "gNB2>AMF UplinkNASTransport mobility_updating",
                 ">AMF RegistrationComplete"});
       s.ends(outcome::at_gnb2);
     }},
    {"n2-handover-refused", "The target does not serve the session's slice",
     [](Script& s) {
       hand_over_to_wrong_slice(s, n2);
       s.expect({"gNB2>AMF HandoverFailure", ">gNB1 HandoverPreparationFailure"});
     }},
    {"n2-handover-cancelled", "The source calls it off before the target has answered",
     [](Script& s) {
       hand_over_and_cancel(s, n2);
       s.expect({">gNB2 HandoverRequest", ">AMF HandoverCancel", ">gNB1 HandoverCancelAcknowledge",
                 "gNB2>AMF UEContextReleaseComplete"});
     }},
    {"n2-handover-unanswered", "The target's answers are lost, and the AMF gives up",
     [](Script& s) {
       s.use({.gnbs = 2});
       hand_over(s, n2);
       s.silence_for(s.gnb2, s.amf, seconds(1));
       s.expect({"gNB2> HandoverRequestAcknowledge lost", "AMF HandoverEnded outcome=timed_out",
                 ">gNB1 HandoverPreparationFailure"});
       s.ends(outcome::at_gnb1);
     }},
};

}  // namespace

std::span<const Scripted> handover_scenarios() { return scripts; }

}  // namespace n1n2::sim::detail
