// A model UPF on real PFCP. It keeps the rules that it is sent, and forwards the packets of
// <n1n2/fsm/user_plane.h> by them. Each link is an SMF.
//
// It copies its configuration, and borrows the host. What a query returns borrows nothing.
// One thread uses it at a time.
//
//   upf::Upf upf({}, host);
//   upf.handle(now, fsm::BytesReceived{.link = smf_link, .bytes = wire}, outbox);
//   if (auto tunnel = upf.route(ue_address).tunnel) expect_at(tunnel->address, tunnel->teid);
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

#include <n1n2/fsm/machine.h>
#include <n1n2/upf/records.h>

namespace n1n2::upf {

/// Of each kind (PDR, FAR, QER) in one session, which may be that of a few hundred UEs.
inline constexpr std::size_t max_rules = 640;
/// Of all the PDRs of one session.
inline constexpr std::size_t max_filters = 1024;
inline constexpr std::size_t max_packet_octets = 65535;
/// Of one session. More are dropped.
inline constexpr std::size_t max_buffered_packets = 1024;

struct SessionView {
  /// The UPF's own.
  std::uint64_t seid{};
  fsm::LinkId smf{};
  /// The first that a downlink rule has.
  Opt<Ipv4Address> ue_address{};
  /// For a packet that no filter matches.
  Route downlink{};
  /// Where it takes uplink packets.
  Opt<fsm::TunnelEndpoint> uplink{};
  Opt<Ipv6Address> ue_prefix{};
  /// Those that its QERs name, in rising order.
  std::vector<std::uint8_t> qfis{};
  std::size_t buffered_packets{};
  /// The maximum of its first QER that has a QER Correlation ID.
  Opt<Rates> aggregate_rate{};
};

struct Counts {
  std::size_t associations{};
  std::size_t sessions{};
  /// Deleted or refused sessions, which it keeps for `Config::retention`.
  std::size_t remembered_sessions{};
  /// PFCP requests that await their response.
  std::size_t transactions{};

  friend bool operator==(const Counts&, const Counts&) = default;
};

/// Names the first setting that cannot work.
Status check(const Config& config);

namespace detail {
struct Core;
}

class Upf final : public fsm::Machine {
 public:
  /// `config` has passed `check`.
  Upf(const Config& config, const fsm::Host& host);
  ~Upf() override;

  /// For a packet that no SDF filter or application matches. If several sessions have the address,
  /// the newest counts.
  Route route(const Ipv4Address& ue_address) const;
  /// The same for a session of any type.
  Route route_of(const DownlinkData& packet) const;
  /// By SEID.
  std::vector<SessionView> sessions() const;
  Counts counts() const;

  using Machine::add_feature;
  Opt<fsm::Time> next_deadline() const override;
  void save(const std::function<void(reflect::Ref)>& visit) const override;
  Status load(reflect::Ref record) override;
  const fsm::Persistence* persistence() const override;
  std::span<const fsm::Procedure* const> procedures() const override;

 private:
  class Restorer;

  void run(fsm::Step& step, const fsm::Input& input) override;

  std::unique_ptr<detail::Core> core_;
};

}  // namespace n1n2::upf
