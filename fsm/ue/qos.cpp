// A session's QoS rules and flow descriptions: how they are checked, changed and kept.
//
// The cases that comments name are those of TS 24.501 §6.3.2.4. An Establishment Accept has much
// the same (§6.4.1.3), but cannot be rejected: the UE asks for a faulty rule to be deleted, or for
// the session to be released if it is the default one.
#include <algorithm>
#include <array>
#include <vector>

#include <n1n2/fsm/qos.h>

#include "device.h"
#include "packet_filter.h"

namespace n1n2::ue::detail {
namespace {

using nas5gs::PacketFilter;
using nas5gs::QosFlowOperation;
using nas5gs::QosFlowParameter;
using nas5gs::QosRuleOperation;
using nas5gs::SmCause;
using Action = QosVerdict::Action;
using Flow = nas5gs::QosFlowDescription;
using Rule = nas5gs::QosRule;

constexpr std::size_t max_rules = decltype(Session::qos_rules)::capacity();
constexpr std::size_t max_flows = decltype(Session::qos_flows)::capacity();
/// In one message. Each takes scratch memory, and this many can replace all that a session has.
constexpr std::size_t max_operations = 4 * max_rules;
/// Of a session's rules, and of its flow descriptions.
constexpr std::size_t max_encoded_octets = 8192;

constexpr SmCause semantic_error = SmCause::semantic_error_in_the_qos_operation;
constexpr SmCause syntactical_error = SmCause::syntactical_error_in_the_qos_operation;

/// Without a 5QI, the QFI stands for it.
QosFlow summary_of(const Flow& flow) {
  QosFlow summary = {.qfi = flow.qfi, .five_qi = flow.qfi};
  Opt<std::uint64_t> rates[4];
  for (const QosFlowParameter& parameter : flow.parameters) {
    if (const auto* five_qi = parameter.as_five_qi()) summary.five_qi = *five_qi;
    if (const auto* bearer = parameter.as_eps_bearer_id()) summary.eps_bearer_id = *bearer;
    if (const auto* rate = parameter.as_gfbr_uplink()) rates[0] = bits_per_second(*rate);
    if (const auto* rate = parameter.as_gfbr_downlink()) rates[1] = bits_per_second(*rate);
    if (const auto* rate = parameter.as_mfbr_uplink()) rates[2] = bits_per_second(*rate);
    if (const auto* rate = parameter.as_mfbr_downlink()) rates[3] = bits_per_second(*rate);
  }
  if (rates[0] && rates[1]) summary.guaranteed = BitRates{*rates[0], *rates[1]};
  if (rates[2] && rates[3]) summary.maximum = BitRates{*rates[2], *rates[3]};
  return summary;
}

bool lacks_rates(const Flow& flow) {
  const QosFlow summary = summary_of(flow);
  return fsm::is_gbr(summary.five_qi) && !(summary.guaranteed && summary.maximum);
}

bool matches_all(const PacketFilter& filter) {
  return std::ranges::any_of(filter.components,
                             [](const auto& part) { return part.as_match_all() != nullptr; });
}

bool matches_all(const Rule& rule) {
  return std::ranges::any_of(rule.packet_filters,
                             [](const PacketFilter& filter) { return matches_all(filter); });
}

// Cases c and d, and §9.11.4.13.
Opt<SmCause> fault_in_filters(const Rule& rule) {
  for (const PacketFilter& filter : rule.packet_filters) {
    if (std::ranges::count(rule.packet_filters, filter.id, &PacketFilter::id) > 1 ||
        (matches_all(filter) && filter.components.size() > 1)) {
      return SmCause::syntactical_error_in_packet_filters;
    }
    if (matches_nothing(filter)) return SmCause::semantic_errors_in_packet_filters;
  }
  return {};
}

/// Works on a copy of a session's QoS.
class Editor {
 public:
  Editor(SessionStep& scope, bool establishing)
      : arena_(scope.step.arena),
        establishing_(establishing),
        unstructured_(scope.context.grant.type == nas5gs::PduSessionType::unstructured) {
    const Pool& pool = scope.device.pool;
    const Grant& grant = scope.context.grant;
    const auto rules = stored_rules(pool, grant, arena_);
    const auto flows =
        decode_stored<nas5gs::QosFlowDescriptions>(pool, grant.flows, arena_).descriptions;
    rules_.assign(rules.begin(), rules.end());
    flows_.assign(flows.begin(), flows.end());
  }

