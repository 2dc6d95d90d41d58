// The model UDR or UDSF, and OAM, which has no duties beyond the calls that its host makes.
#include "run.h"

namespace n1n2::nef {
namespace detail {
namespace {

std::uint64_t place_of(fsm::PeerId owner, ContextId id) { return std::uint64_t{owner} << 32 | id; }
fsm::PeerId owner_of(std::uint64_t place) { return static_cast<fsm::PeerId>(place >> 32); }

class Store final : public Agent<Records<StoredContext>, ModelConfig> {
 public:
  using Agent::Agent;

  bool obey(Run& run, const fsm::Input& command) override {
    const auto* fault = command.as<FailStorage>();
    if (fault != nullptr) run.node().storage_fails = fault->failing;
    return fault != nullptr;
  }
  bool serve(Run& run, const Caller& caller, AnyValue request) override;
  std::span<const fsm::Procedure* const> procedures() const override { return {}; }
  std::unique_ptr<fsm::Feature> make_like() const override {
    return std::make_unique<Store>(config);
  }

 private:
  fsm::Contexts<StoredContext>& records() { return all<StoredContext>(); }
  Opt<Cause> put(fsm::PeerId owner, const NefContext& context);
  void move(std::uint64_t from, fsm::PeerId owner, fsm::PeerId origin);
  void fetch(Run& run, const Caller& caller, const FetchContexts& request);
};

Opt<Cause> Store::put(fsm::PeerId owner, const NefContext& context) {
  const std::uint64_t place = place_of(owner, context.holding.terms.context);
  const std::vector<std::uint8_t> packed = pack(fsm::trigger(context));
  if (packed.empty() ||
      (records().find(place) == nullptr && records().size() >= config.max_records))
    return Cause::storage_error;
  state().pool.assign(records().create(place).context, packed);
  return {};
}

void Store::move(std::uint64_t from, fsm::PeerId owner, fsm::PeerId origin) {
  const std::uint64_t to = place_of(owner, static_cast<ContextId>(from));
  StoredContext* record = records().find(from);
  if (record == nullptr || to == from) return;
  records().erase(to);
  records().create(to) = {to, origin, std::exchange(record->context, {})};
  records().erase(from);
}

void Store::fetch(Run& run, const Caller& caller, const FetchContexts& request) {
  std::vector<std::pair<ContextId, std::uint64_t>> places;
  for (const std::uint64_t place : records().ids()) {
    const auto id = static_cast<ContextId>(place);
    // The caller may have claimed it before, and lost the answer.
    const bool is_claimed = request.claim && owner_of(place) == caller.peer &&
                            records().find(place)->origin == request.owner &&
                            records().find(place_of(request.owner, id)) == nullptr;
    if (id > request.after && (owner_of(place) == request.owner || is_claimed))
      places.emplace_back(id, place);
  }
  std::ranges::sort(places);
  std::vector<NefContext> page;
  for (const auto& [id, place] : places) {
    if (request.scope.context != 0 && request.scope.context != id) continue;
    const auto* context =
        kept_as<NefContext>(state().pool, records().find(place)->context, run.step.arena);
    if (context == nullptr || !in_scope(request.scope, context->holding)) continue;
    if (page.size() == max_contexts_per_answer)
      return run.answer(caller, ContextsFound{page, true});
    page.push_back(*context);
    if (request.claim) move(place, caller.peer, request.owner);
  }
  run.answer(caller, ContextsFound{page});
}

bool Store::serve(Run& run, const Caller& caller, AnyValue request) {
  if (run.node().storage_fails) {
    run.refuse(caller, Cause::storage_error);
  } else if (const auto* store = request.as<StoreContext>()) {
    run.conclude(caller, put(caller.peer, store->context));
  } else if (const auto* drop = request.as<DropContext>()) {
    const std::uint64_t place = place_of(caller.peer, drop->context);
    if (drop->owner != 0) move(place, drop->owner, 0);
    records().erase(place);
    run.conclude(caller, {});
  } else if (const auto* fetching = request.as<FetchContexts>()) {
    fetch(run, caller, *fetching);
  } else {
    return false;
  }
  return true;
}

class Console final : public Agent<Records<>, ModelConfig> {
 public:
  using Agent::Agent;

  std::span<const fsm::Procedure* const> procedures() const override { return {}; }
  std::unique_ptr<fsm::Feature> make_like() const override {
    return std::make_unique<Console>(config);
  }
};

}  // namespace
}  // namespace detail

Storage::Storage(const ModelConfig& config, const fsm::Host& host) : Function("storage", host) {
  add_feature(std::make_unique<detail::Store>(config));
}

std::vector<std::pair<fsm::PeerId, ContextId>> Storage::records() const {
  std::vector<std::pair<fsm::PeerId, ContextId>> shown;
  const detail::Store& store = *fsm::find_feature<detail::Store>(*this);
  for (const std::uint64_t place : store.all<detail::StoredContext>().ids())
    shown.emplace_back(detail::owner_of(place), static_cast<ContextId>(place));
  return shown;
}

Oam::Oam(const ModelConfig& config, const fsm::Host& host) : Function("oam", host) {
  add_feature(std::make_unique<detail::Console>(config));
}

}  // namespace n1n2::nef
