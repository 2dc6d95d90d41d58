// The UE's context and its sessions' resources at the gNB (TS 38.413 §8.3.1, §8.2).
#include "procedures.h"

namespace n1n2::amf::detail {
namespace {

using enum RanContextState;
using services::N2SmInfoType;

RanContextState await_context(ConnectionStep& s, const AnswerAwaited& signal);
void await_sessions(ConnectionStep& s, const AnswerAwaited& /*signal*/);
RanContextState context_set_up(ConnectionStep& s, const ngap::InitialContextSetupResponse& answer);
RanContextState context_failed(ConnectionStep& s,
                               const ngap::InitialContextSetupFailure& /*answer*/);
void sessions_set_up(ConnectionStep& s, const ngap::PduSessionResourceSetupResponse& answer);
void sessions_modified(ConnectionStep& s, const ngap::PduSessionResourceModifyResponse& answer);
void sessions_released(ConnectionStep& s, const ngap::PduSessionResourceReleaseResponse& answer);
void take_notice(ConnectionStep& s, const ngap::PduSessionResourceNotify& notice);

constexpr fsm::Row rows[] = {
    fsm::row<await_context>({none}, {requested}),
    fsm::row<await_sessions>({requested, established}),
    fsm::row<context_set_up>({requested}, {established}),
    fsm::row<context_failed>({requested}, {none}),
    fsm::row<sessions_set_up>({requested, established}),
    fsm::row<sessions_modified>({requested, established}),
    fsm::row<sessions_released>({requested, established}),
    fsm::row<take_notice>({established}),
};

/// One session's part of a request.
struct Setup {
  const Session* session = nullptr;
  Bytes transfer{};
  Bytes nas{};
};

Opt<ngap::NasPdu> nas_pdu(Bytes nas) {
  return nas.empty() ? Opt<ngap::NasPdu>() : ngap::NasPdu(nas);
}

template <class Item>
List<Item> items_for(UeStep& s, std::span<const Setup> setups, Opt<ngap::NasPdu> Item::* nas) {
  const std::span<Item> items = s.step.arena.make_list<Item>(setups.size());
  for (std::size_t i = 0; i < items.size(); ++i) {
    items[i].pdu_session_id = setups[i].session->id;
    items[i].s_nssai = ngap::to_wire(setups[i].session->s_nssai);
    items[i].pdu_session_resource_setup_request_transfer = setups[i].transfer;
    items[i].*nas = nas_pdu(setups[i].nas);
  }
  return items;
}

void request_context(UeStep& s, const Connection& connection, std::span<const Setup> setups,
                     Bytes nas, const ngap::UeAggregateMaximumBitRate& ambr) {
  ngap::InitialContextSetupRequest request = {
      .guami = ngap::to_wire(s.config.guami),
      .allowed_nssai = ran_slices(s),
      .ue_security_capabilities = ran_capabilities(s.ue),
      .security_key = security::derive_kgnb(s.step.crypto, s.ue.security.key, connection.key_count),
      .nas_pdu = nas_pdu(nas)};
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
  const ngap::UeAggregateMaximumBitRate ambr = ran_ambr(s.ue);
  if (connection.ran_context == none) {
    request_context(s, connection, setups, nas, ambr);
  } else if (!setups.empty()) {
    send(s, connection,
         ngap::PduSessionResourceSetupRequest{
             .nas_pdu = nas_pdu(nas),
             .pdu_session_resource_setup_list_su_req =
                 items_for(s, setups, &ngap::PduSessionResourceSetupItemSuReq::pdu_session_nas_pdu),
             .ue_aggregate_maximum_bit_rate = ambr});
  } else {
    return send_protected_nas(s, nas);
  }
  s.tell(connection, AnswerAwaited{});
}

RanContextState await_context(ConnectionStep& s, const AnswerAwaited& signal) {
  await_sessions(s, signal);
  return requested;
}

void await_sessions(ConnectionStep& s, const AnswerAwaited& /*signal*/) {
  s.self.guard.start(s.step.now, s.config.gnb_guard);
}

/// Calls `act` with each listed session that is this connection's, and with its transfer.
template <class Item, class Transfer, class Act>
void for_each_own(ConnectionStep& s, const Opt<List<Item>>& items,
                  Encoded<Transfer> Item::* transfer, Act act) {
  for (const Item& item : items.value_or({})) {
    Session* session = s.session(item.pdu_session_id);
    if (session != nullptr && session->owner == s.self.id) act(*session, (item.*transfer).bytes());
  }
}

template <class Item, class Transfer>
void pass_on(ConnectionStep& s, const Opt<List<Item>>& items, Encoded<Transfer> Item::* transfer) {
  for_each_own(s, items, transfer, [&](Session& session, Bytes bytes) {
    s.tell(session,
           GnbAnswered{std::is_same_v<Transfer, ngap::PduSessionResourceSetupResponseTransfer>,
                       bytes});
  });
}

/// For a transfer that leaves the user plane where it is.
template <class Item, class Transfer>
void relay(ConnectionStep& s, const Opt<List<Item>>& items, Encoded<Transfer> Item::* transfer,
           N2SmInfoType type) {
  for_each_own(s, items, transfer, [&](Session& session, Bytes bytes) {
    if (!has_room(session)) return s.step.discard(s.party(), "too much waits for the SMF");
    queue_update(s, session, UpdateKind::report, bytes, type);
  });
}

void stop_guard_if_answered(ConnectionStep& s) {
  const auto waits = [&](const Session& session) {
    return session.owner == s.self.id &&
           (session.plane == PlaneState::offered || session.plane == PlaneState::freeing);
  };
  if (!s.has_session_where(waits)) s.self.guard.stop();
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

void sessions_modified(ConnectionStep& s, const ngap::PduSessionResourceModifyResponse& answer) {
  relay(s, answer.pdu_session_resource_modify_list_mod_res,
        &ngap::PduSessionResourceModifyItemModRes::pdu_session_resource_modify_response_transfer,
        N2SmInfoType::pdu_res_mod_rsp);
  relay(s, answer.pdu_session_resource_failed_to_modify_list_mod_res,
        &ngap::PduSessionResourceFailedToModifyItemModRes::
            pdu_session_resource_modify_unsuccessful_transfer,
        N2SmInfoType::pdu_res_mod_fail);
}

void sessions_released(ConnectionStep& s, const ngap::PduSessionResourceReleaseResponse& answer) {
  using Item = ngap::PduSessionResourceReleasedItemRelRes;
  for_each_own(s, Opt<List<Item>>(answer.pdu_session_resource_released_list_rel_res),
               &Item::pdu_session_resource_release_response_transfer,
               [&](Session& session, Bytes bytes) { s.tell(session, ResourcesFreed{bytes}); });
  if (s.self.ran_context == established) stop_guard_if_answered(s);
}

void take_notice(ConnectionStep& s, const ngap::PduSessionResourceNotify& notice) {
  relay(s, notice.pdu_session_resource_notify_list,
        &ngap::PduSessionResourceNotifyItem::pdu_session_resource_notify_transfer,
        N2SmInfoType::pdu_res_nty);
  for_each_own(
      s, notice.pdu_session_resource_released_list_not,
      &ngap::PduSessionResourceReleasedItemNot::pdu_session_resource_notify_released_transfer,
      [&](Session& session, Bytes bytes) {
        s.tell(session, ResourcesDropped{{N2SmInfoType::pdu_res_nty_rel, bytes}});
      });
}

}  // namespace

const fsm::Procedure resource_setup =
    fsm::procedure<RanContextState>("Resources at the gNB", "TS 38.413 §8.3.1, §8.2", rows);

ngap::UeSecurityCapabilities ran_capabilities(const Ue& ue) {
  // Without keys that mean anything, the gNB is left the null algorithms (TS 33.501 §6.7.3.6).
  const nas::UeSecurityCapability capability =
      ue.unauthenticated ? nas::UeSecurityCapability{} : ue.capability;
  const auto bits = [](std::uint8_t bitmap) {
    return Bits::of(nas::to_ngap_algorithms(bitmap), 16);
  };
  return {.nr_encryption_algorithms = bits(capability.ciphering),
          .nr_integrity_protection_algorithms = bits(capability.integrity),
          .eutra_encryption_algorithms = bits(capability.eps_ciphering.value_or(0)),
          .eutra_integrity_protection_algorithms = bits(capability.eps_integrity.value_or(0))};
}

ngap::UeAggregateMaximumBitRate ran_ambr(const Ue& ue) {
  return {.ue_aggregate_maximum_bit_rate_dl = ue.ambr.downlink,
          .ue_aggregate_maximum_bit_rate_ul = ue.ambr.uplink};
}

ngap::AllowedNssai ran_slices(UeStep& s) {
  ngap::AllowedNssai slices;
  for (const Snssai& slice : s.pool.get(s.ue.allowed_nssai))
    slices.append(s.step.arena, {.s_nssai = ngap::to_wire(slice)});
  return slices;
}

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

void send_session_modify(UeStep& s, std::uint8_t id, Bytes transfer, Bytes nas) {
  const ngap::PduSessionResourceModifyItemModReq items[] = {
      {.pdu_session_id = id,
       .nas_pdu = nas_pdu(nas),
       .pdu_session_resource_modify_request_transfer = transfer}};
  send(s, *s.serving(),
       ngap::PduSessionResourceModifyRequest{.pdu_session_resource_modify_list_mod_req = items});
}

void send_session_release(UeStep& s, std::uint8_t id, Bytes transfer, Bytes nas) {
  const ngap::PduSessionResourceReleaseCommandTransfer own = {
      .cause = ngap::Cause::nas(ngap::CauseNas::normal_release)};
  ngap::PduSessionResourceToReleaseItemRelCmd items[] = {
      {.pdu_session_id = id, .pdu_session_resource_release_command_transfer = own}};
  if (!transfer.empty()) items[0].pdu_session_resource_release_command_transfer = transfer;
  send(s, *s.serving(),
       ngap::PduSessionResourceReleaseCommand{
           .nas_pdu = nas_pdu(nas), .pdu_session_resource_to_release_list_rel_cmd = items});
}

void send_session_setup(UeStep& s, const Session& session, Bytes transfer, Bytes nas) {
  const Setup setups[] = {{&session, transfer, nas}};
  if (s.serving() != nullptr) request_resources(s, setups, {});
}

}  // namespace n1n2::amf::detail
