// Which UPF plays which part in a session, and which of them it can do without.
#include <algorithm>

#include "anchoring.h"

namespace n1n2::anchors::detail {
namespace {

template <class Item, class Test>
Item* first(std::span<Item> items, const Test& test) {
  const auto found = std::ranges::find_if(items, test);
  return found != items.end() ? &*found : nullptr;
}

/// Null unless a change has been made, and may yet be undone.
Change* change_on_trial(const AnchorStep& scope) {
  const ChangeState state = scope.own.change;
  const bool is_open = state == ChangeState::configuring || state == ChangeState::switching_gnb;
  return is_open && !scope.change().undoing ? &scope.change() : nullptr;
}

// An address that several anchors share is routed to the oldest, and IPv4 has no multi-homing.
bool is_dispensable(const AnchorStep& scope, const Anchor& anchor) {
  if (scope.own.classified ? &anchor == scope.anchors().data() : anchor.ipv4.has_value())
    return false;
  const Change* change = scope.pool().get(scope.own.changing);
  return std::ranges::any_of(scope.anchors(), [&](const Anchor& other) {
    return &other != &anchor && !other.lost && (change == nullptr || change->upf != other.upf);
  });
}

}  // namespace

Anchor* anchor_at(const AnchorStep& scope, fsm::LinkId upf) {
  return first(scope.anchors(), [&](const Anchor& anchor) { return anchor.upf == upf; });
}

Anchor* anchor_of(const AnchorStep& scope, const Opt<Ipv6Address>& prefix) {
  return first(scope.anchors(), [&](const Anchor& anchor) {
    return anchor.in_path && !anchor.lost && prefix && anchor.prefix == prefix;
  });
}

Anchor* oldest_anchor(const AnchorStep& scope) {
  return first(scope.anchors(), [](const Anchor& anchor) { return anchor.in_path; });
}

Station* station_at(const AnchorStep& scope, fsm::LinkId upf) {
  return first(scope.pool().get(scope.own.stations),
               [&](const Station& station) { return station.upf == upf; });
}

Leg* leg_at(const AnchorStep& scope, fsm::LinkId upf) {
  return smf::detail::leg_at(scope.core, &scope.plane(), upf);
}

bool is_on(const Path& path, fsm::LinkId upf) {
  return path.intermediate == upf || path.branch == upf;
}

bool is_in_use(const AnchorStep& scope, fsm::LinkId upf) {
  const Anchor* anchor = anchor_at(scope, upf);
  return is_on(scope.own.path, upf) || (anchor != nullptr && anchor->in_path);
}

Opt<fsm::LinkId> parent_of(const Path& path, fsm::LinkId upf) {
  if (path.intermediate == upf) return {};
  return path.branch && path.branch != upf ? path.branch : path.intermediate;
}

fsm::LinkId access_upf(const AnchorStep& scope) {
  const Path& path = scope.own.path;
  return path.intermediate.value_or(path.branch.value_or(oldest_anchor(scope)->upf));
}

bool is_quiet(const AnchorStep& scope) {
  return scope.five_gs().updates.empty() && smf::detail::is_settled(scope);
}

bool do_without(const AnchorStep& scope, fsm::LinkId upf) {
  Anchor* anchor = anchor_at(scope, upf);
  Change* change = change_on_trial(scope);
  if (change != nullptr && is_on(change->before, upf)) return false;
  const bool is_new =
      change != nullptr &&
      (anchor == nullptr || (change->kind == ChangeKind::add && change->upf == upf));
  if (is_new) {
    change->failure = ChangeFailure::upf_lost;
    return true;
  }
  if (change == nullptr && !is_in_use(scope, upf)) return true;
  if (is_on(scope.own.path, upf) || !is_dispensable(scope, *anchor)) return false;
  anchor->lost = true;
  return true;
}

}  // namespace n1n2::anchors::detail
