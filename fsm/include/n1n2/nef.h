// Network exposure: the NEF, an AF's side of it, the part that the core functions play, and models
// of the PCF, the NRF, CAPIF, storage, the SMS centre and OAM. docs/nef.md has the flows.
//
// Each is an fsm::Machine or a feature of one, copies its configuration, and speaks the service
// calls of <n1n2/nef/records.h>. A machine borrows the host, and one thread uses it at a time.
//
//   nef::Af af({.af_id = "af-1", .discovery = nrf}, host);
//   af.handle(now, nef::OpenContext{{.context = 1, .application = "v2x", .gpsi = gpsi}}, outbox);
//   nef::attach(smf, {.nrf = nrf});  // The SMF reports events, and takes nef::RelocateNef.
#pragma once

#include <cstddef>
#include <memory>
#include <string_view>
#include <utility>
#include <vector>

#include <n1n2/fsm.h>
#include <n1n2/nef/af_config.h>
#include <n1n2/nef/records.h>
#include <n1n2/nef/selection.h>

namespace n1n2::amf {
class Amf;
}
namespace n1n2::smf {
class Smf;
}
namespace n1n2::udm {
class Udm;
}

namespace n1n2::af {
Status check(const Config& config);
}

namespace n1n2::nef {

using AfConfig = af::Config;

inline constexpr std::size_t max_members = 256;
/// That a NEF keeps for one context.
inline constexpr std::size_t max_sessions = 1024;
/// Of a journey, beside the NEF that serves.
inline constexpr std::size_t max_domains = 8;
/// That one function lists.
inline constexpr std::size_t max_profiles = 1024;

/// Each names the first setting that cannot work. A constructor's `config` has passed its `check`.
Status check(const Config& config);
Status check(const CoreConfig& config);
Status check(const ModelConfig& config);

/// A machine that has no procedures but those of its features.
class Function : public fsm::Machine {
 public:
  ~Function() override;

  using Machine::add_feature;

  Opt<fsm::Time> next_deadline() const final;
  void save(const std::function<void(reflect::Ref)>& visit) const final;
  Status load(reflect::Ref record) final;
  const fsm::Persistence* persistence() const final;
  std::span<const fsm::Procedure* const> procedures() const final;

 protected:
  /// `role` is a literal, which names it in a snapshot.
  Function(std::string_view role, const fsm::Host& host);

 private:
  class Restorer;

  void run(fsm::Step& step, const fsm::Input& input) final;

  std::unique_ptr<const Restorer> restorer_;
};

struct ContextView {
  Holding holding{};
  std::size_t members{};
  /// It passes events on, and has not been handed to another NEF.
  bool serves = false;
  bool busy = false;
  /// As the SMF has listed them at the last subscription, and as its events have said since.
  std::vector<MemberSession> sessions{};
};

class Nef final : public Function {
 public:
  Nef(const Config& config, const fsm::Host& host);

  const Config& config() const;
  Opt<ContextView> context(ContextId id) const;
  std::vector<ContextId> contexts() const;
  bool is_halted() const;
};

struct AfView {
  /// The first serves.
  std::vector<fsm::PeerId> nefs{};
  Details details{};
  bool busy = false;
  std::vector<MemberDetails> members{};
};

class Af final : public Function {
 public:
  Af(const AfConfig& config, const fsm::Host& host);

  const AfConfig& config() const;
  Opt<AfView> context(ContextId id) const;
  std::vector<ContextId> contexts() const;
};

/// It derives a group's policy from its subscription, and takes a NEF's authorisations. It has the
/// policy store of <n1n2/groups.h> too, and keeps that current.
class Pcf final : public Function {
 public:
  Pcf(const CoreConfig& config, const fsm::Host& host);
};

/// It lists NEFs, AMFs, SMFs and PCFs, and the functions of groups, so it serves as an NSSF too.
class Nrf final : public Function {
 public:
  Nrf(const ModelConfig& config, const fsm::Host& host);
};

/// It lists NEFs, tells AFs of them, and replaces one that becomes unavailable.
class Capif final : public Function {
 public:
  Capif(const ModelConfig& config, const fsm::Host& host);
};

/// A UDR or a UDSF.
class Storage final : public Function {
 public:
  Storage(const ModelConfig& config, const fsm::Host& host);

  /// Each record's owner and ID.
  std::vector<std::pair<fsm::PeerId, ContextId>> records() const;
};

/// It takes device triggers from NEFs, and gives each to its host once the UE is reachable.
class SmsCentre final : public Function {
 public:
  SmsCentre(const ModelConfig& config, const fsm::Host& host);
};

/// It makes the calls that `Invoke` gives it.
class Oam final : public Function {
 public:
  Oam(const ModelConfig& config, const fsm::Host& host);
};

/// Each before the machine's first input, and only to one that is not a shard. It names the first
/// wrong setting, and then leaves the machine as it was.
Status attach(amf::Amf& amf, const CoreConfig& config);
Status attach(smf::Smf& smf, const CoreConfig& config);
Status attach(udm::Udm& udm, const CoreConfig& config);

struct GroupView {
  GroupData data{};
  std::vector<Member> members{};
};

// These look at a Pcf, or at a machine that `attach` has been given.

/// The NEFs that get a context's events.
std::vector<fsm::PeerId> subscribers(const fsm::Machine& core, ContextId context);
std::vector<GroupView> provisioned_groups(const fsm::Machine& core);

/// The calls and waits that are not over, at any machine of this header. 0 at any other.
std::size_t open_calls(const fsm::Machine& machine);

}  // namespace n1n2::nef
