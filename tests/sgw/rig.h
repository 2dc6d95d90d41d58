// An S-GW whose MMEs and P-GWs the test plays.
#pragma once

#include <gmock/gmock.h>

#include <n1n2/sgw.h>

#include "support/driver.h"
#include "support/gtp_peers.h"

namespace n1n2::test {

using namespace gtpv2;
using enum CauseValue;
using sgw::DeletionReason;
using sgw::Treatment;

inline constexpr fsm::LinkId mme = 1;
inline constexpr fsm::LinkId pgw = 2;
inline constexpr fsm::LinkId mme2 = 3;
inline constexpr fsm::LinkId pgw2 = 4;
inline constexpr std::uint32_t mme_teid = 0x1100;
inline constexpr Cause accepted = {request_accepted};
inline constexpr std::uint8_t tft[] = {0x21, 0x32, 0x0a, 0x02, 0x30, 0x11};

inline Ipv4Address address_of(fsm::LinkId link) { return Ipv4Address::of(0xc0000200 + link); }
inline FTeid at(fsm::LinkId link, InterfaceType type, std::uint32_t teid) {
  return f_teid(type, {.ipv4 = address_of(link)}, teid);
}
inline FTeid at_enb(std::uint32_t teid) { return at(9, InterfaceType::s1_u_enodeb, teid); }
inline BearerQos qos(std::uint8_t qci, std::uint8_t priority = 8) {
  return {.arp = {.priority_level = priority}, .qci = qci};
}

inline sgw::Config configuration() {
  sgw::Config config = {.gtp = {.address = address_of(100), .echo_interval = {}}};
  for (const fsm::LinkId link : {mme, pgw, mme2, pgw2})
    (void)config.gtp.peers.push_back({link, address_of(link)});
  return config;
}

class Gateway : public testing::Test {
 protected:
  template <class Input>
  void give(const Input& input) {
    sgw.give(input);
    collect();
  }
  void wait(fsm::Duration length) {
    sgw.wait(length);
    collect();
  }
  /// Until every request has had its last try.
  void time_out() {
    wait(fsm::seconds(12) - fsm::Duration(1));
    for (const fsm::LinkId link : {mme, pgw}) peers.lose(link);
    wait(fsm::Duration(1));
  }
  void collect() {
    for (const fsm::SendBytes& sent : sgw.take<fsm::SendBytes>()) peers.note(sent);
    CountingRandom random;
    sgw::Sgw blank(sgw.config, {sgw.crypto(), random});
    expect_restorable(*sgw.operator->(), blank, sgw.now);
  }

  CreateSessionRequest creation(std::uint8_t ebi, std::uint8_t qci = 9) {
    return {.teid = s11,
            .imsi = to_imsi(supi),
            .rat_type = RatType::eutran,
            .sender_f_teid_for_control_plane = at(mme, InterfaceType::s11_mme_gtpc, mme_teid),
            .pgw_s5_s8_f_teid_for_control_plane = at(pgw, InterfaceType::s5_s8_pgw_gtpc, 0),
            .apn = *Dnn::parse(qci == 5 ? "ims" : "internet"),
            .bearer_contexts_to_be_created = arena.list(
                {BearerContextToBeCreated{.eps_bearer_id = ebi, .bearer_qos = qos(qci)}}),
            .recovery = mme_counter};
  }
  /// As a handover from 5GS or from another S-GW has it.
  CreateSessionRequest relocation(bool tells_pgw) {
    CreateSessionRequest request = creation(5);
    request.pgw_s5_s8_f_teid_for_control_plane->teid = 0x505;
    request.indication_flags = Indication{.oi = tells_pgw};
    request.bearer_contexts_to_be_created.append(arena, {.eps_bearer_id = 7, .bearer_qos = qos(1)});
    for (auto& bearer : request.bearer_contexts_to_be_created.edit(arena))
      bearer.s5_s8_u_pgw_f_teid = at(pgw, InterfaceType::s5_s8_pgw_gtpu, bearer.eps_bearer_id);
    return request;
  }
  CreateSessionResponse created(std::uint8_t ebi) {
    return {
        .cause = accepted,
        .pgw_s5_s8_f_teid_for_control_plane = at(pgw, InterfaceType::s5_s8_pgw_gtpc, 0x500U + ebi),
        .bearer_contexts_created = arena.list({BearerContextCreated{
            .eps_bearer_id = ebi,
            .cause = accepted,
            .s5_s8_u_pgw_f_teid = at(pgw, InterfaceType::s5_s8_pgw_gtpu, ebi)}}),
        .recovery = std::uint8_t{0}};
  }
  ModifyBearerRequest modification(std::uint8_t ebi) {
    return {.teid = s11,
            .bearer_contexts_to_be_modified = arena.list({BearerContextToBeModified{
                .eps_bearer_id = ebi, .s1_u_enodeb_f_teid = at_enb(ebi)}})};
  }
  CreateBearerRequest bearer_creation(std::uint8_t qci, std::uint8_t priority = 8) {
    return {.teid = connection().s5_teid,
            .linked_eps_bearer_id = 5,
            .bearer_contexts = arena.list({CreateBearerContext{
                .tft = tft,
                .s5_s8_u_pgw_f_teid = at(pgw, InterfaceType::s5_s8_pgw_gtpu, 77),
                .bearer_qos = qos(qci, priority)}})};
  }
  UpdateBearerRequest bearer_update() {
    return {.teid = connection().s5_teid,
            .bearer_contexts =
                arena.list({UpdateBearerContext{.eps_bearer_id = 5, .bearer_qos = qos(6)}})};
  }
  DeleteBearerRequest bearer_deletion(std::uint8_t ebi) {
    DeleteBearerRequest request = {.teid = connection().s5_teid};
    (ebi == 5 ? request.linked_eps_bearer_ids : request.eps_bearer_ids) = arena.list({ebi});
    return request;
  }
  DeleteSessionRequest deletion(std::uint8_t ebi) const {
    return {.teid = s11, .linked_eps_bearer_id = ebi, .indication_flags = Indication{.oi = true}};
  }

