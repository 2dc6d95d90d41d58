// Connections, bearers and downlink data at the S-GW.
#include "rig.h"

namespace n1n2::test {
namespace {

using testing::Each;
using testing::ElementsAre;
using testing::IsEmpty;
using testing::SizeIs;
using Acknowledge = DownlinkDataNotificationAcknowledge;
using FailureIndication = DownlinkDataNotificationFailureIndication;

// Connections and bearers

TEST_F(Gateway, AConnectionAndItsBearersComeAndGoAndTsharkReadsIt) {
  const auto uplink = octets("80000d00");
  CreateSessionRequest request = creation(5);
  request.pco = Bytes(uplink);
  peers.give(mme, request);
  const auto onward = peers.got<CreateSessionRequest>(pgw);
  EXPECT_EQ(onward.teid, 0);
  EXPECT_EQ(onward.pco->bytes(), Bytes(uplink));
  EXPECT_FALSE(onward.pgw_s5_s8_f_teid_for_control_plane);
  peers.answer(pgw, onward, created(5));
  const auto response = peers.got<CreateSessionResponse>(mme);
  EXPECT_EQ(response.teid, mme_teid);
  EXPECT_EQ(response.bearer_contexts_created[0].s1_u_sgw_f_teid->teid,
            connection().bearers[0].s1_u.teid);
  s11 = response.sender_f_teid_for_control_plane->teid;
  activate(5);
  EXPECT_EQ(send_packet(), Treatment::forwarded);

  const CreateBearerResult result = add_bearer(7, 1).bearer_contexts[0];
  EXPECT_EQ(result.s5_s8_u_sgw_f_teid->teid, connection().bearers.at(1).s5_u.teid);
  EXPECT_EQ(result.s5_s8_u_pgw_f_teid->teid, 77);
  peers.give(pgw, bearer_update());
  const UpdateBearerResult updated[] = {{.eps_bearer_id = 5, .cause = accepted}};
  peers.answer(mme, peers.got<UpdateBearerRequest>(mme),
               UpdateBearerResponse{.cause = accepted, .bearer_contexts = updated});
  EXPECT_EQ(peers.got<UpdateBearerResponse>(pgw).teid, 0x505);
  EXPECT_EQ(connection().bearers[0].qci, 6);
  peers.give(pgw, bearer_deletion(7));
  peers.answer(mme, peers.got<DeleteBearerRequest>(mme), DeleteBearerResponse{.cause = accepted});
  peers.got<DeleteBearerResponse>(pgw);
  EXPECT_THAT(connection().bearers, SizeIs(1));

  peers.give(mme, deletion(5));
  peers.answer(pgw, peers.got<DeleteSessionRequest>(pgw), DeleteSessionResponse{.cause = accepted});
  EXPECT_EQ(peers.got<DeleteSessionResponse>(mme).teid, mme_teid);
  expect_nothing_left();

  const tshark::Capture capture(peers.all());
  EXPECT_THAT(tshark::complaints(capture.path()), IsEmpty());
  std::vector<std::string> lines;
  for (const auto& frame :
       tshark::fields(capture.path(), {"gtpv2.message_type", "gtpv2.f_teid_interface_type"}))
    lines.push_back(frame[0] + "|" + frame[1]);
  EXPECT_THAT(lines, ElementsAre("32|6,4", "33|11,7,1,5", "35|1", "95|1,5", "96|4,5", "97|", "98|",
                                 "99|", "100|", "36|6", "37|"));
}

TEST_F(Gateway, ARejectionOrSilenceOfThePgwReachesTheMme) {
  peers.give(mme, creation(5));
  peers.answer(pgw, peers.got<CreateSessionRequest>(pgw),
               CreateSessionResponse{.cause = {missing_or_unknown_apn}});
  EXPECT_EQ(peers.got<CreateSessionResponse>(mme).cause,
            (Cause{.value = missing_or_unknown_apn, .cs = true}));
  peers.give(mme, creation(5));
  time_out();
  EXPECT_EQ(peers.got<CreateSessionResponse>(mme).cause.value, remote_peer_not_responding);
  connect(5);
  peers.give(mme, deletion(5));
  time_out();
  EXPECT_EQ(peers.got<DeleteSessionResponse>(mme).cause.value, remote_peer_not_responding);
  expect_nothing_left();
}

TEST_F(Gateway, WhatItCannotServeIsRefusedAtOnce) {
  const auto cause_for = [&](const CreateSessionRequest& request) {
    peers.give(mme, request);
    return peers.got<CreateSessionResponse>(mme).cause.value;
  };
  CreateSessionRequest request = creation(5);
  request.imsi.reset();
  EXPECT_EQ(cause_for(request), conditional_ie_missing);
  request = creation(5);
  request.pgw_s5_s8_f_teid_for_control_plane->ipv4 = address_of(50);
  EXPECT_EQ(cause_for(request), remote_peer_not_responding);
  request = creation(5);
  request.teid = 99;
  EXPECT_EQ(cause_for(request), context_not_found);
  sgw.config.max_ues = 0;
  EXPECT_EQ(cause_for(creation(5)), no_resources_available);
  expect_nothing_left();
}

// TS 29.274 §7.2.1.
TEST_F(Gateway, ANewConnectionReplacesOneWithItsEbiAndAnotherPgwIsTold) {
  connect(5);
  connect(6, 5);
  connect(5);
  EXPECT_THAT(deletions(), ElementsAre(DeletionReason::replaced));
  CreateSessionRequest request = creation(5);
  request.pgw_s5_s8_f_teid_for_control_plane->ipv4 = address_of(pgw2);
  peers.give(mme, request);
  EXPECT_EQ(peers.got<DeleteSessionRequest>(pgw).teid, 0x505);
  const auto unwanted = peers.got<CreateSessionRequest>(pgw2);

  // That one is replaced before its P-GW has answered, and is deleted when it does.
  peers.give(mme, creation(5));
  EXPECT_EQ(peers.got<CreateSessionResponse>(mme).cause.value, late_overlapping_request);
  peers.answer(pgw2, unwanted, created(5));
  EXPECT_EQ(peers.got<DeleteSessionRequest>(pgw2).linked_eps_bearer_id, 5);
  EXPECT_EQ(connection().linked_ebi, 6);
}

TEST_F(Gateway, WithoutTheOperationIndicationThePgwKeepsTheConnections) {
  connect(5);
  connect(6, 5);
  peers.give(mme, DeleteSessionRequest{.teid = s11});
  EXPECT_EQ(peers.got<DeleteSessionResponse>(mme).cause, accepted);
  EXPECT_EQ(peers.waiting(pgw), 0);
  expect_nothing_left();
}

TEST_F(Gateway, AUeThatArrivesIdleIsAnnouncedToThePgwAtOnce) {
  peers.give(mme, relocation(/*tells_pgw=*/true));
  const auto announcement = peers.got<ModifyBearerRequest>(pgw);
  EXPECT_EQ(announcement.teid, 0x505);
  EXPECT_THAT(announcement.bearer_contexts_to_be_modified, SizeIs(2));
  const BearerContextModified results[] = {{5, accepted}, {7, {context_not_found}}};
  peers.answer(pgw, announcement,
               ModifyBearerResponse{.cause = {request_accepted_partially},
                                    .bearer_contexts_modified = results});
  EXPECT_THAT(peers.got<CreateSessionResponse>(mme).bearer_contexts_created, SizeIs(1));
  EXPECT_EQ(announcement.bearer_contexts_to_be_modified[0].s5_s8_u_sgw_f_teid->teid,
            connection().bearers[0].s5_u.teid);
}

TEST_F(Gateway, AUeThatIsHandedOverIsAnnouncedWhenItHasArrived) {
  peers.give(mme, relocation(/*tells_pgw=*/false));
  s11 = peers.got<CreateSessionResponse>(mme).sender_f_teid_for_control_plane->teid;
  EXPECT_EQ(peers.waiting(pgw), 0);
  peers.give(mme, modification(5));
  time_out();
  EXPECT_EQ(peers.got<ModifyBearerResponse>(mme).cause.value, remote_peer_not_responding);
  peers.give(mme, modification(5));
  peers.answer(pgw, peers.got<ModifyBearerRequest>(pgw), ModifyBearerResponse{.cause = accepted});
  EXPECT_THAT(peers.got<ModifyBearerResponse>(mme).bearer_contexts_modified, SizeIs(1));
  activate(5);
  EXPECT_EQ(peers.waiting(pgw), 0);
}

TEST_F(Gateway, OnlyAnMmeThatNamesItselfTakesAUeOver) {
  connect(5);
  ModifyBearerRequest request = modification(5);
  peers.give(mme2, request);
  EXPECT_EQ(peers.got<ModifyBearerResponse>(mme2).cause.value, context_not_found);
  request.sender_f_teid_for_control_plane = at(mme2, InterfaceType::s11_mme_gtpc, 0x2200);
  request.bearer_contexts_to_be_modified.append(arena, {.eps_bearer_id = 9});
  peers.give(mme2, request);
  const auto response = peers.got<ModifyBearerResponse>(mme2);
  EXPECT_EQ(response.teid, 0x2200);
  EXPECT_EQ(response.cause.value, request_accepted_partially);
  EXPECT_EQ(connection().mme, mme2);
}

// TS 29.274 §7.6: all that a command triggers has its sequence number, with the high bit set.
TEST_F(Gateway, ACommandIsAnsweredByTheRequestThatItTriggersOrByAFailure) {
  connect(5);
  add_bearer(7, 1);
  const DeleteBearerCommandContext contexts[] = {{.eps_bearer_id = 7}};
  peers.give(mme, DeleteBearerCommand{
                      .teid = s11, .sequence_number = 0x800001, .bearer_contexts = contexts});
  time_out();
  EXPECT_EQ(peers.got<DeleteBearerFailureIndication>(mme).sequence_number, 0x800001);

  peers.give(mme, DeleteBearerCommand{
                      .teid = s11, .sequence_number = 0x800002, .bearer_contexts = contexts});
  const auto command = peers.got<DeleteBearerCommand>(pgw);
  EXPECT_GE(command.sequence_number, 0x800000);
  peers.answer(pgw, command, bearer_deletion(7));
  const auto request = peers.got<DeleteBearerRequest>(mme);
  EXPECT_EQ(request.sequence_number, 0x800002);
  peers.answer(mme, request, DeleteBearerResponse{.cause = accepted});
  EXPECT_EQ(peers.got<DeleteBearerResponse>(pgw).sequence_number, command.sequence_number);
  EXPECT_THAT(connection().bearers, SizeIs(1));
  EXPECT_FALSE(connection().busy);
}

TEST_F(Gateway, ACommandThatMayHaveOvertakenItsBearersCreationIsToComeAgain) {
  connect(5);
  const DeleteBearerCommandContext contexts[] = {{.eps_bearer_id = 7}};
  const auto refusal = [&](std::uint32_t number) {
    peers.give(mme, DeleteBearerCommand{
                        .teid = s11, .sequence_number = number, .bearer_contexts = contexts});
    return peers.got<DeleteBearerFailureIndication>(mme).cause.value;
  };
  EXPECT_EQ(refusal(0x800001), context_not_found);
  peers.give(pgw, bearer_creation(1));
  peers.got<CreateBearerRequest>(mme);
  EXPECT_EQ(refusal(0x800002), temporarily_rejected_due_to_mobility);
}

TEST_F(Gateway, OneBearerRequestAtATimeAndADeletionGoesFirst) {
  connect(5);
  peers.give(pgw, bearer_creation(1));
  time_out();
  EXPECT_EQ(peers.got<CreateBearerResponse>(pgw).cause.value, remote_peer_not_responding);
  EXPECT_EQ(sgw->counts().bearers, 1);
  peers.give(pgw, bearer_creation(1));
  peers.give(pgw, bearer_update());
  EXPECT_EQ(peers.got<UpdateBearerResponse>(pgw).cause.value, temporarily_rejected_due_to_mobility);
  peers.give(pgw, bearer_deletion(5));
  EXPECT_FALSE(is_acceptance(peers.got<CreateBearerResponse>(pgw).cause));
  time_out();
  EXPECT_THAT(deletions(), ElementsAre(DeletionReason::deleted_by_pgw));
  expect_nothing_left();
}

// TS 29.274 §14.3.2.
TEST_F(Gateway, ANewBearersTunnelCountsUnlessTheUeHasGoneIdleSinceTheRequest) {
  connect(5);
  go_idle();
  add_bearer(7, 1);
  EXPECT_TRUE(connection().bearers.at(1).enb);
  peers.give(pgw, bearer_creation(2));
  const auto request = peers.got<CreateBearerRequest>(mme);
  go_idle();
  const CreateBearerResult results[] = {
      {8, accepted, at_enb(8), request.bearer_contexts[0].s1_u_sgw_f_teid}};
  peers.answer(mme, request, CreateBearerResponse{.cause = accepted, .bearer_contexts = results});
  EXPECT_FALSE(connection().bearers.at(2).enb);
}

TEST_F(Gateway, AModifyBearerRequestMayNameABearerThatIsBeingCreated) {
  connect(5);
  peers.give(pgw, bearer_creation(1));
  const auto request = peers.got<CreateBearerRequest>(mme);
  go_idle();
  activate(7);
  const CreateBearerResult results[] = {
      {7, accepted, at_enb(99), request.bearer_contexts[0].s1_u_sgw_f_teid}};
  peers.answer(mme, request, CreateBearerResponse{.cause = accepted, .bearer_contexts = results});
  EXPECT_EQ(connection().bearers.at(1).enb->teid, 7);
}

TEST_F(Gateway, ASecondDeletionWaitsAndOnlyADedicatedBearerOutlastsCause110) {
  const DeleteBearerResponse later = {.cause = {temporarily_rejected_due_to_mobility}};
  connect(5);
  add_bearer(6, 1);
  add_bearer(7, 1);
  peers.give(pgw, bearer_deletion(6));
  const Bytes second = peers.give(pgw, bearer_deletion(7));
  peers.answer(mme, peers.got<DeleteBearerRequest>(mme), DeleteBearerResponse{.cause = accepted});
  peers.give_bytes(pgw, second);
  peers.answer(mme, peers.got<DeleteBearerRequest>(mme), later);
  EXPECT_EQ(connection().bearers.at(1).ebi, 7);

  UpdateBearerRequest update = bearer_update();
  update.bearer_contexts.edit(arena)[0].eps_bearer_id = 7;
  peers.give(pgw, update);
  const UpdateBearerResult lost[] = {{7, {context_not_found}}};
  peers.answer(mme, peers.got<UpdateBearerRequest>(mme),
               UpdateBearerResponse{.cause = {context_not_found}, .bearer_contexts = lost});
  EXPECT_THAT(connection().bearers, SizeIs(1));
  peers.give(pgw, bearer_deletion(5));
  peers.answer(mme, peers.got<DeleteBearerRequest>(mme), later);
  expect_nothing_left();
}

TEST_F(Gateway, ANewRatTypeIsPassedOnUntilThePgwHasIt) {
  connect(5);
  ModifyBearerRequest request = modification(5);
  request.rat_type = RatType::lte_m;
  for (const Cause cause : {Cause{system_failure}, accepted}) {
    peers.give(mme, request);
    peers.answer(pgw, peers.got<ModifyBearerRequest>(pgw), ModifyBearerResponse{.cause = cause});
  }
  peers.give(mme, request);
  EXPECT_EQ(peers.waiting(pgw), 0);
}

// TS 23.007 §16.1A.2.
TEST_F(Gateway, TheMmeIsToldOfEachConnectionOfAPgwThatHasRestarted) {
  connect(5);
  restart(pgw);
  const auto request = peers.got<DeleteBearerRequest>(mme);
  EXPECT_THAT(request.linked_eps_bearer_ids, ElementsAre(5));
  EXPECT_EQ(request.cause->value, reactivation_requested);
  expect_nothing_left();
}

// Downlink data

TEST_F(Gateway, DataForAnIdleUeIsBufferedAndNotifiedOnceForEachHigherPriority) {
  sgw.config.max_buffered_packets = 2;
  connect(5);
  add_bearer(7, 1, /*priority=*/2);
  go_idle();
  EXPECT_EQ(send_packet(), Treatment::buffered);
  const auto first = peers.got<DownlinkDataNotification>(mme);
  EXPECT_EQ(first.teid, mme_teid);
  EXPECT_FALSE(first.imsi);
  peers.answer(mme, first, Acknowledge{.teid = s11, .cause = accepted});
  EXPECT_EQ(send_packet(), Treatment::buffered);
  EXPECT_EQ(send_packet(), Treatment::dropped);
  EXPECT_EQ(peers.waiting(mme), 0);
  send_packet(1);
  EXPECT_EQ(peers.got<DownlinkDataNotification>(mme).arp->priority_level, 2);
  activate(5);
  const auto emptied = sgw.take<sgw::BufferEmptied>().at(0);
  EXPECT_EQ(emptied.packets, 2);
  EXPECT_EQ(emptied.tunnel->teid, 5);
  EXPECT_TRUE(connection().busy);
  activate(7);
  EXPECT_FALSE(connection().busy);
}

TEST_F(Gateway, AnUrgentPacketOrANewMmeBringsAnotherNotification) {
  connect(5);
  add_bearer(7, 1, /*priority=*/2);
  go_idle();
  send_packet(0);
  send_packet(1);
  peers.answer(mme, peers.got<DownlinkDataNotification>(mme), Acknowledge{.cause = accepted});
  EXPECT_THAT(peers.got<DownlinkDataNotification>(mme).eps_bearer_ids, ElementsAre(7));
  ModifyBearerRequest request = modification(5);
  request.sender_f_teid_for_control_plane = at(mme2, InterfaceType::s11_mme_gtpc, 0x2200);
  peers.give(mme2, request);
  EXPECT_TRUE(sgw.take<sgw::BufferEmptied>().at(0).tunnel);
  EXPECT_EQ(peers.got<DownlinkDataNotification>(mme2).teid, 0x2200);
}

TEST_F(Gateway, PacketsAreDroppedHoweverThePagingFails) {
  connect(5);
  go_idle();
  const auto notified = [&] {
    send_packet();
    return peers.got<DownlinkDataNotification>(mme);
  };
  notified();
  time_out();
  peers.answer(mme, notified(), Acknowledge{.cause = {unable_to_page_ue}});
  peers.answer(mme, notified(), Acknowledge{.cause = accepted});
  peers.give(mme, FailureIndication{.teid = s11, .cause = {ue_not_responding}});
  peers.answer(mme, notified(), Acknowledge{.cause = accepted});
  wait(sgw.config.paging_guard);
  EXPECT_THAT(sgw.take<sgw::BufferEmptied>(),
              testing::AllOf(SizeIs(4), Each(testing::Field(&sgw::BufferEmptied::tunnel,
                                                            testing::IsFalse()))));
  peers.answer(mme, notified(), Acknowledge{.cause = {context_not_found}});
  EXPECT_THAT(deletions(), ElementsAre(DeletionReason::unknown_to_mme));
  peers.got<DeleteSessionRequest>(pgw);
}

// TS 29.274 §7.2.18.
TEST_F(Gateway, AForwardingTunnelLastsUntilItIsDeletedOrItsGuardEnds) {
  connect(5);
  const FTeid target = at(9, InterfaceType::sgw_upf_downlink_data_forwarding, 0x99);
  const ForwardingBearerContext contexts[] = {
      {.eps_bearer_id = 5, .sgw_upf_f_teid_for_dl_data_forwarding = target},
      {.eps_bearer_id = 9, .sgw_upf_f_teid_for_dl_data_forwarding = target}};
  const CreateIndirectDataForwardingTunnelRequest request = {.teid = s11,
                                                             .bearer_contexts = contexts};
  peers.give(mme, request);
  const auto response = peers.got<CreateIndirectDataForwardingTunnelResponse>(mme);
  EXPECT_EQ(response.cause.value, request_accepted_partially);
  give(sgw::DownlinkData{response.bearer_contexts[0].s1_u_sgw_f_teid_for_dl_data_forwarding->teid});
  EXPECT_EQ(sgw.take<sgw::DownlinkDataRouted>().at(0).tunnel->teid, 0x99);
  peers.give(mme, DeleteIndirectDataForwardingTunnelRequest{.teid = s11});
  EXPECT_EQ(peers.got<DeleteIndirectDataForwardingTunnelResponse>(mme).cause, accepted);
  EXPECT_EQ(sgw->counts().forwarding_tunnels, 0);

  peers.give(mme, request);
  peers.give(mme, request);
  EXPECT_EQ(sgw->counts().forwarding_tunnels, 1);
  wait(sgw.config.forwarding_guard);
  EXPECT_EQ(sgw->counts().forwarding_tunnels, 0);
  peers.give(mme, request);
  peers.give(mme, DeleteSessionRequest{.teid = s11});
  expect_nothing_left();
}

}  // namespace
}  // namespace n1n2::test
