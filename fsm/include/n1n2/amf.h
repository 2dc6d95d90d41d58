// The AMF: NG Setup, registration, NAS security, service request, AN release, and the relay of
// session management between UEs, gNBs and SMFs.
//
// It owns its contexts and copies its configuration. One thread uses it at a time.
//
//   amf::Amf amf(config, {.crypto = *provider, .random = random});
//   amf.handle(now, fsm::LinkUp{.link = 1}, outbox);
//   amf.handle(now, fsm::BytesReceived{.link = 1, .bytes = ng_setup_request}, outbox);
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

#include <n1n2/amf/records.h>
#include <n1n2/amf/strategy.h>
#include <n1n2/fsm.h>

namespace n1n2::amf {

namespace detail {
struct Node;
}

/// Names the first setting that cannot work.
Status check(const Config& config);

struct ConnectionView {
  fsm::LinkId link{};
  std::uint64_t amf_ue_ngap_id{};
  std::uint32_t ran_ue_ngap_id{};
  /// Whether it carries the UE's NAS. Any other is being released.
  bool serving{};
};

/// A copy of what the AMF knows of a UE.
struct UeView {
  /// None until the UE has proved who it is.
  Opt<Supi> supi{};
  bool registered{};
  Opt<Guti> guti{};
  SessionSet sessions{};
  /// Those whose tunnel the SMF has confirmed.
  SessionSet active{};
  std::vector<ConnectionView> connections{};
  /// Whether a procedure or a service call is under way.
  bool busy{};
};

class Amf final : public fsm::Machine {
 public:
  /// `config` has passed `check`.
  Amf(const Config& config, const fsm::Host& host);
  ~Amf() override;

  Opt<fsm::Time> next_deadline() const override;
  void save(const std::function<void(reflect::Ref)>& visit) const override;
  Status load(reflect::Ref record) override;
  std::span<const fsm::Procedure* const> procedures() const override;

  Opt<UeView> find(const Supi& supi) const;
  /// Every context, proven or not, oldest first.
  std::vector<UeView> ues() const;
  std::size_t ue_count() const;
  std::size_t connection_count() const;

 private:
  void run(fsm::Step& step, const fsm::Input& input) override;

  std::unique_ptr<detail::Node> node_;
};

}  // namespace n1n2::amf
