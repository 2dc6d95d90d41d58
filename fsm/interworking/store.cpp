// Looking a mapping up, and taking flows out of it.
#include <algorithm>

#include <n1n2/interworking/mapping.h>

namespace n1n2::interworking {
namespace {

const Flow* find(const Mapping& mapping, std::uint8_t Flow::* member, std::uint8_t value) {
  const Flow* flow = std::ranges::find(mapping.flows, value, member);
  return value != 0 && flow != mapping.flows.end() ? flow : nullptr;
}

}  // namespace

const Flow* find_by_ebi(const Mapping& mapping, std::uint8_t ebi) {
  return find(mapping, &Flow::ebi, ebi);
}

const Flow* find_by_qfi(const Mapping& mapping, std::uint8_t qfi) {
  return find(mapping, &Flow::qfi, qfi);
}

const Flow* default_flow(const Mapping& mapping) {
  const Rule* rule = std::ranges::find(mapping.rules, true, &Rule::is_default);
  return rule != mapping.rules.end() ? find_by_qfi(mapping, rule->qfi) : nullptr;
}

EbiSet ebis_of(const Mapping& mapping) {
  EbiSet ebis = 0;
  for (const Flow& flow : mapping.flows) {
    if (flow.ebi != 0) ebis |= ebi_bit(flow.ebi);
  }
  return ebis;
}

QfiSet qfis_of(const Mapping& mapping) {
  QfiSet qfis = 0;
  for (const Flow& flow : mapping.flows) qfis |= qfi_bit(flow.qfi);
  return qfis;
}

Opt<Resolved> resolve(List<Mapping> mappings, const Opt<std::uint8_t>& pdu_session_id,
                      std::uint8_t qfi) {
  Opt<Resolved> found;
  for (const Mapping& mapping : mappings) {
    const Flow* flow = find_by_qfi(mapping, qfi);
    if (flow == nullptr || !mapping.session ||
        (pdu_session_id && pdu_session_id != mapping.session->pdu_session_id)) {
      continue;
    }
    if (found) return {};
    found = Resolved{&mapping, flow};
  }
  return found;
}

Mapping keep_flows(const Mapping& mapping, QfiSet qfis, Arena& arena) {
  const Flow* first = default_flow(mapping);
  if (first != nullptr && (qfis & qfi_bit(first->qfi)) == 0) return {};
  Mapping kept = {.session = mapping.session};
  for (const Flow& flow : mapping.flows) {
    if ((qfis & qfi_bit(flow.qfi)) != 0) kept.flows.append(arena, flow);
  }
  for (const Rule& rule : mapping.rules) {
    if ((qfis & qfi_bit(rule.qfi)) != 0) kept.rules.append(arena, rule);
  }
  return kept;
}

Mapping keep_bearers(const Mapping& mapping, EbiSet ebis, Arena& arena) {
  QfiSet qfis = 0;
  for (const Flow& flow : mapping.flows) {
    if (flow.ebi != 0 && (ebis & ebi_bit(flow.ebi)) != 0) qfis |= qfi_bit(flow.qfi);
  }
  return keep_flows(mapping, qfis, arena);
}

}  // namespace n1n2::interworking
