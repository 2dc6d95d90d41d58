// A model of the home network: an AUSF, a UDM and an HSS in one machine, with their subscribers
// in memory.
//
// It answers the calls of <n1n2/fsm/services.h> and <n1n2/fsm/s6a.h> at once, and sends notices to
// the AMFs and MMEs that register. RAND comes from the host's Random, so a subscriber's `sqn` and
// `management_field`, with a Random that returns the recorded RAND, repeat a recorded challenge.
//
// It copies its configuration and each subscriber, and borrows the host. What a query returns
// borrows nothing. One thread uses it at a time.
//
//   udm::Udm udm({}, host);
//   udm.handle(now, udm::Provision{{.supi = supi, .credentials = {k, opc}}}, outbox);
//   udm.handle(now, fsm::CallReceived{.peer = amf, .token = 1, .request = authenticate}, outbox);
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>

#include <n1n2/fsm.h>
#include <n1n2/fsm/s6a.h>
#include <n1n2/udm/records.h>

namespace n1n2::udm {

/// Names the first setting that cannot work.
Status check(const Config& config);

struct ServingAmf {
  fsm::PeerId peer{};
  services::RegistrationRef registration_ref{};
  Guami guami{};
};

struct SubscriberView {
  /// The last SQN used, or the first to use if there has been no challenge.
  security::Sqn sqn{};
  /// How often the UE has proved who it is.
  std::uint32_t authentications{};
  std::size_t open_challenges{};
  Opt<ServingAmf> serving_amf{};
  Opt<fsm::PeerId> serving_mme{};
};

/// What the UDM holds.
struct Counts {
  std::size_t subscribers{};

  friend bool operator==(const Counts&, const Counts&) = default;
};

namespace detail {
struct Database;
}

class Udm final : public fsm::Machine {
 public:
  /// `config` has passed `check`.
  Udm(const Config& config, const fsm::Host& host);
  ~Udm() override;

  Opt<SubscriberView> subscriber(const Supi& supi) const;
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

  std::unique_ptr<detail::Database> state_;
};

}  // namespace n1n2::udm
