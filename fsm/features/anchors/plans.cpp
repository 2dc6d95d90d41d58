// Whether a change can be made, what path it leads to, and what it leaves behind.
#include <algorithm>

#include <n1n2/packets.h>
#include <n1n2/reflect/algorithms.h>

#include "anchoring.h"
#include "packet_filters.h"

namespace n1n2::anchors::detail {
namespace {

using smf::detail::UeAddress;

/// Of an anchor that has expired or is lost. After them the session is released.
constexpr std::uint8_t max_failed_removals = 3;
/// So many advertisements can follow from one change.
constexpr std::size_t max_notices_per_change = 3;

/// As in the SMF's pools, each of n shards hands out every nth prefix.
Opt<Ipv6Address> allocate_prefix(const AnchorStep& scope, fsm::LinkId upf) {
  const Site site = site_of(scope.config, upf);
  smf::detail::AddressPools& pools = scope.core.addresses;
  if (site.prefix_count == 0) return pools.allocate_prefix(scope.session.data_network);
  const fsm::Shard& shard = scope.core.config.shard;
  const std::uint32_t share = (site.prefix_count + shard.count - 1 - shard.index) / shard.count;
  std::uint32_t& next = scope.records.table<PrefixCursor>().create(upf).next;
  for (std::uint32_t tried = 0; tried < share; ++tried) {
    const std::uint32_t place = next % share;
    next = place + 1;
    const UeAddress address = {
        .ipv6_prefix = smf::detail::prefix_of(smf::detail::prefix_number(site.first_prefix) +
                                              std::uint64_t{place} * shard.count + shard.index)};
    if (!pools.is_free(address)) continue;
    pools.take(address);
    return address.ipv6_prefix;
  }
  return {};
}

void free_prefix(const AnchorStep& scope, const Opt<Ipv6Address>& prefix) {
  const std::span<UeAddress> addresses = scope.core.pool.get(scope.session.addresses);
  const auto found = std::ranges::find(addresses, prefix, &UeAddress::ipv6_prefix);
  if (found == addresses.end()) return;
  scope.core.addresses.give_back(*found);
  scope.core.pool.erase(scope.session.addresses,
                        static_cast<std::size_t>(found - addresses.begin()));
}

void erase_anchor(const AnchorStep& scope, fsm::LinkId upf) {
  Anchor& anchor = *anchor_at(scope, upf);
  if (!scope.own.classified) free_prefix(scope, anchor.prefix);
  reflect::release(anchor, scope.pool());
  scope.pool().erase(scope.own.anchors, static_cast<std::size_t>(&anchor - scope.anchors().data()));
  if (scope.own.anchors.size > 1) return;
  Anchor& last = scope.anchors().front();
  scope.own.classified = false;
  scope.pool().free(last.filters);
}

Change& open(const AnchorStep& scope, ChangeKind kind, fsm::LinkId upf, const Path& after) {
  return scope.pool().make(scope.own.changing) = {
             .kind = kind, .upf = upf, .before = scope.own.path, .after = after};
}

const char* launch(AnchorStep& scope) {
  fsm::dispatch(change_procedure, scope.own.change, scope, fsm::trigger(ChangePlanned{}));
  return nullptr;
}

const char* objection_to_any(const AnchorStep& scope) {
  const Notices& notices = scope.own.notices;
  if (scope.own.changing || scope.own.lacks_intermediate) return "another change is under way";
  if (std::max(notices.advertisements.size, notices.by_nas.size) + max_notices_per_change >
      max_notices) {
    return "the UE has yet to be told too much else";
  }
  return nullptr;
}

Path path_with(const AnchorStep& scope, fsm::LinkId upf, const Opt<fsm::LinkId>& branch) {
  const Path& path = scope.own.path;
  return {.intermediate = path.intermediate,
          .branch = branch.value_or(path.branch.value_or(path.intermediate.value_or(upf)))};
}

const char* objection_to_adding(const AnchorStep& scope, fsm::LinkId upf, const Path& after,
                                bool classified) {
  const Path& path = scope.own.path;
  if (const char* reason = objection_to_any(scope)) return reason;
  if (scope.settings().roaming == Roaming::home_routed)
    return "the home operator does not permit another anchor";
  if (anchor_at(scope, upf) != nullptr) return "the session has an anchor at this UPF";
  if (scope.own.anchors.size >= max_anchors) return "the session has four anchors";
  if (scope.own.anchors.size > 1 && scope.own.classified != classified)
    return "a session has a branching point or a classifier, and not both";
  if (path.branch && path.branch != after.branch) return "the session branches at another UPF";
  if (path.intermediate == upf && after.branch != upf)
    return "an anchor at the intermediate UPF must branch there";
  if (!is_associated(scope.core, upf) || !is_associated(scope.core, *after.branch))
    return "the UPF is not associated";
  return nullptr;
}

Anchor& add_anchor(const AnchorStep& scope, fsm::LinkId upf) {
  std::uint8_t slot = 0;
  while (std::ranges::count(scope.anchors(), slot, &Anchor::slot) != 0) ++slot;
  return scope.pool().push_back(scope.own.anchors, {.upf = upf, .slot = slot});
}

const char* objection_to(const AnchorStep& scope, const AddAnchor& command) {
  const auto is_route = [](const packets::Prefix& route) {
    return packets::is_valid(route) && route.address.ipv6;
  };
  if (!smf::detail::has_ipv6(scope.session.type)) return "the session has no IPv6";
  if (!scope.own.supports_multihoming) return "the UE does not support multi-homing";
  if (!std::ranges::all_of(command.routes, is_route) ||
      !std::ranges::all_of(command.old_routes, is_route)) {
    return "a route is not a prefix of IPv6";
  }
  if (!command.replaces) return nullptr;
  const Anchor* old = anchor_at(scope, command.replaces->upf);
  if (old == nullptr || old->valid_seconds) return "there is no such anchor to replace";
  return old->ipv4 ? "the anchor has the session's IPv4 address" : nullptr;
}

const char* plan_removal(AnchorStep& scope, const RemoveAnchor& command, RemovalReason reason) {
  const Anchor& anchor = *anchor_at(scope, command.upf);
  Path after = scope.own.path;
  if (scope.own.anchors.size == 2 && !command.keep_branching_point) {
    if (after.intermediate == after.branch) after.intermediate.reset();
    after.branch.reset();
  }
  Change& change = open(scope, ChangeKind::remove, command.upf, after);
  change.reason = reason;
  // A UE that has been told when its prefix ends needs no other word (TS 23.502 §4.3.5.3 step 16).
  const auto is_untold = [&](const Notice& notice) {
    return notice.retires == anchor.prefix ||
           (notice.kind == NoticeKind::retirement && notice.prefix == anchor.prefix);
  };
  const std::span<const Notice> waiting = scope.pool().get(scope.own.notices.advertisements);
  const bool knows = (anchor.expired && std::ranges::none_of(waiting, is_untold)) ||
                     (reason != RemovalReason::requested && anchor.failed_removals != 0);
  if (scope.own.classified || knows) return launch(scope);
  const Draft withdrawal = {.notice = {.kind = NoticeKind::withdrawal, .prefix = anchor.prefix},
                            .block = command.block.value_or({})};
  const char* fault =
      post(scope, change.notices.advertisements, HintCarrier::advertisement, withdrawal);
  if (fault == nullptr) return launch(scope);
  reflect::release(scope.own.changing, scope.pool());
  return fault;
}

void tell_pcf(const AnchorStep& scope, const Opt<Ipv6Address>& prefix, bool allocated) {
  if (scope.config.pcf == 0 || !prefix) return;
  smf::detail::OpenCall call;
  open_call(scope, call);
  send_call(scope, call, scope.config.pcf,
            PrefixChanged{.supi = scope.session.supi,
                          .pdu_session_id = scope.five_gs().pdu_session_id,
                          .prefix = *prefix,
                          .allocated = allocated});
}

void conclude_addition(const AnchorStep& scope, Change& change, const Opt<Ipv6Address>& prefix) {
  if (!change.old_routes.empty()) oldest_anchor(scope)->routes = change.old_routes;
  if (Anchor* old = change.replaces ? anchor_at(scope, change.replaces->upf) : nullptr) {
    old->valid_seconds = change.replaces->valid_seconds;
    old->expiry.start(scope.step.now,
                      fsm::seconds(*old->valid_seconds) + scope.core.config.paging_guard);
  }
  scope.own.has_p_cscf = scope.own.has_p_cscf || change.supplies_p_cscf;
  publish(scope, change.notices);
  tell_pcf(scope, prefix, true);
  scope.report(AnchorAdded{.upf = change.upf, .prefix = prefix});
}

// The prefix has been withdrawn, so the UE needs it again.
void keep_anchor(const AnchorStep& scope, Anchor& anchor) {
  if (anchor.lost || anchor.expired) {
    if (++anchor.failed_removals >= max_failed_removals) smf::detail::give_up_on_upf(scope);
    return;
  }
  if (scope.own.classified || anchor.valid_seconds) return;
  // Beside the session's first prefix, a marker without a scope would be for all later ones.
  post(scope, scope.own.notices.advertisements, HintCarrier::advertisement,
       {.notice = {.kind = NoticeKind::prefix, .prefix = anchor.prefix},
        .block = {.scope = packets::network_of(*anchor.prefix), .marker = true}});
}

}  // namespace

const char* obey(AnchorStep& scope, const AddAnchor& command) {
  const Path after = path_with(scope, command.upf, command.branching_point);
  if (const char* reason = objection_to(scope, command)) return reason;
  if (const char* reason = objection_to_adding(scope, command.upf, after, false)) return reason;
  const Opt<Ipv6Address> prefix = allocate_prefix(scope, command.upf);
  if (!prefix) return "no prefix is free";
  scope.core.pool.push_back(scope.session.addresses, {.ipv6_prefix = prefix});
  Change& change = open(scope, ChangeKind::add, command.upf, after);
  if (const char* reason = plan_notices(scope, command, *prefix)) {
    free_prefix(scope, prefix);
    reflect::release(scope.own.changing, scope.pool());
    return reason;
  }
  change.restates = !change.before.branch && after.branch == after.intermediate;
  change.old_routes = command.old_routes;
  change.replaces = command.replaces;
  Anchor& anchor = add_anchor(scope, command.upf);
  anchor.prefix = prefix;
  anchor.routes = command.routes;
  return launch(scope);
}

const char* obey(AnchorStep& scope, const AddClassifiedAnchor& command) {
  const Path after = path_with(scope, command.upf, command.classifier);
  if (const char* reason = objection_to_adding(scope, command.upf, after, true)) return reason;
  if (scope.session.type == nas5gs::PduSessionType::unstructured)
    return "unstructured data cannot be classified";
  if (command.filters.empty() || command.filters.size() > max_classifier_filters)
    return "there must be 1 to 15 filters";
  List<nas5gs::PacketFilter> filters = command.filters;
  std::uint8_t id = 0;
  for (nas5gs::PacketFilter& filter : filters.edit(scope.step.arena)) {
    filter.direction = nas5gs::PacketFilterDirection::uplink;
    filter.id = ++id;
    if (!smf::detail::can_enforce(filter, scope.session.type))
      return "a filter does not suit the session, or PFCP cannot state it";
  }
  const Bytes wire = encode_filters(filters, scope.step.arena);
  if (wire.empty()) return "the filters cannot be encoded";
  open(scope, ChangeKind::add, command.upf, after);
  scope.own.classified = true;
  Anchor& anchor = add_anchor(scope, command.upf);
  anchor.ipv4 = scope.anchors().front().ipv4;
  anchor.prefix = scope.anchors().front().prefix;
  scope.pool().assign(anchor.filters, wire);
  return launch(scope);
}

const char* obey(AnchorStep& scope, const RemoveAnchor& command) {
  const Anchor* anchor = anchor_at(scope, command.upf);
  const auto stays = [&](const Anchor& other) {
    return &other != anchor && !other.lost && !other.valid_seconds;
  };
  if (const char* reason = objection_to_any(scope)) return reason;
  if (anchor == nullptr) return "the session has no anchor at this UPF";
  if (std::ranges::none_of(scope.anchors(), stays)) return "no other anchor would last";
  if (anchor->ipv4 && !scope.own.classified) return "the anchor has the session's IPv4 address";
  return plan_removal(scope, command, RemovalReason::requested);
}

void plan_own_change(AnchorStep& scope) {
  if (scope.own.changing) return;
  if (std::exchange(scope.own.lacks_intermediate, false)) {
    const Opt<fsm::LinkId> upf = scope.settings().intermediate_upf;
    if (!upf || !is_associated(scope.core, *upf) || anchor_at(scope, *upf) != nullptr) return;
    open(scope, ChangeKind::insert_intermediate, *upf, {.intermediate = upf});
    launch(scope);
    return;
  }
  const std::span<const Anchor> anchors = scope.anchors();
  const auto is_over = [](const Anchor& anchor) { return anchor.lost || anchor.expired; };
  const auto over = std::ranges::find_if(anchors, is_over);
  if (over == anchors.end()) return;
  if (std::ranges::all_of(anchors, is_over)) return smf::detail::give_up_on_upf(scope);
  plan_removal(scope, {.upf = over->upf},
               over->lost ? RemovalReason::upf_lost : RemovalReason::expired);
}

void conclude(const AnchorStep& scope) {
  Change& change = scope.change();
  Anchor* anchor = anchor_at(scope, change.upf);
  const Opt<Ipv6Address> prefix =
      anchor != nullptr && !scope.own.classified ? anchor->prefix : Opt<Ipv6Address>();
  if (change.failure) {
    if (change.kind == ChangeKind::add) erase_anchor(scope, change.upf);
    if (change.kind == ChangeKind::remove) keep_anchor(scope, *anchor);
    scope.report(
        AnchorChangeFailed{.kind = change.kind, .upf = change.upf, .reason = *change.failure});
  } else if (change.kind == ChangeKind::add) {
    conclude_addition(scope, change, prefix);
  } else if (change.kind == ChangeKind::remove) {
    erase_anchor(scope, change.upf);
    tell_pcf(scope, prefix, false);
    scope.report(AnchorRemoved{.upf = change.upf, .prefix = prefix, .reason = change.reason});
  } else {
    scope.report(IntermediateInserted{.upf = change.upf});
  }
  reflect::release(scope.own.changing, scope.pool());
}

}  // namespace n1n2::anchors::detail
