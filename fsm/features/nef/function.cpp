// The machine around a function that is no feature of another role.
#include "run.h"

namespace n1n2::nef {

/// All of the state is the features', which fsm::Persistence restores itself.
class Function::Restorer final : public fsm::Persistence {
 public:
  explicit Restorer(std::string_view role) : role_(role) {}

  std::string_view role() const override { return role_; }
  std::span<const Table> tables() const override { return {}; }

 private:
  static Error only_whole() {
    return Error(ErrorCode::unsupported, "this role is saved and restored only as a whole");
  }

  Status save_role_ue(const Machine& /*machine*/, const Supi& /*supi*/,
                      const Visit& /*visit*/) const override {
    return only_whole();
  }
  fsm::saved::Settings settings_of(const Machine& /*machine*/) const override { return {}; }
  std::unique_ptr<Machine> make_like(const Machine& /*machine*/,
                                     const fsm::Host& host) const override {
    return std::unique_ptr<Machine>(new Function(role_, host));
  }
  Status check_whole(const Machine& /*loaded*/) const override { return {}; }
  void replace(fsm::Step& /*step*/, Machine& /*machine*/, Machine& /*loaded*/,
               const Opt<fsm::Leap>& /*leap*/, bool /*links_lost*/) const override {}
  Status add_ue(fsm::Step& /*step*/, Machine& /*machine*/, Machine& /*loaded*/,
                const Supi& /*supi*/, const Opt<fsm::Leap>& /*leap*/,
                bool /*links_lost*/) const override {
    return only_whole();
  }

  std::string_view role_;
};

Function::Function(std::string_view role, const fsm::Host& host)
    : Machine(host), restorer_(std::make_unique<Restorer>(role)) {}

Function::~Function() = default;

void Function::run(fsm::Step& step, const fsm::Input& input) {
  if (input.as<fsm::Tick>() == nullptr) step.unclaimed({}, input);
}

Opt<fsm::Time> Function::next_deadline() const { return with_features(Opt<fsm::Time>()); }

void Function::save(const std::function<void(reflect::Ref)>& visit) const { save_features(visit); }

Status Function::load(reflect::Ref record) {
  return load_into_feature(record).value_or(
      Error(ErrorCode::invalid_argument, "this function has no such record"));
}

const fsm::Persistence* Function::persistence() const { return restorer_.get(); }

std::span<const fsm::Procedure* const> Function::procedures() const {
  return with_features(std::span<const fsm::Procedure* const>());
}

std::size_t open_calls(const fsm::Machine& machine) {
  const auto* duties = fsm::find_feature<detail::Duties>(machine);
  return duties != nullptr ? duties->open_calls() : 0;
}

}  // namespace n1n2::nef
