// What several functions ask of terms, scopes, profiles and settings.
#include <n1n2/detail/invalid.h>

#include "run.h"

namespace n1n2::nef {
namespace detail {

std::uint64_t number_of(std::string_view name) {
  // FNV-1a
  std::uint64_t hash = 0xcbf29ce484222325;
  for (const char letter : name) hash = (hash ^ static_cast<unsigned char>(letter)) * 0x100000001b3;
  return hash;
}

Functions with_defaults(const Functions& given, const Functions& defaults) {
  return {either(given.amf, defaults.amf), either(given.smf, defaults.smf),
          either(given.udm, defaults.udm), either(given.pcf, defaults.pcf),
          either(given.nef, defaults.nef)};
}

bool is_valid(const Terms& terms) {
  return terms.context != 0 && !terms.application.empty() &&
         terms.gpsi.empty() != terms.external_group.empty();
}

bool is_valid(const Trigger& trigger) {
  return !trigger.gpsi.empty() && trigger.validity >= fsm::Duration::zero() &&
         trigger.validity <= max_delay;
}

bool same_subject(const Terms& left, const Terms& right) {
  return left.context == right.context && left.application == right.application &&
         left.gpsi == right.gpsi && left.external_group == right.external_group;
}

bool in_scope(const Scope& scope, const Holding& holding) {
  const Terms& terms = holding.terms;
  const Functions& at = holding.functions;
  const fsm::PeerId functions[] = {at.amf, at.smf, at.udm, at.pcf};
  return (scope.context == 0 || scope.context == terms.context) &&
         (scope.gpsi.empty() || scope.gpsi == terms.gpsi) &&
         (scope.group.empty() || scope.group == terms.external_group ||
          text_of(scope.group) == text_of(holding.group)) &&
         (scope.application.empty() || scope.application == terms.application ||
          scope.application == holding.route.application) &&
         (!scope.slice || scope.slice == holding.route.slice) &&
         (!scope.area || scope.area == terms.area) &&
         (scope.function == 0 || has(functions, scope.function)) &&
         (scope.packet_filter.empty() || has(terms.packet_filters, scope.packet_filter));
}

Query query_of(const Relocate& order) {
  const Scope& scope = order.scope;
  Query query = order.query;
  if (query.application.empty()) query.application = scope.application;
  if (query.gpsi.empty()) query.gpsi = scope.gpsi;
  if (!query.slice) query.slice = scope.slice;
  if (!query.area) query.area = scope.area;
  if (!query.group.empty() || !query.external_group.empty()) return query;
  if (text_of(scope.group).starts_with("extgroupid-")) {
    query.external_group = scope.group;
  } else {
    (void)query.group.assign(text_of(scope.group));
  }
  return query;
}

fsm::PeerId best_of(List<Profile> found, const Query& query, fsm::PeerId excluded,
                    const Permitted& permitted) {
  std::vector<Profile> reachable(found.begin(), found.end());
  std::erase_if(reachable,
                [&](const Profile& each) { return each.peer == 0 || each.peer == excluded; });
  const Profile* best = select(reachable, query, permitted);
  return best != nullptr ? best->peer : 0;
}

}  // namespace detail

namespace {

using n1n2::detail::invalid;

template <class Settings>
Status check_calls(const Settings& config) {
  const CallSettings& calls = config.calls;
  if (calls.timeout <= fsm::Duration::zero() || calls.timeout > detail::max_delay ||
      calls.retries == UINT8_MAX)
    return invalid("calls", "it needs a timeout of at most a day, and at most 254 retries");
  if (calls.answer_lifetime <= calls.timeout * (calls.retries + 1))
    return invalid("calls", "an answer's lifetime must outlast the retries");
  return fsm::check_bounds(reflect::ref(config));
}

}  // namespace

Status check(const Config& config) {
  if (config.functions.udm == 0) return invalid("functions", "a NEF needs a UDM");
  return check_calls(config);
}

Status check(const CoreConfig& config) {
  if (config.event_pause <= fsm::Duration::zero() || config.event_pause > detail::max_delay)
    return invalid("event_pause", "it must be positive, and at most a day");
  if (!config.plmn.is_valid()) return invalid("plmn", "it is not digits");
  if (config.binds_groups && config.functions.udm == 0)
    return invalid("functions", "binding groups needs a UDM");
  return check_calls(config);
}

Status check(const ModelConfig& config) { return check_calls(config); }

}  // namespace n1n2::nef

n1n2::Status n1n2::af::check(const Config& config) {
  if (config.af_id.empty()) return nef::invalid("af_id", "an AF needs an ID");
  return nef::check_calls(config);
}
