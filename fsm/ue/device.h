// What the UE's procedures share: the context, the scope of a handler, and each other's services.
#pragma once

#include <cstdint>

#include <n1n2/fsm/procedure.h>
#include <n1n2/nas5gs.h>
#include <n1n2/ue.h>
#include <n1n2/ue/detail/contexts.h>

namespace n1n2::ue::detail {

/// Of registration and of service request (TS 24.501 §5.5.1.2.7, §5.6.1.7).
inline constexpr std::uint8_t max_attempts = 5;

struct Device {
  /// Its security capability is always there.
  Config config;
  Pool pool;
  UeContext context;

  /// The sessions that are in one of these states.
  SessionSet sessions_in(fsm::States states) const;
  /// Those whose Establishment Request waits for a connection.
  SessionSet unsent_sessions() const {
    return sessions_in({SessionState::wanted, SessionState::overdue});
  }
  /// The established sessions on which data waits.
  SessionSet sessions_with_data() const {
    return context.service.waiting & sessions_in({SessionState::active});
  }
  /// Those of them for which the UE has yet to ask.
  SessionSet uplink_data_status() const {
    return sessions_with_data() - context.connection.bearers - context.service.asked;
  }
  SessionSet pdu_session_status() const;
};

struct UeStep {
  UeStep(fsm::Step& running, Device& whole)
      : step(running), device(whole), config(whole.config), ue(whole.context) {}

  fsm::Party party() const { return {.supi = config.supi}; }
  void start(fsm::Timer& timer, fsm::Duration length) const { timer.start(step.now, length); }

  fsm::Step& step;
  Device& device;
  const Config& config;
  UeContext& ue;
  /// The NAS message at hand as it arrived, and whether it has passed its integrity check.
  Bytes wire{};
  bool verified = false;
};

struct SessionStep : UeStep {
  SessionContext& context;
};

extern const fsm::Procedure connection_control;
extern const fsm::Procedure registration;
extern const fsm::Procedure identification;
extern const fsm::Procedure authentication;
extern const fsm::Procedure security_mode;
extern const fsm::Procedure service_request;
extern const fsm::Procedure session_establishment;

// engine.cpp

/// Gives a trigger to each 5GMM procedure, and runs the signals that follow. False if none took it.
bool run_procedures(UeStep& scope, AnyValue trigger);
/// The same for one session's procedure.
bool run_session(UeStep& scope, std::uint8_t id, AnyValue trigger);
void fire_timers(UeStep& scope);
Opt<fsm::Time> earliest_deadline(const Device& device);
/// Starts whatever the UE's wishes call for and its state allows. Every input ends with this.
void pursue_wishes(UeStep& scope);

// connection.cpp

/// Keeps the UE from using its present cell for a time.
void bar_cell(UeStep& scope);

// protection.cpp

/// Checks and deciphers a downlink message, and gives it to the procedures.
void receive_nas(UeStep& scope, Bytes wire);
/// Sends a plain message under the header type that is given, or else the connection's.
void send_plain(UeStep& scope, Bytes plain, Opt<security::HeaderType> type = {});

template <Record Message>
void send_nas(UeStep& scope, const Message& message) {
  send_plain(scope, scope.step.encode(scope.party(), message));
}

/// Keeps the request, and sends it if there is a connection. Otherwise it returns what the NAS
/// message container must hold, which is empty without a security context.
Opt<Bytes> begin_request(UeStep& scope, Bytes whole);
void connect(UeStep& scope, Bytes initial, radio::EstablishmentCause cause);

/// Sends a Registration or Service Request; from idle mode, as TS 24.501 §4.4.6 has it.
template <Record Message>
void send_request(UeStep& scope, const Message& whole, Message cleartext,
                  radio::EstablishmentCause cause) {
  const Opt<Bytes> container = begin_request(scope, scope.step.encode(scope.party(), whole));
  if (!container) return;
  if (!container->empty()) cleartext.nas_message_container = Encoded<nas5gs::Pdu>(*container);
  connect(scope, scope.step.encode(scope.party(), cleartext), cause);
}

nas5gs::KeySetIdentifier current_ngksi(const UeContext& ue);

// identification.cpp

/// The stored SUCI, or a fresh one. It borrows from the context.
nas5gs::MobileIdentity suci_identity(UeStep& scope);
void forget_suci(UeContext& ue);

// registration.cpp

bool in_area(const Registration& registered, const Tai& tai);
bool is_forbidden(const Device& device, const Tai& tai);
/// Starts T3346, if the cause is congestion and the value is one to obey.
bool back_off(UeStep& scope, nas5gs::MmCause cause, const Opt<nas5gs::GprsTimer>& t3346);

// service.cpp

/// Stops waiting on the sessions that an Accept says were not reactivated.
void take_reactivation_result(UeStep& scope, const Opt<SessionSet>& failed,
                              const Opt<nas5gs::ReactivationErrorCauses>& causes);

// session.cpp

SessionContext* find_session(Device& device, std::uint8_t id);
void add_session(UeStep& scope, const EstablishSession& command);
void end_sessions(UeStep& scope, const SessionSet& ids, Opt<nas5gs::MmCause> cause = {});
/// Ends the established sessions that the network does not have.
void take_session_status(UeStep& scope, const Opt<SessionSet>& status);
bool receive_transport(UeStep& scope, const nas5gs::DlNasTransport& transport);

}  // namespace n1n2::ue::detail