  void apply(List<Rule> rules, List<Flow> flows) {
    if (rules.size() + flows.size() > max_operations) fail(SmCause::insufficient_resources);
    for (const Rule& rule : rules) {
      if (!has_failed()) apply(rule);
    }
    if (!has_failed()) settle_precedence(rules);
    if (default_rule() == nullptr) fail(semantic_error);
    for (const Flow& flow : flows) {
      if (!has_failed()) apply(flow);
    }
    if (!has_failed()) drop_gbr_flows_without_rates(rules.size() + flows.size());
    if (rules_.size() > max_rules || flows_.size() > max_flows)
      fail(SmCause::insufficient_resources);
    std::ranges::sort(rules_, {}, [](const Rule& rule) { return *rule.precedence; });
    std::ranges::sort(flows_, {}, &Flow::qfi);
  }

  void fail(SmCause cause) { decide(establishing_ ? Action::release : Action::reject, cause); }
  bool has_failed() const { return verdict_.action >= Action::reject; }
  const QosVerdict& verdict() const { return verdict_; }
  ModifySession result() const { return {.rules = rules_, .flows = flows_}; }

 private:
  /// The first fault that is worse than those before it gives the cause.
  void decide(Action action, SmCause cause) {
    if (has_failed() || action <= verdict_.action) return;
    verdict_.action = action;
    verdict_.cause = cause;
  }

  const Rule* default_rule() const {
    const auto found = std::ranges::find(rules_, true, &Rule::is_default);
    return found != rules_.end() ? &*found : nullptr;
  }

  void erase_rule(std::uint8_t id) {
    std::erase_if(rules_, [&](const Rule& rule) { return rule.id == id; });
  }
  void erase_flow(std::uint8_t qfi) {
    std::erase_if(flows_, [&](const Flow& flow) { return flow.qfi == qfi; });
  }

  /// Drops a rule here, and asks the network to do the same.
  void drop(Rule rule, SmCause cause) {
    if (rule.is_default) return decide(Action::release, cause);
    erase_rule(rule.id);
    ask({.id = rule.id, .operation = QosRuleOperation::delete_rule}, cause);
  }
  void drop_flow(std::uint8_t qfi, SmCause cause) {
    erase_flow(qfi);
    decide(Action::repair, cause);
    List<Flow>& asked = verdict_.deletions.flows;
    if (std::ranges::count(asked, qfi, &Flow::qfi) == 0)
      asked.append(arena_, {.qfi = qfi, .operation = QosFlowOperation::delete_description});
  }
  void ask(const Rule& deletion, SmCause cause) {
    decide(Action::repair, cause);
    List<Rule>& asked = verdict_.deletions.rules;
    if (asked.size() == max_rules) return fail(cause);
    if (std::ranges::count(asked, deletion.id, &Rule::id) == 0) asked.append(arena_, deletion);
  }

  void fault(const Rule& rule, SmCause cause) { establishing_ ? drop(rule, cause) : fail(cause); }

  Opt<SmCause> fault_in(const Rule& rule) const {
    using enum QosRuleOperation;
    if (establishing_ && rule.operation != create) return semantic_error;
    const bool has_filters = !rule.packet_filters.empty() || !rule.deleted_filter_ids.empty();
    const bool takes_none =
        rule.operation == delete_rule || rule.operation == modify_without_filters;
    // Cases b 1, 2 and 5.
    if (rule.id == 0 || rule.operation < create || rule.operation > modify_without_filters ||
        (takes_none ? has_filters : !has_filters && !unstructured_) ||
        (rule.operation == create && !(rule.precedence && rule.flow)) ||
        (rule.operation != delete_rule && rule.flow && rule.flow->qfi == 0)) {
      return syntactical_error;
    }
    if (!rule.is_default && matches_all(rule)) return semantic_error;  // Case a 18.
    return fault_in_filters(rule);
  }

