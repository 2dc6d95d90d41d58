// The UE's identities, and its answer to an Identity Request.
#include "eps.h"

namespace n1n2::ue::detail {
namespace {

using enum ExchangeState;
using nas5gs::MobileIdentity;

void identify(UeStep& scope, const nas5gs::IdentityRequest& request);
void identify_in_eps(UeStep& scope, const naseps::IdentityRequest& request);
void expire(UeStep& scope, const T3519Expiry& expiry);

constexpr fsm::Row rows[] = {
    fsm::row<identify>({open, secure}),
    fsm::row<identify_in_eps>({open, secure}),
    fsm::row<expire>({open, secure}),
};

// An IMEI is sent with zero in place of its check digit (TS 23.003 §6.2.1).
nas5gs::Imei imei_of(const nas5gs::Imeisv& imeisv) {
  constexpr std::size_t shared_digits = 14;
  nas5gs::Imei imei;
  (void)imei.assign({imeisv.data(), shared_digits + 1});
  imei[shared_digits] = '0';
  return imei;
}

// While T3519 runs the SUCI stays the same (§5.4.3.3, §5.5.1.2.2).
MobileIdentity suci_identity(UeStep& scope) {
  Identification& identity = scope.ue.identification;
  if (!identity.suci) {
    security::Key256 key{};
    scope.step.random.fill(
        {fsm::Draw::Purpose::suci_key, scope.config.supi, identity.concealments++}, key);
    const Result<Suci> suci =
        security::conceal(scope.step.crypto, scope.config.supi, scope.config.suci, key);
    if (!suci) {
      scope.step.discard(scope.party(), suci.error().message());
      return MobileIdentity::none();
    }
    identity.suci = *suci;
    scope.start(identity.t3519, scope.config.t3519);
  }
  return nas5gs::to_mobile_identity(*identity.suci);
}

MobileIdentity identity_of(UeStep& scope, nas5gs::IdentityType type) {
  using enum nas5gs::IdentityType;
  const Opt<Guti>& temporary = scope.ue.registration.guti;
  const nas5gs::Imeisv& equipment = scope.config.imeisv;
  if (type == suci && !scope.config.without_usim) return suci_identity(scope);
  if (type == guti && temporary) return MobileIdentity::guti(*temporary);
  if (type == s_tmsi && temporary) return MobileIdentity::s_tmsi(nas5gs::to_s_tmsi(*temporary));
  if (type == imei && !equipment.empty()) return MobileIdentity::imei(imei_of(equipment));
  if (type == imeisv && !equipment.empty()) return MobileIdentity::imeisv(equipment);
  return MobileIdentity::none();  // §5.4.3.5
}

void identify(UeStep& scope, const nas5gs::IdentityRequest& request) {
  send_nas(scope,
           nas5gs::IdentityResponse{.mobile_identity = identity_of(scope, request.identity_type)});
}

// TS 24.301 §5.4.4.3, §5.4.4.5. Any other type stands for the IMSI (TS 24.008 §10.5.5.9).
naseps::MobileIdentity identity_of(const UeStep& scope, naseps::IdentityType type) {
  using Identity = naseps::MobileIdentity;
  const nas5gs::Imeisv& equipment = scope.config.imeisv;
  switch (type) {
    case naseps::IdentityType::imei:
      return equipment.empty() ? Identity::none() : Identity::imei(imei_of(equipment));
    case naseps::IdentityType::imeisv:
      return equipment.empty() ? Identity::none() : Identity::imeisv(equipment);
    case naseps::IdentityType::tmsi: return Identity::none();
    default: return Identity::imsi(naseps::to_imsi(scope.config.supi));
  }
}

void identify_in_eps(UeStep& scope, const naseps::IdentityRequest& request) {
  send_nas(scope, naseps::IdentityResponse{identity_of(scope, request.identity_type)});
}

void expire(UeStep& scope, const T3519Expiry& /*expiry*/) { forget_suci(scope.ue); }

}  // namespace

constexpr fsm::Procedure identification =
    fsm::procedure<ExchangeState>("Identification", "TS 24.501 §5.4.3, TS 24.301 §5.4.4", rows);

// §5.5.1.2.2, §5.5.2.2.1.
MobileIdentity own_identity(UeStep& scope) {
  if (scope.ue.registration.guti) return identity_of(scope, nas5gs::IdentityType::guti);
  const bool by_equipment = !scope.device.has_usim() && !scope.config.imeisv.empty();
  return identity_of(scope, by_equipment ? nas5gs::IdentityType::imei : nas5gs::IdentityType::suci);
}

Opt<Suci> own_suci(UeStep& scope) {
  identity_of(scope, nas5gs::IdentityType::suci);
  return scope.ue.identification.suci;
}

void forget_suci(UeContext& ue) {
  ue.identification.suci.reset();
  ue.identification.t3519.stop();
}

}  // namespace n1n2::ue::detail
