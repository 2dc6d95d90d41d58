// Modification from either side, and its collisions.
#include "sessions.h"
#include "support/tshark.h"

namespace n1n2::test {
namespace {

using nas5gs::SmCause;
using smf::ModificationFailure;
using smf::ModificationOrigin;
using smf::ReleaseReason;
using testing::ElementsAre;
using testing::IsEmpty;
using testing::SizeIs;

using Modification = Sessions;

// TS 23.502 §4.3.3.2.
TEST_F(Modification, IsCommittedSoThatAnotherSmfHasTheSessionAsItIsNow) {
  smf_config.commits = true;
  start();
  establish(1);
  add_voice();
  update(from_ue(complete));
  gnb_confirms();
  const smf::SessionRecord record = *last<smf::SessionCommitted>().session;
  const auto import = [&](const smf::SessionRecord& stored) {
    tell_smf(smf::ImportSession{supi, stored});
    flow();
    return last<smf::SessionImported>().outcome;
  };
  EXPECT_EQ(import(record), smf::ImportOutcome::unusable) << "it has the session";

  smf_config.data_networks[0].first_address = Ipv4Address::of(0x0a630001);
  start();
  EXPECT_EQ(import(record), smf::ImportOutcome::unavailable) << "it had no UPF yet";
  smf::SessionRecord faulty = record;
  faulty.qos.flows = {};
  EXPECT_EQ(import(faulty), smf::ImportOutcome::unusable);
  EXPECT_EQ(import(record), smf::ImportOutcome::imported);
  EXPECT_EQ(session(1).ipv4, record.ipv4);
  EXPECT_EQ(smf->qos(supi, 1, arena).rules[0].precedence, 10);
  expect_flows({1, 2});
  EXPECT_EQ(downlink(1), "buffered");

  release(last<smf::SessionImported>().sm_context_ref);
  flow();
  EXPECT_FALSE(last<smf::SessionCommitted>().session);
  expect_nothing_left();
}

TEST_F(Modification, TheHostAddsAFlowAndAllThreeInterfacesAgreeAsTsharkReadsThem) {
  add_voice();
  const auto transfer = last<N1N2MessageTransfer>();
  update(from_ue(complete));
  EXPECT_THAT(upf->sessions().at(0).qfis, ElementsAre(1));
  gnb_confirms();
  expect_flows({1, 2});
  EXPECT_EQ(last<smf::SessionModified>().origin, ModificationOrigin::host);
  EXPECT_EQ(smf->qos(supi, 1, arena).rules[0].precedence, 10);
  EXPECT_EQ(downlink(1), "gnb1");

  const ngap::PduSessionResourceModifyItemModReq items[] = {
      {.pdu_session_id = 1,
       .nas_pdu = *transfer.n1_sm_message,
       .pdu_session_resource_modify_request_transfer = transfer.n2_sm_info->bytes}};
  const tshark::Capture capture({{"ngap", wire_of(ngap::PduSessionResourceModifyRequest{
                                              .pdu_session_resource_modify_list_mod_req = items})},
                                 {"pfcp", pfcp_sent.at(pfcp_sent.size() - 2)}});
  EXPECT_THAT(tshark::complaints(capture.path()), IsEmpty());
  const auto rows = tshark::fields(
      capture.path(), {"nas_5gs.sm.qfi", "nas_5gs.sm.5qi", "ngap.fiveQI",
                       "ngap.guaranteedFlowBitRateDL", "pfcp.dl_gbr", "pfcp.flow_desc"});
  const std::string filter = "permit out 17 from 192.0.2.0/24 5000-5010 to assigned";
  EXPECT_THAT(rows, ElementsAre(ElementsAre("2,2", "1", "1", "64000", "", ""),
                                ElementsAre("", "", "", "", "64", filter + "," + filter)));
}

TEST_F(Modification, AFlowIsChangedAndThenDeletedWithItsRules) {
  add_voice();
  both_confirm();
  const smf::Qos qos = smf->qos(supi, 1, arena);
  smf::QosFlow flows[] = {qos.flows[1]};
  smf::QosRule rules[] = {qos.rules[0]};
  flows[0].five_qi = 2;
  rules[0].precedence = 11;
  change({.session_ambr = services::Ambr{1'000'000, 2'000'000}, .flows = flows, .rules = rules});
  const auto command = sent<nas5gs::PduSessionModificationCommand>();
  EXPECT_EQ(decode(*command.authorized_qos_rules, arena)->rules[0].operation,
            nas5gs::QosRuleOperation::replace_filters);
  both_confirm();
  const auto request = read<pfcp::SessionModificationRequest>(pfcp_sent.at(pfcp_sent.size() - 2));
  EXPECT_THAT(request.update_pdr, SizeIs(2));
  EXPECT_THAT(request.update_qer, SizeIs(2));
  EXPECT_EQ(session(1).session_ambr.downlink, 2'000'000);

  const std::uint8_t gone[] = {2};
  change({.deleted_flows = gone});
  EXPECT_EQ(*last<N1N2MessageTransfer>().n1_sm_message,
            arena.copy(octets("2e0100cb 7a0004 02000140 790003 024000")));
  both_confirm();
  expect_flows({1});
  EXPECT_THAT(smf->qos(supi, 1, arena).rules, IsEmpty());
}

TEST_F(Modification, AChangeThatIsUnsoundOrComesSecondIsRefused) {
  const std::uint8_t default_flow[] = {1};
  change({.deleted_flows = default_flow});
  EXPECT_EQ(last<smf::ModificationFailed>().cause, SmCause::semantic_error_in_the_qos_operation);
  EXPECT_EQ(transfers(), 0);
  add_voice();
  add_voice();
  tell_smf(smf::ModifySession{.supi = supi, .pdu_session_id = 9});
  EXPECT_THAT(outputs<fsm::CommandRefused>(), SizeIs(2));
}

// TS 24.501 §6.4.2.3.
TEST_F(Modification, TheUeGetsTheFlowThatItAsksForUnderItsPti) {
  update(from_ue(voice_request));
  update(from_ue(voice_request));
  EXPECT_EQ(transfers(), 1);
  EXPECT_EQ(sent<nas5gs::PduSessionModificationCommand>().pti, 9);
  EXPECT_EQ(reply(complete), octets("2e0100d6 2f"));
  both_confirm("2e0109cc");
  expect_flows({1, 2});
  const smf::Qos qos = smf->qos(supi, 1, arena);
  EXPECT_EQ(qos.flows[1].gbr->guaranteed.uplink, 64'000);
  EXPECT_EQ(qos.rules[0].qfi, 2);
  EXPECT_EQ(*qos.rules[0].packet_filters[0].components[0].as_remote_port(), 5060);
}

// TS 24.501 §6.4.2.4, §6.4.2.6 b, §6.4.3.6 a and clause 7.
TEST_F(Modification, AMessageThatCannotBeMetGetsItsAnswerAndChangesNothing) {
  const char* const cases[][2] = {
      {"2e0109c9 790006 002041 0101c8", "2e0109ca 3b"},                 // An unknown 5QI.
      {"2e0109c9 79000b 002042 010101 0203060040", "2e0109ca 25"},      // 64 Mbit/s.
      {"2e0109c9 790006 002041 010101", "2e0109ca 54"},                 // GBR without a rate.
      {"2e0109c9 7a0004 01000140", "2e0109ca 53"},                      // Deletes the default rule.
      {"2e0109c9 7a000b 00 0008 21 3003 870800 0a 00", "2e0109ca 2c"},  // An Ethertype.
      {"2e0109c9 0501aa", "2e0109ca 60"},
      {"2e0109d1 0501aa", "2e0109d2 60"},
      {"2e0209c9", "2e0209ca 2b"},
      {"2e0209d1", "2e0209d2 2b"},
      {"2e0100c9", "2e0100d6 51"},
      {"2e0100d1", "2e0100d6 51"},
      {"2e0105d4", "2e0105d6 2f"},
      {"2e0105cd 1a", "2e0105d6 2f"},
      {"2e0105cd", "2e0105d6 60"},
      {"2e0105c6 0004 02010004", "2e0105d6 51"},
      {"2e0105ee", "2e0105d6 61"},
      {"2e0105d3 24", "2e0105d6 61"},
      {"2e01ffd1", ""},
      {"2e0205cc", ""},
      {"2e0105d6", ""},
      {"2e0105d6 6f", ""}};
  for (const auto& [message, expected] : cases)
    EXPECT_EQ(reply(message), octets(expected)) << message;
  EXPECT_EQ(transfers(), 0);
  expect_flows({1});

  release(session(1).sm_context_ref);
  flow();
  EXPECT_EQ(reply("2e0109d1"), octets("2e0109d2 2b"));
}

TEST_F(Modification, ThePolicyMayGrantRefuseOrStaySilent) {
  smf_config.delegated.modification = true;
  const auto rejection = [&] { return sent<nas5gs::PduSessionModificationReject>(); };
  update(from_ue(voice_request));
  const smf::ModificationDecision refusal = {
      .rejection = smf::Rejection{SmCause::insufficient_resources, fsm::seconds(10)}};
  answer(refusal);
  EXPECT_EQ(rejection().cause, SmCause::insufficient_resources);
  EXPECT_EQ(nas5gs::to_seconds(*rejection().back_off_timer_value), 10);

  update(from_ue(voice_request));
  const services::Problem problem;
  answer(problem);
  EXPECT_EQ(rejection().cause, SmCause::request_rejected_unspecified);

  update(from_ue(voice_request));
  const fsm::Token late = last<fsm::SendCall>().token;
  const smf::ModificationDecision proposal = last<smf::DecideModification>().proposal;
  wait(smf_config.policy.patience);
  tell_smf(fsm::ReplyReceived{policy, late, proposal});
  EXPECT_EQ(transfers(), 3);
  expect_flows({1});

  update(from_ue(voice_request));
  answer(proposal);
  both_confirm("2e0109cc");
  expect_flows({1, 2});

  smf_config.policy.when_silent = fsm::WhenSilent::use_proposal;
  update(from_ue("2e0109c9 790003 024000"));
  wait(smf_config.policy.patience);
  both_confirm("2e0109cc");
  expect_flows({1});
}

// TS 24.501 §6.3.2.5 a.
TEST_F(Modification, T3591RepeatsTheCommandFourTimesAndWhatIsInDoubtIsLaterUndone) {
  update(deactivation(1));
  add_voice();
  EXPECT_FALSE(last<N1N2MessageTransfer>().n2_sm_info);
  wait(5 * smf_config.t3591);
  EXPECT_EQ(transfers(), 5);
  EXPECT_EQ(failure(), ModificationFailure::unanswered);
  expect_flows({1});

  update(activation(1));
  update(setup_response(1, gnb2));
  EXPECT_EQ(*last<N1N2MessageTransfer>().n1_sm_message,
            arena.copy(octets("2e0100cb 7a0004 02000140 790003 024000")));
  update(from_ue(complete));
  EXPECT_EQ(last<smf::SessionModified>().origin, ModificationOrigin::synchronisation);
  expect_flows({1});
}

// TS 24.501 §6.3.2.4 and §6.5.3.
TEST_F(Modification, WhatTheUeRefusesIsTakenBackFromTheGnb) {
  for (const char* refusal : {"2e0100cd 53", "2e0100d6 61"}) {
    add_voice();
    gnb_confirms();
    update(from_ue(refusal));
    EXPECT_EQ(failure(), ModificationFailure::ue_refused);
    const auto undo = read<ngap::PduSessionResourceModifyRequestTransfer>(
        last<N1N2MessageTransfer>().n2_sm_info->bytes);
    EXPECT_EQ((*undo.qos_flow_to_release_list)[0].qos_flow_identifier, 2);
    gnb_confirms();
    if (last<N1N2MessageTransfer>().n1_sm_message) update(from_ue(complete));
    expect_flows({1});
  }
}

// TS 24.501 §6.3.2.5 e and §6.4.2.6 g.
TEST_F(Modification, AGnbThatRefusesHasTheUesRequestRejected) {
  update(from_ue(voice_request));
  gnb_refuses(Radio::radio_resources_not_available);
  EXPECT_EQ(failure(), ModificationFailure::gnb_refused);
  EXPECT_EQ(sent<nas5gs::PduSessionModificationReject>().pti, 9);
  expect_flows({1});
}

// TS 24.501 §6.3.2.5 f.
TEST_F(Modification, AHandoverAtTheGnbPutsItOffOnlySoOften) {
  add_voice();
  for (std::size_t tries = 1; tries <= 4; ++tries) {
    gnb_refuses(Radio::xn_handover_triggered);
    EXPECT_EQ(transfers(), tries);
    wait(smf_config.temporary_reject_guard);
  }
  EXPECT_EQ(failure(), ModificationFailure::interrupted);
}

// TS 24.501 §6.3.2.5 g.
TEST_F(Modification, AnActivationGoesFirstAndTheNewGnbIsThenTold) {
  add_voice();
  gnb_confirms();
  const auto setup =
      read<ngap::PduSessionResourceSetupRequestTransfer>(update(activation(1)).n2_sm_info->bytes);
  EXPECT_THAT(setup.qos_flow_setup_request_list, SizeIs(1));
  update(from_ue(complete));
  EXPECT_EQ(transfers(), 1);
  update(setup_response(1, gnb2));
  EXPECT_FALSE(last<N1N2MessageTransfer>().n1_sm_message);
  gnb_confirms();
  expect_flows({1, 2});
}

// TS 24.501 §6.3.2.5 d.
TEST_F(Modification, TheUesRequestIsIgnoredDuringTheNetworks) {
  add_voice();
  EXPECT_THAT(reply("2e0109c9 7a0004 01000140"), IsEmpty());
  both_confirm();
  expect_flows({1, 2});
}

// TS 24.501 §6.3.2.5 c.
TEST_F(Modification, TheUesReleaseRequestEndsIt) {
  add_voice();
  update(from_ue("2e0109d1"));
  EXPECT_EQ(failure(), ModificationFailure::released);
  gnb_releases();
  update(from_ue("2e0109d4"));
  expect_released(ReleaseReason::ue_requested, true);
}

// TS 24.501 §6.3.2.5 h.
TEST_F(Modification, ARequestForTheExistingSessionEndsItAndIsAccepted) {
  add_voice();
  const services::SmContextUpdated result = update(from_ue("2e0109c1 ffff 91"));
  EXPECT_EQ(failure(), ModificationFailure::interrupted);
  const auto accept = read<nas5gs::PduSessionEstablishmentAccept>(*result.n1_sm_message);
  EXPECT_EQ(accept.pti, 9);
  EXPECT_EQ(accept.pdu_address->ipv4, session(1).ipv4);
  EXPECT_EQ(result.n2_sm_info->type, N2SmInfoType::pdu_res_setup_req);
  update(setup_response(1, gnb2));
  expect_flows({1});
}

TEST_F(Modification, AUeThatCannotBeReachedKeepsItsQos) {
  update(deactivation(1));
  amf_answers = false;
  add_voice();
  const services::AttemptingToReachUe paging;
  answer(paging);
  lose_ue(1);
  add_voice();
  wait(4 * smf_config.calls.timeout);
  EXPECT_EQ(transfers(), 1 + 4);
  EXPECT_THAT(outputs<smf::ModificationFailed>(), SizeIs(2));
  EXPECT_EQ(failure(), ModificationFailure::ue_not_reachable);
  expect_flows({1});
}

TEST_F(Modification, WhatTheUpfRefusesIsUndoneAndASilentUpfEndsTheSession) {
  add_voice();
  gnb_confirms();
  send({from_ue(complete)});
  const auto request = read<pfcp::SessionModificationRequest>(for_upf.at(0));
  for_upf.clear();
  for_smf.push_back(wire_of(pfcp::SessionModificationResponse{
      .sequence_number = request.sequence_number, .cause = pfcp::Cause::no_resources_available}));
  flow();
  EXPECT_EQ(failure(), ModificationFailure::upf_refused);
  both_confirm();
  expect_flows({1});

  add_voice();
  gnb_confirms();
  send({from_ue(complete)});
  time_out();
  EXPECT_EQ(last<smf::SessionReleased>().reason, ReleaseReason::upf_failed);
  EXPECT_EQ(smf->counts(), smf::Counts());
}

TEST_F(Modification, ASessionThatTheUpfNoLongerHasIsReleased) {
  const Wire deletion =
      wire_of(pfcp::SessionDeletionRequest{.seid = session(1).up_seid, .sequence_number = 0x10000});
  tell_upf(fsm::BytesReceived{.link = n4, .bytes = deletion});
  wait(upf_config.retention);
  add_voice();
  both_confirm();
  EXPECT_EQ(sent<nas5gs::PduSessionReleaseCommand>().cause, SmCause::network_failure);
  expect_nothing_left();
}

// TS 24.501 §6.4.1.7 d.
TEST_F(Modification, ARequestForAnotherExistingSessionLeavesTheUserPlane) {
  EXPECT_EQ(reply("2e0209c1ffff"), octets("2e0209c336"));
  EXPECT_EQ(downlink(1), "gnb1");
}

TEST_F(Modification, EachRecordedGnbsResponseIsTaken) {
  N1N2_NEEDS(traffic_dir);
  std::uint64_t taken = 0;
  for (const auto& row : read_rows(traffic_dir() / "vectors/ngap.tsv")) {
    if (row[1] != "PDUSessionResourceModifyResponse") continue;
    const auto response = read<ngap::PduSessionResourceModifyResponse>(octets(row[0]));
    for (const auto& item : response.pdu_session_resource_modify_list_mod_res.value_or({})) {
      const services::Ambr ambr = {1'000'000 * ++taken, 1'000'000};
      change({.session_ambr = ambr});
      update(from_ue(complete));
      EXPECT_TRUE(session(1).busy);
      SmContextUpdate one = update_of(1);
      one.n2_sm_info =
          services::N2SmInfo{N2SmInfoType::pdu_res_mod_rsp,
                             item.pdu_session_resource_modify_response_transfer.bytes()};
      EXPECT_EQ(update(one).up_cnx_state, UpCnxState::activated) << row[2];
      EXPECT_EQ(session(1).session_ambr, ambr) << row[2];
      expect_flows({1});
    }
  }
  EXPECT_EQ(taken, 4);
  EXPECT_THAT(outputs<fsm::Discarded>(), IsEmpty());
}

// TS 23.502 §4.3.3.2 step 1e.
TEST_F(Modification, AFlowThatTheGnbReleasesIsDeletedAtTheUeAndTheUpf) {
  add_voice();
  both_confirm();
  const ngap::QosFlowWithCauseItem released[] = {
      {.qos_flow_identifier = 2, .cause = ngap::Cause::radio_network(Radio::unspecified)}};
  update(from_gnb(N2SmInfoType::pdu_res_nty,
                  ngap::PduSessionResourceNotifyTransfer{.qos_flow_released_list = released}));
  EXPECT_FALSE(last<N1N2MessageTransfer>().n2_sm_info);
  update(from_ue(complete));
  EXPECT_EQ(last<smf::SessionModified>().origin, ModificationOrigin::gnb);
  expect_flows({1});

  update(from_gnb(N2SmInfoType::pdu_res_nty_rel,
                  ngap::PduSessionResourceNotifyReleasedTransfer{.cause = released[0].cause}));
  EXPECT_EQ(downlink(1), "buffered");
}

}  // namespace
}  // namespace n1n2::test