  void apply(const Rule& rule) {
    if (const Opt<SmCause> cause = fault_in(rule)) return fault(rule, *cause);
    const auto old = std::ranges::find(rules_, rule.id, &Rule::id);
    const bool exists = old != rules_.end();
    if (rule.operation == QosRuleOperation::delete_rule) {
      // Cases a 4 and 11.
      return exists && old->is_default ? decide(Action::release, semantic_error)
                                       : erase_rule(rule.id);
    }
    if (rule.operation == QosRuleOperation::create) {
      // Cases a 3 and 7.
      if ((exists && (old->is_default || rule.is_default)) ||
          (rule.is_default && default_rule() != nullptr)) {
        return fail(semantic_error);
      }
      return keep(rule);
    }
    // Cases a 1, 2, 8 and 17.
    if (!exists || old->is_default != rule.is_default ||
        (rule.operation == QosRuleOperation::add_filters && matches_all(rule) &&
         matches_all(*old))) {
      return fail(semantic_error);
    }
    keep(modified(*old, rule));
  }

  // A filter that is added replaces one with its ID, and one that is deleted need not be there
  // (cases d 1 and b 3).
  Rule modified(Rule rule, const Rule& change) {
    if (change.precedence) rule.precedence = change.precedence;
    if (change.flow) rule.flow = change.flow;
    List<PacketFilter> filters;
    for (const PacketFilter& filter : rule.packet_filters) {
      if (change.operation != QosRuleOperation::replace_filters &&
          std::ranges::count(change.packet_filters, filter.id, &PacketFilter::id) == 0 &&
          std::ranges::count(change.deleted_filter_ids, filter.id) == 0) {
        filters.append(arena_, filter);
      }
    }
    for (const PacketFilter& filter : change.packet_filters) filters.append(arena_, filter);
    rule.packet_filters = filters;
    return rule;
  }

  void keep(Rule rule) {
    // Cases a 10 and 6.
    if (unstructured_ ? !rule.is_default : rule.packet_filters.empty())
      return drop(rule, semantic_error);
    // Case b 6.
    if (unstructured_ && !rule.packet_filters.empty()) {
      Rule deletion = rule;
      deletion.operation = QosRuleOperation::delete_filters;
      for (const PacketFilter& filter : rule.packet_filters)
        deletion.deleted_filter_ids.append(arena_, filter.id);
      deletion.packet_filters = rule.packet_filters = {};
      ask(deletion, syntactical_error);
    }
    erase_rule(rule.id);
    rules_.push_back(rule);
    // The limit is on the result, but the work on the way there needs one too.
    if (rules_.size() > 2 * max_rules) fail(SmCause::insufficient_resources);
  }

  // Case a 5. It is judged at the end, so that one command may swap two precedences.
  void settle_precedence(List<Rule> changed) {
    const auto is_new = [&](const Rule& rule) {
      return std::ranges::count(changed, rule.id, &Rule::id) != 0;
    };
    for (const Rule& rule : std::vector<Rule>(rules_)) {
      const bool clashes = std::ranges::any_of(rules_, [&](const Rule& other) {
        return other.id != rule.id && other.precedence == rule.precedence && is_new(other);
      });
      if (clashes) is_new(rule) ? fail(semantic_error) : drop(rule, semantic_error);
    }
  }

  void apply(Flow flow) {
    using enum QosFlowOperation;
    if (flow.qfi == 0 || flow.operation < create || flow.operation > modify)
      return establishing_ ? drop_flow(flow.qfi, syntactical_error) : fail(syntactical_error);
    if (establishing_ && flow.operation != create) return drop_flow(flow.qfi, semantic_error);
    if (flow.operation == delete_description) return erase_flow(flow.qfi);  // Case a 14.
    const auto old = std::ranges::find(flows_, flow.qfi, &Flow::qfi);
    if (flow.operation == modify && old == flows_.end()) return fail(semantic_error);  // Case a 13.
    if (unstructured_ && flow.qfi != default_rule()->flow->qfi)
      return drop_flow(flow.qfi, semantic_error);  // Case a 16.
    if (flow.operation == modify && !flow.replaces_parameters) {
      const List<QosFlowParameter> given = flow.parameters;
      std::vector<QosFlowParameter> all(given.begin(), given.end());
      for (const QosFlowParameter& kept : old->parameters) {
        if (std::ranges::count(given, kept.which(), &QosFlowParameter::which) == 0)
          all.push_back(kept);
      }
      flow.parameters = arena_.list(std::span<const QosFlowParameter>(all));
    }
    erase_flow(flow.qfi);
    flows_.push_back({.qfi = flow.qfi,
                      .operation = create,
                      .replaces_parameters = true,
                      .parameters = flow.parameters});
  }

