// A gNB with one cell: NGAP (TS 38.413) towards its AMFs, the radio records of
// <n1n2/fsm/radio.h> towards its UEs, and the calls of <n1n2/gnb/xn.h> towards its neighbours.
//
// Each link that comes up leads to an AMF, and each radio peer is a UE. It copies its
// configuration, and borrows the host. What a query returns borrows nothing. One thread uses it at
// a time.
//
//   gnb::Gnb station(config, host);
//   station.handle(now, fsm::LinkUp{.link = 1}, outbox);  // NG Setup
//   station.handle(now, gnb::HandOver{.ue = 7, .target = 2}, outbox);
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

#include <n1n2/fsm/machine.h>
#include <n1n2/fsm/radio.h>
#include <n1n2/gnb/records.h>
#include <n1n2/gnb/xn.h>

namespace n1n2::gnb {

/// Names the first setting that cannot work.
Status check(const Config& config);

/// The entry by which other stations know the gNB that has this configuration and this number.
Neighbour as_neighbour(fsm::PeerId peer, const Config& config);

/// What the gNB holds.
struct Counts {
  /// Contexts. A UE that has come back, or is handed over, may briefly have several.
  std::size_t ues{};

  friend bool operator==(const Counts&, const Counts&) = default;
};

namespace detail {
class Node;
/// For features. A restore puts another in its place.
Node& node_of(const fsm::Machine& gnb);
}  // namespace detail

class Gnb final : public fsm::Machine {
 public:
  /// `config` has passed `check`.
  Gnb(const Config& config, const fsm::Host& host);
  ~Gnb() override;

  LinkState link_state(fsm::LinkId link) const;
  /// Every context, in the order of their RAN UE NGAP IDs.
  std::vector<UeView> ues() const;
  /// The context that the UE is connected to, or suspended from. A handover's target has none until
  /// the UE arrives, and its source has none once it has sent the UE away.
  Opt<UeView> ue(fsm::PeerId peer) const;
  /// In the order of their session IDs.
  std::vector<Tunnel> tunnels(std::uint32_t ran_ue_ngap_id) const;
  Counts counts() const;

  using Machine::add_feature;
  Opt<fsm::Time> next_deadline() const override;
  void save(const std::function<void(reflect::Ref)>& visit) const override;
  Status load(reflect::Ref record) override;
  const fsm::Persistence* persistence() const override;
  std::span<const fsm::Procedure* const> procedures() const override;

 private:
  class Restorer;
  friend detail::Node& detail::node_of(const fsm::Machine& gnb);

  void run(fsm::Step& step, const fsm::Input& input) override;

  std::unique_ptr<detail::Node> state_;
};

}  // namespace n1n2::gnb
