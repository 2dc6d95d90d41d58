// One AMF's contexts with their indexes.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <set>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include <absl/container/flat_hash_map.h>

#include <n1n2/amf.h>
#include <n1n2/amf/detail/contexts.h>
#include <n1n2/fsm/contexts.h>
#include <n1n2/fsm/procedure.h>
#include <n1n2/nas5gs.h>
#include <n1n2/ngap.h>

#include "gtp_endpoint.h"

namespace n1n2::amf::detail {

namespace nas = nas5gs;

/// A UE's serving connection and those that are being released. One more pushes the oldest out.
inline constexpr std::size_t max_connections_per_ue = 4;
/// An unanswered NAS message is sent this many more times (TS 24.501 §10.2).
inline constexpr unsigned max_nas_retransmissions = 4;
/// How often an NG Reset or an AMF Configuration Update is sent in all.
inline constexpr unsigned max_gnb_attempts = 3;
/// TS 24.501 §9.11.3.37 and §9.4.
inline constexpr std::size_t max_allowed_slices = 8;
inline constexpr std::uint8_t max_pdu_session_id = 15;
inline constexpr std::uint32_t max_tac = 0xff'ffff;
/// Of anything that the host gives us to keep or to send.
inline constexpr std::size_t max_host_octets = std::size_t{1} << 16;
inline constexpr ConnectionId highest_connection_id = (ConnectionId{1} << 40) - 1;
/// Above it, a 5G-TMSI has the epoch or, with a store, the pointer of the AMF that gave it out.
inline constexpr unsigned tmsi_origin_shift = 28;

using Slices = SmallList<Snssai, max_allowed_slices>;

template <class Range, class Value>
bool holds(const Range& range, const Value& value) {
  return std::ranges::find(range, value) != std::ranges::end(range);
}

/// By a hash of a trigger's type, the set of a UE's procedures that may have a row for it.
using Audiences = std::array<std::uint32_t, 512>;
Audiences find_audiences();

struct Node {
  explicit Node(const Config& settings);

  Ue* find_by_supi(const Supi& supi) const { return by_supi.get(fsm::key_of(supi)); }
  Ue* find_by_tmsi(std::uint32_t tmsi) const { return by_tmsi.get(tmsi); }
  Ue* find_by_guti(const Guti& guti) const {
    return is_served(guti) ? find_by_tmsi(guti.tmsi) : nullptr;
  }
  Guti guti_with(std::uint32_t tmsi) const {
    Guti guti = {config.guami, tmsi};
    if (has_store()) guti.guami.amf_pointer = static_cast<std::uint8_t>(tmsi >> tmsi_origin_shift);
    return guti;
  }
  bool is_served(const Guti& guti) const { return guti.guami == guti_with(guti.tmsi).guami; }
  Ue* find_by_connection(ConnectionId id) const { return by_connection.get(id); }
  /// 0 for none.
  ConnectionId connection_with(fsm::LinkId link, const Opt<std::uint32_t>& ran_id) const;
  /// In rising order.
  std::vector<ConnectionId> connections_on(fsm::LinkId link) const;

  bool has_n26() const { return !config.n26.mmes.empty(); }
  bool has_store() const { return config.store != 0; }
  bool is_sharded() const { return config.shard.count > 1; }
  /// Whether a router sends here what carries this identifier.
  bool owns(std::uint64_t id) const { return fsm::owns(config.shard, fsm::slot_of(id)); }
  bool is_full() const { return ues.size() >= config.max_ues; }
  std::size_t unproven_ues() const { return ues.size() - by_supi.size(); }
  bool is_free_connection_id(ConnectionId id) const;
  bool is_free_tmsi(std::uint32_t tmsi) const;

  /// An empty context for a UE that is not proven yet. Null at the limit.
  Ue* create_ue();
  UeId next_ue_id();
  ConnectionId next_connection_id();

  /// Enters all of a context's identities, or takes them out.
  void index(Ue& ue);
  void unindex(const Ue& ue);
  void index(Ue& ue, const Connection& connection);
  void unindex(const Connection& connection);
  void index(const Gnb& gnb);
  void unindex(const Gnb& gnb);

  const Config config;
  const Audiences audiences = find_audiences();
  Pool pool;
  NodeState state;
  fsm::Contexts<Gnb> gnbs{pool};
  fsm::Contexts<Ue> ues{pool};
  fsm::Contexts<Applicant> applicants{pool};
  fsm::Contexts<Claim> claims{pool};
  fsm::detail::GtpEndpoint gtp{pool, config.gtp};

  fsm::Index<Ue*> by_supi;
  fsm::Index<Ue*> by_tmsi;
  fsm::Index<Ue*> by_connection;
  fsm::Index<bool> reserved_tmsis;
  /// Each gNB's connections, by the gNB's own ID where it has given one.
  absl::flat_hash_map<fsm::LinkId, fsm::Index<ConnectionId>> by_link;
  std::set<std::pair<std::uint32_t, fsm::LinkId>> gnbs_by_tac;
  std::set<std::pair<std::string, fsm::LinkId>> gnbs_by_node_id;
};

}  // namespace n1n2::amf::detail
