// One MME's contexts with their indexes.
#pragma once

#include <algorithm>
#include <cstdint>
#include <map>
#include <set>
#include <utility>
#include <vector>

#include <n1n2/fsm/contexts.h>
#include <n1n2/fsm/procedure.h>
#include <n1n2/interworking.h>
#include <n1n2/mme.h>
#include <n1n2/mme/detail/contexts.h>
#include <n1n2/naseps.h>
#include <n1n2/s1ap.h>

#include "gtp_endpoint.h"
#include "n26.h"

namespace n1n2::mme::detail {

namespace nas = naseps;
using fsm::detail::GtpArrival;
using fsm::detail::GtpUnanswered;
using gtpv2::CauseValue;

/// A UE's serving connection and those that are being released. One more pushes the oldest out.
inline constexpr std::size_t max_connections_per_ue = 4;
/// An unanswered NAS message is sent this many more times (TS 24.301 §10.2, §10.3).
inline constexpr unsigned max_nas_retransmissions = 4;
/// How often a Reset is sent in all.
inline constexpr unsigned max_enb_attempts = 3;
/// The gateways' requests that wait for one UE.
inline constexpr std::size_t max_orders = 16;
/// Of a message or a capability that a context keeps.
inline constexpr std::size_t max_kept_octets = 16384;
inline constexpr std::size_t max_apns = 64;
/// TS 24.007 §11.2.3.1.5.
inline constexpr std::uint8_t first_ebi = 5;
inline constexpr std::uint8_t last_ebi = 15;
/// The part of an identifier that counts. The restart counter stands above it.
inline constexpr unsigned serial_bits = 24;
inline constexpr std::uint32_t serial_mask = (1U << serial_bits) - 1;

template <class Range, class Value>
bool holds(const Range& range, const Value& value) {
  return std::ranges::find(range, value) != std::ranges::end(range);
}

struct Node {
  explicit Node(const Config& settings);

  Ue* find_by_imsi(const Supi& imsi) const { return by_imsi.get(fsm::key_of(imsi)); }
  /// The M-TMSI of a GUTI that this MME may have given.
  Opt<std::uint32_t> own_m_tmsi(const nas::EpsGuti& guti) const;
  nas::EpsGuti guti_with(std::uint32_t m_tmsi) const;
  /// 0 for none.
  ConnectionId connection_with(fsm::LinkId link, const Opt<std::uint32_t>& enb_id) const;
  /// In rising order.
  std::vector<ConnectionId> connections_on(fsm::LinkId link) const;

  /// Steps one of the counters of `state` to a number that is not 0, and not `taken`.
  template <class Taken>
  std::uint32_t next_number(std::uint32_t& counter, const Taken& taken) const {
    for (;;) {
      counter = counter % serial_mask + 1;
      const std::uint32_t number = std::uint32_t{gtp.restart_counter()} << serial_bits | counter;
      if (!taken(number)) return number;
    }
  }
  /// An empty context for a UE that is not proven yet. Null at the limit.
  Ue* create_ue();
  ConnectionId next_connection_id();

  /// Enters all of a context's identities, or takes them out.
  void index(Ue& ue);
  void unindex(const Ue& ue);
  void index(Ue& ue, const Connection& connection);
  void unindex(const Connection& connection);
  void index(const Enb& enb);
  void unindex(const Enb& enb);

  const Config config;
  Pool pool;
  NodeState state;
  fsm::detail::GtpEndpoint gtp{pool, config.gtp};
  fsm::Contexts<Enb> enbs{pool};
  fsm::Contexts<Ue> ues{pool};
  fsm::Contexts<RestorationRecord> records{pool};

  fsm::Index<Ue*> by_imsi;
  fsm::Index<Ue*> by_m_tmsi;
  fsm::Index<Ue*> by_connection;
  fsm::Index<Ue*> by_teid;
  fsm::Index<RestorationRecord*> records_by_m_tmsi;
  /// The records of UEs that are not being paged, by their end.
  std::set<std::pair<fsm::Time, std::uint64_t>> resting;
  /// Each eNB's connections, by the eNB's own ID where it has given one.
  std::map<fsm::LinkId, fsm::Index<ConnectionId>> by_link;
  std::set<std::pair<std::uint16_t, fsm::LinkId>> enbs_by_tac;
  std::set<std::pair<std::vector<std::uint8_t>, fsm::LinkId>> enbs_by_id;
};

}  // namespace n1n2::mme::detail
