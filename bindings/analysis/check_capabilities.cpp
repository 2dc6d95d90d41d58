// A Security Mode Command replays the UE's security capabilities, so that the UE can tell that
// nobody has weakened them on the way.
#include <algorithm>

#include <n1n2/core/hex.h>
#include <n1n2/nas5gs.h>
#include <n1n2/naseps.h>

#include "checks.h"

namespace n1n2::analysis::detail {
namespace {

using Octets = decltype(Security::capability);

Octets octets_of(const nas5gs::UeSecurityCapability& capability) {
  Octets octets = {capability.ciphering, capability.integrity};
  if (capability.eps_ciphering) (void)octets.push_back(*capability.eps_ciphering);
  if (capability.eps_integrity) (void)octets.push_back(*capability.eps_integrity);
  for (const std::uint8_t octet : capability.further_octets) (void)octets.push_back(octet);
  return octets;
}

/// Those of GPRS come from another IE, which a network need not have.
Octets octets_of(const nas_common::S1UeSecurityCapability& capability) {
  const nas_common::UmtsAlgorithms umts = capability.umts.value_or({});
  if (umts.ciphering == 0 && umts.integrity == 0)
    return {capability.eps_ciphering, capability.eps_integrity};
  return {capability.eps_ciphering, capability.eps_integrity, umts.ciphering, umts.integrity};
}

void note(Scene& scene, System system, const Octets& sent) {
  Security& security = scene.ue->security_in(system);
  security.capability = sent;
  security.capability_frame = scene.now.frame;
}

void compare(Scene& scene, System system, const Octets& replayed) {
  const Security& security = scene.ue->security_in(system);
  if (security.capability_frame == 0) return scene.doubt(Doubt::Kind::starts_late, scene.now.frame);
  if (replayed == security.capability) return;
  scene.report(Fault::Kind::altered_capabilities, scene.ue,
               {scene.now.frame, security.capability_frame},
               "Security mode command replays the capabilities as " + to_hex(replayed) +
                   ", but the UE sent " + to_hex(security.capability) + " in frame " +
                   std::to_string(security.capability_frame),
               system == System::eps ? "TS 24.301 §5.4.3.2" : "TS 24.501 §5.4.2.2");
}

}  // namespace

void check_capabilities(Scene& scene, AnyValue message) {
  if (!scene.is_checking()) return;
  if (const auto* request = message.as<nas5gs::RegistrationRequest>()) {
    if (request->ue_security_capability)
      note(scene, System::five_gs, octets_of(*request->ue_security_capability));
  } else if (const auto* command = message.as<nas5gs::SecurityModeCommand>()) {
    if (has(*command, &nas5gs::SecurityModeCommand::replayed_ue_security_capabilities))
      compare(scene, System::five_gs, octets_of(command->replayed_ue_security_capabilities));
  } else if (const auto* eps_command = message.as<naseps::SecurityModeCommand>()) {
    if (has(*eps_command, &naseps::SecurityModeCommand::replayed_ue_security_capabilities))
      compare(scene, System::eps, octets_of(eps_command->replayed_ue_security_capabilities));
  } else if (is_any<naseps::AttachRequest, naseps::TrackingAreaUpdateRequest>(message.type())) {
    const auto* sent = as<nas_common::S1UeNetworkCapability>(
        member_of(reflect::ref(message), "ue_network_capability"));
    if (sent != nullptr)
      note(scene, System::eps, octets_of(nas_common::to_security_capability(*sent)));
  }
}

}  // namespace n1n2::analysis::detail
