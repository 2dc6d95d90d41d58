#include "world.h"

#include <n1n2/fsm/feature.h>
#include <n1n2/fsm/user_plane.h>
#include <n1n2/ngap.h>
#include <n1n2/pfcp.h>

#include "support/rows.h"

namespace n1n2::test {
namespace {

using services::N2SmInfoType;

constexpr std::uint32_t n3_network = 0xc6336400;
constexpr Octets<8> interface_id = {0, 0, 0, 0, 0, 0, 0, 1};

ngap::UpTransportLayerInformation to_wire(const fsm::TunnelEndpoint& end, Arena& arena) {
  return ngap::UpTransportLayerInformation::gtp_tunnel(arena.keep(ngap::GtpTunnel{
      .transport_layer_address = end.address.to_bits(arena), .gtp_teid = end.teid}));
}

fsm::TunnelEndpoint from_wire(const ngap::UpTransportLayerInformation& information) {
  const ngap::GtpTunnel& tunnel = *information.as_gtp_tunnel();
  return {*TransportAddress::from_bits(tunnel.transport_layer_address), tunnel.gtp_teid};
}

}  // namespace

World::World() {
  const Dnn ims = *Dnn::parse("ims");
  using Type = nas5gs::PduSessionType;
  smf_config.udm = udm;
  smf_config.heartbeat_interval = {};
  (void)smf_config.data_networks.push_back(
      {.dnn = ims,
       .upf = fsm::LinkId{2},
       .session_types = SmallList<Type, 5>::of({Type::ipv4v6, Type::ethernet, Type::unstructured}),
       .first_prefix = ipv6("2001:db8:1::")});
  (void)config.networks.push_back({.dnn = ims, .p_cscf = ipv6("2001:db8:f::1")});
  (void)config.sites.push_back({.upf = 3, .first_prefix = ipv6("2001:db8:2::"), .prefix_count = 4});
  (void)config.sites.push_back({.upf = 4, .first_prefix = ipv6("2001:db8:3::"), .prefix_count = 4});
  config.carriers.enabled = true;
  config.refresh_interval = {};
}

void World::start() {
  ASSERT_OK(smf::check(smf_config));
  smf = std::make_unique<smf::Smf>(smf_config, host);
  ASSERT_OK(anchors::attach(*smf, config));
  watch_feature_rows(*smf);
  for (fsm::LinkId link = 1; link <= 4; ++link) {
    const upf::Config settings = {.address = Ipv4Address::of(0xc0000220 + link),
                                  .n3_address = Ipv4Address::of(n3_network + link)};
    upfs[link] = std::make_unique<upf::Upf>(settings, host);
    const fsm::LinkUp up = {.link = link};
    tell_smf(up);
  }
  flow();
}

void World::establish(const std::string& ies) {
  if (!smf) start();
  const Wire n1 = octets("2e 01 07 c1 ffff" + ies);
  const services::CreateSmContext request = {.supi = supi,
                                             .pdu_session_id = 1,
                                             .dnn = *Dnn::parse("ims"),
                                             .s_nssai = {.sst = 1},
                                             .n1_sm_message = n1};
  const fsm::CallReceived call = {amf, ++last_token_, request};
  tell_smf(call);
  settle();
}

Status World::restore(const fsm::Machine& from, const fsm::Recovery& recovery, bool one_ue) {
  const fsm::Persistence& role = *smf->persistence();
  fsm::saved::Origin origin = role.origin_of(from, now);
  if (one_ue) origin.ue = supi;
  const auto records = [&](const std::function<Status(reflect::Mut)>& take) {
    HeapArena memory;
    Pool pool;
    Status status;
    const auto visit = [&](reflect::Ref record) {
      const reflect::Mut copy = *reflect::Mut::make(record.type(), memory, &pool);
      if (status) status = reflect::copy(record, copy);
      if (status) status = take(copy);
    };
    if (!one_ue) return from.save(visit), status;
    const Status shown = role.save_ue(from, supi, visit);
    return shown ? status : shown;
  };
  const std::size_t first = log_.size();
  const Status restored = role.restore(*smf, now, origin, records, recovery, log_);
  route(0, first);
  return restored;
}

void World::tell_smf(const fsm::Input& input) {
  const std::size_t first = log_.size();
  smf->handle(now, input, log_);
  route(0, first);
  const Opt<fsm::Time> deadline = smf->next_deadline();
  EXPECT_OK(restore(*smf, {.latest = true})) << trace;
  EXPECT_EQ(smf->next_deadline(), deadline);
}

void World::tell_upf(fsm::LinkId link, const fsm::Input& input) {
  const std::size_t first = log_.size();
  upfs.at(link)->handle(now, input, log_);
  route(link, first);
}

void World::note(const std::string& word) { trace += (trace.empty() ? "" : " ") + word; }

void World::send_pfcp(fsm::LinkId from, const fsm::SendBytes& sent) {
  const pfcp::Header header = *pfcp::read_header(sent.bytes);
  const fsm::LinkId upf = from != 0 ? from : sent.link;
  const std::pair key(upf, header.sequence_number);
  const fsm::BytesReceived arrival = {.link = upf, .bytes = sent.bytes};
  messages.push_back({"pfcp", {sent.bytes.begin(), sent.bytes.end()}});
  if (from != 0) {
    if (!pfcp::is_response(header.message_type) || !muted_.contains(key))
      in_flight_.emplace_back([=, this] { tell_smf(arrival); });
    return;
  }
  const std::map<int, std::string> letters = {{50, "E"}, {52, "M"}, {54, "D"}};
  const auto letter = letters.find(static_cast<int>(header.message_type));
  Opt<upf::FailNext> failure;
  if (letter != letters.end() && seen_.insert(key).second) {
    note(letter->second + std::to_string(upf));
    const auto fault = faults.find(requests++);
    if (fault != faults.end() && fault->second == Fault::unanswered) muted_.insert(key);
    if (fault != faults.end() && fault->second != Fault::unanswered)
      failure = upf::FailNext{.silent = fault->second == Fault::ignored};
  }
  in_flight_.emplace_back([=, this] {
    if (failure) tell_upf(upf, *failure);
    tell_upf(upf, arrival);
  });
}

void World::route(fsm::LinkId from, std::size_t first) {
  for (std::size_t i = first; i < log_.size(); ++i) {
    const fsm::Output output = log_[i];
    if (const auto* sent = output.as<fsm::SendBytes>()) {
      send_pfcp(from, *sent);
    } else if (const auto* datagram = output.as<user_plane::SendGtpu>()) {
      const fsm::LinkId to = datagram->to.ipv4->number() - n3_network;
      if (from == 0) note("RA" + std::to_string(to));
      in_flight_.emplace_back([=, this] {
        const user_plane::GtpuReceived arrival = {datagram->bytes};
        if (datagram->to.ipv4 == smf_config.address) return tell_smf(arrival);
        upfs.contains(to) ? tell_upf(to, arrival) : at_gnb(datagram->bytes);
      });
    } else if (output.as<user_plane::SendPacket>() != nullptr) {
      exit_ = from;
    } else if (const auto* call = output.as<fsm::SendCall>();
               call != nullptr && call->peer != pcf) {
      in_flight_.emplace_back([=, this] {
        const services::SessionManagementData data = {.session_ambr = {50'000'000, 100'000'000}};
        const services::NoContent done;
        const fsm::ReplyReceived reply = {
            call->peer, call->token, call->peer == udm ? fsm::Response(data) : fsm::Response(done)};
        tell_smf(reply);
        if (const auto* transfer = call->request.as<services::N1N2MessageTransfer>())
          at_amf(*transfer);
      });
    } else if (const auto* reply = output.as<fsm::SendReply>()) {
      const auto* updated = reply->response.as<services::SmContextsUpdated>();
      const Opt<services::N2SmInfo> info =
          updated != nullptr ? updated->results[0].n2_sm_info : Opt<services::N2SmInfo>();
      if (info && info->type == N2SmInfoType::pdu_res_setup_req)
        in_flight_.emplace_back([=, this] { set_up(info->bytes); });
      if (info && info->type == N2SmInfoType::path_switch_req_ack) {
        const auto acknowledge = read<ngap::PathSwitchRequestAcknowledgeTransfer>(info->bytes);
        uplink_ = from_wire(*acknowledge.ul_ngu_up_tnl_information);
      }
    } else if (const auto* discarded = output.as<fsm::Discarded>()) {
      ADD_FAILURE() << discarded->reason.view();
    }
  }
}

template <class T>
T World::read(Bytes wire) {
  const auto decoded = decode<T>(wire, arena);
  EXPECT_OK(decoded);
  return decoded ? *decoded : T{};
}

void World::update(services::SmContextUpdate one) {
  one.sm_context_ref = ref_;
  one.pdu_session_id = 1;
  in_flight_.emplace_back([one, this] {
    const services::UpdateSmContexts request = {.supi = supi, .updates = arena.list({one})};
    const fsm::CallReceived call = {amf, ++last_token_, request};
    tell_smf(call);
  });
}

template <class Transfer>
void World::from_gnb(N2SmInfoType type, const Transfer& transfer) {
  Wire wire(512);
  update({.n2_sm_info = services::N2SmInfo{type, arena.copy(*encode(transfer, wire))}});
}

void World::set_up(Bytes request) {
  const auto transfer = read<ngap::PduSessionResourceSetupRequestTransfer>(request);
  uplink_ = from_wire(transfer.ul_ngu_up_tnl_information);
  ++downlink_.teid;
  flows_.clear();
  ngap::QosFlowPerTnlInformation tunnel = {.up_transport_layer_information =
                                               to_wire(downlink_, arena)};
  for (const auto& flow : transfer.qos_flow_setup_request_list) {
    flows_.insert(static_cast<std::uint8_t>(flow.qos_flow_identifier));
    tunnel.associated_qos_flow_list.append(arena,
                                           {.qos_flow_identifier = flow.qos_flow_identifier});
  }
  from_gnb(N2SmInfoType::pdu_res_setup_rsp, ngap::PduSessionResourceSetupResponseTransfer{
                                                .dl_qos_flow_per_tnl_information = tunnel});
}

void World::modify(Bytes request, const Opt<Bytes>& nas) {
  note("gNB");
  const auto transfer = read<ngap::PduSessionResourceModifyRequestTransfer>(request);
  const auto pairs = transfer.ul_ngu_up_tnl_modify_list.value_or({});
  if (gnb == Gnb::is_silent || !uplink_) return;
  if (gnb == Gnb::refuses ||
      (!pairs.empty() && from_wire(pairs[0].dl_ngu_up_tnl_information) != downlink_)) {
    return from_gnb(N2SmInfoType::pdu_res_mod_fail,
                    ngap::PduSessionResourceModifyUnsuccessfulTransfer{
                        ngap::Cause::transport(ngap::CauseTransport::unspecified)});
  }
  if (!pairs.empty()) uplink_ = from_wire(pairs[0].ul_ngu_up_tnl_information);
  for (const auto& flow : transfer.qos_flow_add_or_modify_request_list.value_or({}))
    flows_.insert(static_cast<std::uint8_t>(flow.qos_flow_identifier));
  from_gnb(N2SmInfoType::pdu_res_mod_rsp, ngap::PduSessionResourceModifyResponseTransfer{});
  if (nas) at_ue(*nas);
}

void World::at_amf(const services::N1N2MessageTransfer& transfer) {
  ref_ = transfer.sm_context_ref;
  if (transfer.n2_sm_info) {
    const auto [type, bytes] = *transfer.n2_sm_info;
    if (type == N2SmInfoType::pdu_res_mod_req) return modify(bytes, transfer.n1_sm_message);
    if (type == N2SmInfoType::pdu_res_rel_cmd) {
      from_gnb(N2SmInfoType::pdu_res_rel_rsp, ngap::PduSessionResourceReleaseResponseTransfer{});
    } else if (transfer.n1_sm_message) {
      set_up(bytes);
    } else {
      note("paging");
      if (answers_paging) set_up(bytes);
    }
  }
  if (transfer.n1_sm_message) at_ue(*transfer.n1_sm_message);
}

void World::at_ue(Bytes message) {
  messages.push_back({"nas5gs", {message.begin(), message.end()}});
  const auto pdu = read<nas5gs::Pdu>(message);
  if (const auto* accepted = pdu.as<nas5gs::PduSessionEstablishmentAccept>()) {
    accept = *accepted;
  } else if (const auto* command = pdu.as<nas5gs::PduSessionModificationCommand>()) {
    note("NAS");
    commands.push_back(*command);
    update({.n1_sm_message = arena.copy(octets("2e 01 00 cc"))});
  } else if (pdu.as<nas5gs::PduSessionReleaseCommand>() != nullptr) {
    update({.n1_sm_message = arena.copy(octets("2e 01 00 d4"))});
  }
}

void World::at_gnb(Bytes datagram) {
  const packets::Gtpu message = *packets::read_gtpu(datagram);
  if (!uplink_ || message.teid != downlink_.teid) return;
  ASSERT_TRUE(message.container && !message.container->uplink);
  messages.push_back({"gtp", {datagram.begin(), datagram.end()}});
  qfi_ = message.container->qfi;
  if (!packets::is_advertisement(message.payload)) return;
  const auto advertisement = packets::read_advertisement(message.payload, arena);
  ASSERT_OK(advertisement);
  for (const packets::PrefixInformation& each :
       advertisements.emplace_back(*advertisement).prefixes)
    prefixes_[packets::network_of(*each.prefix.address.ipv6)] =
        now + fsm::seconds(each.valid_seconds);
}

void World::go_idle() {
  uplink_.reset();
  update({.up_cnx_state = services::UpCnxState::deactivated});
}

void World::ask_for_service() { update({.up_cnx_state = services::UpCnxState::activating}); }

void World::switch_path() {
  ++downlink_.teid;
  ngap::PathSwitchRequestTransfer transfer = {.dl_ngu_up_tnl_information =
                                                  to_wire(downlink_, arena)};
  for (const std::uint8_t qfi : flows_)
    transfer.qos_flow_accepted_list.append(arena, {.qos_flow_identifier = qfi});
  from_gnb(N2SmInfoType::path_switch_req, transfer);
}

bool World::step(fsm::Time limit) {
  if (!in_flight_.empty()) {
    const std::function<void()> deliver = std::move(in_flight_.front());
    in_flight_.pop_front();
    deliver();
    return true;
  }
  const Opt<fsm::Time> deadline = smf->next_deadline();
  if (!deadline || *deadline > limit) return false;
  now = *deadline;
  const fsm::Tick tick;
  tell_smf(tick);
  return true;
}

void World::flow() {
  while (!in_flight_.empty()) step(now);
}

void World::settle() {
  constexpr int max_steps = 1000;
  int steps = 0;
  while (step(now + fsm::seconds(20))) ASSERT_LT(++steps, max_steps) << trace;
}

void World::wait(fsm::Duration length) {
  const fsm::Time end = now + length;
  while (step(end)) continue;
  now = end;
}

void World::forget() {
  trace.clear();
  requests = 0;
  advertisements.clear();
  commands.clear();
  first_event_ = log_.size();
}

fsm::LinkId World::exit_of(ByteSpan packet, std::uint8_t qfi) {
  exit_ = 0;
  if (!uplink_) return 0;
  const user_plane::GtpuReceived arrival = {*packets::write_gtpu(
      {.teid = uplink_->teid, .container = packets::SessionContainer{true, qfi}, .payload = packet},
      arena)};
  tell_upf(uplink_->address.ipv4->number() - n3_network, arrival);
  flow();
  return exit_;
}

fsm::LinkId World::exit_of(const Ipv6Address& prefix, std::string_view to) {
  const packets::Flow headers = {
      .source = {.ipv6 = packets::join(packets::network_of(prefix), interface_id)},
      .destination = {.ipv6 = ipv6(to)},
      .source_port = 9,
      .destination_port = 9};
  return exit_of(*packets::write_udp(headers, {}, arena));
}

int World::qfi_from(fsm::LinkId upf, const Ipv6Address& prefix, std::uint16_t remote_port) {
  const packets::Flow headers = {
      .source = {.ipv6 = ipv6("2001:db8:f::1")},
      .destination = {.ipv6 = packets::join(packets::network_of(prefix), interface_id)},
      .source_port = remote_port,
      .destination_port = 9};
  const user_plane::PacketReceived arrival = {*packets::write_udp(headers, {}, arena)};
  qfi_ = 0;
  tell_upf(upf, arrival);
  flow();
  return qfi_;
}

std::size_t World::upf_sessions() const {
  std::size_t sessions = 0;
  for (const auto& [link, upf] : upfs) sessions += upf->counts().sessions;
  return sessions;
}

void World::expect_whole(std::size_t stray_sessions) {
  ASSERT_TRUE(is_alive()) << trace;
  SCOPED_TRACE(trace);
  if (!uplink_) ask_for_service();
  settle();
  const anchors::SessionView session = info();
  EXPECT_FALSE(session.changing);
  EXPECT_FALSE(session.telling);
  std::set<Octets<8>> given;
  std::set<fsm::LinkId> used;
  for (const anchors::AnchorView& anchor : session.anchors) {
    used.insert(anchor.upf);
    EXPECT_EQ(qfi_from(anchor.upf, anchor.prefix.value_or(*session.anchors[0].prefix)), 1);
    if (!anchor.prefix) continue;
    given.insert(packets::network_of(*anchor.prefix));
    EXPECT_EQ(exit_of(*anchor.prefix), anchor.upf);
  }
  std::set<Octets<8>> known;
  for (const auto& [prefix, end] : prefixes_) {
    if (end > now) known.insert(prefix);
  }
  EXPECT_EQ(known, given);
  for (const Opt<fsm::LinkId>& upf : {session.intermediate_upf, session.branching_point}) {
    if (upf) used.insert(*upf);
  }
  EXPECT_THAT(session.upfs, testing::UnorderedElementsAreArray(used));
  EXPECT_EQ(upf_sessions(), used.size() + stray_sessions);
  EXPECT_EQ(smf->counts().prefixes, given.size());
  EXPECT_EQ(anchors::counts(*smf), (anchors::Counts{1, session.anchors.size(), used.size()}));
}

void World::expect_nothing_left(std::size_t stray_sessions) {
  settle();
  EXPECT_EQ(smf->counts(), smf::Counts()) << trace;
  EXPECT_EQ(anchors::counts(*smf), anchors::Counts()) << trace;
  EXPECT_FALSE(smf->next_deadline()) << trace;
  EXPECT_EQ(upf_sessions(), stray_sessions) << trace;
}

}  // namespace n1n2::test
