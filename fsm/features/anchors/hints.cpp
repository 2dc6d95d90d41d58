// What a UE is told about its prefixes, and the modification that carries it by NAS.
#include <algorithm>
#include <string_view>

#include <n1n2/address_policy.h>
#include <n1n2/reflect/algorithms.h>

#include "anchoring.h"

namespace n1n2::anchors {
namespace detail {
namespace {

using State = HintState;
using enum HintState;
using address_policy::Block;
using address_policy::Directive;
using nas5gs::DownlinkPcoItem;

State command(AnchorStep& scope, const Turn& signal);
State check_end(AnchorStep& scope, const Turn& signal);

constexpr fsm::Row rows[] = {
    fsm::row<command>({idle}, {commanding, idle}),
    fsm::row<check_end>({commanding}, {commanding, idle}),
};

constexpr std::uint8_t signalling_5qi = 5;
constexpr std::uint16_t sip_port = 5060;
/// What a PCO container holds after its PLMN.
constexpr std::size_t max_container_octets = 252;
/// So that an advertisement fits the least MTU of IPv6.
constexpr std::size_t max_option_octets = 750;

template <class Item, class Number>
Number lowest_free(List<Item> items, Number Item::* number, Number from) {
  while (std::ranges::count(items, from, number) != 0) ++from;
  return from;
}

/// A UE that has such a flow is told of it again.
smf::QosChange signalling_flow(const AnchorStep& scope) {
  Arena& arena = scope.step.arena;
  const Qos qos = scope.qos();
  smf::QosChange change;
  const auto* known = std::ranges::find(qos.flows, signalling_5qi, &smf::QosFlow::five_qi);
  if (known != qos.flows.end()) {
    scope.five_gs().ue_doubt.parts.flows |= smf::detail::bit(known->qfi);
    return change;
  }
  const std::uint8_t qfi =
      lowest_free<smf::QosFlow, std::uint8_t>(qos.flows, &smf::QosFlow::qfi, 1);
  const nas5gs::PacketFilter sip = {
      .direction = nas5gs::PacketFilterDirection::bidirectional,
      .id = 1,
      .components = arena.list({nas5gs::PacketFilterComponent::remote_port(sip_port)})};
  change.flows.append(arena, {.qfi = qfi,
                              .five_qi = signalling_5qi,
                              .arp_priority_level = qos.flows.front().arp_priority_level});
  change.rules.append(
      arena, {.id = lowest_free<smf::QosRule, std::uint8_t>(qos.rules, &smf::QosRule::id, 2),
              .precedence =
                  lowest_free<smf::QosRule, std::uint8_t>(qos.rules, &smf::QosRule::precedence, 1),
              .qfi = qfi,
              .packet_filters = arena.list({sip})});
  return change;
}

// The SMF's own procedure does the rest: T3591, paging, and the collisions.
State command(AnchorStep& scope, const Turn& /*signal*/) {
  const Notices& notices = scope.own.notices;
  if (notices.by_nas.empty() || scope.five_gs().modifying || !is_quiet(scope)) return idle;
  const Notice& notice = scope.pool().get(notices.by_nas).front();
  if (notice.waits && !notices.advertisements.empty()) return idle;
  smf::ModifySession modification;
  if (notice.signalling_qos) modification.change = signalling_flow(scope);
  tell(scope, smf::detail::Part::modification, modification);
  return commanding;
}

State check_end(AnchorStep& scope, const Turn& /*signal*/) {
  if (scope.five_gs().modifying) return commanding;
  pop(scope, scope.own.notices.by_nas);
  scope.step.raise(smf::detail::SessionTouched{.session = scope.session.id});
  return idle;
}

bool is_empty(const Block& block) { return equal(block, Block{}); }

DownlinkPcoItem container_of(const AnchorStep& scope, Bytes block) {
  const address_policy::Carriers& carriers = scope.config.carriers;
  return DownlinkPcoItem::operator_specific(
      {.id = carriers.pco_container, .plmn = carriers.plmn, .contents = block});
}

/// All that is said of an added prefix but its marker. A P-CSCF is in the notice.
Draft hints_for(const AnchorStep& scope, const AddAnchor& command) {
  const HintPolicy& policy = scope.settings().hints;
  const Site site = site_of(scope.config, command.upf);
  Draft draft = {.block = command.block.value_or({})};
  Block& block = draft.block;
  draft.notice.p_cscf = std::exchange(block.p_cscf, {});
  if (!block.anchor) block.anchor = site.kind;
  if (command.replaces) return draft;
  const Opt<Ipv6Address> known = site.p_cscf ? site.p_cscf : scope.settings().p_cscf;
  const bool offers = offers_p_cscf(policy, {.supplied = scope.own.has_p_cscf,
                                             .known = known.has_value(),
                                             .reaches_ims = site.reaches_ims});
  if (offers && !draft.notice.p_cscf) draft.notice.p_cscf = known;
  if (policy.directive && !block.directive)
    block.directive = offers ? Directive::register_address : Directive::skip;
  if (!block.mode) block.mode = policy.mode;
  draft.notice.signalling_qos = policy.signalling_qos;
  return draft;
}

/// The advertisements that follow that of an added prefix (TS 23.502 §4.3.5.3 step 14, and
/// §4.3.5.4 step 8).
void plan_old_prefix(const AnchorStep& scope, const AddAnchor& command, const Ipv6Address& prefix,
                     List<Draft>& drafts) {
  Arena& arena = scope.step.arena;
  if (command.replaces && !command.replaces->combined) {
    Draft retirement = {.notice = {.kind = NoticeKind::retirement,
                                   .prefix = anchor_at(scope, command.replaces->upf)->prefix},
                        .block = {.directive = command.replaces->directive}};
    if (retirement.block.directive) retirement.block.scope = packets::network_of(prefix);
    drafts.append(arena, retirement);
  } else if (!command.replaces && !command.old_routes.empty()) {
    drafts.append(arena,
                  {.notice = {.kind = NoticeKind::routes, .prefix = oldest_anchor(scope)->prefix}});
  }
}

}  // namespace

constexpr fsm::Procedure hint_procedure =
    fsm::procedure<State>("Hints by NAS", "TS 24.501 §6.3.2.2", rows);

bool has_private_carriers(const AnchorStep& scope) {
  const auto& chosen = scope.config.carrier_supis;
  const auto digits = scope.session.supi.digits();
  const auto names_ue = [&](const auto& start) {
    return std::ranges::mismatch(start, digits).in1 == start.end();
  };
  return scope.config.carriers.enabled && (chosen.empty() || std::ranges::any_of(chosen, names_ue));
}

const char* post(const AnchorStep& scope, Pooled<Notice>& queue, HintCarrier carrier,
                 const Draft& draft) {
  Notice notice = draft.notice;
  if (queue.size >= max_notices) return "the UE has yet to be told too much else";
  if (has_private_carriers(scope) && !is_empty(draft.block)) {
    const Result<Bytes> wire = address_policy::write_block(draft.block, scope.step.arena);
    if (!wire) return "the block has a value that is not valid";
    if (wire->size() > (carrier == HintCarrier::nas ? max_container_octets : max_option_octets))
      return "the block is too long for its carrier";
    scope.pool().assign(notice.block, *wire);
  }
  scope.pool().push_back(queue, notice);
  return nullptr;
}

void pop(const AnchorStep& scope, Pooled<Notice>& queue) {
  reflect::release(scope.pool().get(queue).front(), scope.pool());
  scope.pool().erase(queue, 0);
}

void publish(const AnchorStep& scope, Notices& planned) {
  for (const auto queue : {&Notices::advertisements, &Notices::by_nas}) {
    for (std::size_t i = 0; i < (planned.*queue).size; ++i)
      scope.pool().push_back(scope.own.notices.*queue, scope.pool().get(planned.*queue)[i]);
    scope.pool().free(planned.*queue);
  }
}

const char* plan_notices(const AnchorStep& scope, const AddAnchor& command,
                         const Ipv6Address& prefix) {
  Arena& arena = scope.step.arena;
  const HintPolicy policy = command.replaces ? HintPolicy{} : scope.settings().hints;
  Draft by_nas = hints_for(scope, command);
  scope.change().supplies_p_cscf = by_nas.notice.p_cscf.has_value();
  Draft main = {.notice = {.kind = NoticeKind::prefix, .prefix = prefix}};
  Draft apart;
  if (!has_private_carriers(scope)) {
    by_nas.block = {};
  } else if (policy.carrier == HintCarrier::advertisement) {
    Block& block = policy.timing == HintTiming::with_prefix ? main.block : apart.block;
    block = std::exchange(by_nas.block, {});
    block.p_cscf = std::exchange(by_nas.notice.p_cscf, {});
  }
  for (Block* block : {&by_nas.block, &apart.block}) {
    if (!is_empty(*block) && !block->scope) block->scope = packets::network_of(prefix);
  }
  main.block.marker = command.marker && !command.replaces;
  if (command.replaces && command.replaces->combined) {
    main.notice.retires = anchor_at(scope, command.replaces->upf)->prefix;
    if (command.replaces->directive) main.block.directive = command.replaces->directive;
  }
  main.notice.waits = policy.timing == HintTiming::before_prefix;
  by_nas.notice.waits = policy.timing == HintTiming::after_prefix;

  List<Draft> drafts;
  if (!is_empty(apart.block) && main.notice.waits) drafts.append(arena, apart);
  drafts.append(arena, main);
  if (!is_empty(apart.block) && !main.notice.waits) drafts.append(arena, apart);
  plan_old_prefix(scope, command, prefix, drafts);
  Notices& notices = scope.change().notices;
  for (const Draft& draft : drafts) {
    if (const char* reason = post(scope, notices.advertisements, HintCarrier::advertisement, draft))
      return reason;
  }
  const bool uses_nas =
      !is_empty(by_nas.block) || by_nas.notice.p_cscf || by_nas.notice.signalling_qos;
  return uses_nas ? post(scope, notices.by_nas, HintCarrier::nas, by_nas) : nullptr;
}

const char* obey(AnchorStep& scope, const SendHints& command) {
  const bool by_nas = command.carrier == HintCarrier::nas;
  Draft draft = {.notice = {.p_cscf = command.p_cscf, .signalling_qos = command.signalling_qos},
                 .block = command.block.value_or({})};
  if (!by_nas && command.p_cscf) draft.block.p_cscf = std::exchange(draft.notice.p_cscf, {});
  if (!by_nas && (command.signalling_qos || !oldest_anchor(scope)->prefix))
    return "an advertisement carries no QoS, and needs IPv6";
  if (is_empty(draft.block) && !command.p_cscf && !command.signalling_qos)
    return "there is nothing to tell";
  if (!is_empty(draft.block) && !has_private_carriers(scope))
    return "the private carriers are not enabled for the UE";
  Notices& notices = scope.own.notices;
  const char* reason =
      post(scope, by_nas ? notices.by_nas : notices.advertisements, command.carrier, draft);
  if (reason == nullptr && (command.p_cscf || draft.block.p_cscf)) scope.own.has_p_cscf = true;
  return reason;
}

void post_first_prefix(const AnchorStep& scope) {
  const Network& network = scope.settings();
  Draft draft = {.notice = {.kind = NoticeKind::prefix, .prefix = oldest_anchor(scope)->prefix}};
  if (network.standing_carrier == HintCarrier::advertisement)
    draft.block.directive = network.standing_directive;
  post(scope, scope.own.notices.advertisements, HintCarrier::advertisement, draft);
}

// TS 24.008 §10.5.6.3.
void add_accept_options(const AnchorStep& scope, List<DownlinkPcoItem>& items) {
  Arena& arena = scope.step.arena;
  const Network& network = scope.settings();
  if (scope.own.wants_p_cscf && network.p_cscf) {
    items.append(arena, DownlinkPcoItem::p_cscf_ipv6_address(*network.p_cscf));
    scope.own.has_p_cscf = true;
  }
  if (!network.standing_directive || network.standing_carrier != HintCarrier::nas ||
      !has_private_carriers(scope)) {
    return;
  }
  if (const auto wire =
          address_policy::write_block({.directive = network.standing_directive}, arena))
    items.append(arena, container_of(scope, *wire));
}

void add_command_options(const AnchorStep& scope, List<DownlinkPcoItem>& items) {
  if (scope.own.hinting != commanding) return;
  Arena& arena = scope.step.arena;
  const Notice& notice = scope.pool().get(scope.own.notices.by_nas).front();
  if (notice.p_cscf) items.append(arena, DownlinkPcoItem::p_cscf_ipv6_address(*notice.p_cscf));
  if (!notice.block.empty()) items.append(arena, container_of(scope, scope.copy(notice.block)));
}

}  // namespace detail

bool offers_p_cscf(const HintPolicy& policy, const Circumstances& circumstances) {
  if (policy.p_cscf != PcscfPolicy::conditional) return policy.p_cscf == PcscfPolicy::always;
  return circumstances.known && circumstances.reaches_ims &&
         (!circumstances.supplied || policy.wants_more_p_cscfs);
}

}  // namespace n1n2::anchors
