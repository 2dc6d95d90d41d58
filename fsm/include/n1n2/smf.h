// The SMF: PDU sessions and their user planes. It speaks PFCP to UPFs, and the calls of
// <n1n2/fsm/services.h> to AMFs and to a UDM. Each link is a UPF.
//
// It copies its configuration, and borrows the host. What a query returns borrows nothing.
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

namespace n1n2::smf {

/// How many updates of one session may wait, with the one that is being applied.
inline constexpr std::size_t max_queued_updates = 16;
inline constexpr std::size_t max_updates_per_call = 256;

struct SessionInfo {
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
};

/// What the SMF holds, with all that is being set up or released.
struct Counts {
  std::size_t sessions{};
  std::size_t user_planes{};
  std::size_t addresses{};
  /// UpdateSmContexts calls that it has yet to answer.
  std::size_t open_calls{};
  /// PFCP requests that await their response.
  std::size_t transactions{};

  friend bool operator==(const Counts&, const Counts&) = default;
};

Status check(const Config& config);

namespace detail {
struct Core;
}

class Smf final : public fsm::Machine {
 public:
  /// `config` must pass `check`.
  Smf(const Config& config, const fsm::Host& host);
  ~Smf() override;

  /// A session that is established and is not being released.
  Opt<SessionInfo> session(const Supi& supi, std::uint8_t pdu_session_id) const;
  /// All such, by SUPI and ID.
  std::vector<SessionInfo> sessions() const;
  bool is_associated(fsm::LinkId upf) const;
  Counts counts() const;

  Opt<fsm::Time> next_deadline() const override;
  void save(const std::function<void(reflect::Ref)>& visit) const override;
  Status load(reflect::Ref record) override;
  std::span<const fsm::Procedure* const> procedures() const override;

 private:
  void run(fsm::Step& step, const fsm::Input& input) override;

  std::unique_ptr<detail::Core> core_;
};

}  // namespace n1n2::smf
