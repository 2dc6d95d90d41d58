// Security mode control, and the secure exchange of NAS messages on a connection.
#include "eps.h"

namespace n1n2::ue::detail {
namespace {

using enum ExchangeState;
using nas5gs::MmCause;

ExchangeState take_command(UeStep& scope, const nas5gs::SecurityModeCommand& command);
ExchangeState take_eps_command(UeStep& scope, const naseps::SecurityModeCommand& command);
ExchangeState establish(UeStep& scope, const CipheredMessage& message);
ExchangeState forget_connection(UeStep& scope, const ConnectionEnded& end);

constexpr fsm::Row rows[] = {
    fsm::row<take_command>({open, secure}, {open, secure}),
    fsm::row<take_eps_command>({open, secure}, {open, secure}),
    fsm::row<establish>({open}, {secure}),
    fsm::row<forget_connection>({open, secure}, {open}),
};

bool derives_horizontally(const nas5gs::SecurityModeCommand& command) {
  const auto& information = command.additional_5g_security_information;
  return information && information->horizontal_derivation;
}

// NIA0 is only for an emergency, with NEA0 and ngKSI 0 (§5.4.2.3, TS 33.501 §10.2.2.2).
Result<security::NasContext> null_context(UeStep& scope,
                                          const nas5gs::SecurityModeCommand& command) {
  const Device& device = scope.device;
  if (!device.in_emergency() || command.ngksi != nas5gs::KeySetIdentifier{} ||
      command.selected_nas_security_algorithms.ciphering != nas5gs::TypeOfCiphering::ea0) {
    return Error(ErrorCode::invalid_argument);
  }
  if (device.has_null_integrity()) return *scope.ue.security.current;
  return security::make_emergency_context(security::Side::ue, {});
}

/// The context with these algorithms, once the command at hand verifies under it.
Result<security::NasContext> verify_under(UeStep& scope, security::NasContext context,
                                          security::Algorithms algorithms) {
  security::Provider& crypto = scope.step.crypto;
  if (const Status keyed = security::set_algorithms(crypto, context, algorithms); !keyed)
    return keyed.error();
  const auto opened = security::unprotect(
      crypto, context, scope.wire, scope.step.arena.make_list<std::uint8_t>(scope.wire.size()));
  if (!opened) return opened.error();
  return context;
}

/// The context that the command names, with its algorithms, once the command verifies under it.
Result<security::NasContext> verify(UeStep& scope, const nas5gs::SecurityModeCommand& command) {
  const Security& keys = scope.ue.security;
  security::Provider& crypto = scope.step.crypto;
  if (command.selected_nas_security_algorithms.integrity == nas5gs::TypeOfIntegrity::ia0)
    return null_context(scope, command);
  Opt<security::NasContext> partial = context_from_eap(
      scope, command.eap_message.value_or({}), command.abba.value_or({}), command.ngksi.value);
  if (!partial) partial = keys.partial;
  if (command.ngksi.mapped)
    partial = keys.mapped ? Opt<security::NasContext>() : context_mapped_from_eps(scope);
  const bool fresh = partial && partial->ksi == command.ngksi.value;
  // The key of a null context is no secret, so it must never be given real algorithms.
  if (!fresh && scope.device.has_null_integrity()) return Error(ErrorCode::not_found);
  const Opt<security::NasContext>& named = fresh ? partial : keys.current;
  if ((!fresh && command.ngksi.mapped != keys.mapped) || !named ||
      named->ksi != command.ngksi.value)
    return Error(ErrorCode::not_found);
  security::NasContext context = *named;
  // A retransmitted command must not derive a second time.
  if (!fresh && derives_horizontally(command) && !keys.exchange.derived_horizontally) {
    const auto kamf = security::derive_kamf_prime(crypto, context.key, security::Direction::uplink,
                                                  keys.exchange.initial_count);
    context = security::make_nas_context(security::Side::ue, kamf, context.ksi);
  }

  const auto [ciphering, integrity] = command.selected_nas_security_algorithms;
  const nas5gs::UeSecurityCapability& capability = *scope.config.security_capability;
  if (!supports(capability, ciphering) || !supports(capability, integrity))
    return Error(ErrorCode::unsupported);
  return verify_under(scope, context, to_algorithms(command.selected_nas_security_algorithms));
}

// The reject is protected as the connection was before the command (§5.4.2.5).
ExchangeState reject(UeStep& scope, MmCause cause) {
  scope.step.emit(NetworkRefused{cause});
  if (scope.in_eps()) {
    send_nas(scope, naseps::SecurityModeReject{.cause = static_cast<naseps::EmmCause>(cause)});
  } else {
    send_nas(scope, nas5gs::SecurityModeReject{.cause = cause});
  }
  return scope.ue.security.exchange.state;
}

// A replay gets no answer.
ExchangeState refuse(UeStep& scope, const Error& error) {
  if (error.code() != ErrorCode::replayed)
    return reject(scope, MmCause::security_mode_rejected_unspecified);
  scope.discard(error.message());
  return scope.ue.security.exchange.state;
}

// Octets that are all zero may be replayed or left out (TS 24.301 §9.9.3.36).
bool is_faithful(const UeStep& scope, const naseps::UeSecurityCapability& replayed) {
  const naseps::UeSecurityCapability own =
      naseps::to_security_capability(*scope.config.eps.network_capability);
  return replayed.eps_ciphering == own.eps_ciphering &&
         replayed.eps_integrity == own.eps_integrity &&
         replayed.umts.value_or({}) == own.umts.value_or({});
}

void take_into_use(UeStep& scope, const security::NasContext& context, bool mapped) {
  Security& keys = scope.ue.security;
  if (keys.partial && keys.partial->ksi == context.ksi) keys.partial.reset();
  keys.current = context;
  keys.mapped = mapped;
  if (scope.device.move() == MoveState::leaving) scope.eps().origin->proof_count.reset();
  keys.exchange.kgnb_count = context.next_uplink_count;
  scope.step.raise(ChallengeSettled{});
}

void complete(UeStep& scope, const nas5gs::SecurityModeCommand& command) {
  const Security& keys = scope.ue.security;
  nas5gs::SecurityModeComplete message;
  if (command.imeisv_request == nas5gs::ImeisvRequest::requested && !scope.config.imeisv.empty())
    message.imeisv = scope.config.imeisv;
  const auto& information = command.additional_5g_security_information;
  const bool wanted =
      keys.request_was_unprotected || (information && information->retransmission_requested);
  if (wanted && !keys.request.empty())
    message.nas_message_container = Encoded<nas5gs::Pdu>(scope.device.pool.get(keys.request));
  send_plain(scope, scope.step.encode(scope.party(), message),
             security::HeaderType::integrity_ciphered_new_context);
}

ExchangeState take_command(UeStep& scope, const nas5gs::SecurityModeCommand& command) {
  Security& keys = scope.ue.security;
  const Result<security::NasContext> context = verify(scope, command);
  if (!context) return refuse(scope, context.error());
  // The replayed S1 capabilities are ignored (§5.4.2.3): the AMF may not have had them yet.
  if (command.replayed_ue_security_capabilities != *scope.config.security_capability)
    return reject(scope, MmCause::ue_security_capabilities_mismatch);

  take_into_use(scope, *context, command.ngksi.mapped);
  if (scope.config.interworking && command.selected_eps_nas_security_algorithms)
    keys.eps_algorithms = command.selected_eps_nas_security_algorithms;
  keys.exchange.derived_horizontally |= derives_horizontally(command);
  if (scope.device.has_null_integrity()) scope.step.raise(EmergencyOnly{});
  complete(scope, command);
  return secure;
}

// The UE makes no emergency attach, so it never takes EIA0 (TS 24.301 §5.4.3.3).
Result<security::NasContext> verify(UeStep& scope, const naseps::SecurityModeCommand& command) {
  const Security& keys = scope.ue.security;
  const bool fresh = !command.ksi.mapped && keys.partial && keys.partial->ksi == command.ksi.value;
  const Opt<security::NasContext>& named = fresh ? keys.partial : keys.current;
  if ((!fresh && command.ksi.mapped != keys.mapped) || !named || named->ksi != command.ksi.value)
    return Error(ErrorCode::not_found);
  const auto [ciphering, integrity] = command.selected_nas_security_algorithms;
  const naseps::UeNetworkCapability& capability = *scope.config.eps.network_capability;
  if ((capability.eps_ciphering & naseps::algorithm_bit(ciphering)) == 0 ||
      (capability.eps_integrity & naseps::algorithm_bit(integrity)) == 0) {
    return Error(ErrorCode::unsupported);
  }
  return verify_under(scope, *named, to_algorithms(command.selected_nas_security_algorithms));
}

// If the hash shows that the request was altered, it is sent again (TS 24.301 §5.4.3.3).
ExchangeState take_eps_command(UeStep& scope, const naseps::SecurityModeCommand& command) {
  const Result<security::NasContext> context = verify(scope, command);
  if (!context) return refuse(scope, context.error());
  const auto& additional = command.replayed_ue_additional_security_capability;
  if (!is_faithful(scope, command.replayed_ue_security_capabilities) ||
      (additional && scope.config.interworking &&
       additional != additional_capability(scope.config)))
    return reject(scope, MmCause::ue_security_capabilities_mismatch);
  take_into_use(scope, *context, command.ksi.mapped);

  naseps::SecurityModeComplete message;
  if (command.imeisv_request == naseps::ImeisvRequest::requested && !scope.config.imeisv.empty())
    message.imeisv = scope.config.imeisv;
  const Bytes request = scope.device.pool.get(scope.ue.security.request);
  if (command.hash_mme && !request.empty() &&
      *command.hash_mme != security::hash_initial_message(scope.step.crypto, request)) {
    message.replayed_nas_message_container = Encoded<naseps::Pdu>(request);
  }
  send_plain(scope, scope.step.encode(scope.party(), message),
             security::HeaderType::integrity_ciphered_new_context);
  return secure;
}

// §4.4.2.5.
ExchangeState establish(UeStep& /*scope*/, const CipheredMessage& /*message*/) { return secure; }

ExchangeState forget_connection(UeStep& scope, const ConnectionEnded& /*end*/) {
  scope.ue.security.partial.reset();
  scope.ue.security.exchange = {};
  return open;
}

}  // namespace

constexpr fsm::Procedure security_mode = fsm::procedure<ExchangeState>(
    "Security mode control", "TS 24.501 §5.4.2, TS 24.301 §5.4.3", rows);

}  // namespace n1n2::ue::detail
