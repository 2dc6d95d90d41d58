// From bearers to flows and back.
#include <algorithm>
#include <bit>
#include <bitset>

#include "filters.h"

namespace n1n2::interworking {
namespace {

using nas_common::Rounding;
using nas_common::TftPacketFilter;

constexpr std::size_t max_tft_filters = 15;
constexpr unsigned fields_per_ebi = 4;

/// Of rule IDs, or of precedences.
using Octets256 = std::bitset<256>;

Error invalid(const char* reason) { return Error(ErrorCode::invalid_argument, reason); }

/// The first from `from` on that is not taken, which it then is.
Opt<std::uint8_t> take_next(Octets256& taken, std::size_t from) {
  for (; from < taken.size(); ++from) {
    if (taken.test(from)) continue;
    taken.set(from);
    return static_cast<std::uint8_t>(from);
  }
  return {};
}

/// With the ID 0 where it needs a new one.
Result<List<Rule>> rules_for(const Mapping& old, const Bearer& bearer, std::uint8_t qfi,
                             Arena& arena) {
  List<Rule> rules;
  if (bearer.filters.empty()) {
    if (!bearer.is_default) return invalid("a dedicated bearer has no packet filter");
    rules.append(arena,
                 {default_rule_id, qfi, default_precedence, true, arena.list({match_all(arena)})});
    return rules;
  }
  if (bearer.filters.size() > max_tft_filters) return invalid("a TFT has more than 15 filters");
  const TftPacketFilter* last =
      std::ranges::max_element(bearer.filters, {}, &TftPacketFilter::precedence);
  for (const TftPacketFilter& filter : bearer.filters) {
    if (std::ranges::count(bearer.filters, filter.id, &TftPacketFilter::id) > 1)
      return invalid("a TFT has a filter ID twice");
    const Result<nas_common::PacketFilter> converted = to_packet_filter(filter, arena);
    if (!converted) return converted.error();
    Rule rule = {.qfi = qfi,
                 .precedence = filter.precedence,
                 .is_default = bearer.is_default && &filter == last,
                 .filters = arena.list({*converted})};
    const Rule* survivor = std::ranges::find_if(old.rules, [&](const Rule& each) {
      return each.qfi == qfi && !each.is_default && each.filters.size() == 1 &&
             each.filters[0].id == filter.id && std::ranges::count(rules, each.id, &Rule::id) == 0;
    });
    if (survivor != old.rules.end()) rule.id = survivor->id;
    if (rule.is_default) rule.id = default_rule_id;
    rules.append(arena, rule);
  }
  return rules;
}

Status number_rules(const Mapping& old, std::span<Rule> rules) {
  // An ID that is being deleted is not given again in the same change.
  Octets256 ids;
  Octets256 precedences;
  for (const Rule& rule : old.rules) ids.set(rule.id);
  for (Rule& rule : rules) {
    if (precedences.test(rule.precedence)) return invalid("two filters have one precedence");
    precedences.set(rule.precedence);
    if (rule.id == 0) rule.id = take_next(ids, default_rule_id + 1).value_or(0);
    if (rule.id == 0) return Error(ErrorCode::limit_exceeded, "no QoS rule ID is free");
  }
  if (std::ranges::count(rules, true, &Rule::is_default) > 1)
    return invalid("the connection has another default bearer");
  return {};
}

void add(Rates& sum, const Rates& rates) {
  sum.uplink += rates.uplink;
  sum.downlink += rates.downlink;
}

/// Gives the filters other IDs, if two have the same.
void make_ids_unique(std::span<TftPacketFilter> filters) {
  const auto is_repeated = [&](const TftPacketFilter& filter) {
    return std::ranges::count(filters, filter.id, &TftPacketFilter::id) > 1;
  };
  if (std::ranges::none_of(filters, is_repeated)) return;
  for (std::uint8_t id = 0; TftPacketFilter & filter : filters) filter.id = id++;
}

// Precedences are dealt out over the whole session, so that no two bearers get the same.
Result<List<TftPacketFilter>> tft_for(const Mapping& mapping, QfiSet qfis, Arena& arena) {
  List<TftPacketFilter> filters;
  Octets256 precedences;
  for (const Rule& rule : mapping.rules) precedences.set(rule.precedence);
  for (const Rule& rule : mapping.rules) {
    for (const nas_common::PacketFilter& filter : rule.filters) {
      const Opt<std::uint8_t> precedence = &filter == rule.filters.begin()
                                               ? rule.precedence
                                               : take_next(precedences, rule.precedence);
      if ((qfis & qfi_bit(rule.qfi)) == 0) continue;
      Result<TftPacketFilter> converted = detail::to_tft_filter(filter, arena);
      if (!converted) return converted.error();
      if (!precedence || filters.size() == max_tft_filters)
        return Error(ErrorCode::limit_exceeded, "a TFT has no room for these filters");
      converted->precedence = *precedence;
      filters.append(arena, *converted);
    }
  }
  make_ids_unique(filters.edit(arena));
  if (filters.overflowed()) return Error(ErrorCode::arena_exhausted);
  return filters;
}

Rates lower_for_five_gs(const nas_common::BitRates& rates) {
  const auto lower = [](std::uint64_t rate) {
    const auto scaled = nas_common::to_scaled_bit_rate(rate, Rounding::down);
    return scaled ? nas_common::to_bits_per_second(*scaled).value_or(0) : 0;
  };
  return {lower(rates.uplink), lower(rates.downlink)};
}

nas_common::BitRates to_nas(const Rates& rates) { return {rates.uplink, rates.downlink}; }

}  // namespace

Result<Mapping> detail::in_order(Mapping mapping, Arena& arena) {
  std::ranges::sort(mapping.flows.edit(arena), {}, &Flow::qfi);
  std::ranges::sort(mapping.rules.edit(arena), {}, &Rule::id);
  if (mapping.flows.overflowed() || mapping.rules.overflowed() ||
      std::ranges::any_of(mapping.rules,
                          [](const Rule& rule) { return rule.filters.overflowed(); })) {
    return Error(ErrorCode::arena_exhausted);
  }
  return mapping;
}

Result<std::uint8_t> derive_qfi(const QfiPolicy& policy, std::uint8_t ebi, QfiSet taken) {
  if (ebi == 0 || ebi > max_ebi) return Error(ErrorCode::out_of_range, "an EBI is from 1 to 15");
  auto qfi = static_cast<unsigned>(std::countr_one(taken | 1));
  if (policy.scheme == QfiScheme::offset) qfi = unsigned{ebi} + policy.offset;
  if (policy.scheme == QfiScheme::append) qfi = ebi * fields_per_ebi + policy.field;
  if (qfi > max_qfi) return Error(ErrorCode::out_of_range, "a QFI has six bits");
  if ((taken & qfi_bit(static_cast<std::uint8_t>(qfi))) != 0)
    return Error(ErrorCode::invalid_state, "another flow has this bearer's QFI");
  return static_cast<std::uint8_t>(qfi);
}

Result<Mapping> map_bearer(const Mapping& mapping, const Bearer& bearer, const QfiPolicy& policy,
                           Arena& arena) {
  const Flow* old = find_by_ebi(mapping, bearer.ebi);
  const Result<std::uint8_t> qfi =
      old != nullptr ? old->qfi : derive_qfi(policy, bearer.ebi, qfis_of(mapping));
  if (!qfi) return qfi.error();
  const Result<List<Rule>> rules = rules_for(mapping, bearer, *qfi, arena);
  if (!rules) return rules.error();

  Mapping mapped = {.session = mapping.session, .rules = *rules};
  for (const Flow& flow : mapping.flows) {
    if (flow.ebi != bearer.ebi) mapped.flows.append(arena, flow);
  }
  for (const Rule& rule : mapping.rules) {
    if (find_by_qfi(mapped, rule.qfi) != nullptr) mapped.rules.append(arena, rule);
  }
  mapped.flows.append(arena, {.qfi = *qfi,
                              .ebi = bearer.ebi,
                              .five_qi = bearer.qci,
                              .gbr = bearer.gbr,
                              .arp = bearer.arp,
                              .notification_control = old != nullptr && old->notification_control});
  if (const Status numbered = number_rules(mapping, mapped.rules.edit(arena)); !numbered)
    return numbered.error();
  return detail::in_order(mapped, arena);
}

Result<Mapping> map_connection(const SessionData& session, List<Bearer> bearers,
                               const QfiPolicy& policy, Arena& arena) {
  if (std::ranges::count(bearers, true, &Bearer::is_default) != 1)
    return invalid("a connection has one default bearer");
  Result<Mapping> mapping = Mapping{.session = session};
  for (const bool is_default : {true, false}) {
    for (const Bearer& bearer : bearers) {
      if (bearer.is_default != is_default) continue;
      if (find_by_ebi(*mapping, bearer.ebi) != nullptr) return invalid("two bearers have one EBI");
      mapping = map_bearer(*mapping, bearer, policy, arena);
      if (!mapping) return mapping;
    }
  }
  return mapping;
}

Result<Bearer> to_bearer(const Mapping& mapping, std::uint8_t ebi, Arena& arena) {
  const Flow* first = find_by_ebi(mapping, ebi);
  if (first == nullptr) return Error(ErrorCode::not_found, "no flow has this EBI");
  Bearer bearer = {.ebi = ebi, .qci = first->five_qi, .arp = first->arp};
  QfiSet qfis = 0;
  for (const Flow& flow : mapping.flows) {
    if (flow.ebi != ebi) continue;
    qfis |= qfi_bit(flow.qfi);
    if (!flow.gbr) continue;
    if (!bearer.gbr) bearer.gbr.emplace();
    add(bearer.gbr->guaranteed, flow.gbr->guaranteed);
    add(bearer.gbr->maximum, flow.gbr->maximum);
  }
  for (const Rule& rule : mapping.rules) {
    if (!rule.is_default || (qfis & qfi_bit(rule.qfi)) == 0) continue;
    bearer.is_default = true;
    if (detail::matches_all(rule)) return bearer;
  }
  const Result<List<TftPacketFilter>> filters = tft_for(mapping, qfis, arena);
  if (!filters) return filters.error();
  if (filters->empty()) return invalid("a dedicated bearer has no packet filter");
  bearer.filters = *filters;
  return bearer;
}

// From some gigabits on, each system has rates that the other lacks, so the two take turns.
GuaranteedRates representable(const GuaranteedRates& rates) {
  for (GuaranteedRates next = rates;;) {
    const auto ie = nas_common::to_eps_qos(
        0, {.maximum = to_nas(next.maximum), .guaranteed = to_nas(next.guaranteed)},
        Rounding::down);
    if (!ie) return {};
    const nas_common::BearerBitRates stated =
        nas_common::to_bit_rates(ie->value, ie->extended).value_or({});
    next = {lower_for_five_gs(stated.guaranteed), lower_for_five_gs(stated.maximum)};
    if (stated.guaranteed == to_nas(next.guaranteed) && stated.maximum == to_nas(next.maximum))
      return next;
  }
}

Rates representable(const Rates& ambr) {
  for (Rates next = ambr;;) {
    const auto ie = nas_common::to_apn_ambr(to_nas(next), Rounding::down);
    if (!ie) return {};
    const nas_common::BitRates stated =
        nas_common::to_bit_rates(ie->value, ie->extended).value_or({});
    next = lower_for_five_gs(stated);
    if (stated == to_nas(next)) return next;
  }
}

}  // namespace n1n2::interworking
