// Decisions that the AMF and the SMF hand to their host, which answers late or never.
#include "script.h"

namespace n1n2::sim::detail {
namespace {

/// On either side of `PolicyPeer::patience`.
constexpr fsm::Duration late = ms(1500);
constexpr fsm::Duration too_late = seconds(3);

void register_with_session(Script& s) {
  s.start_camped();
  s.give(s.ue, ue::Register{});
  s.give(s.ue, s.session());
}

constexpr Scripted scripts[] = {
    {"policy-late", "Every decision of the AMF and the SMF takes 1.5 s",
     [](Script& s) {
       const NodeId policy = s.use_policy();
       s.bed.amfs[0].config.delegated = {true, true, true, true, true};
       s.bed.smfs[0].config.delegated = {true, true};
       s.delay(policy, s.amf, late);
       s.delay(policy, s.smf, late);
       register_with_session(s);
       s.give_at_rest(s.ue, Script::ask_for_flow());
       s.expect({">AMF ConnectionDecision", ">AMF AlgorithmsDecision", ">AMF RegistrationDecision",
                 ">AMF GutiDecision", ">AMF SessionDecision", ">SMF SessionDecision",
                 ">SMF ModificationDecision", "SMF SessionModified"});
       s.never({"AMF PolicyFailed"});
       s.ends(outcome::in_service);
     }},
    {"policy-too-late", "An admission that comes after the reject changes nothing",
     [](Script& s) {
       const NodeId policy = s.use_policy();
       s.bed.amfs[0].config.delegated.registrations = true;
       s.delay(policy, s.amf, too_late);
       register_with_session(s);
       s.wait(seconds(5));
       s.delay(policy, s.amf, ms(1));
       s.expect({"AMF PolicyFailed reason=silent", ">UE RegistrationReject congestion",
                 ">AMF RegistrationDecision", ">AMF InitialUEMessage", "AMF UeRegistered"});
       s.ends(outcome::in_service);
     }},
    {"policy-never", "No admission comes, so the AMF rejects each of the UE's five attempts",
     [](Script& s) {
       s.silence(s.use_policy(), s.amf);
       s.bed.amfs[0].config.delegated.registrations = true;
       s.start_camped();
       s.give(s.ue, ue::Register{});
       s.expect({"Policy> RegistrationDecision lost", "AMF PolicyFailed reason=silent",
                 ">UE RegistrationReject congestion", ">AMF InitialUEMessage"});
       s.never({"AMF UeRegistered"});
       s.ends(outcome::held_off);
     }},
    {"policy-never-for-session", "No decision on a session comes, so the SMF rejects it",
     [](Script& s) {
       s.silence(s.use_policy(), s.smf);
       s.bed.smfs[0].config.delegated.session = true;
       register_with_session(s);
       s.expect({"Policy> SessionDecision lost", "SMF SessionRejected",
                 ">UE PduSessionEstablishmentReject"});
       s.never({">UPF"});
       s.ends(outcome::connected);
     }},
    {"policy-never-with-proposal", "No answer comes, and the machines go by their own proposals",
     [](Script& s) {
       const NodeId policy = s.use_policy();
       amf::Config& core = s.bed.amfs[0].config;
       smf::Config& manager = s.bed.smfs[0].config;
       core.delegated = {true, true, true, true, true};
       manager.delegated.session = true;
       core.policy.when_silent = manager.policy.when_silent = fsm::WhenSilent::use_proposal;
       s.silence(policy, s.amf);
       s.silence(policy, s.smf);
       register_with_session(s);
       s.expect({"AMF PolicyFailed reason=silent", "AMF UeRegistered",
                 "Policy>SMF SessionDecision lost", "UE SessionEstablished"});
       s.ends(outcome::in_service);
     }},
};

}  // namespace

std::span<const Scripted> policy_scenarios() { return scripts; }

}  // namespace n1n2::sim::detail
