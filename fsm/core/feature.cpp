// How a machine runs its features, and counts their state as its own.
#include <algorithm>

#include <n1n2/fsm/feature.h>

namespace n1n2::fsm {
namespace {

void consider_all(Opt<Time>& earliest, reflect::Ref value) {
  using reflect::Kind;
  if (&value.type() == &reflect::type_of<Timer>()) {
    consider(earliest, *static_cast<const Timer*>(value.address()));
  } else if (value.kind() == Kind::record || value.kind() == Kind::choice) {
    for (const reflect::Field& field : value.type().fields) {
      if (const reflect::Ref member = value.member(field)) consider_all(earliest, member);
    }
  } else if (value.kind() == Kind::list) {
    for (std::size_t i = 0; i < value.size(); ++i) consider_all(earliest, value[i]);
  }
}

}  // namespace

Opt<Time> earliest_timer(reflect::Ref record) {
  Opt<Time> earliest;
  consider_all(earliest, record);
  return earliest;
}

bool Step::offer_to_features(const Output& output) {
  return any_feature<Feature>(*this,
                              [&](Feature& feature) { return feature.on_send(*this, output); });
}

void Machine::add_feature(std::unique_ptr<Feature> feature) {
  if (workspace_.features.empty()) {
    const std::span<const Procedure* const> own = procedures();
    all_procedures_.assign(own.begin(), own.end());
  }
  for (const Procedure* procedure : feature->procedures()) all_procedures_.push_back(procedure);
  feature->machine_ = this;
  add_hooks(*feature);
  workspace_.features.push_back(std::move(feature));
}

void Machine::run_with_features(Step& step, const Input& input, const Outbox& outbox) {
  const std::size_t first = outbox.size();
  const bool is_tick = input.as<Tick>() != nullptr;
  const bool is_taken = any_feature<Feature>(
      step, [&](Feature& feature) { return feature.on_input(step, input) && !is_tick; });
  if (!is_taken) run(step, input);
  each_feature<Feature>(step, [&](Feature& feature) { feature.on_done(step); });
  for (std::size_t i = first, end = outbox.size(); i < end; ++i) {
    // What a feature emits may move the outbox's list, but not what that points to.
    const Output output = outbox[i];
    each_feature<Feature>(step, [&](Feature& feature) { feature.on_output(step, output); });
  }
}

Opt<Time> Machine::earliest_with_features(Opt<Time> own) const {
  for (const auto& feature : features()) own = earlier(own, feature->next_deadline());
  return own;
}

void Machine::save_features(const std::function<void(reflect::Ref)>& visit) const {
  for (const auto& feature : features()) feature->save(visit);
}

std::optional<Status> Machine::load_into_feature(reflect::Ref record) {
  for (const auto& feature : features()) {
    if (std::ranges::count(feature->tables(), &record.type(), &Persistence::Table::type) != 0)
      return feature->load(record);
  }
  return {};
}

}  // namespace n1n2::fsm
