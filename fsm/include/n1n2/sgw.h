// The S-GW: it relays PDN connections and their bearers between S11 and S5, notifies an MME of data
// for an idle UE, and keeps bearers over the restart of an MME. It speaks GTPv2-C alone. Its user
// plane is a model, which says what would become of a packet.
//
// It copies its configuration, and borrows the host. What a query returns borrows nothing.
// One thread uses it at a time.
//
//   sgw::Config config = {.gtp = {.address = own_address}};
//   (void)config.gtp.peers.push_back({.link = mme_link, .address = mme_address});
//   (void)config.gtp.peers.push_back({.link = pgw_link, .address = pgw_address});
//   sgw::Sgw sgw(config, host);
//   sgw.handle(now, fsm::BytesReceived{.link = mme_link, .bytes = datagram}, outbox);
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

#include <n1n2/fsm/machine.h>
#include <n1n2/sgw/records.h>

namespace n1n2::sgw {

/// Of one UE, with those that are being created.
inline constexpr std::size_t max_bearers = 15;

struct BearerView {
  std::uint8_t ebi{};
  std::uint8_t qci{};
  /// The S-GW's two ends.
  fsm::TunnelEndpoint s1_u{};
  fsm::TunnelEndpoint s5_u{};
  /// None while the UE is idle.
  Opt<fsm::TunnelEndpoint> enb{};
  fsm::TunnelEndpoint pgw{};
  std::size_t buffered_packets{};
};

struct PdnView {
  Supi supi{};
  std::uint8_t linked_ebi{};
  Dnn apn{};
  fsm::LinkId mme{};
  fsm::LinkId pgw{};
  /// The S-GW's own, for the control plane.
  std::uint32_t s11_teid{};
  std::uint32_t s5_teid{};
  /// Its MME has restarted.
  bool kept{};
  /// A request about it or its UE awaits an answer, or the UE is being paged.
  bool busy{};
  /// The default one comes first.
  std::vector<BearerView> bearers{};
};

/// What the S-GW holds, with all that is being created or deleted.
struct Counts {
  std::size_t ues{};
  std::size_t connections{};
  std::size_t bearers{};
  /// Requests that await their response.
  std::size_t transactions{};
  std::size_t forwarding_tunnels{};

  friend bool operator==(const Counts&, const Counts&) = default;
};

/// Names the first setting that cannot work.
Status check(const Config& config);

namespace detail {
struct Core;
}

class Sgw final : public fsm::Machine {
 public:
  /// `config` has passed `check`.
  Sgw(const Config& config, const fsm::Host& host);
  ~Sgw() override;

  /// Those that a P-GW has accepted, in the order of their creation.
  std::vector<PdnView> connections(const Supi& supi) const;
  std::vector<PdnView> connections() const;
  Counts counts() const;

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

}  // namespace n1n2::sgw
