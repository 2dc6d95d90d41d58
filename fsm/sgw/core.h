// The S-GW's tables, and what its procedures share.
#pragma once

#include <cstdint>
#include <span>

#include <n1n2/fsm/contexts.h>
#include <n1n2/fsm/procedure.h>
#include <n1n2/sgw.h>
#include <n1n2/sgw/detail/contexts.h>

#include "gtp_endpoint.h"

namespace n1n2::sgw::detail {

using fsm::detail::GtpArrival;
using fsm::detail::GtpUnanswered;
using gtpv2::CauseValue;
using gtpv2::InterfaceType;

struct Core {
  explicit Core(const Config& settings) : config(settings) {}

  Ue* find(const Supi& supi) const { return ues.find(by_supi.get(fsm::key_of(supi))); }
  /// One of our ends of the user plane.
  fsm::TunnelEndpoint tunnel(std::uint32_t teid) const {
    return {{.ipv4 = config.user_plane_address.value_or(config.gtp.address)}, teid};
  }
  gtpv2::FTeid user_f_teid(InterfaceType type, std::uint32_t teid) const {
    return gtpv2::f_teid(type, tunnel(teid).address, teid);
  }

  const Config config;
  Pool pool;
  Node node;
  fsm::Contexts<Ue> ues{pool};
  fsm::Contexts<Connection> connections{pool};
  fsm::detail::GtpEndpoint gtp{pool, config.gtp};

  fsm::Index<std::uint32_t> by_supi;
  /// The connections in that state, by `key_at_pgw`.
  fsm::Index<std::uint32_t> by_abandoned;
  /// From each of a bearer's two TEIDs to its connection.
  fsm::Index<std::uint32_t> by_user_teid;
  /// To its UE.
  fsm::Index<std::uint32_t> by_forwarding_teid;
};

struct UeStep {
  fsm::Step& step;
  Core& core;
  Ue& ue;
  /// Of the trigger, if that is a message.
  const GtpArrival* arrival = nullptr;

  fsm::Party mme() const { return {ue.mme, ue.supi}; }
};

struct ConnectionStep {
  fsm::Step& step;
  Core& core;
  Connection& connection;
  const GtpArrival* arrival = nullptr;

  /// Only until it has left its UE.
  Ue& ue() const { return *core.ues.find(connection.ue); }
  UeStep of_ue() const { return {step, core, ue()}; }
  fsm::Party pgw() const { return {connection.pgw, connection.supi}; }
  std::span<Bearer> bearers() const { return core.pool.get(connection.bearers); }
};

extern const fsm::Procedure connection_procedure;
extern const fsm::Procedure relay_procedure;
extern const fsm::Procedure notification_procedure;
extern const fsm::Procedure restoration_procedure;
extern const fsm::Procedure forwarding_procedure;

constexpr std::uint16_t bit(std::uint8_t ebi) { return static_cast<std::uint16_t>(1U << ebi); }
inline bool is_kept(const Ue& ue) { return ue.restoration != RestorationState::served; }
/// Whether its P-GW has accepted it, and it has not left its UE.
inline bool is_established(const Connection& connection) {
  return connection.state == ConnectionState::active ||
         connection.state == ConnectionState::modifying;
}
/// As we pass it on (TS 29.274 §8.4).
inline gtpv2::Cause from_beyond(gtpv2::Cause cause) {
  cause.cs = !gtpv2::is_acceptance(cause);
  return cause;
}

// contexts.cpp

/// Each is false if no procedure takes the trigger. A context that has ended is freed by
/// `run_signals`, so a handler may give triggers to other procedures.
bool deliver(UeStep scope, AnyValue trigger);
bool deliver(ConnectionStep scope, AnyValue trigger);
template <class Scope, reflect::Reflected Trigger>
bool tell(const Scope& scope, const Trigger& trigger) {
  return deliver(scope, fsm::trigger(trigger));
}
void run_signals(fsm::Step& step, Core& core);
void schedule(Core& core, const Ue& ue);
void schedule(Core& core, const Connection& connection);

std::uint32_t next_teid(Core& core);
/// The same for two connections that would collide at their P-GW.
std::uint64_t key_at_pgw(const Core& core, const Connection& connection);
/// A copy of the list, so that they may leave meanwhile.
SmallList<Connection*, max_bearers> connections_of(const Core& core, const Ue& ue);
std::size_t count_bearers(const Core& core, const Ue& ue);
struct Found {
  Connection* connection{};
  Bearer* bearer{};
};
/// Both are null if there is none.
Found find_bearer(Core& core, const Ue& ue, std::uint8_t ebi);
Bearer* find_bearer(const ConnectionStep& scope, std::uint8_t ebi);

Bearer& add_bearer(const ConnectionStep& scope, std::uint8_t ebi, const gtpv2::BearerQos& qos);
void set_qos(Bearer& bearer, const gtpv2::BearerQos& qos);
/// It is one of the connection's.
void remove_bearer(const ConnectionStep& scope, Bearer& bearer);
/// Sends its packets to its eNB, or drops them if it has none.
void empty_buffer(fsm::Step& step, const Supi& supi, Bearer& bearer);
void drop_connections(const UeStep& scope, DeletionReason reason);
/// Forgets all, and tells the peers nothing.
void clear(Core& core);

// session_requests.cpp

void on_create_session(fsm::Step& step, Core& core, const GtpArrival& arrival,
                       const gtpv2::CreateSessionRequest& request);
void on_delete_session(const UeStep& scope, const gtpv2::DeleteSessionRequest& request);

// access.cpp

void on_modify_bearer(const UeStep& scope, const gtpv2::ModifyBearerRequest& request);
/// Completes the response with what became of the bearers that `relay` names, and sends it.
void answer_modify_bearer(const UeStep& scope, const Relay& relay,
                          gtpv2::ModifyBearerResponse response);
void on_release_access_bearers(const UeStep& scope);
void on_downlink_data(fsm::Step& step, Core& core, const DownlinkData& data);

// bearer_relay.cpp

/// False if the message is no command.
bool on_command(const UeStep& scope);
void on_bearer_request(ConnectionStep scope);
/// Takes what has ended one of the connection's requests, on either side.
void on_response(ConnectionStep scope);
/// For a bearer request that is open at an MME which has restarted. A deletion is carried out.
void end_relay_without_mme(const ConnectionStep& scope);
/// Gives up the bearer request and the command that are open, and tells their requesters this.
void abandon_relays(const ConnectionStep& scope, CauseValue cause);

// forwarding.cpp

void remove_forwarding_tunnels(Core& core, Ue& ue);
/// False if the packet has not come by a forwarding tunnel.
bool forward_packet(fsm::Step& step, const Core& core, const DownlinkData& data);

// notification.cpp

/// Sends the Downlink Data Notification: for a UE that is kept, by its IMSI.
void send_notification(const UeStep& scope, const Bearer& bearer);
void cancel_notification(const UeStep& scope);

// restoration.cpp

void on_peer_restart(fsm::Step& step, Core& core, fsm::LinkId link);

}  // namespace n1n2::sgw::detail
