// The SMF: PDU sessions and their user planes. It speaks PFCP to UPFs, and the calls of
// <n1n2/fsm/services.h> to AMFs and to a UDM. It is also the control plane of a P-GW, for the
// S-GWs that `Config::gtp` lists. Each other link is a UPF.
//
// It copies its configuration, and borrows the host. What a query returns borrows nothing.
// One thread uses it at a time.
//
//   smf::Config config = {.udm = udm_id};
//   (void)config.data_networks.push_back({.dnn = *Dnn::parse("internet")});
//   smf::Smf smf(config, host);
//   smf.handle(now, fsm::LinkUp{.link = upf_link}, outbox);
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

#include <n1n2/fsm/machine.h>
#include <n1n2/fsm/services.h>
#include <n1n2/smf/decision.h>
#include <n1n2/smf/records.h>
#include <n1n2/smf/router.h>

namespace n1n2::smf {

/// How many updates of one session may wait, with the one that is being applied.
inline constexpr std::size_t max_queued_updates = 16;
inline constexpr std::size_t max_updates_per_call = 256;
/// Of one session, with the default ones.
inline constexpr std::size_t max_qos_flows = 16;
inline constexpr std::size_t max_qos_rules = 32;
inline constexpr std::size_t max_host_data_octets = 4096;

struct SessionView {
  services::SmContextRef sm_context_ref{};
  Supi supi{};
  std::uint8_t pdu_session_id{};
  Dnn dnn{};
  Snssai s_nssai{};
  Opt<Ipv4Address> ipv4{};
  fsm::PeerId serving_amf{};
  services::UpCnxState up_cnx_state{};
  /// The link of the UPF that faces the gNB, and that UPF's end of the tunnel.
  fsm::LinkId upf{};
  fsm::TunnelEndpoint cn_tunnel{};
  /// The gNB's end, as the UPF last confirmed it.
  Opt<fsm::TunnelEndpoint> an_tunnel{};
  nas5gs::PduSessionType type{};
  /// Of 64 bits.
  Opt<Ipv6Address> ipv6_prefix{};
  bool emergency{};
  /// The UPF's name for it.
  std::uint64_t up_seid{};
  services::Ambr session_ambr{};
  /// In rising order.
  SmallList<std::uint8_t, max_qos_flows> qfis{};
  /// A procedure is under way.
  bool busy{};
};

struct BearerView {
  std::uint8_t ebi{};
  BearerQos qos{};
  /// Of the flow that it is, or would be in 5GS.
  std::uint8_t qfi{};
  /// It moves to 5GS with its connection.
  bool mapped{};
  /// The two ends on S5-U.
  fsm::TunnelEndpoint pgw_tunnel{};
  fsm::TunnelEndpoint sgw_tunnel{};
};

/// A session that is in EPS.
struct PdnView {
  Supi supi{};
  std::uint8_t linked_ebi{};
  Dnn apn{};
  nas5gs::PduSessionType type{};
  Opt<Ipv4Address> ipv4{};
  Opt<Ipv6Address> ipv6_prefix{};
  services::Ambr apn_ambr{};
  fsm::LinkId sgw{};
  /// Its own on S5, and the S-GW's.
  std::uint32_t teid{};
  std::uint32_t sgw_teid{};
  fsm::LinkId upf{};
  std::uint64_t up_seid{};
  /// The default one comes first.
  std::vector<BearerView> bearers{};
  /// A procedure is under way.
  bool busy{};
};

/// What the SMF holds, with all that is being set up or released.
struct Counts {
  std::size_t sessions{};
  std::size_t user_planes{};
  /// Of IPv4.
  std::size_t addresses{};
  /// UpdateSmContexts calls that it has yet to answer.
  std::size_t open_calls{};
  /// PFCP and GTPv2-C requests that await their response.
  std::size_t transactions{};
  /// Of IPv6.
  std::size_t prefixes{};

  friend bool operator==(const Counts&, const Counts&) = default;
};

/// Names the first setting that cannot work.
Status check(const Config& config);

namespace detail {
struct Core;
/// For features. A restore puts another in its place.
Core& core_of(const fsm::Machine& smf);
}  // namespace detail

class Smf final : public fsm::Machine {
 public:
  /// `config` has passed `check`.
  Smf(const Config& config, const fsm::Host& host);
  ~Smf() override;

  /// A session that is established and is not being released.
  Opt<SessionView> session(const Supi& supi, std::uint8_t pdu_session_id) const;
  /// All such, by SUPI and ID.
  std::vector<SessionView> sessions() const;
  /// Of such a session. It borrows from `arena`, and has no flows if there is none.
  Qos qos(const Supi& supi, std::uint8_t pdu_session_id, Arena& arena) const;
  std::vector<std::uint8_t> host_data(const Supi& supi, std::uint8_t pdu_session_id) const;
  /// The PDN connections that are established and are not being released, by SUPI and EBI.
  std::vector<PdnView> connections(const Supi& supi) const;
  std::vector<PdnView> connections() const;
  bool is_associated(fsm::LinkId upf) const;
  Counts counts() const;

  using Machine::add_feature;
  Opt<fsm::Time> next_deadline() const override;
  void save(const std::function<void(reflect::Ref)>& visit) const override;
  Status load(reflect::Ref record) override;
  const fsm::Persistence* persistence() const override;
  std::span<const fsm::Procedure* const> procedures() const override;

 private:
  class Restorer;
  friend detail::Core& detail::core_of(const fsm::Machine& smf);

  void run(fsm::Step& step, const fsm::Input& input) override;

  std::unique_ptr<detail::Core> core_;
};

}  // namespace n1n2::smf
