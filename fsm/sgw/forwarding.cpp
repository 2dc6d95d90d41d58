// The tunnels by which a source eNB forwards downlink data during a handover, when it has no direct
// path to the target.
#include <algorithm>

#include "core.h"

namespace n1n2::sgw::detail {
namespace {

using State = ForwardingState;
using enum ForwardingState;
using Request = gtpv2::CreateIndirectDataForwardingTunnelRequest;

State create(UeStep& scope, const Request& request);
State remove(UeStep& scope, const gtpv2::DeleteIndirectDataForwardingTunnelRequest& request);
State stop_forwarding(UeStep& scope, const ForwardingOver& signal);

constexpr fsm::Row rows[] = {
    fsm::row<create>({none, forwarding}, {forwarding, none}),
    fsm::row<remove>({none, forwarding}, {none}),
    fsm::row<stop_forwarding>({forwarding}, {none}),
};

// TS 29.274 table 7.2.19-2.
gtpv2::ForwardingBearerResult add_tunnel(UeStep& scope,
                                         const gtpv2::ForwardingBearerContext& context) {
  Core& core = scope.core;
  const Opt<gtpv2::FTeid>& enb = context.enodeb_f_teid_for_dl_data_forwarding;
  const Opt<gtpv2::FTeid>& target = enb ? enb : context.sgw_upf_f_teid_for_dl_data_forwarding;
  gtpv2::ForwardingBearerResult result = {.eps_bearer_id = context.eps_bearer_id,
                                          .cause = {CauseValue::request_accepted}};
  if (find_bearer(core, scope.ue, context.eps_bearer_id).bearer == nullptr) {
    result.cause = {CauseValue::context_not_found};
  } else if (!target) {
    result.cause = {CauseValue::data_forwarding_not_supported};
  } else {
    const std::uint32_t teid = next_teid(core);
    core.pool.push_back(scope.ue.forwarding_tunnels,
                        {context.eps_bearer_id, teid, fsm::detail::tunnel_of(*target)});
    core.by_forwarding_teid.set(teid, scope.ue.id);
    const gtpv2::FTeid ours =
        core.user_f_teid(InterfaceType::sgw_upf_downlink_data_forwarding, teid);
    result.s1_u_sgw_f_teid_for_dl_data_forwarding = ours;
    // We may be the target's S-GW.
    if (enb) result.sgw_f_teid_for_dl_data_forwarding = ours;
  }
  return result;
}

// A source that tries another target replaces the tunnels.
State create(UeStep& scope, const Request& request) {
  Ue& ue = scope.ue;
  stop_forwarding(scope, {});
  gtpv2::CreateIndirectDataForwardingTunnelResponse response = {.teid = ue.mme_teid};
  for (const auto& context :
       request.bearer_contexts.first(std::min(request.bearer_contexts.size(), max_bearers)))
    response.bearer_contexts.append(scope.step.arena, add_tunnel(scope, context));
  const std::size_t tunnels = ue.forwarding_tunnels.size;
  response.cause = {tunnels == request.bearer_contexts.size()
                        ? CauseValue::request_accepted
                        : CauseValue::request_accepted_partially};
  if (tunnels == 0) response.cause = {CauseValue::data_forwarding_not_supported};
  scope.core.gtp.respond(scope.step, *scope.arrival->requester, response, ue.supi);
  if (tunnels == 0) return none;
  ue.forwarding_guard.start(scope.step.now, scope.core.config.forwarding_guard);
  return forwarding;
}

State remove(UeStep& scope, const gtpv2::DeleteIndirectDataForwardingTunnelRequest& /*request*/) {
  const CauseValue cause = scope.ue.forwarding == forwarding ? CauseValue::request_accepted
                                                             : CauseValue::context_not_found;
  scope.core.gtp.respond(scope.step, *scope.arrival->requester,
                         gtpv2::DeleteIndirectDataForwardingTunnelResponse{
                             .teid = scope.ue.mme_teid, .cause = {cause}},
                         scope.ue.supi);
  return stop_forwarding(scope, {});
}

State stop_forwarding(UeStep& scope, const ForwardingOver& /*signal*/) {
  remove_forwarding_tunnels(scope.core, scope.ue);
  return none;
}

}  // namespace

constexpr fsm::Procedure forwarding_procedure =
    fsm::procedure<State>("Indirect data forwarding", "TS 29.274 §7.2.12 and §7.2.18", rows);

void remove_forwarding_tunnels(Core& core, Ue& ue) {
  for (const ForwardingTunnel& tunnel : core.pool.get(ue.forwarding_tunnels))
    core.by_forwarding_teid.erase(tunnel.teid);
  core.pool.free(ue.forwarding_tunnels);
  ue.forwarding_guard.stop();
}

bool forward_packet(fsm::Step& step, const Core& core, const DownlinkData& data) {
  const Ue* ue = core.ues.find(core.by_forwarding_teid.get(data.teid));
  if (ue == nullptr) return false;
  const ForwardingTunnel& tunnel =
      *std::ranges::find(core.pool.get(ue->forwarding_tunnels), data.teid, &ForwardingTunnel::teid);
  step.emit(DownlinkDataRouted{ue->supi, tunnel.ebi, Treatment::forwarded, tunnel.target});
  return true;
}

}  // namespace n1n2::sgw::detail
