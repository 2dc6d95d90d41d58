// EPS session management. Bare clauses are of TS 24.301.
#include <algorithm>
#include <random>

#include "eps_network.h"

namespace n1n2::test {
namespace {

using namespace naseps;
using fsm::seconds;
using State = ue::RegistrationState;
using Filters = SmallList<std::uint8_t, 16>;

class UeEsm : public EpsTest {
 protected:
  void SetUp() override { attach(); }

  /// The cause of the reject, or 0.
  int modify(std::uint8_t bearer, const Tft& tft) {
    send(ModifyEpsBearerContextRequest{.eps_bearer_id = bearer, .tft = Encoded<Tft>(tft)});
    if (phone.take<ue::EpsBearerRefused>().empty())
      return expect<ModifyEpsBearerContextAccept>().pti;
    return static_cast<int>(expect<ModifyEpsBearerContextReject>().cause);
  }
  int refusal_of(const Dedication& request) {
    send(request);
    return static_cast<int>(expect<ActivateDedicatedEpsBearerContextReject>().cause);
  }
  List<TftPacketFilter> only(const TftPacketFilter& filter) {
    return arena.list<TftPacketFilter>({filter});
  }
};

// §6.5.1.2, §6.5.1.3.
TEST_F(UeEsm, AnIdleUeAsksForServiceAndThenForAnotherPdn) {
  rest();
  phone.give(ue::EstablishSession{
      .id = 2, .dnn = *Dnn::parse("ims"), .type = nas5gs::PduSessionType::ipv4v6});
  expect<ServiceRequest>();
  set_up_bearers({5});
  const auto request = expect<PdnConnectivityRequest>();
  EXPECT_TRUE(request.pdn_type == PdnType::ipv4v6 && request.eps_bearer_id == 0);
  EXPECT_EQ(request.protocol_configuration_options->as()->items.size(), 2U);
  pti = request.pti;
  const DownlinkPcoItem dns[] = {DownlinkPcoItem::dns_server_ipv4_address({{192, 0, 2, 53}})};
  const DownlinkPco options = {.items = dns};
  Activation answer = activation(6);
  answer.pdn_address = PdnAddress::ipv4v6({{0, 0, 0, 0, 0, 0, 0, 1}, {{10, 46, 0, 2}}});
  answer.protocol_configuration_options = options;
  for (int repeat = 0; repeat < 2; ++repeat) {
    send_with_bearers(answer, {5, 6});
    EXPECT_EQ(expect<ActivateDefaultEpsBearerContextAccept>().eps_bearer_id, 6);
  }
  const ue::Session session = event<ue::SessionEstablished>().session;
  EXPECT_TRUE(session.addresses.size() == 2 && session.dns_servers.size() == 1);
  EXPECT_TRUE(summary().bearers == (SessionSet{1, 2}) && !phone->next_deadline());
}

// §6.5.1.4, §6.5.1.5, §7.3.1 a, g.
TEST_F(UeEsm, APdnRequestEndsWithItsRejectOrAfterFiveTries) {
  phone.give(ue::EstablishSession{.id = 2});
  for (int attempt = 0; attempt < 5; ++attempt) {
    pti = expect<PdnConnectivityRequest>().pti;
    phone.wait(seconds(8));
  }
  EXPECT_TRUE(event<ue::SessionEnded>().id == 2 && silent());
  send(activation(6));
  EXPECT_EQ(expect<ActivateDefaultEpsBearerContextReject>().cause, EsmCause::pti_mismatch);

  phone.give(ue::EstablishSession{.id = 2});
  const std::uint8_t next = expect<PdnConnectivityRequest>().pti;
  send(PdnConnectivityReject{.pti = pti, .cause = EsmCause::missing_or_unknown_apn});
  EXPECT_EQ(phone->sessions().size(), 2U);
  send(PdnConnectivityReject{.pti = next, .cause = EsmCause::missing_or_unknown_apn});
  EXPECT_EQ(event<ue::SessionEnded>().sm_cause, nas5gs::SmCause{27});
  phone.give(ue::EstablishSession{.id = 2});
  EXPECT_TRUE(silent() && phone->sessions()[1].held_back);
}

// §6.5.2.
TEST_F(UeEsm, ItLeavesAPdnWithAllItsBearersButNotItsLast) {
  connect_pdn(2, 6);
  dedicate(7, 6);
  phone.give(ue::ReleaseSession{.id = 2});
  const auto request = expect<PdnDisconnectRequest>();
  EXPECT_EQ(request.linked_eps_bearer_id, 6);
  send(dedication(8, 6, 3, 11));
  send(ModifyEpsBearerContextRequest{.eps_bearer_id = 7});
  send(DeactivateEpsBearerContextRequest{6, 99, EsmCause::regular_deactivation});
  EXPECT_TRUE(silent());
  for (int repeat = 0; repeat < 2; ++repeat) {
    send_with_bearers(DeactivateEpsBearerContextRequest{6, request.pti, EsmCause{36}}, {5});
    EXPECT_EQ(expect<DeactivateEpsBearerContextAccept>().eps_bearer_id, 6);
  }
  EXPECT_TRUE(event<ue::SessionEnded>().id == 2 && summary().eps_bearers == SessionSet{5});

  phone.give(ue::ReleaseSession{.id = 1});
  send(PdnDisconnectReject{0, expect<PdnDisconnectRequest>().pti, EsmCause{49}});
  EXPECT_EQ(event<ue::ModificationFailed>().sm_cause, nas5gs::SmCause{49});
  EXPECT_TRUE(summary().sessions == SessionSet{1} && !phone->next_deadline());
}

// §6.5.2.4, §6.5.2.5 a.
TEST_F(UeEsm, AFailedDisconnectIsMadeLocally) {
  connect_pdn(2, 6);
  connect_pdn(3, 7);
  phone.give(ue::ReleaseSession{.id = 3});
  send(PdnDisconnectReject{0, expect<PdnDisconnectRequest>().pti, EsmCause{43}});
  phone.give(ue::ReleaseSession{.id = 2});
  for (int attempt = 0; attempt < 5; ++attempt) {
    expect<PdnDisconnectRequest>();
    phone.wait(seconds(6));
  }
  EXPECT_EQ(expect<TrackingAreaUpdateRequest>().eps_bearer_context_status, SessionSet{5});
}

// §6.4.2.3, §6.4.3.3, §6.4.4.3.
TEST_F(UeEsm, ADedicatedBearerIsActivatedModifiedAndDeactivated) {
  send_with_bearers(dedication(7, 5), {5, 7});
  EXPECT_EQ(expect<ActivateDedicatedEpsBearerContextAccept>().eps_bearer_id, 7);
  const ue::EpsBearer bearer = event<ue::EpsBearerChanged>().bearer;
  EXPECT_TRUE(bearer.session == 1 && !bearer.is_default && bearer.qci == 1 &&
              bearer.guaranteed->uplink == 64'000 && bearer.maximum->downlink == 128'000);
  EXPECT_EQ(*phone->packet_filters(7, arena)[0].components[0].as_protocol(), 17);

  send(ModifyEpsBearerContextRequest{
      .eps_bearer_id = 7,
      .new_eps_qos = to_eps_qos(1, {{128'000, 128'000}, {96'000, 96'000}})->value});
  expect<ModifyEpsBearerContextAccept>();
  EXPECT_EQ(event<ue::EpsBearerChanged>().bearer.guaranteed->downlink, 96'000U);
  EXPECT_EQ(modify(7, {TftOperation::add_filters, only(udp_filter(1, 9))}), 0);
  EXPECT_EQ(phone->eps_bearers()[1].packet_filter_ids, Filters::of({1, 2}));
  const std::uint8_t second[] = {2};
  EXPECT_EQ(modify(7, {TftOperation::delete_filters, {}, second}), 0);
  EXPECT_EQ(phone->eps_bearers()[1].packet_filter_ids, Filters::of({1}));

  send_with_bearers(DeactivateEpsBearerContextRequest{7, 0, EsmCause{36}}, {5});
  expect<DeactivateEpsBearerContextAccept>();
  EXPECT_EQ(summary().eps_bearers, SessionSet{5});
  EXPECT_EQ(modify(7, {TftOperation::delete_tft}), 43);
}

// §6.4.2.4, §6.4.3.4, §7.3.
TEST_F(UeEsm, AFaultyRequestIsRejectedAndChangesNothing) {
  dedicate(6, 5);
  EXPECT_EQ(refusal_of(dedication(7, 6, 3, 11)), 43);
  EXPECT_EQ(refusal_of(dedication(4, 5, 3, 11)), 43);
  EXPECT_EQ(refusal_of(dedication(7, 5, 3, 10)), 45);
  Dedication request = dedication(7, 5, 3, 11);
  request.pti = 9;
  EXPECT_EQ(refusal_of(request), 47);
  request.pti = 0;
  request.tft.edit(arena)->operation = TftOperation::add_filters;
  EXPECT_EQ(refusal_of(request), 41);
  const Wire cut_short = octets("2131");
  request.tft = Encoded<Tft>(cut_short);
  EXPECT_EQ(refusal_of(request), 42);
  phone.forget_outputs();

  TftPacketFilter downlink = udp_filter(2, 10);
  downlink.direction = PacketFilterDirection::downlink;
  TftPacketFilter empty = udp_filter(3, 11);
  empty.components = arena.list<TftComponent>({TftComponent::remote_port_range({9, 1})});
  const TftPacketFilter twice[] = {udp_filter(3, 11), udp_filter(3, 12)};
  const std::uint8_t last[] = {2};
  EXPECT_EQ(modify(6, {TftOperation::delete_tft}), 41);
  EXPECT_EQ(modify(6, {TftOperation::delete_filters, {}, last}), 41);
  EXPECT_EQ(modify(6, {TftOperation::replace_filters, only(downlink)}), 44);
  EXPECT_EQ(modify(6, {TftOperation::add_filters, only(empty)}), 44);
  EXPECT_EQ(modify(6, {TftOperation::add_filters, twice}), 45);
  EXPECT_TRUE(phone->eps_bearers().size() == 2 &&
              phone->eps_bearers()[1].packet_filter_ids == Filters::of({2}));
  EXPECT_EQ(modify(5, {TftOperation::add_filters, only(udp_filter(1, 20))}), 0);
  EXPECT_EQ(modify(5, {TftOperation::delete_tft}), 0);
}

// §6.4.4.3, §6.4.1.5 a.
TEST_F(UeEsm, APdnIsRequestedAgainAfterCause39AndYieldsItsBearerId) {
  connect_pdn(2, 6);
  send_with_bearers(DeactivateEpsBearerContextRequest{6, 0, EsmCause{39}}, {5});
  expect<DeactivateEpsBearerContextAccept>();
  pti = expect<PdnConnectivityRequest>().pti;
  send(activation(5));
  expect<ActivateDefaultEpsBearerContextAccept>();
  EXPECT_TRUE(summary().sessions == SessionSet{2} && summary().eps_bearers == SessionSet{5});
}

// §6.4.4.6, §6.7.
TEST_F(UeEsm, ABearerThatTheRadioOrTheMmeLacksEndsAndTheLastTakesTheAttachWithIt) {
  connect_pdn(2, 6);
  dedicate(7, 6);
  dedicate(8, 5);
  rest();
  phone.give(ue::SendData{{2}});
  expect<ServiceRequest>();
  set_up_bearers({5, 7, 8});
  EXPECT_TRUE(summary().eps_bearers == (SessionSet{5, 8}) && event<ue::DataRefused>().id == 2);
  radio(radio::Reconfiguration{.bearers = {5}});
  EXPECT_TRUE(summary().eps_bearers == SessionSet{5} && silent());
  send(EsmStatus{5, 0, EsmCause::invalid_eps_bearer_identity});
  expect_radio<radio::Release>();
  expect_attach();
}

// Commands, radio events and NAS in any order. Each transition is also checked against its row.
class UeEpsAtRandom : public EpsTest {
 protected:
  static constexpr unsigned seed = 24301;

  std::uint8_t pick(unsigned choices) { return static_cast<std::uint8_t>(random_() % choices); }
  std::uint8_t bearer() { return static_cast<std::uint8_t>(5 + pick(3)); }
  EmmCause cause() {
    constexpr std::uint8_t causes[] = {3, 9, 10, 12, 14, 15, 17, 22, 40, 111};
    return EmmCause{causes[pick(10)]};
  }

  // clang-format off
  void act() {
    const std::uint8_t id = pick(4);
    switch (pick(34)) {
      case 0: return camp_in_eps({home, 1U + pick(2)});
      case 1: return phone.give(ue::SendData{{id}, pick(2) == 0});
      case 2: case 3: return phone.give(ue::EstablishSession{.id = id});
      case 4: return phone.give(ue::ReleaseSession{.id = id});
      case 5: return phone.give(ue::UpdateRegistration{});
      case 6: return id == 0 ? phone.give(ue::Deregister{pick(2) == 0}) : phone.give(ue::RequestService{});
      case 7: case 8: return phone.wait(seconds(pick(20)));
      case 9: case 10: return radio(radio::Release{.suspend = id == 0});
      case 11: return id == 0 ? page_in_eps({.imsi = phone.config.supi}) : page_in_eps(eps_page);
      case 12: case 13: case 14:
        start_as_security(key_count);
        return radio(radio::Reconfiguration{.bearers = summary().eps_bearers - SessionSet{static_cast<std::uint8_t>(5 + pick(9))}});
      case 15: return send(ServiceReject{.cause = cause(), .t3346_value = *to_gprs_timer(20)});
      case 16: return send(TrackingAreaUpdateReject{cause()});
      case 17: return send(AttachReject{cause()});
      case 18: return id == 0 ? send(DetachRequestUeTerminated{NetworkDetachType::reattach_required}) : send(DetachAccept{});
      case 19: return send(DeactivateEpsBearerContextRequest{bearer(), 0, EsmCause{id == 0 ? EsmCause{39} : EsmCause{36}}});
      case 20: return send(PdnConnectivityReject{0, pti, EsmCause{31}});
      case 21: return send(PdnDisconnectReject{0, pti, id == 0 ? EsmCause{49} : EsmCause{35}});
      case 22: return send(dedication(bearer(), 5, id, id));
      case 23: case 24: case 25: return send_with_bearers(activation(bearer()), {5, 6, 7});
      case 26: case 27: case 28: return send(TrackingAreaUpdateAccept{});
      default: return send_with_bearers(attach_accept(activation(5)), {5});
    }
  }
  // clang-format on

  /// Verifies all that the UE has protected, which shows that it used no COUNT twice.
  void listen() {
    for (const fsm::SendRadio& sent : phone.take<fsm::SendRadio>()) {
      const auto* setup = sent.message.as<radio::Setup>();
      const auto* transfer = sent.message.as<radio::InformationTransfer>();
      if (setup == nullptr && transfer == nullptr) continue;
      if (setup != nullptr) connection = setup->connection;
      Bytes wire = setup != nullptr ? setup->nas : transfer->nas;
      if (security::read_envelope(wire, system)->type != HeaderType::plain) {
        const auto opened = security::unprotect(phone.crypto(), keys, wire, wire.edit(arena));
        ASSERT_OK(opened);
        if (setup != nullptr) key_count = opened->count;
        wire = opened->plain;
      }
      if (const auto request = decode<AttachRequest>(wire, arena))
        wire = request->esm_message_container.bytes();
      if (wire[0] == 0x02) pti = wire[1];
    }
    phone.forget_outputs();
  }

  bool waits_for_the_network() const {
    if (state() != State::registered)
      return state() == State::registering || state() == State::updating ||
             state() == State::deregistering;
    return !summary().waiting_data.empty() ||
           std::ranges::any_of(phone->sessions(), [](const ue::Session& session) {
             return session.state != ue::SessionState::active ||
                    session.procedure != ue::SessionProcedure::none;
           });
  }

 private:
  std::mt19937 random_{seed};
};

TEST_F(UeEpsAtRandom, EachSessionHasADefaultBearerAndWhateverItStillWantsHasATimer) {
  constexpr int rounds = 40;
  constexpr int steps = 40;
  int waits = 0;
  for (int round = 0; round < rounds; ++round) {
    SCOPED_TRACE(testing::Message() << "seed " << seed << ", round " << round);
    phone.give(ue::Deregister{.switch_off = true});
    phone.wait(seconds(40));
    listen();
    attach();
    for (int step = 0; step < steps; ++step) {
      act();
      ASSERT_NO_FATAL_FAILURE(listen());
      for (const ue::Session& session : phone->sessions())
        ASSERT_EQ(session.default_eps_bearer.has_value(),
                  session.state == ue::SessionState::active);
      if (!waits_for_the_network()) continue;
      ++waits;
      ASSERT_TRUE(phone->next_deadline()) << "step " << step;
    }
  }
  EXPECT_GE(waits, rounds * steps / 5);
}

}  // namespace
}  // namespace n1n2::test