  // Cases b 7 and 8. A command in which nothing else is valid is rejected.
  void drop_gbr_flows_without_rates(std::size_t operations) {
    std::size_t faults = 0;
    for (const Rule& rule : std::vector<Rule>(rules_)) {
      const auto flow = std::ranges::find(flows_, rule.flow->qfi, &Flow::qfi);
      if (flow != flows_.end() ? !lacks_rates(*flow) : !fsm::is_gbr(rule.flow->qfi)) continue;
      drop(rule, syntactical_error);
      ++faults;
    }
    for (const Flow& flow : std::vector<Flow>(flows_)) {
      if (!lacks_rates(flow)) continue;
      drop_flow(flow.qfi, syntactical_error);
      ++faults;
    }
    if (faults != 0 && faults >= operations) fail(syntactical_error);
  }

  Arena& arena_;
  bool establishing_;
  bool unstructured_;
  std::vector<Rule> rules_;
  std::vector<Flow> flows_;
  QosVerdict verdict_;
};

}  // namespace

QosVerdict take_qos(SessionStep& scope, const Opt<Encoded<nas5gs::QosRules>>& rules,
                    const Opt<Encoded<nas5gs::QosFlowDescriptions>>& flows, bool establishing) {
  if (!rules && !flows) return {};
  Editor editor(scope, establishing);
  ModifySession change;
  if (rules) {
    const auto decoded = decode(*rules, scope.step.arena);
    if (decoded) change.rules = decoded->rules;
    if (!decoded) editor.fail(syntactical_error);
  }
  if (flows) {
    const auto decoded = decode(*flows, scope.step.arena);
    if (decoded) change.flows = decoded->descriptions;
    // There is no QFI to ask the deletion of, so in an Accept they count as absent (§7.7.1).
    if (!decoded && !establishing) editor.fail(syntactical_error);
  }
  editor.apply(change.rules, change.flows);
  Grant& grant = scope.context.grant;
  if (!editor.has_failed() &&
      !store_qos(scope.device.pool, editor.result(), grant.rules, grant.flows))
    editor.fail(SmCause::insufficient_resources);
  return editor.verdict();
}

Status store_qos(Pool& pool, const ModifySession& lists, PooledBytes& rules, PooledBytes& flows) {
  std::array<std::uint8_t, max_encoded_octets> rule_octets;
  std::array<std::uint8_t, max_encoded_octets> flow_octets;
  const Result<Bytes> new_rules = lists.rules.empty()
                                      ? Result<Bytes>(Bytes())
                                      : encode(nas5gs::QosRules{.rules = lists.rules}, rule_octets);
  if (!new_rules) return new_rules.error();
  const Result<Bytes> new_flows =
      lists.flows.empty()
          ? Result<Bytes>(Bytes())
          : encode(nas5gs::QosFlowDescriptions{.descriptions = lists.flows}, flow_octets);
  if (!new_flows) return new_flows.error();
  pool.assign(rules, *new_rules);
  pool.assign(flows, *new_flows);
  return {};
}

List<nas5gs::QosRule> stored_rules(const Pool& pool, const Grant& grant, Arena& arena) {
  return decode_stored<nas5gs::QosRules>(pool, grant.rules, arena).rules;
}

void describe_qos(const Pool& pool, const Grant& grant, Session& session, Arena& arena) {
  for (const Rule& rule : stored_rules(pool, grant, arena)) {
    QosRule summary = {rule.id, rule.is_default, *rule.precedence, rule.flow->qfi};
    for (const PacketFilter& filter : rule.packet_filters)
      (void)summary.packet_filter_ids.push_back(filter.id);
    (void)session.qos_rules.push_back(summary);
  }
  const auto flows = decode_stored<nas5gs::QosFlowDescriptions>(pool, grant.flows, arena);
  for (const Flow& flow : flows.descriptions) (void)session.qos_flows.push_back(summary_of(flow));
}

std::uint64_t bits_per_second(nas5gs::ScaledBitRate rate) {
  const Result<std::uint64_t> exact = nas5gs::to_bits_per_second(rate);
  return exact ? *exact : UINT64_MAX;
}

}  // namespace n1n2::ue::detail
