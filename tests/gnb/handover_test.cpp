// Two real gNBs, between which the tests play the UE and the AMF and carry the Xn calls.
#include <functional>
#include <set>

#include <n1n2/fsm/key_check.h>
#include <n1n2/security/keys.h>

#include "peers.h"
#include "support/tshark.h"

namespace n1n2::test {
namespace {

using namespace ngap;
using fsm::seconds;
using Outcome = gnb::HandoverOutcome;
using Route = gnb::HandoverRoute;
using RadioCause = CauseRadioNetwork;
using security::Key256;

Key256 key_of(std::uint8_t octet) {
  Key256 key;
  key.fill(octet);
  return key;
}

/// The fixture itself is the source.
class GnbHandover : public GnbTest {
 protected:
  static constexpr fsm::PeerId source_peer = 1;
  static constexpr fsm::PeerId target_peer = 2;

  GnbHandover() {
    gnb::Config& config = target.station.config;
    config.id = 0x99;
    config.tai.tac = 8;
    config.pci = 501;
    config.neighbours = {gnb::as_neighbour(source_peer, station.config)};
    station.config.neighbours = {gnb::as_neighbour(target_peer, config)};
    serve({1, 2});
    target.set_up();
    target.connection = connection;
    target.amf_id = 0x20;
  }

  fsm::PeerId peer_of(const Station& gnb) const {
    return &gnb == &target ? target_peer : source_peer;
  }
  Station& other(const Station& gnb) {
    return &gnb == &target ? static_cast<Station&>(*this) : target;
  }
  /// Delivers a call, and any reply to it.
  void carry(Station& from, const fsm::SendCall& call) {
    Station& to = other(from);
    EXPECT_EQ(call.peer, peer_of(to));
    to.station.give(fsm::CallReceived{peer_of(from), call.token, call.request});
    for (const fsm::SendReply& reply : to.station.take<fsm::SendReply>())
      from.station.give(fsm::ReplyReceived{peer_of(to), reply.token, reply.response});
  }
  void carry(Station& from) { carry(from, from.only<fsm::SendCall>()); }

  /// As far as the command to the UE.
  radio::HandoverCommand prepare_xn(Station& from) {
    from.station.give(gnb::HandOver{ue, peer_of(other(from)), Route::xn});
    carry(from);
    carry(from);
    return from.expect_radio<radio::HandoverCommand>();
  }
  /// Brings the UE with the key that follows from `base`, and returns that key.
  Key256 arrive(Station& at, const radio::HandoverCommand& command, const Key256& base) {
    const Key256 key =
        security::derive_target_kgnb(station.crypto(), base, command.pci, command.arfcn);
    at.radio(radio::HandoverComplete{.key_check = radio::key_check(station.crypto(), key)});
    return key;
  }
  static PathSwitchRequest expect_switch(Station& at) {
    const auto request = at.expect<PathSwitchRequest>();
    at.ran_id = request.ran_ue_ngap_id;
    return request;
  }
  PathSwitchRequestAcknowledge switched(std::uint8_t ncc) {
    const auto& moved =
        arena.keep(PathSwitchRequestAcknowledgeTransfer{transfer(9).ul_ngu_up_tnl_information});
    return {.security_context = {ncc, key_of(ncc)},
            .pdu_session_resource_switched_list =
                arena.list<PduSessionResourceSwitchedItem>({{1, moved}}),
            .allowed_nssai = context_request({}).allowed_nssai};
  }

  HandoverRequired require() {
    station.give(gnb::HandOver{ue, target_peer, Route::n2});
    return expect<HandoverRequired>();
  }
  /// The AMF's request, under a new ID and with the NH `key_of(ncc)`.
  HandoverRequest relay(const HandoverRequired& required, std::uint8_t ncc = 2) {
    const InitialContextSetupRequest context = context_request({});
    HandoverRequest request = {
        .amf_ue_ngap_id = ++target.amf_id,
        .cause = required.cause,
        .ue_security_capabilities = context.ue_security_capabilities,
        .security_context = {ncc, key_of(ncc)},
        .allowed_nssai = context.allowed_nssai,
        .source_to_target_transparent_container = required.source_to_target_transparent_container,
        .guami = context.guami};
    for (const std::uint8_t id : sessions_in(required.pdu_session_resource_list_ho_rqd))
      request.pdu_session_resource_setup_list_ho_req.append(arena,
                                                            {id, {1}, arena.keep(transfer(id))});
    return request;
  }
  HandoverCommand admit(const HandoverRequest& request) {
    target.send(request);
    acknowledge = target.expect<HandoverRequestAcknowledge>();
    target.ran_id = acknowledge.ran_ue_ngap_id;
    return for_ue(HandoverCommand{.target_to_source_transparent_container =
                                      acknowledge.target_to_source_transparent_container});
  }
  radio::HandoverCommand execute(const HandoverCommand& command) {
    send(command);
    status = expect<UplinkRanStatusTransfer>().ran_status_transfer_transparent_container;
    return expect_radio<radio::HandoverCommand>();
  }
  radio::HandoverCommand prepare_n2() { return execute(admit(relay(require()))); }

