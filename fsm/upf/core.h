// The model UPF's tables, and what its procedures share.
#pragma once

#include <cstdint>
#include <map>
#include <set>
#include <utility>

#include <n1n2/fsm/contexts.h>
#include <n1n2/fsm/procedure.h>
#include <n1n2/upf.h>
#include <n1n2/upf/detail/contexts.h>

#include "pfcp_endpoint.h"

namespace n1n2::upf::detail {

/// An IPv4 address in its first four octets; or an IPv6 prefix or a TEID, and a mark in its last.
using AddressKey = Octets<16>;
AddressKey key_of(const Ipv4Address& address);
AddressKey key_of(const Ipv6Address& address);
AddressKey key_of(std::uint32_t teid);

/// Owns the PFCP requests that concern no session. Sessions count from 1.
inline constexpr fsm::detail::Owner node_owner = 0;

struct Core {
  explicit Core(const Config& settings) : config(settings) {}

  /// Enters a session in the indexes, or takes it out before it changes.
  void index(const Session& session);
  void unindex(const Session& session);
  void erase(const fsm::Step& step, const Session& session);
  /// Null if none has it.
  Session* newest_session_of(const AddressKey& key) const;

  const Config config;
  Pool pool;
  Node node;
  fsm::Contexts<Association> associations{pool};
  fsm::Contexts<Session> sessions{pool};
  fsm::detail::PfcpEndpoint pfcp{pool, config.pfcp, config.address, config.recovery_time_stamp};

  std::map<std::pair<fsm::LinkId, std::uint64_t>, std::uint64_t> by_cp_seid;
  /// Pairs of a UE address or a TEID, and a session.
  std::set<std::pair<AddressKey, std::uint64_t>> by_address;
};

struct AssociationStep {
  fsm::Step& step;
  Core& core;
  Association& association;
};

struct SessionStep {
  fsm::Step& step;
  Core& core;
  Session& session;

  fsm::Party smf() const { return {.link = session.link}; }
};

/// Forgets every session, and tells the SMFs if the command says so.
void restart(fsm::Step& step, Core& core, AnyValue command);

// forwarding.cpp

struct Arrival {
  Bytes packet{};
  /// None from the data network.
  Opt<std::uint32_t> teid{};
  Opt<std::uint8_t> qfi{};
  /// The only PDR that it may match, if its sender has said whose it is.
  Opt<std::uint16_t> pdr{};
};

/// By the rules of the session, which is null if the packet belongs to none.
void forward(fsm::Step& step, Core& core, Session* session, const Arrival& arrival);
void on_gtpu(fsm::Step& step, Core& core, Bytes datagram);
/// From the data network.
void on_packet(fsm::Step& step, Core& core, Bytes packet);
/// Those whose FAR no longer buffers.
void send_held(SessionStep& scope);
void drop_held(Pool& pool, Session& session);

// report.cpp

/// Counts a packet that the PDR's FAR buffers, and reports it if it is that FAR's first.
void note_buffered(SessionStep& scope, const PacketBuffered& packet);

extern const fsm::Procedure association_procedure;
extern const fsm::Procedure session_procedure;
extern const fsm::Procedure report_procedure;

}  // namespace n1n2::upf::detail
