// The AMF: the N2 interface, registration, NAS security, connection management, handover, the
// relay of session management between UEs, gNBs and SMFs, and moves to and from EPS on N26.
//
// It copies its configuration, and borrows the host. What a query returns borrows nothing.
// One thread uses it at a time.
//
//   amf::Amf amf(config, {.crypto = *provider, .random = random});
//   amf.handle(now, fsm::LinkUp{.link = 1}, outbox);
//   amf.handle(now, fsm::BytesReceived{.link = 1, .bytes = ng_setup_request}, outbox);
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include <n1n2/amf/records.h>
#include <n1n2/amf/router.h>
#include <n1n2/amf/strategy.h>
#include <n1n2/fsm.h>

namespace n1n2::amf {

namespace detail {
struct Node;
/// For features. A restore puts another in its place.
Node& node_of(const fsm::Machine& amf);
}  // namespace detail

/// Names the first setting that cannot work.
Status check(const Config& config);

struct ConnectionView {
  fsm::LinkId link{};
  std::uint64_t amf_ue_ngap_id{};
  /// 0 until the target of a handover has answered.
  std::uint32_t ran_ue_ngap_id{};
  /// Whether it carries the UE's NAS. Any other is being released, or is a handover's target.
  bool serving{};
};

/// A copy of what the AMF knows of a UE.
struct UeView {
  /// None until the UE has proved who it is.
  Opt<Supi> supi{};
  /// False once it has moved to EPS, though the context stays for a while.
  bool registered{};
  /// For emergency services only.
  bool emergency{};
  /// It was let in without proof, and `supi` is a stand-in that begins with 000.
  bool unauthenticated{};
  /// False once it has missed its periodic update.
  bool reachable{};
  Opt<Guti> guti{};
  /// Or its IMEI.
  std::string imeisv{};
  SmallList<Snssai, 8> allowed_nssai{};
  SmallList<Tai, 16> area{};
  std::vector<std::uint8_t> host_data{};
  SessionSet sessions{};
  /// Those whose tunnel the SMF has confirmed.
  SessionSet active{};
  std::vector<ConnectionView> connections{};
  /// Whether a procedure or a service call is under way.
  bool busy{};
  /// Those that its sessions have for EPS.
  SessionSet ebis{};
};

/// What the AMF holds.
struct Counts {
  std::size_t gnbs{};
  /// Proven or not.
  std::size_t ues{};
  std::size_t connections{};
  /// Those that wait for the host's policy or its store.
  std::size_t undecided_connections{};
  std::size_t tmsis{};
  /// Of this shard's SUPIs, those that some shard holds.
  std::size_t claims{};
  /// The memory of all contexts, without their indexes.
  std::size_t pool_bytes{};
  /// Those of `ues` that `max_unproven_ues` counts.
  std::size_t unproven_ues{};

  friend bool operator==(const Counts&, const Counts&) = default;
};

class Amf final : public fsm::Machine {
 public:
  /// `config` has passed `check`.
  Amf(const Config& config, const fsm::Host& host);
  ~Amf() override;

  using Machine::add_feature;
  Opt<fsm::Time> next_deadline() const override;
  void save(const std::function<void(reflect::Ref)>& visit) const override;
  Status load(reflect::Ref record) override;
  const fsm::Persistence* persistence() const override;
  std::span<const fsm::Procedure* const> procedures() const override;

  Opt<UeView> ue(const Supi& supi) const;
  /// Every context, proven or not, oldest first.
  std::vector<UeView> ues() const;
  Counts counts() const;

 private:
  class Restorer;
  friend detail::Node& detail::node_of(const fsm::Machine& amf);

  void run(fsm::Step& step, const fsm::Input& input) override;

  std::unique_ptr<detail::Node> node_;
};

}  // namespace n1n2::amf
