// A core that takes only registration from n1n2. Once a UE is registered, the host exports it,
// keeps it in a context of its own, and sets up its sessions with the codecs alone.
#include <cstdio>
#include <deque>
#include <map>
#include <tuple>
#include <utility>

#include <n1n2/amf.h>
#include <n1n2/gnb.h>
#include <n1n2/nas5gs.h>
#include <n1n2/ngap.h>
#include <n1n2/udm.h>
#include <n1n2/ue.h>

using namespace n1n2;

// The vendor's part.
class Core {
 public:
  Core(const amf::Config& config, const fsm::Host& host)
      : amf_(config, host), crypto_(host.crypto) {}

  void handle(fsm::Time now, const fsm::Input& input, fsm::Outbox& outbox) {
    arena_.reset();
    const auto* received = input.as<fsm::BytesReceived>();
    if (received != nullptr && take(*received, outbox)) return;
    std::size_t next = outbox.size();
    amf_.handle(now, input, outbox);
    for (; next < outbox.size(); ++next) {
      if (const auto* registered = outbox[next].as<amf::UeRegistered>()) {
        // The export waits for the Registration Complete.
        amf_.handle(now, amf::ExportUe{registered->supi}, outbox);
      } else if (const auto* exported = outbox[next].as<amf::UeExported>()) {
        adopt(exported->ue);
      }
    }
  }

  std::size_t ues_in_sdk() const { return amf_.counts().ues; }

 private:
  struct Context {
    amf::ConnectionRecord n2;
    security::NasContext keys;
    Snssai slice;
  };

  void adopt(const amf::UeRecord& ue) {
    if (!ue.connection) return;
    contexts_[ue.connection->amf_ue_ngap_id] = {*ue.connection, ue.security, ue.allowed_nssai[0]};
  }

  // False unless the message is about one of our UEs.
  bool take(const fsm::BytesReceived& received, fsm::Outbox& outbox) {
    const auto pdu = ngap::decode(received.bytes, arena_);
    const auto found = contexts_.find(pdu ? ngap::ue_ids_of(*pdu).amf.value_or(0) : 0);
    if (found == contexts_.end() || found->second.n2.link != received.link) return false;
    if (const auto* uplink = pdu->as<ngap::UplinkNasTransport>()) {
      if (const auto* request = session_request_in(found->second, uplink->nas_pdu.bytes()))
        set_up(found->second, *request, received.stream, outbox);
    }
    return true;
  }

  const nas5gs::PduSessionEstablishmentRequest* session_request_in(Context& ue, Bytes wire) {
    const auto opened = security::unprotect(crypto_, ue.keys, wire, buffer());
    if (!opened || !is_ciphered(opened->type)) return nullptr;
    const auto transport = decode<nas5gs::UlNasTransport>(opened->plain, arena_);
    if (!transport) return nullptr;
    const auto inner = nas5gs::decode(transport->payload_container.bytes(), arena_);
    return inner ? inner->as<nas5gs::PduSessionEstablishmentRequest>() : nullptr;
  }

  // One default flow, and the next address of a counter.
  Bytes accept(Context& ue, const nas5gs::PduSessionEstablishmentRequest& request) {
    const nas5gs::PacketFilter all = {
        .direction = nas5gs::PacketFilterDirection::bidirectional,
        .id = 1,
        .components = arena_.list({nas5gs::PacketFilterComponent::match_all()})};
    nas5gs::QosRule rule = {.id = 1, .operation = nas5gs::QosRuleOperation::create};
    rule.is_default = true;
    rule.packet_filters = arena_.list({all});
    rule.precedence = std::uint8_t{255};
    rule.flow = nas5gs::QosRuleFlow{.qfi = 9};
    const nas5gs::QosRules rules = {.rules = arena_.list({rule})};
    const auto rate = *nas5gs::to_scaled_bit_rate(100'000'000);
    const nas5gs::PduSessionEstablishmentAccept accept = {
        .pdu_session_id = request.pdu_session_id,
        .pti = request.pti,
        .selected_ssc_mode = nas5gs::SscMode::mode_1,
        .selected_pdu_session_type = nas5gs::PduSessionType::ipv4,
        .authorized_qos_rules = rules,
        .session_ambr = {rate, rate},
        .pdu_address = nas5gs::PduAddress{.ipv4 = Ipv4Address::of(0x0a630000 + ++sessions_)}};
    const nas5gs::DlNasTransport transport = {
        .payload_container_type = nas5gs::PayloadContainerType::n1_sm_information,
        .payload_container = accept,
        .pdu_session_id = request.pdu_session_id};
    return *security::protect(crypto_, ue.keys, security::HeaderType::integrity_ciphered,
                              *encode(transport, buffer()), buffer());
  }

