// NG Reset, from the AMF and from the gNB.
#include <algorithm>

#include "node.h"

namespace n1n2::gnb::detail {
namespace {

using enum ResetState;
using Item = ngap::UeAssociatedLogicalNgConnectionItem;

/// The connections that may await the acknowledgement of a partial reset.
constexpr std::size_t max_reset_items = 4096;

void obey(LinkStep& scope, const ngap::NgReset& reset);
ResetState start(LinkStep& scope, const Reset& command);
ResetState disown(LinkStep& scope, const Orphaned& orphan);
ResetState finish(LinkStep& scope, const ngap::NgResetAcknowledge& acknowledge);
ResetState repeat(LinkStep& scope, const ResetExpiry& expiry);
template <class Trigger>
ResetState abandon(LinkStep& scope, const Trigger& trigger);

constexpr fsm::Row rows[] = {
    fsm::row<obey>({idle, partial, whole}),
    fsm::row<start>({idle, partial, whole}, {idle, partial, whole}),
    fsm::row<disown>({idle, partial}, {partial}),
    fsm::row<finish>({partial, whole}, {idle, partial, whole}),
    fsm::row<repeat>({partial, whole}, {idle, partial, whole}),
    fsm::row<abandon<fsm::LinkUp>>({partial, whole}, {idle}),
    fsm::row<abandon<fsm::LinkDown>>({partial, whole}, {idle}),
};

// The answer names every item, known or not, and also when two resets cross (§8.7.4.2.1, §8.7.4.4).
void obey(LinkStep& scope, const ngap::NgReset& reset) {
  ngap::NgResetAcknowledge acknowledge = {.criticality_diagnostics = scope.diagnostics};
  if (const auto* items = reset.reset_type.as_part_of_ng_interface()) {
    for (const Item& item : *items)
      release_named(scope, {item.amf_ue_ngap_id, item.ran_ue_ngap_id}, ReleaseOrigin::reset);
    acknowledge.ue_associated_logical_ng_connection_list = *items;
  } else if (reset.reset_type.as_ng_interface() != nullptr) {
    release_all(scope, ReleaseOrigin::reset);
  } else {
    return scope.send(ngap::ErrorIndication{
        .cause = to_cause(ngap::CauseProtocol::abstract_syntax_error_reject)});
  }
  scope.send(acknowledge);
}

/// A partial reset names the pending items from `first` on.
ResetState send(LinkStep& scope, ResetState extent, std::size_t first = 0) {
  const std::span<const ResetItem> pending =
      scope.node.pool.get(scope.link.reset_items).subspan(first);
  const std::span<Item> items = scope.step.arena.make_list<Item>(pending.size());
  for (std::size_t i = 0; i < items.size(); ++i) items[i] = {pending[i].amf_id, pending[i].ran_id};
  const List<Item> list = items;
  scope.send(ngap::NgReset{
      .cause = ngap::Cause::misc(ngap::CauseMisc::unspecified),
      .reset_type = extent == whole ? ngap::ResetType::ng_interface(ngap::ResetAll::reset_all)
                                    : ngap::ResetType::part_of_ng_interface(list)});
  scope.link.reset_timer.restart(scope.step.now, scope.node.config.repeat.timeout);
  return extent;
}

/// Sends only what is new. A reset that is pending takes it in, and counts its repeats anew.
ResetState begin(LinkStep& scope, ResetState extent, std::size_t first_new = 0) {
  scope.link.reset_timer.stop();
  return send(scope, extent, first_new);
}

const char* bar_to_reset(const LinkStep& scope, const Reset& command) {
  if (scope.link.state != LinkState::ready) return "NG Setup has not succeeded";
  if (!command.ues.empty() && command.ues.size() + scope.link.reset_items.size > max_reset_items)
    return "a partial reset names at most 4096 UEs";
  for (const fsm::PeerId peer : command.ues) {
    const UeContext* ue = scope.node.ue_of(peer);
    if (ue == nullptr || ue->link != scope.link.id) return "a UE has no connection on this link";
  }
  return nullptr;
}

ResetState start(LinkStep& scope, const Reset& command) {
  Node& node = scope.node;
  if (const char* reason = bar_to_reset(scope, command)) {
    scope.step.refuse({}, fsm::trigger(command), reason);
    return scope.link.reset;
  }
  if (command.ues.empty()) {
    release_all(scope, ReleaseOrigin::reset);
    node.pool.free(scope.link.reset_items);
    return begin(scope, whole);
  }
  const std::size_t first_new = scope.link.reset_items.size;
  for (const fsm::PeerId peer : command.ues) {
    const UeContext* ue = node.ue_of(peer);
    if (ue == nullptr) continue;  // It was named twice.
    node.pool.push_back(scope.link.reset_items, {ue->amf_id, ue->id});
    release_named(scope, {.ran = ue->id}, ReleaseOrigin::reset);
  }
  return begin(scope, partial, first_new);
}

ResetState disown(LinkStep& scope, const Orphaned& orphan) {
  Pool& pool = scope.node.pool;
  // The oldest has been sent at least once.
  if (scope.link.reset_items.size == max_reset_items) pool.erase(scope.link.reset_items, 0);
  pool.push_back(scope.link.reset_items, {.ran_id = orphan.ran_id});
  return begin(scope, partial, scope.link.reset_items.size - 1);
}

ResetState end(LinkStep& scope, bool acknowledged) {
  scope.node.pool.free(scope.link.reset_items);
  scope.link.reset_timer.stop();
  scope.step.emit(ResetEnded{scope.link.id, acknowledged});
  return idle;
}

// It may answer an earlier reset, so it counts only for what it names.
ResetState finish(LinkStep& scope, const ngap::NgResetAcknowledge& acknowledge) {
  const Opt<List<Item>>& items = acknowledge.ue_associated_logical_ng_connection_list;
  if (scope.link.reset == whole) return items ? whole : end(scope, true);
  Pool& pool = scope.node.pool;
  for (const Item& item : items.value_or({})) {
    const std::span<ResetItem> pending = pool.get(scope.link.reset_items);
    const auto found = std::ranges::find_if(
        pending, [&](const ResetItem& each) { return item.ran_ue_ngap_id == each.ran_id; });
    if (found != pending.end()) pool.erase(scope.link.reset_items, found - pending.begin());
  }
  return scope.link.reset_items.empty() ? end(scope, true) : partial;
}

ResetState repeat(LinkStep& scope, const ResetExpiry& /*expiry*/) {
  if (scope.link.reset_timer.expiries > scope.node.config.repeat.retries) return end(scope, false);
  return send(scope, scope.link.reset);
}

template <class Trigger>
ResetState abandon(LinkStep& scope, const Trigger& /*trigger*/) {
  return end(scope, false);
}

}  // namespace

constexpr fsm::Procedure ng_reset =
    fsm::procedure<ResetState>("NG Reset", "TS 38.413 §8.7.4", rows);

}  // namespace n1n2::gnb::detail
