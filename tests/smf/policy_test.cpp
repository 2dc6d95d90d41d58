// Session types, emergency sessions, the host's policy, shards, and other stacks' messages.
#include <algorithm>
#include <map>
#include <memory>
#include <set>
#include <string>
#include <vector>

#include <n1n2/nas5gs.h>
#include <n1n2/ngap.h>

#include "network.h"
#include "support/rows.h"
#include "support/tshark.h"

namespace n1n2::test {
namespace {

using nas5gs::PduSessionType;
using nas5gs::SmCause;
using services::N1N2MessageTransfer;
using services::N2SmInfoType;
using testing::ElementsAre;
using testing::IsEmpty;
using testing::Pair;
using testing::SizeIs;
using enum PduSessionType;

class Choices : public Network {
 protected:
  void begin(const std::vector<PduSessionType>& types = {}) {
    ASSERT_TRUE(smf_config.data_networks[0].session_types.assign(types));
    start();
    flow();
  }
  nas5gs::PduSessionEstablishmentAccept accept() {
    flow();
    return read<nas5gs::PduSessionEstablishmentAccept>(*last<N1N2MessageTransfer>().n1_sm_message);
  }
  nas5gs::PduSessionEstablishmentReject reject(fsm::Token token) {
    flow();
    const auto* problem = reply_to<services::Problem>(token);
    if (problem == nullptr) return {};
    return read<nas5gs::PduSessionEstablishmentReject>(problem->n1_sm_message.value_or({}));
  }
};

using Types = Choices;
using Policy = Choices;
using Recorded = Choices;

TEST_F(Types, AllFiveAgreeOnN1N2AndN4AsTsharkReadsThem) {
  ASSERT_TRUE(
      smf_config.data_networks[0].ipv6_dns_servers.push_back(*Ipv6Address::parse("2001:db8::53")));
  begin({ipv4v6, ethernet, unstructured});
  std::vector<tshark::Message> messages;
  for (std::uint8_t type = 1; type <= 5; ++type) {
    create(type, "9" + std::to_string(type) + "7b0007 80 000300 000d00");
    flow();
    const auto transfer = last<N1N2MessageTransfer>();
    const ngap::PduSessionResourceSetupItemSuReq items[] = {
        {.pdu_session_id = type,
         .pdu_session_nas_pdu = *transfer.n1_sm_message,
         .pdu_session_resource_setup_request_transfer = transfer.n2_sm_info->bytes}};
    messages.push_back({"ngap", wire_of(ngap::PduSessionResourceSetupRequest{
                                    .pdu_session_resource_setup_list_su_req = items})});
    messages.push_back({"pfcp", pfcp_sent.at(pfcp_sent.size() - 2)});
    update(setup_response(type, gnb1));
    EXPECT_EQ(downlink(type), "gnb1");
  }
  const tshark::Capture capture(messages);
  EXPECT_THAT(tshark::complaints(capture.path()), IsEmpty());
  std::vector<std::string> lines;
  for (const auto& row :
       tshark::fields(capture.path(),
                      {"nas_5gs.sm.pdu_session_type", "ngap.PDUSessionType",
                       "gsm_a.gm.sm.pco.dns.ipv6", "pfcp.pdn_type", "pfcp.ue_ip_addr_ipv6"},
                      {"-E", "occurrence=f"})) {
    lines.push_back(row[0] + "|" + row[1] + "|" + row[2] + "|" + row[3] + "|" + row[4]);
  }
  EXPECT_THAT(lines, ElementsAre("1|0|||", "|||1|", "2|1|2001:db8::53||",
                                 "|||2|2001:db8::", "3|2|2001:db8::53||",
                                 "|||3|2001:db8:0:1::", "4|4|||", "|||4|", "5|3|||", "|||5|"));
  EXPECT_EQ(upf->route_of({.ue_ipv6_address = *Ipv6Address::parse("2001:db8:0:1::9")}).tunnel,
            gnb1);
  EXPECT_EQ(smf->counts(),
            (smf::Counts{.sessions = 5, .user_planes = 5, .addresses = 2, .prefixes = 2}));
}

// TS 24.501 §6.4.1.4.1.
TEST_F(Types, ARejectSaysWhichIsAllowed) {
  begin({ipv6});
  EXPECT_EQ(reject(create(1, "91")).cause, SmCause::pdu_session_type_ipv6_only_allowed);
  create(1, "93");
  EXPECT_EQ(accept().cause, SmCause::pdu_session_type_ipv6_only_allowed);
  begin({ethernet});
  EXPECT_EQ(reject(create(1, "93")).cause, SmCause::pdu_session_type_ethernet_only_allowed);
  create(1, "");
  EXPECT_EQ(accept().selected_pdu_session_type, ethernet);
}

TEST_F(Types, OneEmptyPoolLeavesTheOtherFamilyAndTwoBringABackOff) {
  smf_config.data_networks[0].address_count = 1;
  smf_config.data_networks[0].prefix_count = 2;
  begin({ipv4v6});
  create(1, "93");
  EXPECT_EQ(accept().selected_pdu_session_type, ipv4v6);
  create(2, "93");
  EXPECT_EQ(accept().cause, SmCause::pdu_session_type_ipv6_only_allowed);
  const auto refusal = reject(create(3, "93"));
  EXPECT_EQ(refusal.cause, SmCause::insufficient_resources);
  EXPECT_EQ(nas5gs::to_seconds(*refusal.back_off_timer_value), 60);
  EXPECT_EQ(smf->counts(),
            (smf::Counts{.sessions = 2, .user_planes = 2, .addresses = 1, .prefixes = 2}));
}

// TS 23.501 §5.16.4, TS 24.501 §6.4.1.7 and §6.4.2.6 a.
TEST_F(Types, AnEmergencySessionNeedsNoSubscriptionRoomOrPolicy) {
  begin();
  unauthenticated = true;
  EXPECT_EQ(reject(create(1)).cause, SmCause::user_authentication_or_authorization_failed);
  emergency = true;
  EXPECT_EQ(reject(create(1)).cause, SmCause::service_option_not_supported);

  ASSERT_TRUE(smf_config.data_networks.push_back({.dnn = *Dnn::parse("sos"),
                                                  .first_address = Ipv4Address::of(0x0b000001),
                                                  .emergency = true}));
  smf_config.max_sessions = 0;
  smf_config.delegated.session = true;
  for (const std::uint8_t id : {std::uint8_t{2}, std::uint8_t{1}}) {
    create(id);
    wait(smf_config.policy.patience);
  }
  EXPECT_FALSE(accept().dnn);
  EXPECT_THAT(calls<services::GetSessionManagementData>(), IsEmpty());
  EXPECT_THAT(smf->sessions(), SizeIs(1));
  EXPECT_TRUE(session(1).emergency);
  EXPECT_EQ(smf->qos(supi, 1, arena).flows[0].arp_priority_level, 1);
  EXPECT_EQ(update(from_ue("2e0109c9")).n1_sm_message, arena.copy(octets("2e0109ca 1f")));
}

TEST_F(Types, TheSmfChoosesTheTunnelsOfAUpfThatCannot) {
  smf_config.data_networks[0].n3_address = Ipv4Address::of(0xc6336477);
  upf_config.takes_given_teids = true;
  begin();
  establish(1);
  establish(2);
  EXPECT_EQ(session(1).cn_tunnel.address.ipv4, smf_config.data_networks[0].n3_address);
  EXPECT_EQ(upf->sessions().at(0).uplink, session(1).cn_tunnel);
  EXPECT_NE(session(1).cn_tunnel, session(2).cn_tunnel);
}

TEST_F(Policy, TheHostChoosesTheAddressTheQosAndItsData) {
  smf_config.delegated.session = true;
  begin({ethernet, ipv4});
  create(1);
  flow();
  smf::SessionDecision decision = last<smf::DecideSession>().proposal;
  EXPECT_EQ(decision.upf, n4);
  const Wire data = {7};
  const nas5gs::PacketFilterComponent parts[] = {nas5gs::PacketFilterComponent::local_port(22)};
  const nas5gs::PacketFilter filters[] = {
      {.direction = nas5gs::PacketFilterDirection::uplink, .id = 1, .components = parts}};
  const smf::QosFlow flows[] = {{.qfi = 9}, {.qfi = 4, .five_qi = 5}};
  const smf::QosRule rules[] = {{.id = 3, .precedence = 1, .qfi = 4, .packet_filters = filters}};
  decision.ipv4 = Ipv4Address::of(0xc0a80005);
  decision.qos.flows = flows;
  decision.qos.rules = rules;
  decision.host_data = data;
  answer(decision);
  EXPECT_EQ(accept().pdu_address->ipv4, decision.ipv4);
  EXPECT_EQ(upf->route(*decision.ipv4).qfi, 9);
  EXPECT_THAT(upf->sessions().at(0).qfis, ElementsAre(4, 9));
  EXPECT_THAT(read<pfcp::SessionEstablishmentRequest>(pfcp_sent.at(2)).create_pdr, SizeIs(3));
  EXPECT_EQ(smf->host_data(supi, 1), data);

  // The address is now in use, so the same decision counts as none.
  const fsm::Token token = create(2);
  flow();
  answer(decision);
  EXPECT_EQ(reject(token).cause, SmCause::network_failure);
  EXPECT_THAT(outputs<fsm::Discarded>(), SizeIs(1));
}

TEST_F(Policy, ARefusalALateAnswerAndNoAnswerLeaveNothingBehind) {
  smf_config.delegated.session = true;
  begin();
  fsm::Token token = create(1);
  flow();
  const smf::SessionDecision refusal = {.rejection =
                                            smf::Rejection{SmCause::operator_determined_barring}};
  answer(refusal);
  EXPECT_EQ(reject(token).cause, SmCause::operator_determined_barring);

  token = create(1);
  flow();
  const services::Problem problem;
  answer(problem);
  EXPECT_EQ(reject(token).cause, SmCause::request_rejected_unspecified);

  token = create(1);
  wait(smf_config.policy.patience);
  const smf::SessionDecision late = last<smf::DecideSession>().proposal;
  answer(late);
  EXPECT_EQ(reject(token).cause, SmCause::network_failure);
  EXPECT_THAT(calls<smf::DecideSession>(), SizeIs(3));
  expect_nothing_left();

  smf_config.policy.when_silent = fsm::WhenSilent::use_proposal;
  create(1);
  wait(smf_config.policy.patience);
  EXPECT_EQ(accept().pdu_address->ipv4, session(1).ipv4);
}

/// Shards behind the router, with a UPF and peers that answer at once.
class Sharded : public Network {
 protected:
  void give(const fsm::Input& input) {
    const fsm::Destination to = smf::Router(smf_config.shard).route(input);
    for (std::uint8_t i = 0; i < smf_config.shard.count; ++i) {
      if (to.includes(i)) shards[i]->handle(now, input, log);
    }
  }
  template <class Input>
  void tell(const Input& input) {
    give(input);
    for (; passed < log.size(); ++passed) pass_on(log[passed]);
  }
  void pass_on(fsm::Output output) {
    const services::NoContent done;
    if (const auto* forward = output.as<fsm::Forward>()) {
      shards[forward->shard]->handle(now, forward->input, log);
    } else if (const auto* sent = output.as<fsm::SendCall>()) {
      const fsm::ReplyReceived reply = {
          sent->peer, sent->token,
          sent->peer == udm ? fsm::Response(subscription) : fsm::Response(done)};
      give(reply);
    } else if (const auto* bytes = output.as<fsm::SendBytes>()) {
      to_the_upf(fsm::BytesReceived{.link = n4, .bytes = bytes->bytes});
    }
  }
  template <class Input>
  void to_the_upf(const Input& input) {
    fsm::Outbox outbox;
    upf->handle(now, input, outbox);
    for (const fsm::Output& output : outbox) {
      const auto* bytes = output.as<fsm::SendBytes>();
      if (bytes == nullptr) continue;
      const fsm::BytesReceived received = {.link = n4, .bytes = bytes->bytes};
      give(received);
    }
  }
  std::size_t total() const { return shards[0]->counts().sessions + shards[1]->counts().sessions; }

