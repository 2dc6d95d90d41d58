// What the functions do when a peer refuses or stays silent, and the context services.
#include <n1n2/snapshot.h>

#include "rig.h"
#include "sim/scenarios/exposure_script.h"

namespace n1n2::test {
namespace {

using namespace nef;
using fsm::seconds;
using sim::NodeId;
using sim::detail::Command;
using sim::detail::ExposureScript;
using testing::ElementsAre;
using testing::IsEmpty;
using ms = fsm::milliseconds;

constexpr Query east = {.zone = "east"};
constexpr const char* at_source = "context 1 of AF at S; 1 group";
constexpr const char* at_target = "context 1 of AF at T; 1 group";

std::string name_of(Cause cause) {
  return reflect::type_of<Cause>().find_enumerator(static_cast<unsigned>(cause))->name;
}

/// Two members, the NEFs S, T and U with storage and CAPIF, and context 1 at S.
class Net : public testing::Test {
 protected:
  void start(const std::function<void()>& configure = {}) {
    x.use_storage(true);
    if (configure) configure();
    x.provision_identities();
    constexpr Text zones[] = {"west", "east", "north"};
    for (std::size_t i = 0; i < 3; ++i)
      x.assign(x.net.nefs[i].node, {.zones = List<Text>(&zones[i], 1)});
    script.perform(oam, x.invoke(udm, x.whole_group()));
    x.open();
    experiment = watched(value_of(std::move(script).finish("test", {})));
    run.emplace(value_of(sim::Simulation::start(experiment->scenario)));
  }

  void send(NodeId node, const Command& command, fsm::Duration after = {}) {
    run->command(node, command.input(), after);
  }
  void give(NodeId node, const Command& command) {
    send(node, command);
    run->settle();
  }
  void set_copies(NodeId from, NodeId to, unsigned copies) {
    run->set_copies(*run->view().network().find_link(from, to), from, copies);
  }
  void mute(NodeId from, NodeId to) { set_copies(from, to, 0); }
  void unmute(NodeId from, NodeId to) { set_copies(from, to, 1); }

  template <class Event>
  std::vector<Event> events(NodeId node) const {
    std::vector<Event> all;
    for (const sim::Entry& entry : run->flow_after_set_up()) {
      if (entry.event && entry.from == node && entry.as<Event>() != nullptr)
        all.push_back(*entry.as<Event>());
    }
    return all;
  }
  /// The last such event's cause, or "ok".
  template <class Event>
  std::string cause_of(NodeId node) const {
    const std::vector<Event> all = events<Event>(node);
    if (all.empty()) return "no event";
    const Opt<Cause> cause = all.back().cause;
    return cause ? name_of(*cause) : "ok";
  }
  /// The cause of a Failure, or the answer's name. `answer` has the answer.
  template <class Request>
  std::string call(NodeId from, NodeId to, const Request& request) {
    give(from, x.invoke(to, request));
    answer = events<Returned>(from).back().response;
    const auto* failure = answer.as<Failure>();
    return failure != nullptr ? name_of(failure->cause) : std::string(answer.name());
  }
  std::string relocate(const Relocate& order, bool source_down = false) {
    give(smf, RelocateNef{s, order, source_down});
    return cause_of<RelocationEnded>(smf);
  }
  Command event() const { return ReportEvent{supi, {EventKind::dnai_change}}; }
  const Nef& nef_at(NodeId node) const { return run->view().as<Nef>(node); }

  /// The outcome, or the first invariant that does not hold.
  std::string end() {
    run->settle();
    for (const sim::Invariant& invariant : experiment->scenario.invariants) {
      std::string fault = invariant.check(run->view());
      if (!fault.empty()) return fault;
    }
    return experiment->scenario.outcome(run->view());
  }

  void TearDown() override {
    if (!HasFailure() || !run) return;
    std::cout << to_text(run->flow_after_set_up(), run->view().network(),
                         {true, run->start_time()});
  }

  sim::detail::Script script{{}};
  ExposureScript x{script, 2, {"S", "T", "U"}, {"AF", "AF2"}};
  const NodeId s = x.source, t = x.target, u = x.net.nefs[2].node;
  const NodeId af = x.af, af2 = x.net.afs[1].node, oam = x.net.oam, storage = x.net.storage;
  const NodeId amf = script.amf, smf = script.smf, udm = script.udm, pcf = x.net.pcf.node;
  const NodeId nrf = x.net.nrf, capif = x.net.capif;
  const Supi supi = script.supi;
  std::optional<sim::Experiment> experiment;
  std::optional<sim::Simulation> run;
  fsm::Response answer;
};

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
