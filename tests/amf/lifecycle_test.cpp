// A registration's other beginnings, what may happen to it, and its ends.
#include "rig.h"

namespace n1n2::test {
namespace {

using amf::DeregistrationReason;
using security::HeaderType;

class Lifecycle : public AmfTest {
 protected:
  nas::DeregistrationRequestUeOriginating goodbye(bool switch_off) {
    return {.ngksi = {.value = keys.ksi},
            .deregistration_type = {.switch_off = switch_off,
                                    .access_type = nas::AccessType::three_gpp},
            .mobile_identity = nas::MobileIdentity::guti(guti)};
  }
  void allow_emergencies(bool unauthenticated) {
    config.emergency = amf::EmergencyConfig{*Dnn::parse("sos"), {.sst = 1}, unauthenticated};
  }
  nas::RegistrationRequest emergency_request() {
    nas::RegistrationRequest request = registration_request();
    request.registration_type.value = nas::RegistrationKind::emergency;
    return request;
  }
  DeregistrationReason reason() const { return last<amf::UeDeregistered>().reason; }
  std::string times(int count, const std::string& item) {
    return count == 1 ? item : item + "; " + times(count - 1, item);
  }
};

// TS 24.501 §5.5.2.2.
TEST_F(Lifecycle, AUeThatDeregistersLeavesNothingHereOrAtTheUdm) {
  start();
  const amf::Counts empty = amf->counts();
  register_ue(ue);
  establish(ue, 1);
  uplink(ue, protect(goodbye(false)));
  EXPECT_EQ(said(),
            "DownlinkNasTransport(DeregistrationAcceptUeOriginating); UeContextReleaseCommand; "
            "ReleaseSmContext");
  EXPECT_EQ(reason(), DeregistrationReason::ue_request);
  plays_udm = true;
  release_complete(ue);
  oblige(next_call());
  EXPECT_EQ(said(), "DeregisterAmf");
  EXPECT_EQ(amf->counts(), empty);
}

// TS 24.501 §4.4.4.3.
TEST_F(Lifecycle, ASwitchOffFromIdleCountsOnlyIfItIsVerified) {
  start_with();
  go_idle(ue);
  initial({.ran_id = 2}, wire(goodbye(true)));
  EXPECT_TRUE(view().registered);
  initial({.ran_id = 3}, protect(goodbye(true), HeaderType::integrity));
  EXPECT_EQ(said(), "UeContextReleaseCommand; UeContextReleaseCommand");
  EXPECT_EQ(reason(), DeregistrationReason::switch_off);
}

// As UERANSIM 3.2.6 sends it.
TEST_F(Lifecycle, AnInitialMessageInClearCountsThoughItIsMarkedAsCiphered) {
  start_with();
  go_idle(ue);
  ASSERT_NE(keys.ciphering, security::CipheringAlgorithm::nea0);
  initial({.ran_id = 2}, protect(goodbye(true), HeaderType::integrity_ciphered));
  EXPECT_TRUE(view().registered);

  Bytes marked = protect(goodbye(true), HeaderType::integrity);
  const MutableBytes octets = marked.edit(arena);
  octets[1] = static_cast<std::uint8_t>(HeaderType::integrity_ciphered);
  octets[2] ^= 1;  // In the MAC.
  initial({.ran_id = 3}, marked);
  EXPECT_TRUE(view().registered);
  octets[2] ^= 1;
  initial({.ran_id = 4}, marked);
  EXPECT_EQ(reason(), DeregistrationReason::switch_off);
}

// TS 24.501 §5.5.2.3.5 a, e and f.
TEST_F(Lifecycle, OurDeregistrationPagesAndOverrulesTheUesRequests) {
  start_with();
  go_idle(ue);
  give(amf::Deregister{.supi = subscriber.supi, .reregistration_required = true});
  EXPECT_EQ(said(), "Paging; Paging@2");
  come_back();
  const std::string request = "DownlinkNasTransport(DeregistrationRequestUeTerminated)";
  EXPECT_EQ(said(), request);
  uplink(ue, protect(update_request()));
  EXPECT_EQ(said(), "");
  come_back();
  EXPECT_EQ(said(), "UeContextReleaseCommand; " + request);
  expire();
  expire();
  EXPECT_EQ(said(), "UeContextReleaseCommand; " + request);
  uplink(ue, protect(nas::DeregistrationAcceptUeTerminated{}));
  EXPECT_EQ(said(), "UeContextReleaseCommand");
  EXPECT_EQ(reason(), DeregistrationReason::host_request);
}

// TS 24.501 §5.5.2.3.5 d.
TEST_F(Lifecycle, AnInitialRegistrationOverrulesOurDeregistration) {
  start_with();
  give(amf::Deregister{.supi = subscriber.supi});
  said();
  uplink(ue, protect(update_request(nas::RegistrationKind::initial)));
  EXPECT_EQ(said(), "DownlinkNasTransport(RegistrationAccept)");
  EXPECT_TRUE(events<amf::UeDeregistered>().empty());
}

TEST_F(Lifecycle, AWithdrawnSubscriberIsDeregisteredEvenIfItIsNotFound) {
  start_with({1});
  go_idle(ue);
  tell_udm(udm::Withdraw{subscriber.supi});
  for (int i = 0; i < 3; ++i) expire();
  EXPECT_EQ(said(), times(3, "Paging; Paging@2") + "; ReleaseSmContext");
  EXPECT_EQ(reason(), DeregistrationReason::subscription_withdrawn);
}

// TS 24.501 §5.3.7.
TEST_F(Lifecycle, ASilentUeIsFirstNotPagedAndThenDeregistered) {
  start_with({1});
  go_idle(ue);
  expire();
  EXPECT_EQ(now.time_since_epoch(), fsm::minutes(64));
  EXPECT_EQ(transfer(1, true), "ue_not_reachable");
  ue = {.ran_id = 2};
  initial(ue,
          protect(update_request(nas::RegistrationKind::periodic_updating), HeaderType::integrity));
  expect_nas<nas::RegistrationAccept>(ue);
  EXPECT_TRUE(view().reachable);
  give(fsm::LinkDown{1});
  expire();
  expire();
  EXPECT_EQ(now.time_since_epoch(), fsm::minutes(3 * 64));
  EXPECT_EQ(said(), "ReleaseSmContext");
  EXPECT_TRUE(must_be<services::ReleaseSmContext>(next_call().request).only_if_serving);
  EXPECT_EQ(reason(), DeregistrationReason::implicit);
}

// TS 24.501 §5.4.4.6 a and b.
TEST_F(Lifecycle, BothGutisHoldUntilTheUeHasShownWhichItHas) {
  start_with();
  give(amf::UpdateUe{.supi = subscriber.supi, .new_guti = true});
  for (int i = 0; i < 5; ++i) expire();
  const std::string command = "DownlinkNasTransport(ConfigurationUpdateCommand)";
  EXPECT_EQ(said(), times(5, command));
  EXPECT_FALSE(last<amf::UeUpdated>().acknowledged);
  EXPECT_EQ(amf->counts().tmsis, 2U);
  go_idle(ue);
  come_back();
  EXPECT_EQ(said(), "InitialContextSetupRequest(ServiceAccept); " + command);
  come_back();
  EXPECT_EQ(said(),
            "UeContextReleaseCommand; InitialContextSetupRequest(ServiceAccept); " + command);
  uplink(ue, protect(nas::ConfigurationUpdateComplete{}));
  EXPECT_EQ(view().guti, latest<nas::ConfigurationUpdateCommand>().guti);
  EXPECT_EQ(amf->counts().tmsis, 1U);
}

// TS 24.501 §5.5.1.2.8 a.
TEST_F(Lifecycle, AUeWhoseAcceptWasLostComesBackUnderEitherGuti) {
  start_with();
  const Guti old = guti;
  uplink(ue, protect(update_request()));
  const Guti fresh = *expect_nas<nas::RegistrationAccept>(ue).guti;
  give(fsm::LinkUp{1});
  from_gnb(1, setup_request());
  said();
  come_back();
  EXPECT_THAT(said(), testing::StartsWith("InitialContextSetupRequest(ServiceAccept)"));
  EXPECT_NE(fresh, old);
  EXPECT_EQ(amf->counts().ues, 1U);
}

// TS 23.502 §4.5.1; TS 23.501 §5.15.5.2.2.
TEST_F(Lifecycle, ASliceThatLeavesTheSubscriptionTakesItsSessionsAlong) {
  config.slices = {Snssai{.sst = 1}, Snssai{.sst = 2}};
  start_with({1});
  subscriber.slices = {Snssai{.sst = 2}};
  tell_udm(udm::Provision{subscriber});
  EXPECT_EQ(said(),
            "DownlinkNasTransport(ConfigurationUpdateCommand); UpdateSmContexts(1 release)");
  EXPECT_EQ((*latest<nas::ConfigurationUpdateCommand>().allowed_nssai)[0].sst, 2);
  answer(next_call(), services::Problem{.status = 400});
  EXPECT_EQ(said(), "PduSessionResourceReleaseCommand; ReleaseSmContext");
}

// TS 24.501 §5.5.1.2.8 d and e, §5.6.1.8 e.
TEST_F(Lifecycle, TheSameRequestAgainChangesNothingAndAnotherReplacesIt) {
  start();
  initial(ue, wire(registration_request()));
  next_nas(ue);
  uplink(ue, wire(registration_request()));
  EXPECT_EQ(said(), "");
  guti = {config.guami, 5};
  uplink(ue, wire(update_request(nas::RegistrationKind::initial)));
  EXPECT_EQ(said(), "DownlinkNasTransport(IdentityRequest)");
  expire();
  EXPECT_EQ(said(), "DownlinkNasTransport(IdentityRequest)");
  uplink(ue, wire(registration_request()));
  answer_challenge(ue);
  expire();
  EXPECT_EQ(said(), times(2, "DownlinkNasTransport(SecurityModeCommand)"));
  uplink(ue, wire(registration_request()));
  uplink(ue, wire(nas::SecurityModeReject{}));
  EXPECT_EQ(said(), "UeContextReleaseCommand");
}

// TS 33.501 §6.8.1.2.2.
TEST_F(Lifecycle, KgnbFollowsTheLatestSecurityModeCompleteAndNoLaterMessage) {
  start();
  initial(ue, wire(registration_request()));
  answer_challenge(ue);
  plays_udm = true;
  complete_security(ue);
  uplink(ue, protect(nas::SecurityModeComplete{}, HeaderType::integrity_ciphered_new_context));
  uplink(ue, protect(nas::MmStatus{}));
  oblige(next_call());
  expire();
  EXPECT_EQ(said(), "GetAccessAndMobilityData; GetAccessAndMobilityData");
  answer(next_call(), services::AccessAndMobilityData{.default_single_nssais = config.slices});
  EXPECT_EQ(expect_ngap<ngap::InitialContextSetupRequest>().security_key,
            security::derive_kgnb(*crypto, keys.key, 1));
}

TEST_F(Lifecycle, AHomeNetworkThatFailsOrIsSilentRejectsTheUe) {
  start();
  plays_udm = true;
  initial(ue, wire(registration_request()));
  for (int i = 0; i < 3; ++i) expire();
  const std::string reject = "DownlinkNasTransport(RegistrationReject); UeContextReleaseCommand";
  EXPECT_EQ(said(), reject + "; " + times(3, "Authenticate"));
  while (!calls.empty()) next_call();

  plays_udm = false;
  ue = {.ran_id = 2};
  initial(ue, wire(registration_request()));
  answer_challenge(ue);
  tell_udm(udm::Withdraw{subscriber.supi});
  complete_security(ue);
  EXPECT_EQ(said(), reject);
  EXPECT_EQ(latest<nas::RegistrationReject>().cause, nas::MmCause::services_not_allowed);
  initial({.ran_id = 3}, wire(registration_request()));
  EXPECT_EQ(said(), reject);
}

// TS 24.501 §5.4.1.2.2.
TEST_F(Lifecycle, EapIsRelayedUnreadAndNotForEver) {
  start();
  plays_udm = true;
  const Bytes packet = arena.list<std::uint8_t>({1, 7, 0, 4});
  const auto exchange = [&] {
    answer(next_call(), services::EapChallenge{5, packet});
    EXPECT_EQ(expect_plain<nas::AuthenticationRequest>(ue).eap_message, packet);
    uplink(ue, wire(nas::AuthenticationResponse{.eap_message = packet}));
    EXPECT_EQ(must_be<services::ContinueEap>(calls.front().request).eap_payload, packet);
  };
  initial(ue, wire(registration_request()));
  exchange();
  answer(next_call(), services::AuthenticationConfirmed{subscriber.supi, {}, packet});
  EXPECT_EQ(said(), "DownlinkNasTransport(SecurityModeCommand)");
  EXPECT_EQ(latest<nas::SecurityModeCommand>().eap_message, packet);
  EXPECT_TRUE(latest<nas::SecurityModeCommand>().abba);

  ue = {.link = 2};
  initial(ue, wire(registration_request()));
  for (int round = 0; round < 8; ++round) exchange();
  answer(next_call(), services::EapChallenge{5, packet});
  EXPECT_EQ(said(), "DownlinkNasTransport(RegistrationReject)@2; UeContextReleaseCommand@2");
  give(fsm::LinkDown{1});
  EXPECT_EQ(amf->counts().ues, 1U);
}

// TS 24.501 §5.4.5.2.5 a 6 and 20.
TEST_F(Lifecycle, AnEmergencyRegistrationGivesAnEmergencySessionAndNoOther) {
  allow_emergencies(false);
  start();
  initial(ue, wire(emergency_request()));
  answer_challenge(ue);
  complete_security(ue);
  const auto& accept = expect_nas<nas::RegistrationAccept>(ue);
  EXPECT_TRUE(accept.registration_result.emergency_registered);
  EXPECT_FALSE(accept.allowed_nssai);
  ask_for_session(ue, 1);
  EXPECT_EQ(said(), "DownlinkNasTransport(DlNasTransport)");
  ask_for_session(ue, 1, nas::RequestType::initial_emergency_request);
  EXPECT_EQ(must_be<services::CreateSmContext>(next_call().request).dnn, config.emergency->dnn);
}

// TS 33.501 §10.2.2.
TEST_F(Lifecycle, AnEmergencyThatFailsAuthenticationGetsNullAlgorithmsAndNobodysContext) {
  allow_emergencies(true);
  start_with({1});
  Link caller = {.link = 2};
  initial(caller, wire(emergency_request()));
  next_nas(caller);
  uplink(caller, wire(nas::AuthenticationResponse{}));
  EXPECT_EQ(said(), "DownlinkNasTransport(SecurityModeCommand)@2");
  EXPECT_EQ(latest<nas::SecurityModeCommand>().selected_nas_security_algorithms.integrity,
            nas::TypeOfIntegrity::ia0);
  keys = security::make_emergency_context(security::Side::ue, {});
  uplink(caller, protect(nas::SecurityModeComplete{}, HeaderType::integrity_ciphered_new_context));
  EXPECT_EQ(said(), "InitialContextSetupRequest(RegistrationAccept)@2");
  EXPECT_EQ(view().active, SessionSet({1}));
  EXPECT_TRUE(last<amf::UeRegistered>().supi.digits().starts_with("000"));

  uplink(caller, protect(registration_request()));
  EXPECT_EQ(said(), "DownlinkNasTransport(RegistrationReject)@2; UeContextReleaseCommand@2")
      << "such keys give no normal service";
}

// TS 24.501 §5.5.2.3.1.
TEST_F(Lifecycle, AWithdrawnSubscriberKeepsItsEmergencySession) {
  allow_emergencies(false);
  start_with({1});
  establish(ue, 2, nas::RequestType::initial_emergency_request);
  tell_udm(udm::Withdraw{subscriber.supi});
  EXPECT_EQ(said(),
            "DownlinkNasTransport(ConfigurationUpdateCommand); UpdateSmContexts(1 release)");
  EXPECT_TRUE(view().emergency);
}

// TS 33.501 §6.4.3.2, §6.4.6.
TEST_F(Lifecycle, AReplayedInitialMessageDoesNotTakeTheUeAway) {
  start_with({1});
  go_idle(ue);
  const Bytes request = protect_initial(service_request({}));
  initial({.ran_id = 2}, request);
  said();
  initial({.link = 2}, request);
  EXPECT_EQ(said(), "DownlinkNasTransport(ServiceReject)@2; UeContextReleaseCommand@2");
  EXPECT_EQ(view().connections.at(0).link, 1U);
}

// TS 24.501 §5.4.2.4.
TEST_F(Lifecycle, TheProtectedRequestCountsAndNotOneThatWasChangedOnTheRadio) {
  allow_emergencies(true);
  start();
  initial(ue, wire(emergency_request()));
  answer_challenge(ue);
  take_security_command(ue);
  uplink(ue,
         protect(nas::SecurityModeComplete{.nas_message_container = wire(registration_request())},
                 HeaderType::integrity_ciphered_new_context));
  EXPECT_FALSE(expect_nas<nas::RegistrationAccept>(ue).registration_result.emergency_registered);
}

// TS 24.501 §5.5.2.3.5 e.
TEST_F(Lifecycle, AUeDoesNotEscapeOurDeregistrationByAuthenticatingAgain) {
  start_with({1});
  go_idle(ue);
  give(amf::Deregister{.supi = subscriber.supi});
  said();
  nas::RegistrationRequest request = registration_request();
  request.registration_type.value = nas::RegistrationKind::mobility_updating;
  ue = {.ran_id = 2};
  initial(ue, wire(request));
  answer_challenge(ue);
  complete_security(ue);
  EXPECT_EQ(said(), "DownlinkNasTransport(DeregistrationRequestUeTerminated)");
}

TEST_F(Lifecycle, AnUpdateDoesNotBringBackSlicesThatAreWithdrawn) {
  start_with({1});
  go_idle(ue);
  subscriber.slices = {Snssai{.sst = 2}};
  tell_udm(udm::Provision{subscriber});
  said();
  initial({.ran_id = 2}, protect(update_request(), HeaderType::integrity));
  EXPECT_EQ(said(),
            "DownlinkNasTransport(RegistrationReject); UeContextReleaseCommand; ReleaseSmContext");
}

// TS 24.501 §5.3.7.
TEST_F(Lifecycle, AUeThatIsToldToBackOffMayStaySilentForThatLong) {
  start_with();
  go_idle(ue);
  now += fsm::minutes(60);
  give(amf::StartOverload{.back_off = fsm::Duration(fsm::minutes(120))});
  come_back();
  release_complete(ue);
  EXPECT_EQ(amf->next_deadline(), now + fsm::minutes(124));
}

TEST_F(Lifecycle, OnlyTheAusfSaysWhoAUeIs) {
  start();
  plays_udm = true;
  initial(ue, wire(registration_request()));
  const services::AuthenticationChallenge challenge;
  give(fsm::ReplyReceived{smf_peer, next_call().token, challenge});
  EXPECT_EQ(said(), "");
}

}  // namespace
}  // namespace n1n2::test
