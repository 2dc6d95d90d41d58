// Initial Context Setup and PDU Session Resource Setup (TS 38.413 §8.3.1, §8.2.1).
#include "procedures.h"

namespace n1n2::amf::detail {
namespace {

using enum RanContextState;

RanContextState await_context(ConnectionStep& s, const SetupRequested& signal);
void await_sessions(ConnectionStep& s, const SetupRequested& /*signal*/);
RanContextState context_set_up(ConnectionStep& s, const ngap::InitialContextSetupResponse& answer);
RanContextState context_failed(ConnectionStep& s,
                               const ngap::InitialContextSetupFailure& /*answer*/);
void sessions_set_up(ConnectionStep& s, const ngap::PduSessionResourceSetupResponse& answer);
void sessions_released(ConnectionStep& /*s*/,
                       const ngap::PduSessionResourceReleaseResponse& /*answer*/) {}

constexpr fsm::Row rows[] = {
    fsm::row<await_context>({none}, {requested}),
    fsm::row<await_sessions>({requested, established}),
    fsm::row<context_set_up>({requested}, {established}),
    fsm::row<context_failed>({requested}, {none}),
    fsm::row<sessions_set_up>({requested, established}),
    fsm::row<sessions_released>({requested, established}),
};

/// One session's part of a request.
struct Setup {
  const Session* session = nullptr;
  Bytes transfer{};
  Bytes nas{};
};

Opt<ngap::NasPdu> unless_empty(Bytes nas) {
  return nas.empty() ? Opt<ngap::NasPdu>() : ngap::NasPdu(nas);
}

template <class Item>
List<Item> items_for(UeStep& s, std::span<const Setup> setups, Opt<ngap::NasPdu> Item::* nas) {
  const std::span<Item> items = s.step.arena.make_list<Item>(setups.size());
  for (std::size_t i = 0; i < items.size(); ++i) {
    items[i].pdu_session_id = setups[i].session->id;
    items[i].s_nssai = ngap::to_wire(setups[i].session->s_nssai);
    items[i].pdu_session_resource_setup_request_transfer = setups[i].transfer;
    items[i].*nas = unless_empty(setups[i].nas);
  }
  return items;
}

ngap::UeSecurityCapabilities ran_capabilities(const nas::UeSecurityCapability& capability) {
  const auto bits = [](std::uint8_t bitmap) {
    return Bits::of(nas::to_ngap_algorithms(bitmap), 16);
  };
  return {.nr_encryption_algorithms = bits(capability.ciphering),
          .nr_integrity_protection_algorithms = bits(capability.integrity),
          .eutra_encryption_algorithms = bits(capability.eps_ciphering.value_or(0)),
          .eutra_integrity_protection_algorithms = bits(capability.eps_integrity.value_or(0))};
}

void request_context(UeStep& s, const Connection& connection, std::span<const Setup> setups,
                     Bytes nas, const ngap::UeAggregateMaximumBitRate& ambr) {
  const std::span<const Snssai> allowed = s.pool.get(s.ue.allowed_nssai);
  const auto slices = s.step.arena.make_list<ngap::AllowedNssaiItem>(allowed.size());
  for (std::size_t i = 0; i < slices.size(); ++i) slices[i].s_nssai = ngap::to_wire(allowed[i]);
  ngap::InitialContextSetupRequest request = {
      .amf_ue_ngap_id = connection.id,
      .ran_ue_ngap_id = connection.ran_ue_ngap_id,
      .guami = ngap::to_wire(s.config.guami),
      .allowed_nssai = slices,
      .ue_security_capabilities = ran_capabilities(s.ue.capability),
      .security_key =
          security::derive_kgnb(s.step.crypto, s.ue.security.kamf, connection.key_count),
      .nas_pdu = unless_empty(nas)};
  if (!s.ue.radio_capability.empty()) request.ue_radio_capability = s.bytes(s.ue.radio_capability);
  if (!setups.empty()) {
    request.ue_aggregate_maximum_bit_rate = ambr;
    request.pdu_session_resource_setup_list_cxt_req =
        items_for(s, setups, &ngap::PduSessionResourceSetupItemCxtReq::nas_pdu);
  }
  send(s, connection, request);
}

void request_resources(UeStep& s, std::span<const Setup> setups, Bytes nas) {
  Connection& connection = *s.serving();
  const ngap::UeAggregateMaximumBitRate ambr = {
      .ue_aggregate_maximum_bit_rate_dl = s.ue.ambr.downlink,
      .ue_aggregate_maximum_bit_rate_ul = s.ue.ambr.uplink};
  if (connection.ran_context == none) {
    request_context(s, connection, setups, nas, ambr);
  } else if (!setups.empty()) {
    send(s, connection,
         ngap::PduSessionResourceSetupRequest{
             .amf_ue_ngap_id = connection.id,
             .ran_ue_ngap_id = connection.ran_ue_ngap_id,
             .nas_pdu = unless_empty(nas),
             .pdu_session_resource_setup_list_su_req =
                 items_for(s, setups, &ngap::PduSessionResourceSetupItemSuReq::pdu_session_nas_pdu),
             .ue_aggregate_maximum_bit_rate = ambr});
  } else {
    return send_protected_nas(s, nas);
  }
  s.tell(connection, SetupRequested{});
}

RanContextState await_context(ConnectionStep& s, const SetupRequested& signal) {
  await_sessions(s, signal);
  return requested;
}

void await_sessions(ConnectionStep& s, const SetupRequested& /*signal*/) {
  if (!s.self.guard.running) s.self.guard.start(s.step.now, s.config.gnb_guard);
}

template <class Item, class Transfer>
void pass_on(ConnectionStep& s, const Opt<List<Item>>& items, Encoded<Transfer> Item::* transfer) {
  constexpr bool succeeded =
      std::is_same_v<Transfer, ngap::PduSessionResourceSetupResponseTransfer>;
  for (const Item& item : items.value_or({})) {
    Session* session = s.session(item.pdu_session_id);
    if (session == nullptr || session->owner != s.self.id) continue;
    s.tell(*session, GnbAnswered{.succeeded = succeeded, .transfer = (item.*transfer).bytes()});
  }
}

void stop_guard_if_answered(ConnectionStep& s) {
  const auto offered = [&](const Session& session) {
    return session.owner == s.self.id && session.plane == PlaneState::offered;
  };
  if (s.sessions_where(offered).empty()) s.self.guard.stop();
}

RanContextState context_set_up(ConnectionStep& s, const ngap::InitialContextSetupResponse& answer) {
  pass_on(s, answer.pdu_session_resource_setup_list_cxt_res,
          &ngap::PduSessionResourceSetupItemCxtRes::pdu_session_resource_setup_response_transfer);
  pass_on(s, answer.pdu_session_resource_failed_to_setup_list_cxt_res,
          &ngap::PduSessionResourceFailedToSetupItemCxtRes::
              pdu_session_resource_setup_unsuccessful_transfer);
  stop_guard_if_answered(s);
  return established;
}

RanContextState context_failed(ConnectionStep& s,
                               const ngap::InitialContextSetupFailure& /*answer*/) {
  s.step.raise(Unusable{s.self.id});
  return none;
}

void sessions_set_up(ConnectionStep& s, const ngap::PduSessionResourceSetupResponse& answer) {
  pass_on(s, answer.pdu_session_resource_setup_list_su_res,
          &ngap::PduSessionResourceSetupItemSuRes::pdu_session_resource_setup_response_transfer);
  pass_on(s, answer.pdu_session_resource_failed_to_setup_list_su_res,
          &ngap::PduSessionResourceFailedToSetupItemSuRes::
              pdu_session_resource_setup_unsuccessful_transfer);
  if (s.self.ran_context == established) stop_guard_if_answered(s);
}

}  // namespace

const fsm::Procedure resource_setup =
    fsm::procedure<RanContextState>("Context and session setup", "TS 38.413 §8.3.1, §8.2.1", rows);

void send_with_resources(UeStep& s, Bytes nas) {
  if (s.serving() == nullptr) return;
  const SessionSet ready = s.sessions_where([&](const Session& session) {
    return session.owner == s.ue.serving && session.plane == PlaneState::ready;
  });
  const std::span<Setup> setups = s.step.arena.make_list<Setup>(ready.size());
  auto id = ready.begin();
  for (Setup& setup : setups) {
    setup.session = s.session(*id++);
    setup.transfer = s.bytes(setup.session->transfer);
  }
  request_resources(s, setups, nas);
  for (const std::uint8_t each : ready) s.tell(*s.session(each), Offered{});
}

void send_session_release(UeStep& s, const Session& session) {
  const Connection& connection = *s.serving();
  const ngap::PduSessionResourceReleaseCommandTransfer transfer = {
      .cause = ngap::Cause::nas(ngap::CauseNas::normal_release)};
  const ngap::PduSessionResourceToReleaseItemRelCmd items[] = {
      {.pdu_session_id = session.id, .pdu_session_resource_release_command_transfer = transfer}};
  send(s, connection,
       ngap::PduSessionResourceReleaseCommand{
           .amf_ue_ngap_id = connection.id,
           .ran_ue_ngap_id = connection.ran_ue_ngap_id,
           .pdu_session_resource_to_release_list_rel_cmd = items});
}

void send_session_setup(UeStep& s, const Session& session, Bytes transfer, Bytes nas) {
  const Setup setups[] = {{&session, transfer, nas}};
  if (s.serving() != nullptr) request_resources(s, setups, {});
}

}  // namespace n1n2::amf::detail
