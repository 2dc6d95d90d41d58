// What a UE is told of the other system: in EPS its flows, by PCO, and in 5GS its mapped bearers,
// whose identities the AMF gives out.
#include <algorithm>

#include <n1n2/interworking.h>
#include <n1n2/reflect/algorithms.h>

#include "eps.h"

namespace n1n2::smf::detail {
namespace {

using nas_common::DownlinkPcoItem;

bool fits_pco(const nas_common::DownlinkPco& pco) {
  Octets<interworking::max_pco_octets> room;
  return static_cast<bool>(encode(pco, room));
}

/// Those of `wanted` that are new, in the order in which they get their EBIs.
List<QosFlow> flows_without_bearer(const SessionStep& scope, const Qos& wanted) {
  const bool is_established = scope.session.establishment == EstablishmentState::established;
  const Qos old = scope.qos();
  List<QosFlow> flows;
  // A session whose default flow has got none cannot move, so no other needs one.
  if (is_established && scope.eps().bearers.empty()) return flows;
  for (const QosFlow& flow : wanted.flows) {
    if (bearer_of_flow(bearers_of(scope), flow.qfi) == nullptr &&
        !(is_established && find_flow(old.flows, flow.qfi) != nullptr))
      flows.append(scope.step.arena, flow);
  }
  return flows;
}

}  // namespace

// In EPS

bool note_wishes(const SessionStep& scope, const gtpv2::CreateSessionRequest& request,
                 const nas_common::UplinkPco& options) {
  const Interworking& config = scope.core.config.interworking;
  if (!config.enabled) return false;
  EpsPart& eps = scope.eps();
  const interworking::Wishes wishes = interworking::read_wishes(options, config.carriers);
  const auto& modes = scope.network().ssc_modes;
  eps.session = {.pdu_session_id = wishes.pdu_session_id.value_or(eps.linked_ebi),
                 .ssc_mode = interworking::select_ssc_mode(wishes.requested_ssc_mode,
                                                           {modes.data(), modes.size()}),
                 .s_nssai = scope.network().s_nssai.value_or(config.s_nssai),
                 .plmn = request.serving_network.value_or(config.carriers.plmn)};
  eps.long_containers = wishes.long_containers;
  eps.takes_extended_pco = request.indication_flags && request.indication_flags->epcosi;
  return is_eligible(wishes, config.eligibility, config.timing);
}

bool may_map(const SessionStep& scope, const interworking::Bearer& bearer) {
  return bearers_of(scope).front().mapped &&
         !is_excluded(bearer, scope.core.config.interworking.eligibility);
}

Options options_with_mapping(const SessionStep& scope, List<DownlinkPcoItem> others,
                             const Mapping& before, const Mapping& after, const EpsBearer& bearer) {
  const Interworking& config = scope.core.config.interworking;
  const EpsPart& eps = scope.eps();
  const Options without = {.items = others, .is_extended = eps.extended_pco, .is_whole = true};
  if (!bearer.mapped || config.timing == interworking::Timing::late) return without;
  // The long containers are used only where the short ones will not do.
  for (const bool is_long : {false, true}) {
    const auto mapping = write_mapping(
        before, after, bearer.ebi, {config.delivery, is_long, config.carriers}, scope.step.arena);
    if (!mapping || (is_long && !eps.long_containers)) continue;
    Options with = without;
    for (const DownlinkPcoItem& item : *mapping) with.items.append(scope.step.arena, item);
    with.is_extended |= is_long || !fits_pco({.items = with.items});
    if (!with.is_extended || eps.extended_pco || eps.takes_extended_pco) return with;
  }
  return {.items = others, .is_extended = eps.extended_pco};
}

bool has_refused_mapping(const SessionStep& scope, const Opt<Encoded<nas_common::UplinkPco>>& pco,
                         const Opt<Encoded<nas_common::UplinkPco>>& extended, std::uint8_t ebi) {
  if (!pco && !extended) return false;
  const auto options = decode(extended ? *extended : *pco, scope.step.arena);
  const Opt<nas5gs::SmCause> cause =
      options ? interworking::refusal_in(*options) : Opt<nas5gs::SmCause>();
  if (cause) scope.step.emit(MappingRefused{scope.session.supi, ebi, *cause});
  return cause.has_value();
}

// In 5GS

void allow_move_to_eps(const SessionStep& scope, const Plmn& plmn) {
  const FiveGsPart& five_gs = scope.five_gs();
  scope.core.pool.make(scope.session.eps).session = {
      .pdu_session_id = five_gs.pdu_session_id, .s_nssai = five_gs.s_nssai, .plmn = plmn};
}

bool lacks_ebis(const SessionStep& scope, const Qos& wanted) {
  return !flows_without_bearer(scope, wanted).empty();
}

// TS 23.502 §4.11.1.4.1.
void ask_for_ebis(const SessionStep& scope, OpenCall& call, const Qos& wanted) {
  services::AssignEbis request = {.supi = scope.session.supi,
                                  .pdu_session_id = scope.five_gs().pdu_session_id};
  for (const EpsBearer& bearer : bearers_of(scope)) request.kept |= ebi_bit(bearer.ebi);
  for (const QosFlow& flow : flows_without_bearer(scope, wanted))
    request.arp_priority_levels.append(scope.step.arena, flow.arp_priority_level);
  send_call(scope, call, scope.five_gs().serving_amf, request);
}

void take_ebis(const SessionStep& scope, const Qos& wanted,
               const services::EbisAssigned& assigned) {
  EpsPart& eps = scope.eps();
  const List<QosFlow> flows = flows_without_bearer(scope, wanted);
  for (std::size_t i = 0; i < std::min(flows.size(), assigned.ebis.size()); ++i) {
    const std::uint8_t ebi = assigned.ebis[i];
    if (ebi == 0 || ebi > interworking::max_ebi || find_bearer(scope, ebi) != nullptr) return;
    if (eps.bearers.empty()) eps.linked_ebi = ebi;
    add_bearer(scope, {.ebi = ebi, .qfi = flows[i].qfi, .mapped = true});
    claim_ebi(scope, ebi);
  }
}

// One that the UE may still have is kept until it has been told to delete it.
void forget_unused_bearers(const SessionStep& scope) {
  if (!scope.session.eps || scope.is_in_eps()) return;
  const Qos qos = scope.qos();
  for (std::size_t i = scope.eps().bearers.size; i-- > 1;) {
    const EpsBearer& bearer = bearers_of(scope)[i];
    if (find_flow(qos.flows, bearer.qfi) == nullptr &&
        (scope.five_gs().ue_doubt.parts.flows & bit(bearer.qfi)) == 0)
      unlink_bearer(scope, bearer);
  }
}

// TS 24.501 §6.3.2.4 lets a new context replace one with the same identity.
Opt<Encoded<nas5gs::MappedEpsBearerContexts>> mapped_contexts(const SessionStep& scope,
                                                              const Qos& wanted,
                                                              const Opt<QosParts>& parts) {
  if (!scope.session.eps) return {};
  Arena& arena = scope.step.arena;
  const Mapping before = mapping_of(scope, scope.qos());
  const Mapping after = mapping_of(scope, wanted);
  const QosParts& doubt = scope.five_gs().ue_doubt.parts;
  nas5gs::MappedEpsBearerContexts all;
  for (const EpsBearer& bearer : bearers_of(scope)) {
    const bool is_in_doubt =
        (doubt.flows & bit(bearer.qfi)) != 0 ||
        (bearer.ebi == scope.eps().linked_ebi ? doubt.session_ambr : doubt.rules != 0);
    const auto old = to_mapped_context(before, bearer.ebi, arena);
    const auto context = to_mapped_context(after, bearer.ebi, arena);
    if (context && (!parts || is_in_doubt || !old || !equal(*old, *context))) {
      all.contexts.append(arena, *context);
    } else if (!context && parts && (is_in_doubt || old)) {
      all.contexts.append(arena, {.eps_bearer_id = bearer.ebi,
                                  .operation = nas5gs::MappedBearerOperation::delete_bearer});
    }
  }
  if (all.contexts.empty()) return {};
  return Encoded<nas5gs::MappedEpsBearerContexts>(arena.keep(all));
}

Opt<Encoded<nas_common::DownlinkPco>> late_options(const SessionStep& scope, const Qos& wanted) {
  const auto command = to_command(mapping_of(scope, wanted),
                                  scope.core.config.interworking.carriers, scope.step.arena);
  return command ? command->extended_protocol_configuration_options
                 : Opt<Encoded<nas_common::DownlinkPco>>();
}

}  // namespace n1n2::smf::detail
