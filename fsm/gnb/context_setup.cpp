// Initial Context Setup, and the setup and release of PDU session resources.
#include <algorithm>

#include <n1n2/fsm/key_check.h>

#include "node.h"

namespace n1n2::gnb::detail {
namespace {

using enum ConnectionState;
using RadioCause = ngap::CauseRadioNetwork;

ConnectionState set_up_context(UeStep& scope, const ngap::InitialContextSetupRequest& request);
void refuse_context(UeStep& scope, const ngap::InitialContextSetupRequest& request);
void set_up_sessions(UeStep& scope, const ngap::PduSessionResourceSetupRequest& request);
void release_sessions(UeStep& scope, const ngap::PduSessionResourceReleaseCommand& command);

constexpr fsm::Row rows[] = {
    fsm::row<set_up_context>({open, established}, {open, established}),
    fsm::row<refuse_context>({releasing}),
    fsm::row<set_up_sessions>({open, established, releasing}),
    fsm::row<release_sessions>({open, established, releasing}),
};

const Opt<ngap::NasPdu>& nas_of(const ngap::PduSessionResourceSetupItemCxtReq& item) {
  return item.nas_pdu;
}
const Opt<ngap::NasPdu>& nas_of(const ngap::PduSessionResourceSetupItemSuReq& item) {
  return item.pdu_session_nas_pdu;
}

/// Why the context can take no new resources, if it cannot.
Opt<ngap::Cause> obstacle(const UeContext& ue) {
  if (ue.radio == RadioState::gone)
    return ngap::Cause::radio_network(RadioCause::radio_connection_with_ue_lost);
  if (ue.connection == releasing)
    return ngap::Cause::radio_network(RadioCause::interaction_with_other_procedure);
  return {};
}

template <Record Transfer>
Bytes encode_transfer(UeStep& scope, const Transfer& transfer) {
  return scope.step.encode({.link = scope.ue.link}, transfer,
                           scope.node.plmn_in_nas_order(scope.ue.link));
}

struct Outcome {
  bool succeeded = false;
  Bytes transfer;
};

Outcome fail(UeStep& scope, const ngap::Cause& cause) {
  return {false, encode_transfer(scope, ngap::PduSessionResourceSetupUnsuccessfulTransfer{cause})};
}

Outcome set_up_session(UeStep& scope, std::uint8_t id, Bytes bytes) {
  using Request = ngap::PduSessionResourceSetupRequestTransfer;
  fsm::Step& step = scope.step;
  const fsm::Received received = step.receive<Request>({.link = scope.ue.link}, bytes,
                                                       scope.node.plmn_in_nas_order(scope.ue.link));
  if (!received)
    return fail(scope, ngap::Cause::protocol(ngap::CauseProtocol::transfer_syntax_error));
  const ngap::Judgement judgement = ngap::judge(received.message, received.findings, step.arena);
  if (!judgement.proceed) return fail(scope, *judgement.cause);

  const Request& request = *received.message.as<Request>();
  const ngap::GtpTunnel* uplink = request.ul_ngu_up_tnl_information.as_gtp_tunnel();
  const Result<TransportAddress> upf =
      TransportAddress::from_bits(uplink != nullptr ? uplink->transport_layer_address : Bits());
  if (uplink == nullptr || !upf)
    return fail(scope, ngap::Cause::transport(ngap::CauseTransport::unspecified));

  const auto& wanted = request.qos_flow_setup_request_list;
  // A flow without a guaranteed rate needs the session's AMBR (TS 38.413 §8.2.1.4).
  const auto is_gbr = [](const ngap::QosFlowSetupRequestItem& flow) {
    return flow.qos_flow_level_qos_parameters.gbr_qos_information.has_value();
  };
  if (!request.pdu_session_aggregate_maximum_bit_rate && !std::ranges::all_of(wanted, is_gbr))
    return fail(scope, ngap::Cause::radio_network(RadioCause::invalid_qos_combination));

  const Tunnel tunnel = scope.node.open_tunnel(scope.ue, id, {*upf, uplink->gtp_teid});
  step.emit(TunnelOpened{.ue = scope.ue.peer, .tunnel = tunnel});
  const auto flows = step.arena.make_list<ngap::AssociatedQosFlowItem>(wanted.size());
  for (std::size_t i = 0; i < flows.size(); ++i)
    flows[i].qos_flow_identifier = wanted[i].qos_flow_identifier;
  const ngap::GtpTunnel downlink = {
      .transport_layer_address = tunnel.downlink.address.to_bits(step.arena),
      .gtp_teid = tunnel.downlink.teid};
  const ngap::PduSessionResourceSetupResponseTransfer response = {
      .dl_qos_flow_per_tnl_information = {
          .up_transport_layer_information = ngap::UpTransportLayerInformation::gtp_tunnel(downlink),
          .associated_qos_flow_list = flows}};
  return {true, encode_transfer(scope, response)};
}

template <class Item>
void append(Opt<List<Item>>& list, const Item& item, Arena& arena) {
  if (!list) list.emplace();
  list->append(arena, item);
}

/// Sets up or fails each item, and gives the UE its bearers with the NAS of those that succeed.
/// With a `refusal`, all fail.
template <class Item, class Done, class Failed>
void set_up_each(UeStep& scope, List<Item> items, const Opt<ngap::NasPdu>& first_nas,
                 const Opt<ngap::Cause>& refusal, Opt<List<Done>>& done,
                 Opt<List<Failed>>& failed) {
  Arena& arena = scope.step.arena;
  // An ID that is active, or is named twice, fails (TS 38.413 §8.2.1.4, §8.3.1.4).
  SessionSet named;
  SessionSet clashing = scope.node.sessions_of(scope.ue);
  for (const Item& item : items) {
    if (named.contains(item.pdu_session_id)) clashing.insert(item.pdu_session_id);
    named.insert(item.pdu_session_id);
  }
  const auto clash = ngap::Cause::radio_network(RadioCause::multiple_pdu_session_id_instances);

  List<Bytes> nas;
  if (first_nas) nas.append(arena, first_nas->bytes());
  for (const Item& item : items) {
    const std::uint8_t id = item.pdu_session_id;
    const Outcome outcome =
        refusal || clashing.contains(id)
            ? fail(scope, refusal.value_or(clash))
            : set_up_session(scope, id, item.pdu_session_resource_setup_request_transfer.bytes());
    if (outcome.succeeded) {
      append(done, Done{id, outcome.transfer}, arena);
      if (nas_of(item)) nas.append(arena, nas_of(item)->bytes());
    } else {
      append(failed, Failed{id, outcome.transfer}, arena);
    }
  }
  if (done) return reconfigure(scope, nas);
  for (const Bytes message : nas) deliver(scope, message);
}

ConnectionState set_up_context(UeStep& scope, const ngap::InitialContextSetupRequest& request) {
  UeContext& ue = scope.ue;
  if (obstacle(ue)) {
    refuse_context(scope, request);
    return ue.connection;
  }
  if (ue.radio == RadioState::connected) {
    scope.step.transmit(ue.peer,
                        radio::SecurityModeCommand{
                            ue.number, radio::key_check(scope.step.crypto, request.security_key)});
  }
  ngap::InitialContextSetupResponse response = {.criticality_diagnostics = scope.diagnostics};
  set_up_each(scope, request.pdu_session_resource_setup_list_cxt_req.value_or({}), request.nas_pdu,
              {}, response.pdu_session_resource_setup_list_cxt_res,
              response.pdu_session_resource_failed_to_setup_list_cxt_res);
  scope.send_with_ids(response);
  return established;
}

void refuse_context(UeStep& scope, const ngap::InitialContextSetupRequest& request) {
  ngap::InitialContextSetupFailure failure = {.cause = *obstacle(scope.ue),
                                              .criticality_diagnostics = scope.diagnostics};
  for (const auto& item : request.pdu_session_resource_setup_list_cxt_req.value_or({})) {
    append(failure.pdu_session_resource_failed_to_setup_list_cxt_fail,
           {item.pdu_session_id, fail(scope, failure.cause).transfer}, scope.step.arena);
  }
  scope.send_with_ids(failure);
}

void set_up_sessions(UeStep& scope, const ngap::PduSessionResourceSetupRequest& request) {
  Opt<ngap::Cause> refusal = obstacle(scope.ue);
  // There is no data bearer without AS security.
  if (!refusal && scope.ue.connection == open)
    refusal =
        ngap::Cause::protocol(ngap::CauseProtocol::message_not_compatible_with_receiver_state);
  ngap::PduSessionResourceSetupResponse response = {.criticality_diagnostics = scope.diagnostics};
  set_up_each(scope, request.pdu_session_resource_setup_list_su_req, request.nas_pdu, refusal,
              response.pdu_session_resource_setup_list_su_res,
              response.pdu_session_resource_failed_to_setup_list_su_res);
  scope.send_with_ids(response);
}

void release_sessions(UeStep& scope, const ngap::PduSessionResourceReleaseCommand& command) {
  Arena& arena = scope.step.arena;
  ngap::PduSessionResourceReleaseResponse response = {.user_location_information = scope.location(),
                                                      .criticality_diagnostics = scope.diagnostics};
  const SessionSet ids = ngap::sessions_in(command.pdu_session_resource_to_release_list_rel_cmd);
  for (const std::uint8_t id : ids) {
    if (const Opt<Tunnel> tunnel = scope.node.close_tunnel(scope.ue, id))
      scope.step.emit(TunnelClosed{.ue = scope.ue.peer, .tunnel = *tunnel});
    response.pdu_session_resource_released_list_rel_res.append(
        arena, {id, encode_transfer(scope, ngap::PduSessionResourceReleaseResponseTransfer{})});
  }
  List<Bytes> nas;
  if (command.nas_pdu) nas.append(arena, command.nas_pdu->bytes());
  reconfigure(scope, nas);
  scope.send_with_ids(response);
}

}  // namespace

constexpr fsm::Procedure context_setup = fsm::procedure<ConnectionState>(
    "Context and session setup", "TS 38.413 §8.3.1, §8.2.1, §8.2.2", rows);

}  // namespace n1n2::gnb::detail