  void connect(std::uint8_t ebi, std::uint8_t qci = 9) {
    peers.give(mme, creation(ebi, qci));
    peers.answer(pgw, peers.got<CreateSessionRequest>(pgw), created(ebi));
    s11 = peers.got<CreateSessionResponse>(mme).sender_f_teid_for_control_plane->teid;
    activate(ebi);
  }
  void activate(std::uint8_t ebi) {
    peers.give(mme, modification(ebi));
    EXPECT_EQ(peers.got<ModifyBearerResponse>(mme).cause, accepted);
  }
  CreateBearerResponse add_bearer(std::uint8_t ebi, std::uint8_t qci, std::uint8_t priority = 8) {
    peers.give(pgw, bearer_creation(qci, priority));
    const auto request = peers.got<CreateBearerRequest>(mme);
    const CreateBearerResult results[] = {
        {.eps_bearer_id = ebi,
         .cause = accepted,
         .s1_u_enodeb_f_teid = at_enb(ebi),
         .s1_u_sgw_f_teid = request.bearer_contexts[0].s1_u_sgw_f_teid}};
    peers.answer(mme, request, CreateBearerResponse{.cause = accepted, .bearer_contexts = results});
    return peers.got<CreateBearerResponse>(pgw);
  }
  void go_idle() {
    peers.give(mme, ReleaseAccessBearersRequest{.teid = s11});
    EXPECT_EQ(peers.got<ReleaseAccessBearersResponse>(mme).teid, mme_teid);
  }
  void restart(fsm::LinkId link) {
    peers.give(link, EchoRequest{.recovery = link == mme ? ++mme_counter : std::uint8_t{1}});
    peers.got<EchoResponse>(link);
    wait({});
  }

  sgw::PdnView connection(std::size_t index = 0) { return sgw->connections(supi).at(index); }
  Treatment send_packet(std::size_t bearer = 0, std::size_t of_connection = 0) {
    give(sgw::DownlinkData{connection(of_connection).bearers.at(bearer).s5_u.teid});
    return sgw.take<sgw::DownlinkDataRouted>().at(0).treatment;
  }
  std::vector<DeletionReason> deletions() {
    std::vector<DeletionReason> reasons;
    for (const auto& event : sgw.take<sgw::ConnectionDeleted>()) reasons.push_back(event.reason);
    return reasons;
  }
  void expect_nothing_left() {
    wait(fsm::minutes(1));
    EXPECT_EQ(sgw->counts(), sgw::Counts());
    EXPECT_FALSE(sgw->next_deadline());
  }

  Driver<sgw::Sgw, sgw::Config> sgw{configuration()};
  GtpPeers peers{[this](const fsm::BytesReceived& input) { give(input); }};
  HeapArena arena;
  Supi supi = *Supi::parse("001010000000001");
  std::uint32_t s11 = 0;
  std::uint8_t mme_counter = 1;
};

}  // namespace n1n2::test
