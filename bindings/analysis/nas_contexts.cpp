// Which context is in use: authentication, and the security mode procedure.
#include <n1n2/nas5gs.h>
#include <n1n2/naseps.h>
#include <n1n2/security/eap_aka.h>

#include "nas_security.h"

namespace n1n2::analysis::detail {
namespace {

using nas_common::KeySetIdentifier;

bool is_named(const Context* context, const KeySetIdentifier& ksi) {
  return context != nullptr && context->ksi == Opt(ksi.value) && context->is_mapped == ksi.mapped;
}

security::Algorithms algorithms_of(const nas_common::EpsSecurityAlgorithms& chosen) {
  return {static_cast<security::CipheringAlgorithm>(chosen.ciphering),
          static_cast<security::IntegrityAlgorithm>(chosen.integrity)};
}

/// A peer that puts a three-digit MNC into NGAP or S1AP as NAS does reads as another network.
std::vector<Plmn> networks_of(const Link& link) {
  std::vector<Plmn> networks = link.plmns;
  for (const Plmn& plmn : link.plmns) {
    const std::string mnc = plmn.mnc();
    if (mnc.size() == 3) networks.push_back(*Plmn::parse(plmn.mcc() + mnc.substr(1) + mnc[0]));
  }
  return networks;
}

void challenge(Scene& scene, const NasPlace& place, const KeySetIdentifier& ksi,
               Challenge offered) {
  Security& security = scene.ue->security_in(place.system);
  security.partial = std::make_unique<Context>(Context{.ksi = ksi.value});
  if (scene.keyring.empty()) return;
  offered.networks = networks_of(*place.link);
  const Opt<Keyring::Misfit> misfit = scene.keyring.fit(offered, scene.ue->supi);
  if (!misfit) {
    scene.keyring.has_fitted = true;
    security.partial->challenge = std::make_shared<Challenge>(std::move(offered));
  } else if (misfit->has_keys) {
    scene.doubt(Doubt::Kind::wrong_keys, scene.now.frame);
    const std::string whose = scene.ue->supi.empty() ? "this UE" : to_string(scene.ue->supi);
    const std::string_view reason =
        misfit->hint.empty() ? "K or OPc is not the one that the network has" : misfit->hint;
    scene.warn(scene.now.frame, "the keys are wrong for " + whose +
                                    ", as AUTN's MAC does not verify: " + std::string(reason));
  }
}

/// EAP-AKA' has requests for identities and notifications too (RFC 4187 §8.1, §11).
bool is_eap_challenge(ByteSpan packet) {
  constexpr std::size_t subtype_offset = 5;
  constexpr std::uint8_t challenge_subtype = 1;
  return packet.size() > subtype_offset && packet[subtype_offset] == challenge_subtype;
}

void challenge(Scene& scene, const NasPlace& place, const nas5gs::AuthenticationRequest& request) {
  Challenge offered = {.abba = {request.abba.begin(), request.abba.end()}};
  if (request.rand && request.autn) {
    offered.rand = *request.rand;
    offered.autn = *request.autn;
  } else if (request.eap_message && is_eap_challenge(*request.eap_message)) {
    offered.eap.assign(request.eap_message->begin(), request.eap_message->end());
  } else {
    return;
  }
  challenge(scene, place, request.ngksi, std::move(offered));
}

/// The context that a Security Mode Command takes into use.
std::unique_ptr<Context> commanded(Scene& scene, System system, const KeySetIdentifier& ksi,
                                   bool is_horizontal) {
  Security& security = scene.ue->security_in(system);
  const bool names_current = is_named(security.current.get(), ksi);
  if (is_named(security.partial.get(), ksi) || (security.partial && !names_current && !ksi.mapped))
    return std::move(security.partial);
  auto context = std::make_unique<Context>();
  if (system == System::five_gs && ksi.mapped && scene.connection()->is_from_other_system &&
      !scene.connection()->has_own_security) {
    context->guesses = kamfs_mapped_when_idle(scene);
    return context;
  }
  if (!names_current) return context;
  const Context& current = *security.current;
  const bool is_repeat = !current.is_in_use;
  if (is_horizontal && !is_repeat) {
    if (current.key) {
      context->key = derive_kamf_prime(scene.keyring.provider(), *current.key, Direction::uplink,
                                       current.counts[0].next - 1);
    }
  } else if (is_repeat || current.key || !current.guesses.empty() ||
             current.ciphering == Opt(security::CipheringAlgorithm::nea0)) {
    // Under a cipher that cannot be read, there may have been a new authentication.
    *context = current;
  }
  return context;
}

void command(Scene& scene, const NasPlace& place, const KeySetIdentifier& ksi, unsigned ciphering,
             unsigned integrity, bool is_horizontal) {
  Security& security = scene.ue->security_in(place.system);
  std::unique_ptr<Context> context = commanded(scene, place.system, ksi, is_horizontal);
  context->ksi = ksi.value;
  context->is_mapped = ksi.mapped;
  context->ciphering = static_cast<security::CipheringAlgorithm>(ciphering);
  context->integrity = static_cast<security::IntegrityAlgorithm>(integrity);
  context->is_in_use = false;
  if (context->key) set_key(scene, *context, place.system, *context->key);
  if (security.current && security.current->is_in_use)
    security.previous = std::move(security.current);
  security.current = std::move(context);
  scene.connection()->has_own_security = true;
}

}  // namespace

void choose_context(Scene& scene, AnyValue plain, const NasPlace& place) {
  if (const auto* given = plain.as<nas5gs::SecurityModeCommand>()) {
    if (!has(*given, &nas5gs::SecurityModeCommand::ngksi)) return;
    const auto& chosen = given->selected_nas_security_algorithms;
    if (const auto& for_eps = given->selected_eps_nas_security_algorithms) {
      scene.ue->eps_algorithms = algorithms_of(*for_eps);
    }
    const auto& more = given->additional_5g_security_information;
    return command(scene, place, given->ngksi, static_cast<unsigned>(chosen.ciphering),
                   static_cast<unsigned>(chosen.integrity), more && more->horizontal_derivation);
  }
  if (const auto* given = plain.as<naseps::SecurityModeCommand>()) {
    if (!has(*given, &naseps::SecurityModeCommand::ksi)) return;
    const auto& chosen = given->selected_nas_security_algorithms;
    scene.ue->eps_algorithms = algorithms_of(chosen);
    return command(scene, place, given->ksi, chosen.ciphering, chosen.integrity, false);
  }
  if (place.direction != Direction::uplink) return;
  const reflect::Ref member =
      member_of(reflect::ref(plain), place.system == System::eps ? "ksi" : "ngksi");
  if (!member) return;

  Security& security = scene.ue->security_in(place.system);
  // An EPS Service Request has only the number.
  const KeySetIdentifier* whole = as<KeySetIdentifier>(member);
  const KeySetIdentifier ksi =
      whole != nullptr ? *whole
                       : KeySetIdentifier{security.current && security.current->is_mapped,
                                          static_cast<std::uint8_t>(member.number())};
  if (is_named(security.previous.get(), ksi) && !is_named(security.current.get(), ksi)) {
    security.current = std::move(security.previous);
  } else if (!security.current ||
             (security.current->ksi && !is_named(security.current.get(), ksi))) {
    security.current = std::make_unique<Context>();
    security.previous = nullptr;
  }
  security.current->ksi = ksi.value;
  security.current->is_mapped = ksi.mapped;
}

void follow_security(Scene& scene, AnyValue plain, const NasPlace& place) {
  Security& security = scene.ue->security_in(place.system);
  if (const auto* request = plain.as<nas5gs::AuthenticationRequest>())
    return challenge(scene, place, *request);
  if (const auto* request = plain.as<naseps::AuthenticationRequest>()) {
    return challenge(scene, place, request->ksi, {.rand = request->rand, .autn = request->autn});
  }
  if (const auto* response = plain.as<nas5gs::AuthenticationResponse>()) {
    if (!security.partial || !security.partial->challenge ||
        !response->authentication_response_parameter)
      return;
    scene.keyring.confirm(*security.partial->challenge,
                          *response->authentication_response_parameter);
  } else if (is_any<nas5gs::SecurityModeComplete, naseps::SecurityModeComplete>(plain.type())) {
    if (security.current) security.current->is_in_use = true;
    security.previous = nullptr;
  } else if (is_any<nas5gs::SecurityModeReject, naseps::SecurityModeReject>(plain.type())) {
    if (!security.current || security.current->is_in_use) return;
    // The network may command the same context again.
    security.partial = std::exchange(security.current, std::move(security.previous));
  }
}

}  // namespace n1n2::analysis::detail
