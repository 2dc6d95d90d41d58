// An eNB with one cell: S1AP (TS 36.413) towards its MMEs, and the radio records of
// <n1n2/fsm/radio.h> towards its UEs.
//
// Each link that comes up leads to an MME, and each radio peer is a UE. It copies its
// configuration, and borrows the host. What a query returns borrows nothing. One thread uses it at
// a time.
//
//   enb::Enb station(config, host);
//   station.handle(now, fsm::LinkUp{.link = 1}, outbox);  // S1 Setup
//   station.handle(now, enb::RequestRelease{.ue = 7}, outbox);
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

#include <n1n2/enb/records.h>
#include <n1n2/fsm/machine.h>
#include <n1n2/fsm/radio.h>

namespace n1n2::enb {

// States.
using gnb::ConnectionState;
using gnb::HandoverOutcome;
using gnb::HandoverState;
using gnb::LinkState;
using gnb::RadioState;
using gnb::ReleaseOrigin;
using gnb::ReleaseReason;

// Commands.
using gnb::CancelHandover;
using gnb::HandOver;
using gnb::RequestRelease;
using gnb::Reset;

// Events.
using gnb::HandoverEnded;
using gnb::LinkChanged;
using gnb::ResetEnded;
using gnb::UeTurnedAway;

/// Names the first setting that cannot work.
Status check(const Config& config);

/// The entry by which a gNB knows the eNB that has this configuration and this number.
gnb::Neighbour as_neighbour(fsm::PeerId peer, const Config& config);

/// What the eNB holds.
struct Counts {
  /// Contexts. A UE that has come back, or is handed over, may briefly have several.
  std::size_t ues{};

  friend bool operator==(const Counts&, const Counts&) = default;
};

namespace detail {
class Node;
}

class Enb final : public fsm::Machine {
 public:
  /// `config` has passed `check`.
  Enb(const Config& config, const fsm::Host& host);
  ~Enb() override;

  LinkState link_state(fsm::LinkId link) const;
  /// Every context, in the order of their eNB UE S1AP IDs.
  std::vector<UeView> ues() const;
  /// The context that the UE is connected to.
  Opt<UeView> ue(fsm::PeerId peer) const;
  /// In the order of their E-RAB IDs.
  std::vector<Tunnel> tunnels(std::uint32_t enb_ue_s1ap_id) const;
  Counts counts() const;

  Opt<fsm::Time> next_deadline() const override;
  void save(const std::function<void(reflect::Ref)>& visit) const override;
  Status load(reflect::Ref record) override;
  const fsm::Persistence* persistence() const override;
  std::span<const fsm::Procedure* const> procedures() const override;

 private:
  class Restorer;

  void run(fsm::Step& step, const fsm::Input& input) override;

  std::unique_ptr<detail::Node> state_;
};

}  // namespace n1n2::enb