  void set_up(Context& ue, const nas5gs::PduSessionEstablishmentRequest& request,
              std::uint16_t stream, fsm::Outbox& outbox) {
    const Bytes nas = accept(ue, request);
    const ngap::GtpTunnel upf = {TransportAddress::parse("192.0.2.9")->to_bits(arena_), sessions_};
    const ngap::NonDynamic5qiDescriptor best_effort = {.five_qi = 9};
    const ngap::QosFlowSetupRequestItem flows[] = {
        {.qos_flow_identifier = 9,
         .qos_flow_level_qos_parameters = {
             .qos_characteristics = ngap::QosCharacteristics::non_dynamic_5qi(best_effort),
             .allocation_and_retention_priority = {.priority_level_arp = 8}}}};
    const ngap::PduSessionAggregateMaximumBitRate ambr = {100'000'000, 100'000'000};
    const ngap::PduSessionResourceSetupRequestTransfer transfer = {
        .pdu_session_aggregate_maximum_bit_rate = ambr,
        .ul_ngu_up_tnl_information = ngap::UpTransportLayerInformation::gtp_tunnel(upf),
        .pdu_session_type = ngap::PduSessionType::ipv4,
        .qos_flow_setup_request_list = flows};
    const ngap::PduSessionResourceSetupItemSuReq items[] = {
        {request.pdu_session_id, ngap::NasPdu(nas), ngap::to_wire(ue.slice), transfer}};
    const ngap::PduSessionResourceSetupRequest setup = {
        .amf_ue_ngap_id = ue.n2.amf_ue_ngap_id,
        .ran_ue_ngap_id = ue.n2.ran_ue_ngap_id,
        .pdu_session_resource_setup_list_su_req = items};
    const fsm::SendBytes send = {ue.n2.link, stream, *encode(setup, buffer())};
    (void)outbox.add(send);
  }

  MutableBytes buffer() { return arena_.make_list<std::uint8_t>(4096); }

  amf::Amf amf_;
  security::Provider& crypto_;
  std::map<std::uint64_t, Context> contexts_;
  std::uint32_t sessions_ = 0;
  HeapArena arena_;
};

// The rest is a test network: our UE, gNB and subscriber database, joined in memory.
enum Node : fsm::PeerId { phone_id = 1, gnb_id, core_id, udm_id };

struct Network {
  template <class Input>
  void give(fsm::PeerId to, const Input& input) {
    post(to, input);
    for (; !outboxes.empty(); outboxes.pop_front()) {
      for (const fsm::Output& output : outboxes.front().second)
        carry(outboxes.front().first, output);
    }
  }

  template <class Input>
  void post(fsm::PeerId to, const Input& input) {
    fsm::Outbox& outbox =
        outboxes.emplace_back(std::piecewise_construct, std::tuple(to), std::tuple()).second;
    if (to == phone_id) phone.handle({}, input, outbox);
    if (to == gnb_id) station.handle({}, input, outbox);
    if (to == core_id) core.handle({}, input, outbox);
    if (to == udm_id) home.handle({}, input, outbox);
  }

  void carry(fsm::PeerId from, const fsm::Output& output) {
    if (const auto* it = output.as<fsm::SendBytes>())
      post(from == gnb_id ? core_id : gnb_id, fsm::BytesReceived{it->link, it->stream, it->bytes});
    if (const auto* it = output.as<fsm::SendRadio>())
      post(it->peer, fsm::RadioReceived{from, it->message});
    if (const auto* it = output.as<fsm::SendCall>())
      post(it->peer, fsm::CallReceived{from, it->token, it->request});
    if (const auto* it = output.as<fsm::SendReply>())
      post(it->peer, fsm::ReplyReceived{from, it->token, it->response});
  }

  ue::Ue phone;
  gnb::Gnb station;
  Core core;
  udm::Udm home;
  std::deque<std::pair<fsm::PeerId, fsm::Outbox>> outboxes{};
};

int main() {
  const auto crypto = security::make_provider();
  if (!crypto) return 1;
  fsm::SystemRandom random;
  const fsm::Host host = {**crypto, random};
  const Tai tai = {*Plmn::parse("001-01"), 1};
  const udm::Subscriber sim = {*Supi::parse("001010000000001"), {.k = {1}, .opc = {2}}};
  Network network = {
      {{.supi = sim.supi, .credentials = sim.credentials, .suci = {.home_plmn = tai.plmn}}, host},
      {{.tai = tai, .n3_address = *TransportAddress::parse("192.0.2.1")}, host},
      {{.guami = {tai.plmn}, .slices = {Snssai{.sst = 1}}, .ausf = udm_id, .udm = udm_id}, host},
      {{}, host}};

  network.give(udm_id, udm::Provision{sim});
  network.give(core_id, fsm::LinkUp{.link = 1});
  network.give(gnb_id, fsm::LinkUp{.link = 1});
  network.give(phone_id, ue::Camp{gnb_id, tai});
  network.give(phone_id, ue::Register{});
  network.give(phone_id, ue::EstablishSession{.id = 5});
  for (const ue::Session& session : network.phone.sessions()) {
    if (session.addresses.empty()) return 1;
    std::printf("The UE has %s, with bearers for %s. Our AMF holds %zu UEs.\n",
                to_string(*session.addresses[0].ipv4).c_str(),
                to_string(network.phone.summary().bearers).c_str(), network.core.ues_in_sdk());
  }
}