  std::vector<std::unique_ptr<smf::Smf>> shards;
  std::size_t passed = 0;
};

TEST_F(Sharded, TwoShardsShareAUpfAndAPoolAndARestartIsSpreadOverTicks) {
  constexpr std::size_t ues = 600;
  smf_config.shard.count = 2;
  upf = std::make_unique<upf::Upf>(upf_config, host);
  for (smf::Config own = smf_config; own.shard.index < 2; ++own.shard.index) {
    watch_rows(*shards.emplace_back(std::make_unique<smf::Smf>(own, host)));
  }
  tell(fsm::LinkUp{.link = n4});
  const Wire n1 = octets("2e0107c1ffff");
  for (std::size_t i = 0; i < ues; ++i) {
    const services::CreateSmContext request = {
        .supi = *Supi::parse("00101000000" + std::to_string(1000 + i)),
        .pdu_session_id = 1,
        .dnn = dnn,
        .n1_sm_message = n1};
    tell(fsm::CallReceived{amf1, i + 1, request});
  }
  std::set<std::uint32_t> addresses;
  for (const auto& shard : shards) {
    EXPECT_GT(shard->sessions().size(), ues / 3);
    for (const smf::SessionView& info : shard->sessions()) addresses.insert(info.ipv4->number());
  }
  EXPECT_THAT(addresses, SizeIs(ues));
  EXPECT_THAT(outputs<smf::AssociationChanged>(), SizeIs(1));
  const services::ReleaseSmContext request = {shards[1]->sessions().at(0).sm_context_ref};
  tell(fsm::CallReceived{amf1, ues + 1, request});
  EXPECT_EQ(upf->counts().sessions, ues - 1);

  // A bundle goes to the shard of its first message, which passes on what is not its own.
  const std::size_t reported = log.size();
  Wire bundle;
  for (const upf::SessionView& info : upf->sessions()) {
    if (info.seid > 20) break;
    fsm::Outbox outbox;
    const upf::DownlinkData data = {.seid = info.seid};
    upf->handle(now, data, outbox);
    for (const fsm::Output& output : outbox) {
      const auto* report = output.as<fsm::SendBytes>();
      if (report == nullptr) continue;
      bundle.insert(bundle.end(), report->bytes.begin(), report->bytes.end());
      bundle[bundle.size() - report->bytes.size()] |= 0x04;
    }
  }
  tell(fsm::BytesReceived{.link = n4, .bytes = bundle});
  std::size_t accepted = 0;
  for (std::size_t i = reported; i < log.size(); ++i) {
    const auto* sent = log[i].as<fsm::SendBytes>();
    if (sent == nullptr) continue;
    EXPECT_EQ(read<pfcp::SessionReportResponse>(sent->bytes).cause, pfcp::Cause::request_accepted);
    ++accepted;
  }
  EXPECT_GE(accepted, 19);

  const std::size_t sent = outputs<fsm::SendBytes>().size();
  to_the_upf(upf::Restart{});
  EXPECT_EQ(outputs<fsm::SendBytes>().size(), sent + 1)
      << "the Heartbeat Response; the new setup waits until the other shard has heard";
  tell(fsm::LinkUp{.link = n4 + 1});
  EXPECT_THAT(shards[1]->sessions(), IsEmpty());
  EXPECT_LT(calls<N1N2MessageTransfer>().size(), 2 * ues - 1);
  tell(fsm::Tick{});
  EXPECT_EQ(calls<N1N2MessageTransfer>().size(), 2 * ues - 1);
  EXPECT_TRUE(shards[1]->is_associated(n4));
  while (total() != 0 && now < fsm::Time(fsm::minutes(2))) {
    now += fsm::seconds(4);
    tell(fsm::Tick{});
  }
  EXPECT_EQ(total(), 0);
}

TEST_F(Recorded, EachEstablishmentRequestIsAcceptedUnlessItsHeaderIsWrong) {
  N1N2_NEEDS(traffic_dir);
  std::map<std::string, int> outcomes;
  for (const auto& row : read_rows(traffic_dir() / "vectors/nas5gs.tsv")) {
    if (row[1] != "PDU session establishment request") continue;
    const Wire n1 = octets(row[0]);
    begin({ipv4v6, ethernet, unstructured});
    const fsm::Token token = create_with(n1.at(1), n1);
    flow();
    if (const auto* problem = reply_to<services::Problem>(token)) {
      ++outcomes["refused " + to_hex(problem->n1_sm_message.value_or({}))];
      continue;
    }
    EXPECT_EQ(accept().pti, n1.at(2)) << row[2];
    ++outcomes["accepted"];
  }
  // One UE sends no PTI, which TS 24.501 §7.3.1 answers with status #81.
  EXPECT_THAT(outcomes, ElementsAre(Pair("accepted", 19), Pair("refused 2e0a00d651", 1)));
}

TEST_F(Recorded, EachGnbsSetupResponseGivesTheUpfItsTunnel) {
  N1N2_NEEDS(traffic_dir);
  std::vector<Bytes> transfers;
  for (const auto& row : read_rows(traffic_dir() / "vectors/ngap.tsv")) {
    if (row[1] == "PDUSessionResourceSetupResponse") {
      const auto response = read<ngap::PduSessionResourceSetupResponse>(octets(row[0]));
      for (const auto& item : response.pdu_session_resource_setup_list_su_res.value_or({})) {
        transfers.push_back(item.pdu_session_resource_setup_response_transfer.bytes());
      }
    } else if (row[1] == "InitialContextSetupResponse") {
      const auto response = read<ngap::InitialContextSetupResponse>(octets(row[0]));
      for (const auto& item : response.pdu_session_resource_setup_list_cxt_res.value_or({})) {
        transfers.push_back(item.pdu_session_resource_setup_response_transfer.bytes());
      }
    }
  }
  EXPECT_GT(transfers.size(), 90);
  smf_config.delegated.session = true;
  for (const Bytes transfer : transfers) {
    const auto given = read<ngap::PduSessionResourceSetupResponseTransfer>(transfer)
                           .dl_qos_flow_per_tnl_information;
    log.clear();
    begin();
    create(1);
    flow();
    // The default flow has the number that the recorded core gave it.
    smf::SessionDecision decision = last<smf::DecideSession>().proposal;
    const smf::QosFlow flows[] = {
        {.qfi = static_cast<std::uint8_t>(given.associated_qos_flow_list[0].qos_flow_identifier)}};
    decision.qos.flows = flows;
    answer(decision);
    flow();
    SmContextUpdate one = update_of(1);
    one.n2_sm_info = services::N2SmInfo{N2SmInfoType::pdu_res_setup_rsp, transfer};
    ASSERT_EQ(update(one).up_cnx_state, UpCnxState::activated) << to_hex(transfer);
    EXPECT_EQ(upf->route(*session(1).ipv4).tunnel.value_or({}).teid,
              given.up_transport_layer_information.as_gtp_tunnel()->gtp_teid);
  }
}

TEST_F(Recorded, EachUpfsResponseIsTaken) {
  N1N2_NEEDS(traffic_dir);
  upf_config.takes_given_teids = true;
  std::map<std::string, int> outcomes;
  for (const auto& row : read_rows(traffic_dir() / "vectors/pfcp.tsv")) {
    Wire wire = octets(row[0]);
    if (!row[1].ends_with("Response") || row[1].find("Report") != std::string::npos) continue;
    log.clear();
    for_upf.clear();
    start();
    if (row[1] == "PFCP Session Establishment Response") {
      // A UPF that names no tunnel was told one by its SMF.
      const auto created = read<pfcp::SessionEstablishmentResponse>(wire).created_pdr;
      const auto has_tunnel = [](const pfcp::CreatedPdr& pdr) { return !pdr.local_f_teid.empty(); };
      Opt<Ipv4Address>& n3 = smf_config.data_networks[0].n3_address;
      n3 = std::ranges::any_of(created, has_tunnel) ? Opt<Ipv4Address>() : upf_config.n3_address;
      flow();
      create(1);
      answer(subscription);
    } else if (row[1] == "PFCP Session Modification Response") {
      establish(1);
      send({deactivation(1)});
    } else if (row[1] == "PFCP Session Deletion Response") {
      establish(1);
      release(session(1).sm_context_ref);
    } else if (row[1] != "PFCP Association Setup Response") {
      continue;
    }
    // It takes the SEID and the sequence number of our request.
    const Wire request = for_upf.at(0);
    std::copy_n(request.begin() + 4, (request[0] & 1) != 0 ? 11 : 3, wire.begin() + 4);
    for_upf.clear();
    open_calls.clear();
    tell_smf(fsm::BytesReceived{.link = n4, .bytes = wire});
    const bool refused = !outputs<smf::SessionRejected>().empty() ||
                         !outputs<smf::UpdateRefused>().empty() || !smf->is_associated(n4);
    ++outcomes[row[1].substr(5) + (refused ? " refused" : "")];
    EXPECT_THAT(outputs<fsm::Discarded>(), IsEmpty()) << row[2];
    if (!refused) {
      EXPECT_EQ(smf->counts().transactions, 0) << row[2];
    }
    open_calls.clear();
  }
  // One response has a cause that rejects the session.
  EXPECT_THAT(outcomes, ElementsAre(Pair("Association Setup Response", 42),
                                    Pair("Session Deletion Response", 62),
                                    Pair("Session Establishment Response", 129),
                                    Pair("Session Establishment Response refused", 1),
                                    Pair("Session Modification Response", 182)));
}

}  // namespace
}  // namespace n1n2::test
