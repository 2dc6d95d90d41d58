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

/// An IPv4 address in its first four octets, or an IPv6 prefix and a mark in its last.
using AddressKey = Octets<16>;
AddressKey key_of(const Ipv4Address& address);
AddressKey key_of(const Ipv6Address& address);

/// Owns the PFCP requests that concern no session. Sessions count from 1.
inline constexpr fsm::detail::Owner node_owner = 0;

struct Core {
  explicit Core(const Config& settings) : config(settings) {}

  /// Enters a session in the indexes, or takes it out before it changes.
  void index(const Session& session);
  void unindex(const Session& session);
  void erase(const Session& session);

  const Config config;
  Pool pool;
  Node node;
  fsm::Contexts<Association> associations{pool};
  fsm::Contexts<Session> sessions{pool};
  fsm::detail::PfcpEndpoint pfcp{pool, config.pfcp, config.address, config.recovery_time_stamp};

  std::map<std::pair<fsm::LinkId, std::uint64_t>, std::uint64_t> by_cp_seid;
  /// Pairs of a UE address and a session.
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

extern const fsm::Procedure association_procedure;
extern const fsm::Procedure session_procedure;
extern const fsm::Procedure report_procedure;

}  // namespace n1n2::upf::detail