  static Outcome outcome(Station& gnb) { return gnb.only<gnb::HandoverEnded>().outcome; }
  bool source_serves() {
    const Opt<gnb::UeView> context = station->ue(ue);
    return context && context->handover == gnb::HandoverState::none && !station->next_deadline();
  }

  Station target;
  HandoverRequestAcknowledge acknowledge;
  RanStatusTransferTransparentContainer status;
};

TEST_F(GnbHandover, ACommandThatCannotBeCarriedOutIsRefused) {
  EXPECT_TRUE(refuses(gnb::HandOver{ue, 3}) && refuses(gnb::HandOver{ue + 1, target_peer}));
  EXPECT_TRUE(refuses(gnb::CancelHandover{ue}));
  require();
  EXPECT_TRUE(refuses(gnb::HandOver{ue, target_peer, Route::xn}) && refuses(gnb::Suspend{ue}) &&
              refuses(gnb::DropSession{ue, 1}));
  send_for_ue(HandoverPreparationFailure{.cause = because(RadioCause::unknown_target_id)});
  EXPECT_EQ(only<gnb::HandoverEnded>().cause.view(), "unknown_target_id");
  for (const std::uint8_t id : SessionSet{1, 2}) station.give(gnb::DropSession{ue, id});
  EXPECT_TRUE(refuses(gnb::HandOver{ue, target_peer}) && source_serves());
}

// TS 23.502 §4.9.1.2.2, TS 33.501 §6.9.2.3.2.
TEST_F(GnbHandover, OverXnTheFirstKeyIsHorizontalAndTheNextIsVertical) {
  const radio::HandoverCommand command = prepare_xn(*this);
  EXPECT_EQ(command,
            (radio::HandoverCommand{connection, target_peer, {plmn, 8}, 501, 632628, 0, {1, 2}}));
  EXPECT_EQ(target.only<gnb::StatusTransferred>().bearers.size(), 2U);
  EXPECT_FALSE(station->ue(ue) || target.station->ue(ue));
  radio(radio::InformationTransfer{.nas = uplink_nas});
  expect<UplinkNasTransport>();
  send_nas();
  EXPECT_EQ(radio_cause(expect<NasNonDeliveryIndication>().cause),
            RadioCause::xn_handover_triggered);

  arrive(target, command, key_of(0));
  const PathSwitchRequest request = expect_switch(target);
  EXPECT_EQ(request.source_amf_ue_ngap_id, amf_id);
  EXPECT_EQ(request.ue_security_capabilities.nr_integrity_protection_algorithms,
            Bits::of(0x4000, 16));
  const auto& first =
      *request.pdu_session_resource_to_be_switched_dl_list[0].path_switch_request_transfer.as();
  EXPECT_EQ(first.dl_ngu_up_tnl_information.as_gtp_tunnel()->gtp_teid,
            target.station->tunnels(target.ran_id)[0].downlink.teid);
  EXPECT_EQ(first.qos_flow_accepted_list[0].qos_flow_identifier, 5U);
  target.radio(radio::InformationTransfer{.nas = uplink_nas});
  EXPECT_TRUE(target.quiet_to_core());

  PathSwitchRequestAcknowledge answer = switched(2);
  const PathSwitchRequestUnsuccessfulTransfer why = {because(RadioCause::unspecified)};
  const PduSessionResourceReleasedItemPsAck released[] = {{2, why}};
  answer.pdu_session_resource_released_list_ps_ack = released;
  target.send_for_ue(answer);
  EXPECT_EQ(target.expect<UplinkNasTransport>().amf_ue_ngap_id, target.amf_id);
  EXPECT_EQ(target.expect_radio<radio::Reconfiguration>().bearers, SessionSet{1});
  EXPECT_EQ(target.only<gnb::TunnelModified>().tunnel.uplink.teid, 0x109U);
  const fsm::SendCall release = target.only<fsm::SendCall>();

  // The UE returns while its first context is still there.
  const radio::HandoverCommand back = prepare_xn(target);
  EXPECT_EQ(back.ncc, 2);
  const std::uint32_t first_id = ran_id;
  arrive(*this, back, key_of(2));
  EXPECT_EQ(expect_switch(*this).source_amf_ue_ngap_id, target.amf_id);
  EXPECT_NE(ran_id, first_id);
  for (int repeat = 0; repeat < 2; ++repeat) carry(target, release);
  EXPECT_EQ(outcome(*this), Outcome::completed);
  ++amf_id;
  send_for_ue(switched(3));
  carry(*this);
  EXPECT_TRUE(target.is_empty() && station->counts().ues == 1 && source_serves());
  EXPECT_TRUE(quiet_to_core() && quiet_on_radio() && target.quiet_to_core() &&
              target.quiet_on_radio());
}

TEST_F(GnbHandover, OverXnATargetRefusesSomeSessionsOrAll) {
  gnb::Config& config = target.station.config;
  const gnb::Config sound = config;
  const std::pair<void (*)(gnb::Config&), std::string_view> refusals[] = {
      {[](gnb::Config& c) { c.max_ues = 0; }, "no_radio_resources_available_in_target_cell"},
      {[](gnb::Config& c) { c.max_sessions_per_ue = 0; },
       "no_radio_resources_available_in_target_cell"},
      {[](gnb::Config& c) { c.slices[0].sst = 2; }, "slice_not_supported"},
      {[](gnb::Config& c) { c.neighbours.clear(); }, "ho_target_not_allowed"},
      {[](gnb::Config& c) { c.integrity = {security::IntegrityAlgorithm::nia1}; },
       "encryption_and_or_integrity_protection_algorithms_not_supported"}};
  for (const auto& [spoil, cause] : refusals) {
    spoil(config = sound);
    station.give(gnb::HandOver{ue, target_peer, Route::xn});
    carry(*this);
    EXPECT_EQ(only<gnb::HandoverEnded>().cause.view(), cause);
    EXPECT_TRUE(source_serves() && target.is_empty() && target.quiet_to_core());
  }
  config = sound;
  config.max_sessions_per_ue = 1;
  const radio::HandoverCommand command = prepare_xn(*this);
  EXPECT_EQ(command.bearers, SessionSet{1});
  arrive(target, command, key_of(0));
  EXPECT_EQ(sessions_in(expect_switch(target).pdu_session_resource_failed_to_setup_list_ps_req),
            SessionSet{2});
}

TEST_F(GnbHandover, OverXnWhateverEndsThePreparationCancelsItAtTheTarget) {
  const std::pair<std::function<void()>, Outcome> ends[] = {
      {[&] { station.give(gnb::CancelHandover{ue}); }, Outcome::cancelled},
      {[&] { station.wait(seconds(2)); }, Outcome::timed_out},
      {[&] { release_session(2); }, Outcome::cancelled},
      {[&] { station.give(gnb::RequestRelease{ue}); }, Outcome::aborted}};
  for (const auto& [end, expected] : ends) {
    station.give(gnb::HandOver{ue, target_peer, Route::xn});
    const auto request = only<fsm::SendCall>();
    end();
    EXPECT_EQ(outcome(*this), expected);
    const auto cancel = only<fsm::SendCall>();
    carry(*this, request);
    EXPECT_TRUE(station->ue(ue) && target.station->counts().ues == 1);
    carry(*this, cancel);
    EXPECT_TRUE(outcome(target) == Outcome::cancelled && target.is_empty());
  }
}

TEST_F(GnbHandover, OverXnRepeatedAndReorderedCallsLeaveOneTarget) {
  station.give(gnb::HandOver{ue, target_peer, Route::xn});
  const auto first = only<fsm::SendCall>();
  EXPECT_EQ(radio_cause(modify(1, {})), RadioCause::xn_handover_triggered);
  station.give(gnb::CancelHandover{ue});
  const auto cancel = only<fsm::SendCall>();
  carry(*this, first);
  station.give(gnb::HandOver{ue, target_peer, Route::xn});
  const auto second = only<fsm::SendCall>();
  target.station.give(fsm::CallReceived{source_peer, second.token, second.request});
  target.only<fsm::SendReply>();
  for (const auto& call : {first, cancel, second, second}) carry(*this, call);
  EXPECT_EQ(target.station->counts().ues, 1U);
  arrive(target, expect_radio<radio::HandoverCommand>(), key_of(0));
  expect_switch(target);
  carry(*this, second);
  EXPECT_TRUE(quiet_on_radio() && target.station->counts().ues == 1);
}

TEST_F(GnbHandover, OverXnAUeThatNeverArrivesLeaksNothing) {
  prepare_xn(*this);
  station.wait(seconds(10));
  EXPECT_EQ(radio_cause(expect<UeContextReleaseRequest>().cause),
            RadioCause::txnrelocoverall_expiry);
  send(release_command());
  target.station.wait(seconds(15));
  EXPECT_TRUE(outcome(*this) == Outcome::timed_out && outcome(target) == Outcome::timed_out);
  EXPECT_TRUE(is_empty() && target.is_empty() && target.quiet_to_core() && quiet_on_radio());
}

TEST_F(GnbHandover, OverXnAWrongKeyEndsTheHandover) {
  arrive(target, prepare_xn(*this), key_of(1));
  target.expect_radio<radio::Release>();
  EXPECT_TRUE(outcome(target) == Outcome::aborted && target.is_empty() && target.quiet_to_core());
  station.give(fsm::LinkDown{1});
  carry(*this);
  EXPECT_TRUE(outcome(*this) == Outcome::aborted && is_empty());
}

TEST_F(GnbHandover, OverXnATunnelWhoseFlowsAreNotDistinctQfisIsRefused) {
  station.give(gnb::HandOver{ue, target_peer, Route::xn});
  xn::HandoverRequest request = *only<fsm::SendCall>().request.as<xn::HandoverRequest>();
  using Qfis = decltype(gnb::Tunnel::qfis);
  for (const Qfis& qfis : {Qfis::of({5, 5}), Qfis::of({64, 5}), Qfis::of({5, 64}), Qfis()}) {
    request.tunnels.edit(arena)[0].qfis = qfis;
    target.station.give(fsm::CallReceived{source_peer, 1, request});
    EXPECT_EQ(target.only<gnb::HandoverEnded>().cause.view(), "semantic_error");
  }
}

// TS 33.501 §6.7.3.1.
TEST_F(GnbHandover, OverXnASourceCannotBidIntegrityDown) {
  station.give(gnb::HandOver{ue, target_peer, Route::xn});
  xn::HandoverRequest request = *only<fsm::SendCall>().request.as<xn::HandoverRequest>();
  request.capabilities.nr_integrity = 0;
  target.station.give(fsm::CallReceived{source_peer, 1, request});
  target.radio(radio::HandoverComplete{});
  expect_switch(target);
  PathSwitchRequestAcknowledge answer = switched(2);
  answer.ue_security_capabilities = arena.keep(context_request({}).ue_security_capabilities);
  target.send_for_ue(answer);
  target.expect<UeContextReleaseRequest>();
}

TEST_F(GnbHandover, NasThatIsTooLongForNgapDoesNotWaitForThePathSwitch) {
  arrive(target, prepare_xn(*this), key_of(0));
  expect_switch(target);
  const Wire huge(Pool::max_block_bytes + 1);
  target.radio(radio::InformationTransfer{.nas = huge});
  target.only<fsm::Discarded>();
  target.send_for_ue(switched(2));
  EXPECT_TRUE(target.quiet_to_core());
}

// TS 38.413 §8.4.4.3.
TEST_F(GnbHandover, APathSwitchThatFailsReleasesTheUe) {
  arrive(target, prepare_xn(*this), key_of(0));
  expect_switch(target);
  const PathSwitchRequestUnsuccessfulTransfer why = {because(RadioCause::unspecified)};
  const PduSessionResourceReleasedItemPsFail items[] = {{1, why}};
  for (int repeat = 0; repeat < 2; ++repeat)
    target.send_for_ue(
        PathSwitchRequestFailure{.pdu_session_resource_released_list_ps_fail = items});
  target.expect_radio<radio::Release>();
  EXPECT_TRUE(outcome(target) == Outcome::refused && target.is_empty() && target.quiet_to_core());
}

TEST_F(GnbHandover, APathSwitchThatIsNotAnsweredIsReset) {
  arrive(target, prepare_xn(*this), key_of(0));
  expect_switch(target);
  target.station.wait(seconds(20));
  target.expect_radio<radio::Release>();
  const auto items = *target.expect<NgReset>().reset_type.as_part_of_ng_interface();
  EXPECT_TRUE(items[0].ran_ue_ngap_id == target.ran_id && !items[0].amf_ue_ngap_id);
  target.send(NgResetAcknowledge{items});
  EXPECT_TRUE(target.is_empty());
}

TEST_F(GnbHandover, AReleaseCommandEndsAPathSwitch) {
  arrive(target, prepare_xn(*this), key_of(0));
  expect_switch(target);
  target.send(target.release_command());
  EXPECT_EQ(target.expect<UeContextReleaseComplete>().amf_ue_ngap_id, target.amf_id);
  EXPECT_TRUE(outcome(target) == Outcome::aborted && target.is_empty());
}

// TS 23.502 §4.9.1.3, TS 33.501 §6.9.2.3.3.
TEST_F(GnbHandover, OverN2TheTargetsCommandReachesTheUeAndItsKeyComesFromTheNh) {
  const HandoverRequired required = require();
  EXPECT_EQ(required.target_id.as_target_ran_node_id()->selected_tai.tac, 8U);
  EXPECT_EQ(radio_cause(modify(1, {})), RadioCause::ng_intra_system_handover_triggered);
  const HandoverRequest request = relay(required);
  const radio::HandoverCommand command = execute(admit(request));
  EXPECT_EQ(command,
            (radio::HandoverCommand{connection, target_peer, {plmn, 8}, 501, 632628, 2, {1, 2}}));
  target.send(request);

  const DrbStatusUl12 up = {{3, 1}};
  status.drbs_subject_to_status_transfer_list.edit(arena)[0].drb_status_ul =
      DrbStatusUl::drb_status_ul12(up);
  for (int repeat = 0; repeat < 2; ++repeat)
    target.send_for_ue(
        DownlinkRanStatusTransfer{.ran_status_transfer_transparent_container = status});
  EXPECT_EQ(target.only<gnb::StatusTransferred>().bearers[0], (gnb::BearerStatus{1, 0x1003, 0}));

  // What the AMF does meanwhile waits for the UE.
  target.send_nas();
  target.release_session(2);
  target.expect<PduSessionResourceReleaseResponse>();
  EXPECT_TRUE(target.quiet_on_radio());
  for (int repeat = 0; repeat < 2; ++repeat) arrive(target, command, key_of(2));
  EXPECT_EQ(tai_of(target.expect<HandoverNotify>().user_location_information)->tac, 8U);
  EXPECT_EQ(target.expect_radio<radio::Reconfiguration>().bearers, SessionSet{1});
  target.expect_radio<radio::InformationTransfer>();

  send(release_command(because(RadioCause::successful_handover)));
  expect<UeContextReleaseComplete>();
  EXPECT_TRUE(outcome(*this) == Outcome::completed && outcome(target) == Outcome::completed);
  EXPECT_TRUE(is_empty() && quiet_on_radio() && target.quiet_to_core() && target.quiet_on_radio());
  EXPECT_TRUE(target.station->counts().ues == 1 && !target.station->next_deadline());
  EXPECT_EQ(prepare_xn(target).ncc, 2);
}

// TS 38.413 §8.4.2.3, §8.4.2.4.
TEST_F(GnbHandover, OverN2ATargetRefusesSomeSessionsOrAll) {
  const HandoverRequired required = require();
  const auto refusal = [&](const HandoverRequest& request) {
    target.send(request);
    target.expect<HandoverFailure>();
    EXPECT_TRUE(target.is_empty());
    return target.only<gnb::HandoverEnded>().cause.view();
  };
  gnb::Config& config = target.station.config;
  HandoverRequest request = relay(required);
  request.handover_type = HandoverType::eps_to_5gs;
  EXPECT_EQ(refusal(request), "ho_failure_in_target_5gc_ngran_node_or_target_system");
  request = relay(required);
  request.source_to_target_transparent_container =
      request.source_to_target_transparent_container.first(9);
  EXPECT_EQ(refusal(request), "transfer_syntax_error");
  ++config.cell;
  EXPECT_EQ(refusal(relay(required)), "cell_not_available");
  --config.cell;
  config.max_sessions_per_ue = 0;
  EXPECT_EQ(refusal(relay(required)), "radio_resources_not_available");
  config.max_sessions_per_ue = 1;
  EXPECT_EQ(execute(admit(relay(required))).bearers, SessionSet{1});
  EXPECT_EQ(sessions_in(acknowledge.pdu_session_resource_failed_to_setup_list_ho_ack),
            SessionSet{2});
}

// §8.4.1.2, §8.4.1.3, §8.4.5.
TEST_F(GnbHandover, OverN2ACancelledPreparationKeepsTheUeAtTheSource) {
  const Wire foreign = octets("000100");
  const std::pair<std::function<void()>, RadioCause> ends[] = {
      {[&] { station.give(gnb::CancelHandover{ue}); }, RadioCause::handover_cancelled},
      {[&] { station.wait(seconds(5)); }, RadioCause::tngrelocprep_expiry},
      {[&] { send_for_ue(HandoverCommand{.target_to_source_transparent_container = foreign}); },
       RadioCause::failure_in_radio_interface_procedure}};
  for (const auto& [end, cause] : ends) {
    const HandoverCommand command = admit(relay(require()));
    end();
    EXPECT_EQ(radio_cause(expect<HandoverCancel>().cause), cause);
    send(command);
    send_for_ue(HandoverCancelAcknowledge{});
    EXPECT_EQ(outcome(*this) == Outcome::timed_out, cause == RadioCause::tngrelocprep_expiry);
    EXPECT_TRUE(source_serves() && quiet_on_radio() && quiet_to_core());
  }
  require();
  release_session(2);
  expect<HandoverCancel>();
  expect<PduSessionResourceReleaseResponse>();
  station.wait(seconds(5));
  EXPECT_TRUE(outcome(*this) == Outcome::cancelled && source_serves());
}

TEST_F(GnbHandover, OverN2ASecondHandoverRunsBeforeTheFirstTargetIsReleased) {
  const HandoverCommand first = admit(relay(require(), 2));
  const UeContextReleaseCommand release_first = {UeNgapIds::amf_ue_ngap_id(target.amf_id),
                                                 because(RadioCause::handover_cancelled)};
  station.give(gnb::CancelHandover{ue});
  expect<HandoverCancel>();
  send_for_ue(HandoverCancelAcknowledge{});
  const HandoverCommand second = admit(relay(require(), 3));
  send(first);
  EXPECT_TRUE(quiet_on_radio() && target.station->counts().ues == 2);
  arrive(target, execute(second), key_of(3));
  EXPECT_EQ(target.expect<HandoverNotify>().amf_ue_ngap_id, target.amf_id);
  target.send(release_first);
  EXPECT_EQ(target.expect<UeContextReleaseComplete>().amf_ue_ngap_id, target.amf_id - 1);
  EXPECT_TRUE(target.quiet_on_radio() && target.station->counts().ues == 1 &&
              target.station->ue(ue));
}

// §8.3.3.4.
TEST_F(GnbHandover, OverN2AUeThatNeverArrivesLeaksNothing) {
  prepare_n2();
  station.wait(seconds(60));
  EXPECT_EQ(radio_cause(expect<UeContextReleaseRequest>().cause),
            RadioCause::tngrelocoverall_expiry);
  target.station.wait(seconds(60));
  target.expect<UeContextReleaseRequest>();
  EXPECT_TRUE(is_empty() && target.is_empty() && quiet_on_radio() && target.quiet_on_radio());
}

TEST_F(GnbHandover, OverN2AUeThatSetsUpAnewEndsTheHandoverAtEitherGnb) {
  prepare_n2();
  for (Station* gnb : {static_cast<Station*>(this), &target}) {
    ++gnb->connection;
    gnb->radio(radio::Setup{.nas = uplink_nas});
    if (gnb == this) expect<HandoverCancel>();
    gnb->expect<UeContextReleaseRequest>();
    gnb->expect<InitialUeMessage>();
    gnb->send(gnb->release_command());
    EXPECT_TRUE(outcome(*gnb) == Outcome::aborted && gnb->quiet_on_radio());
    EXPECT_TRUE(gnb->station->counts().ues == 1 && gnb->station->ue(ue));
  }
}

TEST_F(GnbHandover, NoDamagedRequestLeavesAContextAtTheTarget) {
  const Wire sound = wire_of(relay(require()));
  std::size_t admitted = 0;
  for (std::size_t i = 0; i < sound.size(); ++i) {
    Wire wire = sound;
    wire[i] ^= 0x91;
    target.send_wire(wire);
    admitted += target.station->counts().ues;
    target.station.wait(seconds(30));
    ASSERT_TRUE(target.is_empty()) << "octet " << i;
  }
  EXPECT_TRUE(admitted > 0 && admitted < sound.size());
}

TEST_F(GnbHandover, TsharkReadsEveryKindOfMessageThatAGnbSends) {
  const std::uint32_t teid = station->tunnels(ran_id)[0].downlink.teid;
  const PduSessionResourceSetupItemSuReq items[] = {item<PduSessionResourceSetupItemSuReq>(1),
                                                    item<PduSessionResourceSetupItemSuReq>(3)};
  const QosFlowAddOrModifyRequestItem flows[] = {{5}, {6}};
  modify(1, {.qos_flow_add_or_modify_request_list = flows});
  modify(4, {});
  send_for_ue(PduSessionResourceSetupRequest{.pdu_session_resource_setup_list_su_req = items});
  expect<PduSessionResourceSetupResponse>();
  const HandoverRequired required = require();
  target.station.config.max_sessions_per_ue = 2;
  const HandoverCommand command = admit(relay(required));
  station.forget_outputs();
  const Key256 key = arrive(target, execute(command), key_of(2));
  station.config.max_sessions_per_ue = 1;
  target.station.give(gnb::HandOver{ue, source_peer, Route::xn});
  carry(target);
  arrive(*this, {.arfcn = 632628}, key);
  send_nas();
  send_for_ue(UeContextModificationRequest{});
  send_for_ue(context_request({3}));
  radio(radio::Release{});
  send(release_command());
  send_nas();
  station.give(gnb::Reset{1});
  send(relay(required));
  send(NgReset{required.cause, ResetType::ng_interface(ResetAll::reset_all)});
  send(AmfConfigurationUpdate{});
  station.give(gnb::UpdateConfiguration{.name = "south"});
  station.give(fsm::LinkUp{.link = 1});
  send(AmfConfigurationUpdate{});
  station.forget_outputs();
  station.config.max_sessions_per_ue = 2;
  serve({1, 2});
  station.give(gnb::DropSession{ue, 1});
  release_session(2);
  send_for_ue(UeContextModificationRequest{});
  radio(radio::InformationTransfer{.nas = uplink_nas});

  std::vector<tshark::Message> messages;
  std::set<std::string_view> kinds;
  for (const Station* gnb : {static_cast<Station*>(this), &target}) {
    for (const fsm::Output& output : gnb->station.history()) {
      const auto* bytes = output.as<fsm::SendBytes>();
      if (bytes == nullptr) continue;
      messages.push_back({"ngap", {bytes->bytes.begin(), bytes->bytes.end()}});
      kinds.insert(ngap::decode(bytes->bytes, arena)->name());
    }
  }
  // tshark opens the target's container only in a message that gives the type of handover, and
  // has to be told that the target is a gNB.
  messages.push_back({"ngap", wire_of(command)});
  const tshark::Arguments as_gnb = {"-o", "ngap.dissect_target_ng_ran_container_as:gNB"};
  EXPECT_EQ(kinds.size(), 27U) << testing::PrintToString(kinds);
  const tshark::Capture capture(messages);
  EXPECT_THAT(tshark::complaints(capture.path(), as_gnb), testing::IsEmpty());
  const auto frames = tshark::fields(capture.path(),
                                     {"nr-rrc.lateNonCriticalExtension", "ngap.NRCellIdentity",
                                      "ngap.gTP_TEID", "e212.5gstai.mnc"},
                                     as_gnb);
  EXPECT_THAT(frames.back()[0], testing::StartsWith("00000001"
                                                    "00000001"
                                                    "130014"
                                                    "000008"
                                                    "01f5"));
  EXPECT_EQ(std::stoull(frames[1][1], nullptr, 0), 0x1234U << 14 | 5);
  EXPECT_EQ(frames[1][3], "410");
  EXPECT_EQ(std::stoul(frames[2][2], nullptr, 16), teid);
  EXPECT_EQ(frames[6][0], "000000090000000100000001");
}

}  // namespace
}  // namespace n1n2::test
