// Commands, radio events and NAS in any order. Each transition is also checked against its row.
#include <algorithm>
#include <random>

#include "network.h"

namespace n1n2::test {
namespace {

using namespace nas5gs;
using fsm::seconds;
using State = ue::RegistrationState;

class UeAtRandom : public UeTest {
 protected:
  static constexpr unsigned seed = 24501;

  std::uint8_t pick(unsigned choices) { return static_cast<std::uint8_t>(random_() % choices); }
  bool flip() { return pick(2) == 0; }
  SessionSet some() { return SessionSet::from_psi_bitmap(pick(16)); }
  Tai somewhere() { return {home, 1U + pick(2)}; }
  MmCause cause() {
    constexpr MmCause causes[] = {MmCause{3},  MmCause{9},  MmCause{10}, MmCause{11}, MmCause{12},
                                  MmCause{15}, MmCause{22}, MmCause{28}, MmCause{62}, MmCause{111}};
    return causes[pick(10)];
  }

  // clang-format off
  void act_as_host() {
    const Wire payload = {9, 4};
    switch (pick(20)) {
      case 0: case 1: return phone.give(ue::Camp{1U + pick(2), somewhere(), some()});
      case 2: case 3: return phone.give(ue::SendData{some(), flip()});
      case 4: case 5: case 6: return phone.give(ue::EstablishSession{.id = pick(4)});
      case 7: return phone.give(ue::EstablishSession{.id = pick(4), .emergency = true});
      case 8: return phone.give(ue::ReleaseSession{.id = pick(4)});
      case 9: return phone.give(ue::ModifySession{.id = pick(4)});
      case 10: return phone.give(ue::UpdateRegistration{});
      case 11: return phone.give(ue::Deregister{pick(4) == 0});
      case 12: return phone.give(ue::RequestService{});
      case 13: return phone.give(ue::SendPayload{PayloadContainerType::sms, payload});
      case 14: return phone.give(ue::Register{pick(4) == 0});
      default: return phone.wait(seconds(pick(40)));
    }
  }

  void act_as_gnb() {
    switch (pick(10)) {
      case 0: case 1: return radio(radio::Release{.suspend = flip()});
      case 2: case 3: return radio(radio::Resume{.bearers = some()});
      case 4: return radio(radio::ResumeFailed{.fallback = flip()});
      case 5: return radio(radio::Reconfiguration{.bearers = some()});
      case 6: return radio(radio::Reject{.wait = seconds(pick(3))});
      case 7: return page(first_page);
      default:
        start_as_security(key_count_);
        return radio(radio::HandoverCommand{.gnb = 1U + pick(2), .tai = somewhere()});
    }
  }

  void act_as_core() {
    const GprsTimer t3346 = *to_gprs_timer(20);
    const ConfigurationUpdateIndication indication = {flip(), flip()};
    const std::uint8_t pti = flip() ? session_pti_ : std::uint8_t{0};
    switch (pick(24)) {
      case 0: return send(ServiceReject{.cause = cause(), .t3346_value = t3346});
      case 1: return send(RegistrationReject{cause(), t3346});
      case 2: return send(DeregistrationRequestUeTerminated{{false, flip(), AccessType::three_gpp}, cause()});
      case 3: return send(DeregistrationAcceptUeOriginating{});
      case 4: return send(ConfigurationUpdateCommand{indication});
      case 5: return send(AuthenticationRequest{{.value = 6}, security::initial_abba, vector.rand, vector.autn});
      case 6: return send_sm(PduSessionReleaseCommand{session_id_, pti, flip() ? SmCause{39} : SmCause{26}, *to_gprs_timer_3(30)});
      case 7: return send_sm(PduSessionModificationCommand{session_id_, pti});
      case 8: return send_sm(PduSessionModificationReject{session_id_, pti, SmCause{26}});
      case 9: return send_sm(PduSessionReleaseReject{session_id_, pti, SmCause{35}});
      case 10: case 11: case 12: case 13: return send_wire(session_accept(session_id_, session_pti_));
      case 14: case 15: case 16: case 17: case 18: return send(ServiceAccept{.pdu_session_reactivation_result = some()});
      default: return send(registration_accept(arena));
    }
  }
  // clang-format on

  /// Verifies all that the UE has protected, which shows that it used no COUNT twice.
  void listen() {
    for (const fsm::SendRadio& sent : phone.take<fsm::SendRadio>()) {
      Bytes wire;
      if (const auto* transfer = sent.message.as<radio::InformationTransfer>())
        wire = transfer->nas;
      const auto* setup = sent.message.as<radio::Setup>();
      if (setup != nullptr) {
        wire = setup->nas;
        connection = setup->connection;
      }
      if (wire.empty() || security::read_envelope(wire)->type == HeaderType::plain) continue;
      const auto opened = security::unprotect(phone.crypto(), keys, wire, wire.edit(arena));
      ASSERT_OK(opened);
      if (setup != nullptr) key_count_ = opened->count;
      // In a UL NAS transport, the 5GSM header begins at the seventh octet.
      if (opened->plain[2] == 0x67 && opened->plain[6] == 0x2e) {
        session_id_ = opened->plain[7];
        session_pti_ = opened->plain[8];
      }
    }
    gnb = summary().cell->gnb;
    phone.forget_outputs();
  }

  /// Switches the UE off and on, and registers it with new keys.
  void start_afresh() {
    phone.give(ue::Deregister{.switch_off = true});
    phone.wait(seconds(40));
    switch_on();
    listen();
    send(challenge(static_cast<std::uint8_t>((keys.ksi + 1) % 6)), HeaderType::plain);
    listen();
    secure();
    accept_registration();
    key_count_ = 0;
  }

  /// Only a forbidden place or a disabled USIM may keep the UE waiting without a timer, and then it
  /// is not registered.
  bool waits_for_the_network() const {
    const ue::Summary now = summary();
    if (now.registration != State::registered) {
      return now.registration == State::registering || now.registration == State::updating ||
             now.registration == State::deregistering;
    }
    return !now.waiting_data.empty() || now.waiting_messages != 0 ||
           std::ranges::any_of(phone->sessions(), [](const ue::Session& session) {
             return session.state != ue::SessionState::active ||
                    session.procedure != ue::SessionProcedure::none;
           });
  }

 private:
  std::mt19937 random_{seed};
  std::uint32_t key_count_ = 0;
  std::uint8_t session_id_ = 1;
  std::uint8_t session_pti_ = 0;
};

TEST_F(UeAtRandom, WhateverItStillWantsHasATimerAndItCanAlwaysStartAfresh) {
  constexpr int rounds = 60;
  constexpr int steps = 50;
  int waits = 0;
  for (int round = 0; round < rounds; ++round) {
    SCOPED_TRACE(testing::Message() << "seed " << seed << ", round " << round);
    start_afresh();
    ASSERT_TRUE(summary().registration == State::registered && phone->sessions().empty());
    for (int step = 0; step < steps; ++step) {
      const std::uint8_t actor = pick(5);
      if (actor < 2) act_as_host();
      if (actor == 2) act_as_gnb();
      if (actor > 2) act_as_core();
      ASSERT_NO_FATAL_FAILURE(listen());
      if (!waits_for_the_network()) continue;
      ++waits;
      ASSERT_TRUE(phone->next_deadline()) << "step " << step;
    }
  }
  EXPECT_GE(waits, rounds * steps / 4);
}

}  // namespace
}  // namespace n1n2::test
