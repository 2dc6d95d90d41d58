// What the functions do when a peer refuses or stays silent.
#include "net.h"

namespace n1n2::test {
namespace {

TEST_F(Net, AnAfStaysWithItsNefWhenSelectionOrAttachmentFails) {
  start([&] { x.net.nefs[2].config.afs = {KnownAf{af2, "af-2"}}; });
  mute(nrf, af);
  give(af, Reselect{1, east});
  EXPECT_EQ(cause_of<SelectionEnded>(af), "no_nef");
  give(af, Reselect{.context = 1, .nef = u});
  EXPECT_EQ(cause_of<SelectionEnded>(af), "not_authorized");
  // The NEF's own retries outlast the AF's, which goes on waiting.
  for (const NodeId silent : {smf, pcf, udm}) {
    mute(silent, t);
    give(af, Reselect{.context = 1, .nef = t});
    EXPECT_EQ(cause_of<SelectionEnded>(af), "peer_not_responding");
    EXPECT_EQ(end(), at_source);
    unmute(silent, t);
  }
  mute(t, af);
  give(af, Reselect{.context = 1, .nef = t});
  EXPECT_EQ(cause_of<SelectionEnded>(af), "no_answer");
  EXPECT_EQ(end(), at_source);
}

TEST_F(Net, AnAfKeepsAContextThatTheOtherDoesNotTake) {
  start();
  mute(s, af2);
  give(af, TransferContext{1, af2, east});
  EXPECT_EQ(end(), at_source);
  unmute(s, af2);
  mute(af2, af);
  give(af, TransferContext{1, af2, east});
  EXPECT_EQ(cause_of<SelectionEnded>(af), "no_answer");
  EXPECT_EQ(end(), at_source);
}

TEST_F(Net, ClosingFreesEverythingEvenInTheMidstOfAReselection) {
  start();
  send(af, Reselect{1, east});
  send(af, Reselect{1, east});
  send(af, CloseContext{1});
  EXPECT_EQ(end(), "1 group");
  EXPECT_EQ(events<fsm::CommandRefused>(af).at(0).reason.view(), "the context is busy");
  EXPECT_THAT(subscribers(run->view().machine(smf), 1), IsEmpty());
  EXPECT_THAT(run->view().as<Storage>(storage).records(), IsEmpty());
}

TEST_F(Net, AnAfRefusesCommandsThatMakeNoSense) {
  start();
  for (const Command& command :
       {Command(OpenContext{}), Command(OpenContext{x.terms(1)}), Command(Reselect{9}),
        Command(LeaveDomain{1}), Command(PlanJourney{1}), Command(KnowNef{}),
        x.invoke(s, services::DeregisterAmf{})})
    give(af, command);
  EXPECT_EQ(events<fsm::CommandRefused>(af).size(), 7U);
  EXPECT_EQ(end(), at_source);
}

TEST_F(Net, AnAfSelectsFromItsConfigurationOrFromWhatAnSmfHolds) {
  start([&] {
    x.net.afs[0].config.discovery = 0;
    x.net.afs[1].config.discovery = smf;
    script.bed.network.connect(af2, smf, sim::Medium::service);
  });
  give(af, KnowNef{{.peer = t, .instance_id = "t"}});
  give(smf, KnowNef{{.peer = u, .instance_id = "u"}});
  give(af, Reselect{1});
  give(af2, OpenContext{{.context = 2, .application = "v2x", .gpsi = x.gpsi(1)}});
  EXPECT_EQ(end(), "context 1 of AF at T; context 2 of AF2 at U; 1 group");
}

TEST_F(Net, EventsFollowTheFilterAndTheMembers) {
  start();
  Terms terms = {
      .context = 2, .application = "v2x", .gpsi = x.gpsi(0), .events = {EventKind::location}};
  give(af2, OpenContext{.terms = terms, .nef = s});
  give(smf, event());
  give(amf, ReportEvent{supi, {EventKind::location}});
  EXPECT_EQ(events<EventReceived>(af).size(), 2U);
  EXPECT_EQ(events<EventReceived>(af2).size(), 1U);
  StoreGroup change = x.whole_group();
  change.operation = Operation::modify;
  change.filter = Traits{.owner = "odd"};
  EXPECT_EQ(call(oam, udm, change), "GroupStored");
  give(smf, event());
  EXPECT_EQ(events<EventReceived>(af).size(), 2U);
  change.operation = Operation::remove;
  EXPECT_EQ(call(oam, udm, change), "GroupStored");
  EXPECT_EQ(nef_at(s).context(1)->members, 0U);
}

TEST_F(Net, AnEventIsKeptWhileTheAfIsAwayAndThenAbandoned) {
  start([&] { x.net.smf.config.event_rounds = 2; });
  mute(s, af);
  send(smf, event());
  run->advance(seconds(7));
  unmute(s, af);
  EXPECT_EQ(end(), at_source);
  EXPECT_EQ(events<EventReceived>(af).size(), 1U);
  mute(s, af);
  give(smf, event());
  EXPECT_EQ(events<EventAbandoned>(smf).size(), 1U);
  EXPECT_THAT(end(), testing::HasSubstr("has reached an AF 0 times"));
}

TEST_F(Net, TheCoreHoldsEventsOnlyForAWhile) {
  start();
  EXPECT_EQ(call(af, s, Unsubscribe{1, true}), "NoContent");
  EXPECT_THAT(end(), testing::HasSubstr("is reported by SMF to none"));
  give(smf, event());
  EXPECT_THAT(events<EventReported>(smf), IsEmpty());
}

TEST_F(Net, AFailedRelocationUndoesTheTarget) {
  start();
  const std::pair<NodeId, NodeId> silences[] = {{t, s}, {s, t}, {amf, t}, {af, s}, {s, af}};
  for (const auto& [from, to] : silences) {
    mute(from, to);
    EXPECT_EQ(relocate({.target = t}), "peer_not_responding");
    EXPECT_EQ(end(), at_source);
    unmute(from, to);
  }
  give(storage, FailStorage{});
  EXPECT_EQ(relocate({.target = t, .by_reference = true}), "storage_error");
  give(storage, FailStorage{false});
  EXPECT_EQ(relocate({.query = {.zone = "south"}}), "no_nef");
  EXPECT_EQ(relocate({.target = t, .scope = {.application = "video"}}), "not_found");
  EXPECT_EQ(relocate({.target = t, .delay = seconds(-1)}), "invalid_request");
  mute(nrf, smf);
  mute(nrf, s);
  EXPECT_EQ(relocate({}), "no_nef");
  EXPECT_EQ(call(oam, s, Relocate{}), "no_nef");
  EXPECT_EQ(relocate({.target = t}), "ok");
  EXPECT_EQ(end(), at_target);
  EXPECT_EQ(provisioned_groups(run->view().machine(udm)).at(0).data.functions.nef, t);
}

TEST_F(Net, ARedirectionThatFailsIsMendedBySubscribing) {
  start();
  mute(udm, pcf);
  EXPECT_EQ(relocate({.target = t, .style = Style::redirect}), "ok");
  EXPECT_EQ(end(), at_target);
  mute(amf, u);
  give(smf, RelocateNef{t, {.target = u, .style = Style::redirect}});
  EXPECT_EQ(end(), "context 1 of AF at U; 1 group");
}

TEST_F(Net, AScopePicksContextsAndAScheduledMoveTakesLaterOnes) {
  start();
  Terms terms = {.context = 2,
                 .application = "maps",
                 .gpsi = x.gpsi(0),
                 .slice = Snssai{2},
                 .area = Tai{*Plmn::parse("00101"), 7},
                 .packet_filters = {ExternalId("permit out ip")}};
  give(af, OpenContext{.terms = terms, .nef = s});
  const std::pair<Scope, std::size_t> scopes[] = {{{.gpsi = x.gpsi(0)}, 1},
                                                  {{.group = "0000000a-001-01-01"}, 1},
                                                  {{.application = "maps"}, 1},
                                                  {{.slice = Snssai{2}}, 1},
                                                  {{.area = terms.area}, 1},
                                                  {{.function = smf}, 2},
                                                  {{.packet_filter = "permit out ip"}, 1}};
  for (const auto& [scope, count] : scopes) {
    ASSERT_EQ(call(oam, s, GetContexts{scope}), "ContextsFound");
    EXPECT_EQ(answer.as<ContextsFound>()->contexts.size(), count);
  }
  send(smf, RelocateNef{s, {.target = t, .scope = {.application = "v2x"}, .delay = seconds(30)}});
  send(af, OpenContext{.terms = x.terms(3), .nef = s}, seconds(1));
  send(amf, RelocateNef{s, {.target = u}}, seconds(2));
  EXPECT_EQ(end(), "context 1 of AF at T; context 2 of AF at S; context 3 of AF at T; 1 group");
  EXPECT_EQ(cause_of<RelocationEnded>(amf), "busy");
}

TEST_F(Net, AScheduledMoveWhoseRequestIsLostDoesNotWaitTwice) {
  start();
  const fsm::Duration hour = std::chrono::hours(1);
  mute(smf, s);
  send(smf, RelocateNef{s, {.target = t, .delay = hour}});
  run->advance(seconds(1));
  unmute(smf, s);
  run->advance(hour + seconds(2));
  EXPECT_EQ(cause_of<RelocationEnded>(smf), "ok");
  EXPECT_EQ(end(), at_target);
  // OAM's timer runs from the start too.
  send(oam, x.invoke(t, Relocate{.target = u, .delay = hour}));
  run->advance(hour + seconds(1));
  EXPECT_EQ(events<Returned>(oam).back().response.name(), "Relocated");
}

TEST_F(Net, ASuccessorServesTheApplicationsThatMove) {
  start();
  constexpr Text video[] = {"video"};
  const AssignScope only_video = {{.instance_id = "T", .priority = 0, .applications = video}};
  EXPECT_EQ(call(oam, t, only_video), "NoContent");
  EXPECT_EQ(relocate({.scope = {.application = "v2x"}}), "ok");
  EXPECT_EQ(end(), "context 1 of AF at U; 1 group");
  EXPECT_EQ(call(af, capif, SubscribeNefEvents{}), "NoContent");
  give(u, Retire{});
  EXPECT_EQ(end(), at_source);
}

TEST_F(Net, AChangeOfTheMembersFollowsAContextThatIsMoving) {
  start();
  StoreGroup change = x.whole_group();
  change.operation = Operation::modify;
  NodeId from = s, to = t;
  for (const Style style : {Style::resubscribe, Style::redirect}) {
    for (int gap = 0; gap < 6; ++gap) {
      const bool is_whole = gap % 2 != 0;
      change.filter = is_whole ? Traits{} : Traits{.owner = "odd"};
      send(oam, x.invoke(udm, change), ms(gap));
      send(smf, RelocateNef{from, {.target = to, .style = style}}, ms(3));
      EXPECT_EQ(end(), to == t ? at_target : at_source);
      EXPECT_EQ(nef_at(to).context(1)->members, is_whole ? 2U : 1U) << gap;
      std::swap(from, to);
    }
  }
  give(s, Halt{});
  change.filter = Traits{.owner = "odd"};
  EXPECT_EQ(call(oam, udm, change), "GroupStored");
  EXPECT_EQ(relocate({.target = t}, true), "ok");
  EXPECT_EQ(nef_at(t).context(1)->members, 1U);
}

TEST_F(Net, ASuccessorWithAnotherStorageCanBeTakenOverInTurn) {
  start([&] {
    sim::Network& network = script.bed.network;
    const NodeId other = x.net.nefs[1].config.storage = network.add_node("UDSF2");
    network.set_machine<Storage>(other, ModelConfig{});
    for (const NodeId nef : {t, u}) network.connect(nef, other, sim::Medium::service);
  });
  give(af, OpenContext{.terms = x.terms(2), .nef = t});
  give(s, Halt{});
  EXPECT_EQ(relocate({.target = t}, true), "ok");
  give(t, Halt{});
  give(smf, RelocateNef{t, {.target = u}, true});
  EXPECT_EQ(end(), "context 1 of AF at U; context 2 of AF at U; 1 group");
}

TEST_F(Net, ANefThatCapifHasReplacedSubscribesAgainWhenItsAfReturns) {
  start();
  EXPECT_EQ(call(af, capif, SubscribeNefEvents{}), "NoContent");
  EXPECT_EQ(call(oam, capif, ReportUnavailable{s}), "Relocated");
  give(af, Reselect{.context = 1, .nef = s});
  give(smf, event());
  EXPECT_EQ(end(), at_source);
}

TEST_F(Net, TwoNefsThatSendEachOtherOneContextKeepIt) {
  start();
  EXPECT_EQ(relocate({.target = t}, true), "ok");
  send(s, MoveContexts{{.target = t}});
  give(t, MoveContexts{{.target = s}});
  EXPECT_EQ(cause_of<RelocationEnded>(t), "busy");
  give(smf, event());
  EXPECT_EQ(end(), at_target);
}

TEST_F(Net, OnlyAPartnerSpeaksForTwoOtherNefs) {
  start([&] { x.net.afs[0].config.partners = {u}; });
  EXPECT_EQ(call(af2, af, UpdateAfContext{.context = 1, .source = s, .target = t}),
            "transfer_forbidden");
  EXPECT_EQ(relocate({.target = t}), "ok");
  EXPECT_EQ(end(), at_target);
}

TEST_F(Net, ATakeoverCanBeRepeatedAndFetchesPageByPage) {
  start();
  for (ContextId id = 2; id <= 66; ++id) give(af, OpenContext{.terms = x.terms(id), .nef = s});
  give(s, Halt{});
  give(storage, FailStorage{});
  EXPECT_EQ(relocate({.target = t}, true), "storage_error");
  give(storage, FailStorage{false});
  // What T has claimed and cannot serve goes back, for another to take.
  mute(t, af);
  EXPECT_EQ(relocate({.target = t, .scope = {.context = 1}}, true), "peer_not_responding");
  EXPECT_EQ(relocate({.target = u}), "ok");
  EXPECT_EQ(events<RelocationEnded>(smf).back().moved, 66U);
  EXPECT_THAT(end(), testing::EndsWith("context 66 of AF at U; 1 group"));
}

TEST_F(Net, ANefThatHasBeenTakenOverLetsGoAtItsNextEvent) {
  start();
  EXPECT_EQ(relocate({.target = t}, true), "ok");
  EXPECT_EQ(end(), "context 1 is at S and T");
  give(smf, event());
  EXPECT_EQ(end(), at_target);
  EXPECT_EQ(call(oam, s, TakeOver{.source = t, .scope = {.context = 1}}), "Relocated");
  EXPECT_EQ(end(), at_source);
}

TEST_F(Net, TheCoreForgetsANefThatStaysSilentAndAHaltedOneCanResume) {
  start();
  give(s, Halt{});
  EXPECT_EQ(relocate({.target = t}, true), "ok");
  give(smf, event());
  EXPECT_THAT(subscribers(run->view().machine(smf), 1), ElementsAre(t));
  give(s, fsm::Tick{});
  give(s, Resume{});
  give(af, Reselect{.context = 1, .nef = s});
  EXPECT_EQ(end(), at_source);
}

TEST_F(Net, AStaleNefUsesNoTokenTwice) {
  start();
  std::vector<std::uint8_t> saved;
  run->intervene(s, [&](NodeId, fsm::Machine& machine, fsm::Time now, fsm::Outbox&) {
    saved = *snapshot::save(machine, now);
  });
  EXPECT_EQ(call(oam, s, UpdateContext{1}), "NoContent");
  run->intervene(s, [&](NodeId, fsm::Machine& machine, fsm::Time now, fsm::Outbox& outbox) {
    EXPECT_TRUE(snapshot::restore(machine, now, saved, {.epoch = 1}, outbox));
  });
  // Under the old tokens, the core would take these cancellations for repeats.
  give(af, CloseContext{1});
  EXPECT_THAT(subscribers(run->view().machine(smf), 1), IsEmpty());
}

TEST_F(Net, CapifSaysSoWhenNobodyTakesOver) {
  start();
  EXPECT_EQ(call(af, capif, SubscribeNefEvents{.nef = s}), "NoContent");
  EXPECT_EQ(call(af2, capif, SubscribeNefEvents{}), "NoContent");
  EXPECT_EQ(call(oam, capif, ReportUnavailable{af}), "not_found");
  EXPECT_EQ(call(oam, capif, ReportUnavailable{s, {.zone = "south"}}), "no_nef");
  mute(af2, capif);
  give(storage, FailStorage{});
  give(s, Retire{});
  EXPECT_EQ(cause_of<RelocationEnded>(s), "storage_error");
  EXPECT_EQ(end(), at_source);
  give(storage, FailStorage{false});
  unmute(af2, capif);
  EXPECT_EQ(call(af2, capif, UnsubscribeNefEvents{}), "NoContent");
  EXPECT_EQ(call(oam, s, AssignScope{{.instance_id = "S"}}), "NoContent");
  give(s, Retire{});
  EXPECT_EQ(end(), at_target);
  std::vector<NefEventKind> news;
  for (const NefNews& each : events<NefNews>(af)) news.push_back(each.kind);
  using enum NefEventKind;
  EXPECT_THAT(news, ElementsAre(unavailable, unavailable, added, replaced));
  EXPECT_EQ(events<NefNews>(af2).size(), 2U);
  mute(capif, s);
  EXPECT_EQ(call(oam, s, AssignScope{}), "peer_not_responding");
}

}  // namespace
}  // namespace n1n2::test
