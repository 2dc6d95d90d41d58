// One UE: 5GMM and 5GSM (TS 24.501) and EMM and ESM (TS 24.301), over the radio records of
// <n1n2/fsm/radio.h>. It speaks the system of the cell that it camps on.
//
// Commands state what the UE wants, and it keeps working towards that through timeouts and lost
// connections. It copies its configuration, and borrows the host. One thread uses it at a time.
//
//   ue::Ue phone(config, host);
//   phone.handle(now, ue::Camp{.gnb = 1, .tai = tai}, outbox);
//   phone.handle(now, ue::Register{}, outbox);
//   phone.handle(now, ue::EstablishSession{.id = 1, .dnn = internet}, outbox);
#pragma once

#include <cstdint>
#include <memory>
#include <vector>

#include <n1n2/fsm/machine.h>
#include <n1n2/fsm/radio.h>
#include <n1n2/nas_common.h>
#include <n1n2/ue/records.h>

namespace n1n2::ue {

/// Names the first setting that cannot work.
Status check(const Config& config);

namespace detail {
struct Device;
}

class Ue final : public fsm::Machine {
 public:
  /// `config` has passed `check`.
  Ue(const Config& config, const fsm::Host& host);
  ~Ue() override;

  Summary summary() const;
  /// In the order of their IDs, with those that are still being established.
  std::vector<Session> sessions() const;
  /// A session's rules with their packet filters, in the order of their precedence. They borrow
  /// from the arena alone. None unless the session is established.
  List<nas5gs::QosRule> qos_rules(std::uint8_t session_id, Arena& arena) const;
  /// In the order of their IDs.
  std::vector<EpsBearer> eps_bearers() const;
  /// A bearer's TFT, in the order of the filters' IDs. They borrow from the arena alone.
  List<nas_common::TftPacketFilter> packet_filters(std::uint8_t eps_bearer_id, Arena& arena) const;
  /// The flows and rules that a session has in 5GS, or would have there, with their bearers. It
  /// borrows from the arena alone, and is empty for a PDN connection that has no mapping.
  interworking::Mapping mapping(std::uint8_t session_id, Arena& arena) const;

  using Machine::add_feature;
  Opt<fsm::Time> next_deadline() const override;
  void save(const std::function<void(reflect::Ref)>& visit) const override;
  Status load(reflect::Ref record) override;
  const fsm::Persistence* persistence() const override;
  std::span<const fsm::Procedure* const> procedures() const override;

 private:
  class Restorer;

  void run(fsm::Step& step, const fsm::Input& input) override;

  std::unique_ptr<detail::Device> state_;
};

}  // namespace n1n2::ue
