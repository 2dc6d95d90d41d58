// An AF's side of network exposure.
#pragma once

#include "run.h"

namespace n1n2::nef::detail {

class Application final : public Agent<Records<AttachedContext>, AfConfig> {
 public:
  using Agent::Agent;

  bool obey(Run& run, const fsm::Input& input) override;
  bool serve(Run& run, const Caller& caller, AnyValue request) override;
  bool deliver(Run& run, const Owner& owner, AnyValue trigger) override;

  std::span<const fsm::Procedure* const> procedures() const override;
  std::unique_ptr<fsm::Feature> make_like() const override {
    return std::make_unique<Application>(config);
  }

 private:
  fsm::Contexts<AttachedContext>& contexts() { return all<AttachedContext>(); }
  Opt<Cause> obstacle(const Terms& terms);
  void command(Run& run, ContextId id, const fsm::Input& command);
  void take_event(Run& run, const Caller& caller, const NotifyAf& notice);
  void take_news(Run& run, const NefEvent& news);
  Opt<Cause> update(Run& run, const Caller& caller, const UpdateAfContext& request);
  bool serve_partner(Run& run, const Caller& caller, AnyValue request);
};

using AfStep = Scoped<Application, AttachedContext>;

extern const fsm::Procedure nef_link;
extern const fsm::Procedure reselection;

inline bool has_leg(const AttachedContext& context, fsm::PeerId nef) {
  return std::ranges::find(context.legs, nef, &Leg::nef) != context.legs.end();
}

inline fsm::PeerId serving_nef(const AttachedContext& context) {
  return context.legs.empty() ? 0 : context.legs[0].nef;
}

inline AfContext exported(const AttachedContext& context, const Pool& pool) {
  return {context.terms,
          context.details,
          serving_nef(context),
          context.term,
          listed(pool, context.seen),
          listed(pool, context.members)};
}

}  // namespace n1n2::nef::detail
