// The PCO in both directions.
#include <algorithm>

#include <n1n2/interworking/pco.h>
#include <n1n2/nas5gs.h>

#include "coding.h"

namespace n1n2::interworking {
namespace {

using detail::ItemType;
using detail::ItemWriter;
using detail::Operations;
using nas_common::DownlinkPcoItem;
using nas_common::SmCause;
using nas_common::UplinkPcoItem;

constexpr SmCause syntactical_error = SmCause::syntactical_error_in_the_qos_operation;
constexpr std::uint8_t max_pdu_session_id = 15;
/// The rule's ID, its QFI, its precedence and the default flag. Filter IDs follow.
constexpr std::size_t partial_rule_octets = 4;

// Writing

/// Encoded now, so that what is too long fails here.
template <class Contents>
Result<Bytes> contents_of(const Contents& contents, const PcoFormat& format, Arena& arena) {
  return detail::encode_in(arena, {reflect::type_of<Contents>(), &contents},
                           format.long_containers ? UINT16_MAX : UINT8_MAX);
}

Status add_rules(List<DownlinkPcoItem>& pco, const Operations& operations, const PcoFormat& format,
                 Arena& arena) {
  if (operations.rules.empty()) return {};
  const Result<Bytes> rules = contents_of(nas_common::QosRules{operations.rules}, format, arena);
  if (!rules) return rules.error();
  pco.append(arena, format.long_containers ? DownlinkPcoItem::long_qos_rules(*rules)
                                           : DownlinkPcoItem::qos_rules(*rules));
  return {};
}

Status add_descriptions(List<DownlinkPcoItem>& pco, const Operations& operations,
                        const PcoFormat& format, Arena& arena) {
  if (operations.descriptions.empty()) return {};
  const Result<Bytes> descriptions =
      contents_of(nas_common::QosFlowDescriptions{operations.descriptions}, format, arena);
  if (!descriptions) return descriptions.error();
  pco.append(arena, format.long_containers
                        ? DownlinkPcoItem::long_qos_flow_descriptions(*descriptions)
                        : DownlinkPcoItem::qos_flow_descriptions(*descriptions));
  return {};
}

/// Whether a UE that has the bearer could work its flow out: there is one, and each of its rules is
/// one filter of the TFT, or matches all.
bool is_derivable(const Mapping& mapping, std::uint8_t ebi, Arena& arena) {
  const Result<Bearer> bearer = to_bearer(mapping, ebi, arena);
  if (!bearer || std::ranges::count(mapping.flows, ebi, &Flow::ebi) != 1) return false;
  const std::uint8_t qfi = find_by_ebi(mapping, ebi)->qfi;
  return std::ranges::all_of(mapping.rules, [&](const Rule& rule) {
    if (rule.qfi != qfi || detail::matches_all(rule)) return true;
    return rule.filters.size() == 1 &&
           std::ranges::any_of(bearer->filters, [&](const auto& filter) {
             return filter.id == rule.filters[0].id && filter.precedence == rule.precedence;
           });
  });
}

// All of the bearer's rules, since they replace those that it had.
void add_partial_rules(ItemWriter& items, const Mapping& mapping, std::uint8_t qfi) {
  for (const Rule& rule : mapping.rules) {
    if (rule.qfi != qfi) continue;
    const bool has_filter = !detail::matches_all(rule);
    const std::uint8_t value[] = {rule.id, rule.qfi, rule.precedence, rule.is_default,
                                  has_filter ? rule.filters[0].id : std::uint8_t{0}};
    items.add(ItemType::partial_rule, ByteSpan(value).first(partial_rule_octets + has_filter));
  }
}

// Reading

struct Contents {
  Operations operations;
  List<Bytes> partial_rules;
  List<Bytes> extras;
  Opt<nas_common::PcoSlice> slice;
  Opt<Rates> session_ambr;
  Opt<std::uint8_t> ssc_mode;
  Opt<std::uint8_t> pdu_session_id;
};

template <class Whole, class Part>
bool gather(const Encoded<Whole>* container, List<Part> Whole::* member, List<Part>& parts,
            Arena& arena) {
  if (container == nullptr) return true;
  const auto whole = decode(*container, arena);
  if (!whole || !whole.findings().empty() || ((*whole).*member).size() > UINT8_MAX) return false;
  if (parts.empty()) {
    parts = (*whole).*member;
  } else {
    for (const Part& part : (*whole).*member) parts.append(arena, part);
  }
  return parts.size() <= UINT8_MAX;
}

/// None if something is malformed.
Opt<Contents> read_contents(const nas_common::DownlinkPco& pco, const Carriers& carriers,
                            Arena& arena) {
  using nas_common::QosFlowDescriptions;
  using nas_common::QosRules;
  Contents contents;
  Operations& operations = contents.operations;
  bool sound = true;
  for (const DownlinkPcoItem& item : pco.items) {
    for (const auto* rules : {item.as_qos_rules(), item.as_long_qos_rules()})
      sound = sound && gather(rules, &QosRules::rules, operations.rules, arena);
    for (const auto* flows :
         {item.as_qos_flow_descriptions(), item.as_long_qos_flow_descriptions()})
      sound = sound &&
              gather(flows, &QosFlowDescriptions::descriptions, operations.descriptions, arena);
    if (const auto* slice = item.as_s_nssai()) contents.slice = *slice;
    if (const auto* ambr = item.as_session_ambr()) contents.session_ambr = detail::to_rates(*ambr);
  }
  const bool is_framed =
      detail::for_each_item(pco.items, carriers, [&](ItemType type, Bytes value) {
        if (type < ItemType::ssc_mode || type > ItemType::flow_extras) return;
        sound = sound && !value.empty() &&
                contents.partial_rules.size() + contents.extras.size() < UINT8_MAX;
        if (!sound) return;
        if (type == ItemType::ssc_mode) contents.ssc_mode = value[0];
        if (type == ItemType::pdu_session_id) contents.pdu_session_id = value[0];
        if (type == ItemType::partial_rule) contents.partial_rules.append(arena, value);
        if (type == ItemType::flow_extras) contents.extras.append(arena, value);
      });
  const std::uint8_t id = contents.pdu_session_id.value_or(1);
  return sound && is_framed && id != 0 && id <= max_pdu_session_id ? contents : Opt<Contents>();
}

Opt<SmCause> complete_rule(Bytes value, const Bearer& bearer, Rule& rule, Arena& arena) {
  if (value.size() < partial_rule_octets ||
      value.size() > partial_rule_octets + bearer.filters.size() || value[0] == 0 ||
      value[1] == 0 || value[1] > max_qfi) {
    return syntactical_error;
  }
  rule = {.id = value[0], .qfi = value[1], .precedence = value[2], .is_default = value[3] != 0};
  for (const std::uint8_t id : value.from(partial_rule_octets)) {
    const auto* filter = std::ranges::find(bearer.filters, id, &nas_common::TftPacketFilter::id);
    if (filter == bearer.filters.end()) return SmCause::semantic_errors_in_packet_filters;
    const Result<nas_common::PacketFilter> converted = to_packet_filter(*filter, arena);
    if (!converted) return SmCause::semantic_errors_in_packet_filters;
    rule.filters.append(arena, *converted);
  }
  if (rule.is_default && rule.filters.empty()) rule.filters.append(arena, match_all(arena));
  return {};
}

/// Replaces the bearer's flows by those that the partial rules name.
Opt<SmCause> complete(List<Bytes> partial_rules, const Bearer& bearer, Mapping& mapping,
                      Arena& arena) {
  Mapping completed = {.session = mapping.session};
  for (const Flow& flow : mapping.flows) {
    if (flow.ebi != bearer.ebi) completed.flows.append(arena, flow);
  }
  for (const Rule& rule : mapping.rules) {
    if (find_by_qfi(completed, rule.qfi) != nullptr) completed.rules.append(arena, rule);
  }
  for (const Bytes value : partial_rules) {
    Rule rule;
    if (const Opt<SmCause> cause = complete_rule(value, bearer, rule, arena)) return cause;
    completed.rules.append(arena, rule);
    if (const Flow* flow = find_by_qfi(completed, rule.qfi)) {
      if (flow->ebi != bearer.ebi) return SmCause::semantic_error_in_the_qos_operation;
    } else {
      completed.flows.append(
          arena, {.qfi = rule.qfi, .ebi = bearer.ebi, .five_qi = bearer.qci, .gbr = bearer.gbr});
    }
  }
  mapping = completed;
  return {};
}

void note_session(const Contents& contents, std::uint8_t pdu_session_id, Mapping& mapping) {
  if (!mapping.session && !(contents.slice && contents.session_ambr)) return;
  SessionData session = mapping.session.value_or({.pdu_session_id = pdu_session_id});
  session.pdu_session_id = contents.pdu_session_id.value_or(session.pdu_session_id);
  session.session_ambr = contents.session_ambr.value_or(session.session_ambr);
  session.ssc_mode = contents.ssc_mode.value_or(session.ssc_mode);
  if (contents.slice) {
    session.s_nssai = nas5gs::to_snssai(contents.slice->s_nssai);
    session.plmn = contents.slice->plmn;
  }
  mapping.session = session;
}

Opt<SmCause> apply_flows(const Contents& contents, const Bearer& bearer, Mapping& mapping,
                         Arena& arena) {
  const Operations& operations = contents.operations;
  if (!contents.partial_rules.empty()) {
    if (const auto cause = complete(contents.partial_rules, bearer, mapping, arena)) return cause;
  }
  if (const auto cause = detail::apply(operations, bearer.ebi, mapping, arena)) return cause;
  for (const Bytes value : contents.extras) {
    if (!detail::read_extras(value, mapping, arena)) return syntactical_error;
  }
  if (contents.partial_rules.empty() && operations.rules.empty() && operations.descriptions.empty())
    return {};
  if (const auto cause = detail::fault_in(mapping)) return cause;
  // TS 24.501 §6.1.4.1: the default rule belongs to the default bearer, and to no other.
  if ((default_flow(mapping)->ebi == bearer.ebi) != bearer.is_default)
    return SmCause::semantic_error_in_the_qos_operation;
  return {};
}

}  // namespace

List<UplinkPcoItem> write_wishes(const Wishes& wishes, const Carriers& carriers, Arena& arena) {
  List<UplinkPcoItem> pco;
  if (wishes.pdu_session_id)
    pco.append(arena, UplinkPcoItem::pdu_session_id(*wishes.pdu_session_id));
  if (wishes.long_containers) {
    pco.append(arena, UplinkPcoItem::long_qos_rules_support());
    pco.append(arena, UplinkPcoItem::long_qos_flow_descriptions_support());
  }
  if (!carriers.enabled) return pco;
  ItemWriter items(arena);
  if (wishes.transferable) items.add(ItemType::transferable);
  if (wishes.eligibility_ssc_mode)
    items.add(ItemType::eligibility_mode, *wishes.eligibility_ssc_mode);
  if (wishes.requested_ssc_mode) items.add(ItemType::ssc_mode, *wishes.requested_ssc_mode);
  items.append_to(pco, carriers);
  return pco;
}

Wishes read_wishes(const nas_common::UplinkPco& pco, const Carriers& carriers) {
  Wishes wishes;
  bool long_rules = false;
  bool long_descriptions = false;
  for (const UplinkPcoItem& item : pco.items) {
    const std::uint8_t* id = item.as_pdu_session_id();
    if (id != nullptr && *id != 0 && *id <= max_pdu_session_id) wishes.pdu_session_id = *id;
    long_rules |= item.as_long_qos_rules_support() != nullptr;
    long_descriptions |= item.as_long_qos_flow_descriptions_support() != nullptr;
  }
  wishes.long_containers = long_rules && long_descriptions;
  // What precedes a malformed item still counts.
  detail::for_each_item(pco.items, carriers, [&](ItemType type, Bytes value) {
    wishes.transferable |= type == ItemType::transferable;
    if (value.empty()) return;
    if (type == ItemType::eligibility_mode) wishes.eligibility_ssc_mode = value[0];
    if (type == ItemType::ssc_mode) wishes.requested_ssc_mode = value[0];
  });
  return wishes;
}

bool is_eligible(const Wishes& wishes, const Eligibility& policy, Timing timing) {
  return wishes.pdu_session_id || wishes.transferable ||
         wishes.eligibility_ssc_mode == policy.designated_ssc_mode || timing == Timing::late;
}

bool is_excluded(const Bearer& bearer, const Eligibility& policy) {
  return !bearer.is_default && ((policy.exclude_non_gbr && !bearer.gbr) ||
                                std::ranges::count(policy.excluded_qcis, bearer.qci) != 0);
}

std::uint8_t select_ssc_mode(const Opt<std::uint8_t>& requested, ByteSpan subscribed) {
  constexpr std::uint8_t highest_mode = 3;
  std::uint8_t mode = requested.value_or(1);
  if (mode == 0 || mode > highest_mode) mode = 1;
  return subscribed.empty() || std::ranges::count(subscribed, mode) != 0
             ? mode
             : std::ranges::min(subscribed);
}

Result<List<DownlinkPcoItem>> write_mapping(const Mapping& before, const Mapping& after,
                                            std::uint8_t ebi, const PcoFormat& format,
                                            Arena& arena) {
  const Flow* first = default_flow(after);
  const bool has_session = after.session && (first == nullptr || first->ebi == ebi);
  const bool is_new = has_session && !before.session;
  const bool is_partial = format.delivery == Delivery::partial && format.carriers.enabled &&
                          is_derivable(after, ebi, arena);
  const Operations changes = detail::operations_between(before, after, ebi, arena);
  const Operations operations = is_partial ? Operations{} : changes;

  List<DownlinkPcoItem> pco;
  if (is_new) pco.append(arena, detail::slice_of(*after.session));
  if (const Status added = add_rules(pco, operations, format, arena); !added) return added.error();
  if (has_session && (is_new || before.session->session_ambr != after.session->session_ambr))
    pco.append(arena,
               DownlinkPcoItem::session_ambr(detail::to_session_ambr(after.session->session_ambr)));
  if (const Status added = add_descriptions(pco, operations, format, arena); !added)
    return added.error();

  ItemWriter items(arena);
  if (is_new) {
    items.add(ItemType::ssc_mode, after.session->ssc_mode);
    items.add(ItemType::pdu_session_id, after.session->pdu_session_id);
  }
  const bool is_changed = !changes.rules.empty() || !changes.descriptions.empty();
  for (const Flow& flow : after.flows) {
    if (flow.ebi != ebi) continue;
    if (is_partial && is_changed) add_partial_rules(items, after, flow.qfi);
    if (const Flow* old = find_by_qfi(before, flow.qfi);
        is_changed || old == nullptr || *old != flow)
      items.add_extras(flow);
  }
  if (format.carriers.enabled) items.append_to(pco, format.carriers);
  if (pco.overflowed() || !items.bytes()) return Error(ErrorCode::arena_exhausted);
  return pco;
}

Reading read_mapping(const nas_common::DownlinkPco& pco, const Mapping& stored,
                     const Bearer& bearer, const Opt<std::uint8_t>& proposed_id,
                     const Carriers& carriers, Arena& arena) {
  const Opt<Contents> contents = read_contents(pco, carriers, arena);
  if (!contents) return {stored, syntactical_error};
  Mapping mapping = stored;
  if (const Opt<SmCause> cause = apply_flows(*contents, bearer, mapping, arena))
    return {stored, cause};
  if (bearer.is_default) note_session(*contents, proposed_id.value_or(bearer.ebi), mapping);
  const Result<Mapping> ordered = detail::in_order(mapping, arena);
  return ordered ? Reading{*ordered} : Reading{stored, SmCause::insufficient_resources};
}

Opt<SmCause> refusal_in(const nas_common::UplinkPco& pco) {
  for (const UplinkPcoItem& item : pco.items) {
    if (const SmCause* cause = item.as_sm_cause()) return *cause;
  }
  return {};
}

}  // namespace n1n2::interworking
