#include "network.h"

#include <algorithm>

#include <n1n2/ngap.h>

#include "support/rows.h"

namespace n1n2::test {

Network::Network() {
  smf_config.udm = udm;
  smf_config.heartbeat_interval = {};
  smf_config.policy.peer = policy;
  smf_config.data_networks = decltype(smf_config.data_networks)::of(
      {{.dnn = dnn,
        .dns_servers = SmallList<Ipv4Address, 2>::of(
            {Ipv4Address::of(0xc0000235), Ipv4Address::of(0xc0000236)})}});
}

void Network::start() {
  ASSERT_OK(smf::check(smf_config));
  ASSERT_OK(upf::check(upf_config));
  smf = std::make_unique<smf::Smf>(smf_config, host);
  upf = std::make_unique<upf::Upf>(upf_config, host);
  tell_smf(fsm::LinkUp{.link = n4});
}

template <class Machine, class Config>
void Network::handle(std::unique_ptr<Machine>& machine, const Config& config,
                     const fsm::Input& input, std::deque<Wire>& link) {
  auto loaded = std::make_unique<Machine>(config, host);
  machine->save([&](reflect::Ref record) { EXPECT_OK(loaded->load(record)); });
  EXPECT_EQ(loaded->next_deadline(), machine->next_deadline());
  EXPECT_EQ(loaded->counts(), machine->counts());
  machine = std::move(loaded);
  watch_rows(*machine);

  const std::size_t first = log.size();
  machine->handle(now, input, log);
  for (std::size_t i = first; i < log.size(); ++i) {
    if (const auto* sent = log[i].as<fsm::SendCall>()) open_calls.push_back(*sent);
    const auto* sent = log[i].as<fsm::SendBytes>();
    if (sent != nullptr && sent->link != n4 && on_other_link) {
      on_other_link(*sent);
    } else if (sent != nullptr) {
      link.push_back(pfcp_sent.emplace_back(sent->bytes.begin(), sent->bytes.end()));
    }
  }
  after_input();
}

void Network::to_smf(const fsm::Input& input) { handle(smf, smf_config, input, for_upf); }
void Network::to_upf(const fsm::Input& input) { handle(upf, upf_config, input, for_smf); }

Wire Network::pass_to_upf() {
  Wire wire = for_upf.at(0);
  for_upf.pop_front();
  tell_upf(fsm::BytesReceived{.link = n4, .bytes = wire});
  return wire;
}

Wire Network::pass_to_smf() {
  Wire wire = for_smf.at(0);
  for_smf.pop_front();
  tell_smf(fsm::BytesReceived{.link = n4, .bytes = wire});
  return wire;
}

void Network::flow() {
  const services::NoContent done;
  while (!for_upf.empty() || !for_smf.empty() || !open_calls.empty()) {
    while (!for_upf.empty()) pass_to_upf();
    while (!for_smf.empty()) pass_to_smf();
    if (open_calls.empty()) continue;
    const fsm::SendCall sent = open_calls.front();
    open_calls.pop_front();
    if (sent.peer == policy || (sent.peer == udm ? !udm_answers : !amf_answers)) continue;
    tell_smf(
        fsm::ReplyReceived{sent.peer, sent.token,
                           sent.peer == udm ? fsm::Response(subscription) : fsm::Response(done)});
  }
}

void Network::tick() {
  const Opt<fsm::Time> at_smf = smf->next_deadline();
  const Opt<fsm::Time> at_upf = upf->next_deadline();
  ASSERT_TRUE(at_smf || at_upf);
  if (at_smf && (!at_upf || *at_smf <= *at_upf)) {
    now = *at_smf;
    tell_smf(fsm::Tick{});
  } else {
    now = *at_upf;
    tell_upf(fsm::Tick{});
  }
}

void Network::time_out() {
  for (int ticks = 0;; ++ticks) {
    ASSERT_LT(ticks, 100) << "the retries do not end";
    for_upf.clear();
    for_smf.clear();
    if (!open_calls.empty()) {
      const fsm::SendCall sent = open_calls.front();
      open_calls.pop_front();
      const services::NoContent done;
      if (sent.peer != udm && sent.peer != policy && amf_answers)
        tell_smf(fsm::ReplyReceived{sent.peer, sent.token, done});
    } else if (smf->next_deadline() || upf->next_deadline()) {
      tick();
    } else {
      return;
    }
  }
}

void Network::wait(fsm::Duration length) {
  const fsm::Time end = now + length;
  for (flow(); std::min(smf->next_deadline().value_or(fsm::Time::max()),
                        upf->next_deadline().value_or(fsm::Time::max())) <= end;
       flow()) {
    tick();
  }
  now = end;
}

void Network::answer(const fsm::Response& response) {
  const fsm::SendCall sent = outputs<fsm::SendCall>().back();
  tell_smf(fsm::ReplyReceived{sent.peer, sent.token, response});
}

void Network::lose_ue(std::uint8_t id) {
  const auto transfers = calls<services::N1N2MessageTransfer>();
  ASSERT_EQ(transfers.back().pdu_session_id, id);
  const services::N1N2TransferFailed notice = {transfers.back().sm_context_ref,
                                               ProblemCause::ue_not_responding};
  EXPECT_NE(reply_to<services::NoContent>(call(notice, amf1)), nullptr);
}

SmContextUpdate Network::from_ue(const std::string& message) {
  SmContextUpdate one = update_of(1);
  one.n1_sm_message = arena.copy(octets(message));
  return one;
}

fsm::Token Network::call(const fsm::Request& request, fsm::PeerId amf, fsm::Token token) {
  if (token == 0) token = ++last_token_;
  tell_smf(fsm::CallReceived{.peer = amf, .token = token, .request = request});
  return token;
}

fsm::Token Network::create(std::uint8_t id, const std::string& ies, fsm::Token token) {
  Wire n1 = octets("2e 00 07 c1 ffff" + ies);
  n1[1] = id;
  return create_with(id, n1, token);
}

fsm::Token Network::create_with(std::uint8_t id, const Wire& n1, fsm::Token token) {
  const services::CreateSmContext request = {.supi = supi,
                                             .pdu_session_id = id,
                                             .dnn = dnn,
                                             .s_nssai = slice,
                                             .n1_sm_message = n1,
                                             .emergency = emergency,
                                             .unauthenticated = unauthenticated};
  return call(request, amf1, token);
}

fsm::Token Network::release(services::SmContextRef ref) {
  const services::ReleaseSmContext request = {.sm_context_ref = ref};
  return call(request, amf1);
}

void Network::establish(std::uint8_t id) {
  flow();
  create(id);
  flow();
  update(setup_response(id, gnb1));
  ASSERT_EQ(downlink(id), "gnb1");
}

SmContextUpdate Network::update_of(std::uint8_t id) const {
  SmContextUpdate one = {.pdu_session_id = id};
  for (const auto& transfer : calls<services::N1N2MessageTransfer>()) {
    if (transfer.pdu_session_id == id) one.sm_context_ref = transfer.sm_context_ref;
  }
  return one;
}

SmContextUpdate Network::activation(std::uint8_t id) const {
  SmContextUpdate one = update_of(id);
  one.up_cnx_state = UpCnxState::activating;
  return one;
}

SmContextUpdate Network::deactivation(std::uint8_t id) const {
  SmContextUpdate one = update_of(id);
  one.up_cnx_state = UpCnxState::deactivated;
  return one;
}

SmContextUpdate Network::setup_response(std::uint8_t id, const fsm::TunnelEndpoint& gnb,
                                        std::uint8_t qfi) {
  const ngap::GtpTunnel tunnel = {.transport_layer_address = gnb.address.to_bits(arena),
                                  .gtp_teid = gnb.teid};
  const ngap::AssociatedQosFlowItem flows[] = {{.qos_flow_identifier = qfi}};
  const ngap::PduSessionResourceSetupResponseTransfer transfer = {
      .dl_qos_flow_per_tnl_information = {
          .up_transport_layer_information = ngap::UpTransportLayerInformation::gtp_tunnel(tunnel),
          .associated_qos_flow_list = flows}};
  SmContextUpdate one = update_of(id);
  one.n2_sm_info =
      services::N2SmInfo{services::N2SmInfoType::pdu_res_setup_rsp, arena.copy(wire_of(transfer))};
  return one;
}

SmContextUpdate Network::setup_failure(std::uint8_t id, bool lacks_resources) {
  const ngap::PduSessionResourceSetupUnsuccessfulTransfer transfer = {
      .cause = ngap::Cause::radio_network(
          lacks_resources ? ngap::CauseRadioNetwork::radio_resources_not_available
                          : ngap::CauseRadioNetwork::unspecified)};
  SmContextUpdate one = update_of(id);
  one.n2_sm_info =
      services::N2SmInfo{services::N2SmInfoType::pdu_res_setup_fail, arena.copy(wire_of(transfer))};
  return one;
}

fsm::Token Network::send(const std::vector<SmContextUpdate>& updates, fsm::PeerId amf) {
  const services::UpdateSmContexts request = {
      .supi = supi, .updates = updates, .form = form, .delete_an_tunnel = delete_an_tunnel};
  return call(request, amf);
}

services::SmContextUpdated Network::update(const SmContextUpdate& one, fsm::PeerId amf) {
  const fsm::Token token = send({one}, amf);
  flow();
  const auto* reply = reply_to<services::SmContextsUpdated>(token);
  if (reply != nullptr && reply->results.size() == 1) return reply->results[0];
  ADD_FAILURE() << "the update has no result";
  return {};
}

smf::SessionView Network::session(std::uint8_t id) const {
  const Opt<smf::SessionView> info = smf->session(supi, id);
  EXPECT_TRUE(info) << "there is no session " << int{id};
  return info.value_or({});
}

std::string Network::downlink(std::uint8_t id) const {
  const upf::Route route = upf->route_of({.seid = session(id).up_seid});
  if (route.treatment == upf::Treatment::dropped) return "dropped";
  if (route.treatment == upf::Treatment::buffered) return "buffered";
  if (route.tunnel == gnb1) return "gnb1";
  return route.tunnel == gnb2 ? "gnb2" : "elsewhere";
}

void Network::expect_nothing_left() {
  time_out();
  EXPECT_EQ(smf->counts(), smf::Counts());
  EXPECT_EQ(upf->counts(), upf::Counts{.associations = 1});
}

}  // namespace n1n2::test
