// The MME: S1, attach and NAS security, connection management, PDN connections and their bearers on
// S11, the restoration of service after its own restart, and moves to and from 5GS on N26.
//
// It copies its configuration, and borrows the host. What a query returns borrows nothing.
// One thread uses it at a time.
//
//   mme::Mme mme(config, {.crypto = *provider, .random = random});
//   mme.handle(now, fsm::LinkUp{.link = 1}, outbox);
//   mme.handle(now, fsm::BytesReceived{.link = 1, .bytes = s1_setup_request}, outbox);
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include <n1n2/fsm.h>
#include <n1n2/fsm/s6a.h>
#include <n1n2/mme/records.h>

namespace n1n2::mme {

namespace detail {
struct Node;
}

/// Names the first setting that cannot work.
Status check(const Config& config);

struct PdnView {
  /// Of its default bearer.
  std::uint8_t ebi{};
  Dnn apn{};
  Opt<Ipv4Address> ipv4{};
  TransportAddress pgw{};
  /// The active ones, with the default bearer.
  SessionSet bearers{};
};

struct ConnectionView {
  fsm::LinkId link{};
  std::uint32_t mme_ue_s1ap_id{};
  std::uint32_t enb_ue_s1ap_id{};
  /// Whether it carries the UE's NAS. Any other is being released, or is a handover's target.
  bool serving{};
};

/// A copy of what the MME knows of a UE.
struct UeView {
  /// None until the UE has proved who it is.
  Opt<Supi> imsi{};
  /// False once it has moved to 5GS, though the context stays for a while.
  bool attached{};
  /// It has an S1 connection that carries NAS.
  bool connected{};
  /// False once it has missed its periodic update.
  bool reachable{};
  Opt<naseps::EpsGuti> guti{};
  std::string imeisv{};
  /// 0 for none.
  fsm::LinkId sgw{};
  /// The two ends of its tunnel on S11.
  std::uint32_t teid{};
  std::uint32_t sgw_teid{};
  std::vector<ConnectionView> connections{};
  /// Those whose default bearer is active.
  std::vector<PdnView> pdns{};
  SessionSet bearers{};
  /// Those that have a tunnel at an eNB.
  SessionSet active{};
  /// Whether a procedure, a request or a call is under way.
  bool busy{};
};

/// What the MME knows of an IMSI on account of a restart.
struct RestorationView {
  /// A notification for a kept connection gets cause 115.
  bool reattached{};
  bool paging{};
  /// The last one from before the restart.
  Opt<std::uint32_t> m_tmsi{};
};

/// What the MME holds.
struct Counts {
  std::size_t enbs{};
  /// Proven or not.
  std::size_t ues{};
  std::size_t connections{};
  std::size_t restoration_records{};
  /// GTPv2-C requests that await their response.
  std::size_t transactions{};
  /// The memory of all contexts, without their indexes.
  std::size_t pool_bytes{};

  friend bool operator==(const Counts&, const Counts&) = default;
};

class Mme final : public fsm::Machine {
 public:
  /// `config` has passed `check`.
  Mme(const Config& config, const fsm::Host& host);
  ~Mme() override;

  Opt<fsm::Time> next_deadline() const override;
  void save(const std::function<void(reflect::Ref)>& visit) const override;
  Status load(reflect::Ref record) override;
  const fsm::Persistence* persistence() const override;
  std::span<const fsm::Procedure* const> procedures() const override;

  Opt<UeView> ue(const Supi& imsi) const;
  /// Every context, proven or not, oldest first.
  std::vector<UeView> ues() const;
  RestorationView restoration(const Supi& imsi) const;
  std::uint8_t restart_counter() const;
  Counts counts() const;

 private:
  class Restorer;

  void run(fsm::Step& step, const fsm::Input& input) override;

  std::unique_ptr<detail::Node> node_;
};

}  // namespace n1n2::mme
