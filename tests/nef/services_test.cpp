// The context services, provisioning, device triggers and traffic influence.
#include "net.h"

namespace n1n2::test {
namespace {

TEST_F(Net, TheContextServicesGiveTheirCauses) {
  start([&] {
    x.net.nefs[1].config.partners = {u};
    x.net.afs[1].config.partners = {s};
    x.net.nefs[2].config.max_contexts = 1;
  });
  EXPECT_EQ(relocate({.target = t}), "transfer_forbidden");
  give(af, TransferContext{1, af2});
  EXPECT_EQ(cause_of<SelectionEnded>(af), "transfer_forbidden");
  EXPECT_EQ(call(oam, s, GetContexts{}), "invalid_request");
  EXPECT_EQ(call(oam, s, ReleaseContexts{}), "invalid_request");
  EXPECT_EQ(call(oam, s, GetContexts{{.context = 2}}), "not_found");
  EXPECT_EQ(call(oam, s, UpdateContext{2}), "not_found");
  EXPECT_EQ(call(oam, s, CreateContext{1}), "conflict");
  EXPECT_EQ(call(oam, s, CreateContext{2, NefContext{}}), "invalid_request");
  EXPECT_EQ(call(oam, s, GetAfContext{1}), "invalid_request");
  Terms terms = x.terms();
  terms.dnai = "edge-9";
  EXPECT_EQ(call(oam, s, UpdateContext{1, terms}), "NoContent");
  EXPECT_EQ(text_of(nef_at(s).context(1)->holding.terms.dnai), "edge-9");
  terms.application = "video";
  EXPECT_EQ(call(oam, s, UpdateContext{1, terms}), "conflict");
  EXPECT_EQ(call(af2, s, Subscribe{"af-2", terms}), "conflict");
  terms.external_group = "extgroupid-nobody@example.org";
  EXPECT_EQ(call(af2, u, CreateInfluence{"af-2", terms}), "not_found");
  EXPECT_EQ(call(af2, u, CreateInfluence{"af-2", x.terms(5)}), "NoContent");
  EXPECT_EQ(relocate({.target = u}), "insufficient_resources");
  EXPECT_EQ(call(oam, u, ReleaseContexts{{.application = "v2x"}}), "NoContent");
  EXPECT_EQ(call(af2, af, UpdateAfContext{1, Details{.leader = x.gpsi(1)}}), "NoContent");
  ASSERT_EQ(call(af2, af, GetAfContext{1}), "AfContextFound");
  EXPECT_EQ(answer.as<AfContextFound>()->context.details.leader, x.gpsi(1));
  EXPECT_EQ(call(u, af, UpdateAfContext{.context = 1, .target = t}), "not_found");
  EXPECT_EQ(end(), at_source);
  EXPECT_EQ(call(af2, af, ReleaseAfContext{1}), "NoContent");
  EXPECT_EQ(call(af2, af, GetAfContext{1}), "not_found");
  EXPECT_EQ(end(), "1 group");
}

TEST_F(Net, ProvisioningIsCheckedAndAnAfHearsOfALateFailure) {
  start();
  const ExternalId members[] = {x.gpsi(0)};
  const ExternalId strangers[] = {x.gpsi(9)};
  ProvisionGroup request = {7, "af-1", Operation::create, "extgroupid-own@example.org", members};
  EXPECT_EQ(call(af, s, request), "conflict");
  EXPECT_EQ(call(af, s, ProvisionGroup{7, "af-1", Operation::remove, x.external_group}),
            "not_authorized");
  EXPECT_EQ(
      call(af, s, ProvisionGroup{7, "af-1", Operation::create, request.external_group, strangers}),
      "not_found");
  EXPECT_EQ(call(af, s, ProvisionGroup{}), "invalid_request");
  EXPECT_EQ(call(oam, udm, StoreGroup{.data = {.group = "fleet"}}), "invalid_request");
  EXPECT_EQ(call(oam, udm, x.whole_group()), "conflict");
  // Two NEFs are authorised for one external ID, and only the first can store it.
  request.gpsis = {};
  send(af, x.invoke(s, request));
  send(af2, x.invoke(t, request), ms(1));
  EXPECT_EQ(end(), "context 1 of AF at S; 2 groups");
  EXPECT_EQ(cause_of<ProvisioningUndone>(af2), "conflict");
  const Name id = provisioned_groups(run->view().machine(udm)).at(0).data.group == x.group
                      ? provisioned_groups(run->view().machine(udm)).at(1).data.group
                      : provisioned_groups(run->view().machine(udm)).at(0).data.group;
  EXPECT_EQ(call(oam, nrf, DiscoverGroup{id}), "not_found");
  ASSERT_EQ(call(oam, nrf, DiscoverGroup{x.group}), "GroupFunctions");
  EXPECT_EQ(answer.as<GroupFunctions>()->functions, (Functions{amf, smf, udm, pcf, s}));
  request.operation = Operation::remove;
  mute(x.net.nssf, pcf);
  EXPECT_EQ(call(af, s, request), "NoContent");
  EXPECT_EQ(end(), at_source);
}

TEST_F(Net, QuickChangesOfAGroupEndWithAllAgreeing) {
  start([&] { x.net.udm.config.notifies_id_only = true; });
  const auto change = [&](Operation operation, std::uint64_t rate, fsm::Duration after) {
    StoreGroup request = x.whole_group();
    request.operation = operation;
    request.data.policy = x.policy(rate);
    send(oam, x.invoke(udm, request), after);
  };
  mute(pcf, amf);
  change(Operation::modify, 1, {});
  change(Operation::modify, 2, ms(1));
  change(Operation::remove, 0, seconds(1));
  run->settle();
  unmute(pcf, amf);
  EXPECT_EQ(end(), "context 1 of AF at S; 0 groups");
  for (int gap = 0; gap < 8; ++gap) {
    change(Operation::create, 3, {});
    change(Operation::remove, 0, ms(gap));
    change(Operation::create, 4, ms(2 * gap + 1));
    EXPECT_EQ(end(), at_source) << gap;
    change(Operation::remove, 0, {});
    run->settle();
  }
}

TEST_F(Net, TheNextMemberBindsAGroupIfTheFirstCouldNot) {
  start([&] { x.net.amf.config.binds_groups = true; });
  mute(s, amf);
  for (const auto& member : experiment->testbed.ues) {
    give(member.node,
         ue::Camp{experiment->testbed.gnbs[0].node, experiment->testbed.gnbs[0].config.tai});
    give(member.node, ue::Register{});
    unmute(s, amf);
  }
  EXPECT_EQ(events<GroupBound>(amf).size(), 1U);
}

// TS 23.502 §4.13.2.2 step 3
TEST_F(Net, OnlyTriggersThatTheCentreMayHaveCountAgainstTheQuota) {
  start([&] { x.net.nefs[0].config.trigger_quota = 2; });
  const NodeId centre = x.net.sms_centre;
  const auto trigger = [&](const Trigger& what, ContextId context = 1) {
    give(af, TriggerDevice{context, what});
    return cause_of<TriggerAnswered>(af);
  };
  Trigger wake = {.reference = 7, .gpsi = x.gpsi(0), .port = 9200};
  ASSERT_TRUE(wake.payload.push_back(42));
  EXPECT_EQ(trigger(wake, 2), "not_found");
  EXPECT_EQ(trigger({.gpsi = x.gpsi(9)}), "not_found");
  EXPECT_EQ(trigger({.gpsi = x.gpsi(0), .validity = seconds(-1)}), "invalid_request");
  EXPECT_EQ(call(af2, s, DeliverTrigger{1, wake}), "not_authorized");
  EXPECT_EQ(call(af2, s, ReportTrigger{af}), "not_authorized");
  EXPECT_EQ(trigger(wake), "ok");
  EXPECT_THAT(events<TriggerDelivered>(centre), ElementsAre(TriggerDelivered{supi, "af-1", wake}));
  EXPECT_THAT(events<TriggerEnded>(af), ElementsAre(TriggerEnded{1, 7, true}));
  mute(centre, s);
  EXPECT_EQ(trigger(wake), "peer_not_responding");
  unmute(centre, s);
  EXPECT_EQ(trigger(wake), "quota_exceeded");
  // Storage has it too, so a takeover gives no more.
  give(s, Halt{});
  EXPECT_EQ(relocate({.target = t}, true), "ok");
  EXPECT_EQ(trigger(wake), "quota_exceeded");
  EXPECT_EQ(call(oam, t, UpdateContext{.id = 1, .trigger_quota = 1}), "NoContent");
  EXPECT_EQ(trigger(wake), "ok");
  EXPECT_EQ(events<TriggerDelivered>(centre).size(), 3U);
}

TEST_F(Net, ATriggerWaitsForAnAbsentUeWhileItIsValid) {
  start();
  const NodeId centre = x.net.sms_centre;
  give(centre, SetReachable{supi, false});
  send(af, TriggerDevice{1, {.reference = 1, .gpsi = x.gpsi(0), .validity = seconds(1)}});
  send(af, TriggerDevice{1, {.reference = 2, .gpsi = x.gpsi(0), .validity = seconds(60)}}, ms(50));
  send(af, TriggerDevice{1, {3, x.gpsi(0), 0, {}, seconds(60), true}}, ms(100));
  send(smf, RelocateNef{s, {.target = t}}, seconds(2));
  send(centre, SetReachable{supi, true}, seconds(5));
  EXPECT_EQ(end(), at_target);
  EXPECT_THAT(events<TriggerEnded>(af),
              testing::UnorderedElementsAre(TriggerEnded{1, 1, false}, TriggerEnded{1, 2, true},
                                            TriggerEnded{1, 3, true}));
  EXPECT_EQ(events<TriggerDelivered>(centre).at(0).trigger.reference, 3U);
  mute(t, af);
  give(af, TriggerDevice{1, {.gpsi = x.gpsi(0)}});
  EXPECT_EQ(events<CallFailed>(centre).size(), 1U);
}

// TS 23.502 §4.3.6.1
TEST_F(Net, AServiceSteersTheSessionsOfItsDataNetwork) {
  const ue::EstablishSession session = script.session();
  const ue::Camp cell = script.cell(0);
  const NodeId phone = script.ue;
  start([&] {
    Config& config = x.net.nefs[0].config;
    config.services = {KnownService{"near", session.dnn, {}, "edge-1", "profile-1"},
                       KnownService{"other", *Dnn::parse("other"), {}, "edge-9"}};
    config.applications = {KnownApplication{"v2x", "app-17"}};
  });
  Terms terms = {.context = 2, .application = "v2x", .gpsi = x.gpsi(0), .af_service = "unknown"};
  give(af2, OpenContext{.terms = terms, .nef = s});
  EXPECT_EQ(cause_of<SelectionEnded>(af2), "not_found");
  terms.af_service = "near";
  give(af2, OpenContext{.terms = terms, .nef = s});
  give(phone, cell);
  give(phone, ue::Register{});
  give(phone, session);
  EXPECT_THAT(events<SessionSteered>(smf),
              ElementsAre(SessionSteered{supi, 1, "edge-1", "profile-1", {}, "app-17"}));
  const auto dnai_after = [&](const Terms& changed) {
    EXPECT_EQ(call(oam, s, UpdateContext{2, changed}), "NoContent");
    const Event last = events<EventReceived>(af2).back().event;
    EXPECT_TRUE(last.kind == EventKind::dnai_change && last.session && !last.session->upf);
    EXPECT_EQ(nef_at(s).context(2)->sessions.at(0).dnai, last.dnai);
    return std::string(text_of(last.dnai));
  };
  terms.dnai = "edge-2";
  EXPECT_EQ(dnai_after(terms), "edge-2");
  terms.af_service = "other";
  EXPECT_EQ(dnai_after(terms), "");
  terms.af_service = "near";
  mute(pcf, smf);
  EXPECT_EQ(dnai_after(terms), "");
  unmute(pcf, smf);
  EXPECT_EQ(dnai_after(terms), "edge-2");
  terms.af_service = "unknown";
  EXPECT_EQ(call(oam, s, UpdateContext{2, terms}), "not_found");
  EXPECT_EQ(call(af, s, Subscribe{"af-1", terms}), "not_found");
  give(af2, CloseContext{2});
  EXPECT_EQ(events<SessionSteered>(smf).back(), (SessionSteered{supi, 1}));
  EXPECT_EQ(end(), at_source);
}

TEST_F(Net, AContextKnowsItsSessionsWhereverItGoes) {
  const ue::EstablishSession session = script.session();
  const ue::Camp cell = script.cell(0);
  const NodeId phone = script.ue;
  start([&] { x.net.smf.config.partners = {oam}; });
  give(phone, cell);
  give(phone, ue::Register{});
  give(phone, session);
  const auto truth = *run->view().as<smf::Smf>(smf).session(supi, 1);
  const auto has_it = ElementsAre(
      testing::Field(&MemberSession::session, Session{1, truth.ipv4, {}, truth.cn_tunnel.address}));
  EXPECT_THAT(nef_at(s).context(1)->sessions, has_it);
  const RequestRelocation request = {s, {.target = t, .style = Style::redirect}};
  EXPECT_EQ(call(u, smf, request), "transfer_forbidden");
  EXPECT_EQ(call(oam, smf, request), "Relocated");
  EXPECT_EQ(call(oam, smf, request), "not_found");
  EXPECT_THAT(nef_at(t).context(1)->sessions, has_it);
  give(af, Reselect{.context = 1, .nef = u});
  EXPECT_THAT(nef_at(u).context(1)->sessions, has_it);
  give(phone, ue::ReleaseSession{1});
  // An older event comes late.
  const NotifyNef late = {1, 1, supi, {.kind = EventKind::dnai_change, .session = Session{1}}};
  EXPECT_EQ(call(smf, u, late), "NoContent");
  EXPECT_THAT(nef_at(u).context(1)->sessions, IsEmpty());
}

TEST_F(Net, WhatAnAfKnowsOfTheMembersGoesToTheNextAf) {
  start();
  const MemberDetails members[] = {{x.gpsi(0), TransportAddress{Ipv4Address{{10, 45, 0, 2}}}},
                                   {x.gpsi(1)}};
  const Details details = {.leader = x.gpsi(0), .authorization = "may-lead"};
  EXPECT_EQ(call(af2, af, UpdateAfContext{.context = 1, .details = details, .members = members}),
            "NoContent");
  give(af, TransferContext{1, af2, east});
  const AfView moved = *run->view().as<Af>(af2).context(1);
  EXPECT_EQ(moved.details, details);
  EXPECT_THAT(moved.members, testing::ElementsAreArray(members));
}

TEST_F(Net, DiscoveryGivesAGroupsMembersTheFunctionsThatTheUdmHasFound) {
  start([&] { x.net.udm.config.functions.smf = 0; });
  const auto smf_for = [&](const Query& query) {
    EXPECT_EQ(call(amf, nrf, DiscoverFunctions{query}), "GroupFunctions");
    return answer.as<GroupFunctions>()->functions.smf;
  };
  static constexpr SliceRange other_slice[] = {{.sst = 7}};
  EXPECT_EQ(call(smf, nrf, RegisterFunction{FunctionKind::smf, {.priority = 5}}), "NoContent");
  // Any peer of the NRF can stand for another SMF.
  call(af, nrf, RegisterFunction{FunctionKind::smf, {.priority = 1, .slices = other_slice}});
  StoreGroup change = x.whole_group();
  change.operation = Operation::modify;
  mute(nrf, udm);
  call(oam, udm, change);
  EXPECT_EQ(provisioned_groups(run->view().machine(udm)).at(0).data.functions.smf, 0U);
  unmute(nrf, udm);
  send(oam, x.invoke(udm, change));
  call(oam, udm, change);
  EXPECT_EQ(provisioned_groups(run->view().machine(smf)).size(), 1U);
  EXPECT_EQ(nef_at(s).context(1)->holding.functions.smf, smf);
  call(af, nrf, RegisterFunction{FunctionKind::smf, {.priority = 1}});
  EXPECT_EQ(smf_for({.supi = supi}), smf);
  EXPECT_EQ(smf_for({.group = x.group}), smf);
  change.filter = Traits{.owner = "odd"};
  call(oam, udm, change);
  EXPECT_EQ(smf_for({.supi = supi}), af);
  // One that registers itself at the UDM is recorded too.
  EXPECT_EQ(call(t, udm, RegisterServing{.group = x.group, .as_smf = true}), "NoContent");
  EXPECT_EQ(smf_for({.group = x.group}), t);
}

TEST(Settings, AreChecked) {
  EXPECT_EQ(check(Config{}).error().path(), "functions");
  EXPECT_EQ(check(AfConfig{}).error().path(), "af_id");
  EXPECT_EQ(check(CoreConfig{.event_pause = {}}).error().path(), "event_pause");
  EXPECT_EQ(check(ModelConfig{{.answer_lifetime = seconds(6)}}).error().path(), "calls");
  EXPECT_EQ(check(Config{.functions = {.udm = 1}, .max_contexts = 0}).error().path(),
            "max_contexts");
  EXPECT_TRUE(check(CoreConfig{}));
}

}  // namespace
}  // namespace n1n2::test
