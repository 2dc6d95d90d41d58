#include "fleet.h"

#include <n1n2/fsm/feature.h>
#include <n1n2/groups.h>
#include <n1n2/ngap.h>

#include "support/rows.h"

namespace n1n2::test {

Fleet::Fleet() {
  smf_config.udm = udm;
  smf_config.heartbeat_interval = {};
  smf_config.policy.peer = decider;
  (void)smf_config.data_networks.push_back({.dnn = dnn});
  for (int ue = 1; ue <= 10; ++ue) members.push_back(supi(ue));
}

std::unique_ptr<smf::Smf> Fleet::make_smf() {
  auto made = std::make_unique<smf::Smf>(smf_config, host_);
  EXPECT_OK(groups::attach(*made, config));
  watch_feature_rows(*made);
  return made;
}

std::unique_ptr<upf::Upf> Fleet::make_upf(const upf::Config& own, const upf::Upf* saved) {
  auto made = std::make_unique<upf::Upf>(own, host_);
  if (!config.intermediate_upfs.empty()) {
    EXPECT_OK(groups::attach(*made, groups::UpfConfig{.all_peers = true}));
  }
  if (saved != nullptr) saved->save([&](reflect::Ref record) { EXPECT_OK(made->load(record)); });
  return made;
}

void Fleet::start() {
  smf = make_smf();
  upf = make_upf({});
  command(fsm::LinkUp{.link = n4});
  if (!config.intermediate_upfs.empty()) {
    intermediate = make_upf(intermediate_config);
    command(fsm::LinkUp{.link = n4_intermediate});
  }
  forget();
}

void Fleet::handle(fsm::Machine& machine, const fsm::Input& input, std::deque<Wire>& link) {
  const std::size_t first = log.size();
  machine.handle(now, input, log);
  for (std::size_t i = first; i < log.size(); ++i) {
    if (const auto* asked = log[i].as<fsm::SendCall>()) open_calls.push_back(*asked);
    if (const auto* reply = log[i].as<fsm::SendReply>()) {
      if (const auto* created = reply->response.as<services::SmContextCreated>())
        refs[creations_.at(reply->token)] = created->sm_context_ref;
    }
    if (const auto* sent = log[i].as<fsm::SendBytes>()) {
      auto& queue = &link == &for_upf && sent->link == n4_intermediate ? for_intermediate : link;
      pfcp_sent.push_back({"pfcp", queue.emplace_back(sent->bytes.begin(), sent->bytes.end())});
      if (&link == &for_upf) ++pfcp_from_smf;
    }
    if (const auto* discarded = log[i].as<fsm::Discarded>())
      ADD_FAILURE() << discarded->reason.view();
  }
}

void Fleet::to_smf(const fsm::Input& input) {
  if (reloads) {
    auto loaded = make_smf();
    smf->save([&](reflect::Ref record) { EXPECT_OK(loaded->load(record)); });
    EXPECT_EQ(loaded->next_deadline(), smf->next_deadline());
    smf = std::move(loaded);
  }
  handle(*smf, input, for_upf);
  if (reloads) {
    EXPECT_OK(smf->features().front()->check());
  }
}

void Fleet::to_upf(const fsm::Input& input) {
  if (reloads) upf = make_upf({}, upf.get());
  handle(*upf, input, for_smf);
}

void Fleet::to_intermediate(const fsm::Input& input) {
  if (reloads) intermediate = make_upf(intermediate_config, intermediate.get());
  handle(*intermediate, input, from_intermediate);
}

void Fleet::pass_to_intermediate() {
  const Wire wire = for_intermediate.at(0);
  for_intermediate.pop_front();
  const fsm::BytesReceived input = {.link = n4_intermediate, .bytes = wire};
  to_intermediate(input);
}

void Fleet::pass_from_intermediate() {
  const Wire wire = from_intermediate.at(0);
  from_intermediate.pop_front();
  const fsm::BytesReceived input = {.link = n4_intermediate, .bytes = wire};
  to_smf(input);
}

void Fleet::pass_to_upf() {
  const Wire wire = for_upf.at(0);
  for_upf.pop_front();
  tell_upf(fsm::BytesReceived{.link = n4, .bytes = wire});
}

void Fleet::pass_to_smf() {
  const Wire wire = for_smf.at(0);
  for_smf.pop_front();
  const fsm::BytesReceived input = {.link = n4, .bytes = wire};
  to_smf(input);
}

fsm::Response Fleet::usual_answer(const fsm::SendCall& sent) {
  const fsm::Request& request = sent.request;
  if (request.as<groups::GetGroupSubscription>() != nullptr) {
    return arena.keep(
        groups::GroupSubscription{.group = {.id = group, .members = members, .device_class = meter},
                                  .version = group_version,
                                  .sessions = subscription,
                                  .denied = denied});
  }
  if (request.as<groups::GetGroupPolicy>() != nullptr) return policy;
  if (request.as<services::GetSessionManagementData>() != nullptr) return subscription;
  if (const auto* question = request.as<smf::DecideSession>()) return question->proposal;
  if (const auto* question = request.as<smf::DecideModification>()) return question->proposal;
  if (request.as<groups::ModifySharedSession>() != nullptr)
    return arena.keep(groups::SharedSessionModified{});
  return arena.keep(services::NoContent{});
}

void Fleet::answer_call() {
  const fsm::SendCall sent = open_calls.at(0);
  open_calls.pop_front();
  fsm::ReplyReceived reply = {sent.peer, sent.token, usual_answer(sent)};
  if (tamper) tamper(sent, reply.response);
  if (reply.response) to_smf(reply);
}

void Fleet::flow() {
  while (!for_upf.empty() || !for_smf.empty() || !for_intermediate.empty() ||
         !from_intermediate.empty() || !open_calls.empty()) {
    while (!for_intermediate.empty()) pass_to_intermediate();
    while (!from_intermediate.empty()) pass_from_intermediate();
    while (!for_upf.empty()) pass_to_upf();
    while (!for_smf.empty()) pass_to_smf();
    if (!open_calls.empty()) answer_call();
  }
}

void Fleet::tick() {
  const fsm::Tick input;
  const Opt<fsm::Time> next = fsm::earlier(smf->next_deadline(), upf->next_deadline());
  if (!next) return;
  now = std::max(now, *next);
  if (next == smf->next_deadline()) return to_smf(input);
  to_upf(input);
}

void Fleet::wait(fsm::Duration length) {
  const fsm::Time end = now + length;
  for (flow();
       fsm::earlier(smf->next_deadline(), upf->next_deadline()).value_or(fsm::Time::max()) <= end;
       flow()) {
    tick();
  }
  now = end;
  const fsm::Tick input;
  if (intermediate) to_intermediate(input);
}

Supi Fleet::supi(int ue) { return *Supi::parse("00101000000" + std::to_string(1000 + ue)); }

fsm::Token Fleet::call(const fsm::Request& request, fsm::PeerId peer, fsm::Token token) {
  const fsm::CallReceived input = {peer, token != 0 ? token : ++last_token_, request};
  to_smf(input);
  return input.token;
}

void Fleet::create(int ue, groups::GnbId gnb, const std::string& ies) {
  const Wire n1 = octets("2e 05 07 c1 ffff" + ies);
  const groups::CreateMemberContext request = {.create = {.supi = supi(ue),
                                                          .pdu_session_id = session_id,
                                                          .dnn = dnn,
                                                          .s_nssai = slice,
                                                          .n1_sm_message = n1},
                                               .group = group,
                                               .pcf = pcf,
                                               .gnb = gnb,
                                               .standing_tunnel = standing_tunnel,
                                               .takes_trimmed_accept = true};
  creations_[last_token_ + 1] = supi(ue);
  call(request);
}

void Fleet::establish(int count, bool shares_downlink, const std::string& ies) {
  for (int ue = 1; ue <= count; ++ue) create(ue, 1, ies);
  flow();
  for (int ue = 1; ue <= count; ++ue) {
    fsm::TunnelEndpoint tunnel = gnb1;
    if (!shares_downlink) tunnel.teid += static_cast<std::uint32_t>(ue);
    if (session(ue).an_tunnel != tunnel) update(ue, setup_response(ue, tunnel));
    EXPECT_EQ(session(ue).up_cnx_state, UpCnxState::activated);
    EXPECT_EQ(route(ue).tunnel, tunnel);
  }
}

void Fleet::release(int ue) {
  const services::ReleaseSmContext request = {.sm_context_ref = refs[supi(ue)]};
  call(request);
}

SmContextUpdate Fleet::update_of(int ue, Opt<UpCnxState> state) {
  return {.sm_context_ref = refs[supi(ue)], .pdu_session_id = session_id, .up_cnx_state = state};
}

template <class Transfer>
SmContextUpdate Fleet::from_gnb(int ue, N2SmInfoType type, const Transfer& transfer) {
  Wire wire(256);
  SmContextUpdate one = update_of(ue);
  one.n2_sm_info = services::N2SmInfo{type, arena.copy(*encode(transfer, wire))};
  return one;
}

SmContextUpdate Fleet::setup_response(int ue, const fsm::TunnelEndpoint& tunnel) {
  const ngap::GtpTunnel end = {tunnel.address.to_bits(arena), tunnel.teid};
  const ngap::AssociatedQosFlowItem flows[] = {{.qos_flow_identifier = 1}};
  return from_gnb(
      ue, N2SmInfoType::pdu_res_setup_rsp,
      ngap::PduSessionResourceSetupResponseTransfer{
          .dl_qos_flow_per_tnl_information = {
              .up_transport_layer_information = ngap::UpTransportLayerInformation::gtp_tunnel(end),
              .associated_qos_flow_list = flows}});
}

SmContextUpdate Fleet::setup_failure(int ue) {
  return from_gnb(ue, N2SmInfoType::pdu_res_setup_fail,
                  ngap::PduSessionResourceSetupUnsuccessfulTransfer{
                      .cause = ngap::Cause::radio_network(ngap::CauseRadioNetwork::unspecified)});
}

SmContextUpdate Fleet::path_switch(int ue, const fsm::TunnelEndpoint& tunnel) {
  const ngap::GtpTunnel end = {tunnel.address.to_bits(arena), tunnel.teid};
  const ngap::QosFlowAcceptedItem flows[] = {{.qos_flow_identifier = 1}};
  return from_gnb(
      ue, N2SmInfoType::path_switch_req,
      ngap::PathSwitchRequestTransfer{
          .dl_ngu_up_tnl_information = ngap::UpTransportLayerInformation::gtp_tunnel(end),
          .qos_flow_accepted_list = flows});
}

SmContextUpdate Fleet::qos_notice(int ue, bool fulfilled) {
  using Cause = ngap::NotificationCause;
  const ngap::QosFlowNotifyItem flows[] = {
      {1, fulfilled ? Cause::fulfilled : Cause::not_fulfilled}};
  return from_gnb(ue, N2SmInfoType::pdu_res_nty,
                  ngap::PduSessionResourceNotifyTransfer{.qos_flow_notify_list =
                                                             List<ngap::QosFlowNotifyItem>(flows)});
}

SmContextUpdate Fleet::from_ue(int ue, const std::string& message) {
  SmContextUpdate one = update_of(ue);
  one.n1_sm_message = arena.copy(octets(message));
  return one;
}

fsm::Token Fleet::send(int ue, const SmContextUpdate& one, fsm::Token token) {
  const services::UpdateSmContexts request = {.supi = supi(ue), .updates = arena.list({one})};
  return call(request, amf, token);
}

services::SmContextUpdated Fleet::update(int ue, const SmContextUpdate& one) {
  const fsm::Token token = send(ue, one);
  flow();
  const auto* reply = reply_to(token).as<services::SmContextsUpdated>();
  if (reply != nullptr && reply->results.size() == 1) return reply->results[0];
  ADD_FAILURE() << "the update has no result";
  return {};
}

fsm::Token Fleet::notify_policy() {
  ++policy.version;
  const groups::GroupPolicyChanged notice = {group, policy};
  const fsm::Token token = call(notice, pcf);
  flow();
  return token;
}

void Fleet::notify_group(bool deleted) {
  const groups::GroupChanged notice = {group, ++group_version, deleted};
  call(notice, udm);
  flow();
}

fsm::Response Fleet::reply_to(fsm::Token token) const {
  fsm::Response found;
  for (const fsm::SendReply& reply : all<fsm::SendReply>()) {
    if (reply.token == token) found = reply.response;
  }
  return found;
}

void Fleet::forget() {
  first_output_ = log.size();
  pfcp_sent.clear();
  pfcp_from_smf = 0;
}

smf::SessionView Fleet::session(int ue) const {
  const Opt<smf::SessionView> info = smf->session(supi(ue), session_id);
  EXPECT_TRUE(info) << "member " << ue << " has no session";
  return info.value_or({.ipv4 = Ipv4Address()});
}

upf::Route Fleet::route(int ue) const {
  const smf::SessionView own = session(ue);
  const upf::Upf& function = own.upf == n4_intermediate ? *intermediate : *upf;
  const auto sharing = groups::sharing_member(*smf, supi(ue), session_id);
  if (!sharing || !sharing->precedence) return function.route(*own.ipv4);
  return function.route_of({.seid = own.up_seid, .precedence = sharing->precedence});
}

void Fleet::expect_nothing_left() {
  wait(fsm::minutes(10));
  groups::SharingCounts held = groups::counts(*smf);
  held.pool_bytes = 0;
  EXPECT_EQ(held, groups::SharingCounts());
  EXPECT_EQ(smf->counts(), smf::Counts());
  EXPECT_EQ(upf->counts(), upf::Counts{.associations = 1});
  if (intermediate) {
    EXPECT_THAT(intermediate->sessions(), testing::IsEmpty());
  }
}

}  // namespace n1n2::test
