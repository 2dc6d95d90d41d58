// A program that was written against release 0.1. It must build and pass unchanged with each later
// one, so it keeps to what docs/compatibility.md promises. It writes a file into its folder.
#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <deque>
#include <map>
#include <source_location>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include <n1n2/amf.h>
#include <n1n2/analysis.h>
#include <n1n2/anchors.h>
#include <n1n2/badge/messages.h>
#include <n1n2/capture.h>
#include <n1n2/catalog.h>
#include <n1n2/enb.h>
#include <n1n2/fsm/counters.h>
#include <n1n2/gnb.h>
#include <n1n2/groups.h>
#include <n1n2/gtpv2.h>
#include <n1n2/json.h>
#include <n1n2/load.h>
#include <n1n2/mme.h>
#include <n1n2/mutator.h>
#include <n1n2/nas5gs.h>
#include <n1n2/naseps.h>
#include <n1n2/nef.h>
#include <n1n2/net.h>
#include <n1n2/ngap.h>
#include <n1n2/pfcp.h>
#include <n1n2/ping/messages.h>
#include <n1n2/private_ie.h>
#include <n1n2/probe/messages.h>
#include <n1n2/protobuf.h>
#include <n1n2/random.h>
#include <n1n2/reflect.h>
#include <n1n2/roles.h>
#include <n1n2/s1ap.h>
#include <n1n2/security.h>
#include <n1n2/serve.h>
#include <n1n2/sgw.h>
#include <n1n2/shared_sessions.h>
#include <n1n2/sim.h>
#include <n1n2/smf.h>
#include <n1n2/snapshot.h>
#include <n1n2/store.h>
#include <n1n2/udm.h>
#include <n1n2/ue.h>
#include <n1n2/upf.h>
#include <n1n2/vendor/messages.h>

namespace {

using namespace n1n2;
using Blob = std::vector<std::uint8_t>;
using Place = std::source_location;

[[noreturn]] void fail(const std::string& reason, const Place& place) {
  std::fprintf(stderr, "%s:%u: %s\n", place.file_name(), place.line(), reason.c_str());
  std::_Exit(1);
}

template <class Condition>
void expect(const Condition& holds, const Place& place = Place::current()) {
  if (!holds) fail("this does not hold", place);
}

template <class Outcome>
auto must(Outcome outcome, const Place& place = Place::current()) {
  if (!outcome) fail(outcome.error().message(), place);
  return std::move(*outcome);
}

Blob bytes_of(std::string_view hex) {
  Blob bytes;
  for (; !hex.empty(); hex.remove_prefix(2))
    bytes.push_back(static_cast<std::uint8_t>(std::stoi(std::string(hex.substr(0, 2)), {}, 16)));
  return bytes;
}

std::string without_spaces(std::string text) {
  std::erase(text, ' ');
  return text;
}

/// The message encodes to these bytes, and they decode to it.
template <class Message>
void expect_wire(const Message& message, std::string_view hex,
                 const Place& place = Place::current()) {
  std::uint8_t buffer[256];
  const Bytes wire = must(encode(message, buffer), place);
  if (to_hex(wire) != hex) fail("it encodes to " + to_hex(wire), place);
  InlineArena<4096> arena;
  expect(equal(must(decode<Message>(wire, arena), place), message), place);
}

constexpr std::string_view release_complete =
    "20290018000003000a4002000700554002002a003c00050100050006";

void protocols() {
  const ngap::PduSessionResourceItemCxtRelCpl items[] = {{.pdu_session_id = 5},
                                                         {.pdu_session_id = 6}};
  expect_wire(ngap::UeContextReleaseComplete{.amf_ue_ngap_id = 7,
                                             .ran_ue_ngap_id = 42,
                                             .pdu_session_resource_list_cxt_rel_cpl = items},
              release_complete);
  expect_wire(s1ap::UeContextReleaseComplete{.mme_ue_s1ap_id = 7, .enb_ue_s1ap_id = 42},
              "2017000f00000200004002000700084002002a");
  expect_wire(nas5gs::ServiceReject{.cause = nas5gs::MmCause::illegal_ue}, "7e004d03");
  expect_wire(naseps::ServiceReject{.cause = naseps::EmmCause::illegal_ue}, "074e03");
  expect_wire(gtpv2::EchoRequest{.sequence_number = 5, .recovery = 7},
              "40010009000005000300010007");
  expect_wire(pfcp::HeartbeatRequest{.sequence_number = 5, .recovery_time_stamp = 9},
              "2001000c000005000060000400000009");

  HeapArena arena;
  const Blob wire = bytes_of(release_complete);
  const auto pdu = ngap::decode(wire, arena, {.nested = true, .allow_missing = true});
  expect(pdu && pdu.findings().empty() && pdu->as<ngap::Paging>() == nullptr);
  expect(active_sessions(*pdu->as<ngap::UeContextReleaseComplete>()) == SessionSet({5, 6}));
  expect(ngap::ue_ids_of(*pdu).amf == 7U && ngap::routing_of(wire)->ids.ran == 42U);
  expect(ngap::check(wire, pdu, arena).action == ngap::Action::proceed);

  const Blob cut = bytes_of("20290018");
  expect(ngap::decode(cut, arena).error().code() == ErrorCode::truncated);
  const Blob unknown = bytes_of("7e00ff");
  const nas5gs::Verdict status =
      must(nas5gs::check(unknown, nas5gs::decode(unknown, arena), nas5gs::Receiver::ue, arena));
  expect(status.action == nas5gs::Action::answer);
  const Blob heartbeat = bytes_of("2001000c000005000060000400000009");
  expect(must(pfcp::read_header(heartbeat)).sequence_number == 5);
  expect(pfcp::check(heartbeat, arena).message.as<pfcp::HeartbeatRequest>());
  expect(gtpv2::check(cut, arena).action == gtpv2::Action::discard);
}

void own_schemas() {
  expect_wire(ping::PingRequest{.hop_count = 9, .urgency = ping::Urgency::high},
              "0003000d00000200010001090002400140");
  const probe::Target target = {
      .urgent = true, .address = *Ipv4Address::parse("192.0.2.1"), .port = std::uint16_t{80}};
  expect_wire(probe::Probe{.target = target}, "2009000b0001000703c00002010050");
}

void forms() {
  HeapArena arena;
  const Blob wire = bytes_of(release_complete);
  const ngap::Pdu pdu = must(ngap::decode(wire, arena));
  const auto& message = *pdu.as<ngap::UeContextReleaseComplete>();

  const reflect::Type& type = reflect::type_of<ngap::UeContextReleaseComplete>();
  expect(must(catalog::find_type("ngap.UEContextReleaseComplete")) == &type);
  expect(type.kind == reflect::Kind::record && type.find_field("ran_ue_ngap_id")->id == 85);
  const reflect::Path path =
      must(reflect::Path::parse(type, "pdu_session_resource_list_cxt_rel_cpl[1].pdu_session_id"));
  expect(path.get(reflect::ref(message)).number() == 6);
  expect(equal(*must(Owned<ngap::Pdu>::copy_of(pdu)), must(clone(pdu, arena))));
  expect(!to_summary(pdu).empty() && !to_text(pdu).empty());

  const std::string text = json::write_message({.value = pdu});
  const AnyValue read = must(json::read_message(text, arena, {.registry = &catalog::registry()}));
  expect(equal(*read.as<ngap::UeContextReleaseComplete>(), message));
  expect(without_spaces(json::write(ngap::Cause::nas(ngap::CauseNas::deregister))) ==
         R"({"nas":"deregister"})");
  expect(json::read<ngap::Cause>(R"({"nas": "none"})", arena).error().path == "nas");
  expect(to_hex(must(protobuf::write(message))) == "0807102a2a080a0208050a020806");
  expect(equal(must(protobuf::read<ngap::Pdu>(must(protobuf::write(pdu)), arena)), pdu));

  RandomValues random(7);
  expect(must(random.make(reflect::type_of<ngap::Paging>(), arena, {.longest_list = 2}))
             .as<ngap::Paging>());
  const std::string_view keep[] = {"amf_ue_ngap_id"};
  const MutatorOptions options = {.mutations = {Mutation::change}, .keep = keep};
  expect(check(options));
  Mutator mutator(7, options);
  const ngap::UeContextReleaseComplete* mutant = must(mutator.mutate(message, arena));
  expect(mutant->amf_ue_ngap_id == 7 && !equal(*mutant, message));
  expect(mutator.steps()[0].mutation == Mutation::change);
}

void captures() {
  const Blob wire = bytes_of(release_complete);
  capture::NetworkWriter writer = must(capture::NetworkWriter::create("program.pcap"));
  const Ipv4Address from = writer.add_node();
  expect(
      writer.write({.from = from, .to = writer.add_node(), .protocol = "ngap", .stream = 1}, wire));
  expect(writer.commit());

  capture::Input input = must(capture::Input::open("program.pcap"));
  expect(capture::is_capture(input));
  const auto reader = capture::read_capture(input, [](const capture::Problem&) { expect(false); });
  const capture::Pdu* pdu = reader->next();
  expect(pdu && pdu->protocol == "ngap" && pdu->stream == 1 && pdu->frame == 1);
  expect(to_hex(pdu->bytes) == release_complete);
  analysis::Report report;
  auto follower = must(analysis::Follower::create({.on_fault = report.collector()}));
  follower.follow(*pdu);
  follower.finish();
  expect(report.faults().empty() && reader->next() == nullptr);
}

enum : fsm::PeerId { phone = 1, station, core, anchor, plane, home, serving, policy, edge };

/// A host that joins machines in memory, keeps their events, and is their policy.
class Network {
 public:
  std::map<fsm::PeerId, fsm::Machine*> machines;
  std::map<fsm::LinkId, std::pair<fsm::PeerId, fsm::PeerId>> links;

  void connect() {
    for (const auto& link : links) {
      post(link.second.first, fsm::LinkUp{.link = link.first});
      give(link.second.second, fsm::LinkUp{.link = link.first});
    }
  }

  template <class Input>
  void give(fsm::PeerId to, const Input& input) {
    fsm::Outbox outbox;
    for (post(to, input); !queue_.empty(); queue_.pop_front()) {
      machines.at(queue_.front().first)->handle(fsm::Time{}, *queue_.front().second, outbox);
      for (const fsm::Output& output : outbox) act(queue_.front().first, output);
      outbox.clear();
    }
  }

  template <class Event>
  const Event& event(const Place& place = Place::current()) const {
    for (const Owned<fsm::Output>& output : events_) {
      if (const auto* found = output->as<Event>()) return *found;
    }
    fail("there was no such event", place);
  }

 private:
  template <class Input>
  void post(fsm::PeerId to, const Input& input) {
    queue_.emplace_back(to, must(Owned<fsm::Input>::copy_of(fsm::Input(input))));
  }

  void act(fsm::PeerId node, const fsm::Output& output) {
    if (const auto* send = output.as<fsm::SendBytes>()) {
      const auto& ends = links.at(send->link);
      post(node == ends.first ? ends.second : ends.first,
           fsm::BytesReceived{.link = send->link, .stream = send->stream, .bytes = send->bytes});
    } else if (const auto* call = output.as<fsm::SendCall>(); call && call->peer == policy) {
      amf::RegistrationDecision decision = call->request.as<amf::DecideRegistration>()->proposal;
      decision.t3512 = fsm::minutes(10);
      post(node, fsm::ReplyReceived{.peer = policy, .token = call->token, .response = decision});
    } else if (call) {
      post(call->peer,
           fsm::CallReceived{.peer = node, .token = call->token, .request = call->request});
    } else if (const auto* reply = output.as<fsm::SendReply>()) {
      post(reply->peer,
           fsm::ReplyReceived{.peer = node, .token = reply->token, .response = reply->response});
    } else if (const auto* radio = output.as<fsm::SendRadio>()) {
      post(node == phone ? station : phone,
           fsm::RadioReceived{.peer = node, .message = radio->message});
    } else {
      events_.push_back(must(Owned<fsm::Output>::copy_of(output)));
    }
  }

  std::deque<std::pair<fsm::PeerId, Owned<fsm::Input>>> queue_;
  std::vector<Owned<fsm::Output>> events_;
};

/// At a gNB it adds a private IE, and at an AMF it reads it.
struct SiteHooks final : fsm::Hooks {
  AnyValue on_message(const fsm::Passage& passage, AnyValue message, Arena& arena) override {
    const auto* initial = message.as<ngap::InitialUeMessage>();
    if (initial == nullptr) return message;
    if (passage.heading == fsm::Passage::Heading::out) {
      const vendor::Place places[] = {vendor::Place::floor(3)};
      const vendor::Site site = {.load = 80, .band = vendor::Band::high, .places = places};
      expect(set(*message.edit<ngap::InitialUeMessage>(arena), vendor::site, site, arena));
    } else if (const vendor::Site* site = must(get(*initial, vendor::site, arena))) {
      seen = without_spaces(json::write(*site));
    }
    return message;
  }
  List<const AnyPrivateIe*> private_ies() const override { return keys; }

  const AnyPrivateIe* keys[1] = {&vendor::site};
  std::string seen;
};

/// The same in NAS, from a UE to an AMF.
struct BadgeHooks final : fsm::Hooks {
  AnyValue on_message(const fsm::Passage& passage, AnyValue message, Arena& arena) override {
    const auto* complete = message.as<nas5gs::RegistrationComplete>();
    if (complete == nullptr) return message;
    if (passage.heading == fsm::Passage::Heading::out) {
      expect(set(*message.edit<nas5gs::RegistrationComplete>(arena), badge::grade,
                 badge::Grade{.level = 4}, arena));
    } else if (const badge::Grade* grade = must(get(*complete, badge::grade, arena))) {
      level = grade->level;
    }
    return message;
  }
  List<const AnyPrivateIe*> private_ies() const override { return keys; }

  const AnyPrivateIe* keys[1] = {&badge::grade};
  int level = 0;
};

struct Home {
  Tai tai = {.plmn = *Plmn::parse("001-01"), .tac = 1};
  Dnn dnn = *Dnn::parse("internet");
  udm::Subscriber sim = {.supi = *Supi::parse("001010000000001"),
                         .credentials = {.k = {1}, .opc = {2}}};
  ue::Config ue = {
      .supi = sim.supi, .credentials = sim.credentials, .suci = {.home_plmn = tai.plmn}};
};

void five_gs(const fsm::Host& host) {
  const Home at;
  const amf::Config config = {.guami = {.plmn = at.tai.plmn},
                              .slices = {Snssai{.sst = 1}},
                              .policy = {.peer = policy},
                              .delegated = {.registrations = true},
                              .ausf = home,
                              .udm = home,
                              .smfs = {amf::SmfRoute{.peer = anchor}}};
  expect(check(config) && !check(amf::Config{}));
  ue::Ue ue(at.ue, host);
  gnb::Gnb gnb({.tai = at.tai, .n3_address = *TransportAddress::parse("192.0.2.1")}, host);
  amf::Amf amf(config, host);
  smf::Smf smf({.udm = home, .data_networks = {smf::DataNetwork{.dnn = at.dnn}}}, host);
  upf::Upf upf({}, host);
  udm::Udm udm({}, host);
  SiteHooks hooks;
  fsm::Counters counters;
  gnb.add_hooks(hooks);
  amf.add_hooks(hooks);
  amf.add_hooks(counters);
  BadgeHooks badges;
  ue.add_hooks(badges);
  amf.add_hooks(badges);

  Network network;
  network.machines = {{phone, &ue},   {station, &gnb}, {core, &amf},
                      {anchor, &smf}, {plane, &upf},   {home, &udm}};
  network.links = {{1, {core, station}}, {2, {plane, anchor}}};
  network.connect();
  network.give(home, udm::Provision{.subscriber = at.sim});
  network.give(phone, ue::Camp{.gnb = station, .tai = at.tai});
  network.give(phone, ue::Register{});
  network.give(phone, ue::EstablishSession{.id = 5, .dnn = at.dnn});
  expect(network.event<amf::UeRegistered>().supi == at.sim.supi);
  expect(network.event<smf::SessionEstablished>().pdu_session_id == 5);
  expect(network.event<gnb::TunnelOpened>().tunnel.session == 5);
  expect(network.event<ue::SessionEstablished>().session.addresses[0].ipv4 ==
         smf.session(at.sim.supi, 5)->ipv4);
  expect(hooks.seen == R"({"load":80,"band":"high","places":[{"floor":3}]})");
  expect(badges.level == 4);
  expect(amf.ue(at.sim.supi)->active == SessionSet({5}) && !counters.samples().empty());
  expect(gnb.counts().ues == 1 && upf.counts().sessions == 1 && udm.counts().subscribers == 1);

  // Another AMF goes on from a snapshot.
  network.give(station, gnb::RequestRelease{.ue = phone});
  const Blob saved = must(snapshot::save(amf, fsm::Time{}));
  expect(must(snapshot::inspect(saved)).role == "amf");
  amf::Amf successor(config, host);
  fsm::Outbox outbox;
  expect(snapshot::restore(successor, fsm::Time{}, saved, {.latest = true}, outbox));
  network.machines[core] = &successor;
  network.give(phone, ue::SendData{.sessions = {5}});
  expect(ue.summary().bearers == SessionSet({5}) && successor.counts().connections == 1);
  network.give(core, amf::ExportUe{.supi = at.sim.supi});
  expect(network.event<amf::UeExported>().ue.t3512 == fsm::minutes(10));
}

/// A member of a group has a shared session, and another session with two anchors.
void features(const fsm::Host& host) {
  enum : fsm::LinkId { n2 = 1, n4, n4_edge };
  const Home at;
  const Dnn local = *Dnn::parse("local");
  ue::Ue ue(at.ue, host);
  gnb::Gnb gnb({.tai = at.tai, .n3_address = *TransportAddress::parse("192.0.2.1")}, host);
  amf::Amf amf({.guami = {.plmn = at.tai.plmn},
                .slices = {Snssai{.sst = 1}},
                .ausf = home,
                .udm = home,
                .smfs = {amf::SmfRoute{.peer = anchor}}},
               host);
  const Ipv4Address local_pool = *Ipv4Address::parse("10.46.0.2");
  smf::Smf smf(
      {.udm = home,
       .data_networks = {smf::DataNetwork{.dnn = at.dnn, .upf = fsm::LinkId{n4}},
                         smf::DataNetwork{
                             .dnn = local, .first_address = local_pool, .upf = fsm::LinkId{n4}}}},
      host);
  upf::Upf upf({}, host);
  const Ipv4Address at_edge = *Ipv4Address::parse("192.0.2.9");
  upf::Upf edge_upf({.address = at_edge, .n3_address = at_edge}, host);
  udm::Udm udm({}, host);
  expect(groups::attach(ue, {.device_class = 7}) && groups::attach(udm));
  expect(groups::attach(gnb, {.amfs = {.all = true}}));
  expect(groups::attach(amf, {.gnbs = {.all = true}, .smfs = {.all = true}}));
  expect(groups::attach(smf, {.all_upfs = true}) && groups::attach(upf, {.all_peers = true}));
  expect(anchors::attach(smf, {.networks = {anchors::Network{.dnn = local}}}));

  Network network;
  network.machines = {{phone, &ue},  {station, &gnb},   {core, &amf}, {anchor, &smf},
                      {plane, &upf}, {edge, &edge_upf}, {home, &udm}};
  network.links = {{n2, {core, station}}, {n4, {plane, anchor}}, {n4_edge, {edge, anchor}}};
  network.connect();
  const groups::GroupId id = *groups::parse_id("0000000a-001-01-01");
  const Supi members[] = {at.sim.supi};
  network.give(home, udm::Provision{.subscriber = at.sim});
  network.give(home, groups::DefineGroup{.group = {.id = id, .members = members}});
  network.give(phone, ue::Camp{.gnb = station, .tai = at.tai});
  network.give(phone, ue::Register{});
  network.give(phone, ue::EstablishSession{.id = 5, .dnn = at.dnn});
  expect(network.event<groups::GroupServed>().group == id && groups::group_of(ue) == id);
  const groups::SharedSessionView shared = groups::shared_sessions(smf).at(0);
  expect(shared.state.mode == groups::TunnelMode::shared &&
         shared.members.at(0).supi == at.sim.supi);
  expect(groups::served(gnb).at(0).sessions.at(0).state.shared_id == shared.state.shared_id);

  network.give(phone, ue::EstablishSession{.id = 6, .dnn = local});
  const nas5gs::PacketFilterComponent remote[] = {
      nas5gs::PacketFilterComponent::ipv4_remote_address(
          {*Ipv4Address::parse("203.0.113.0"), *Ipv4Address::parse("255.255.255.0")})};
  const nas5gs::PacketFilter filters[] = {{.components = remote}};
  network.give(anchor,
               anchors::AddClassifiedAnchor{
                   .supi = at.sim.supi, .pdu_session_id = 6, .upf = n4_edge, .filters = filters});
  expect(network.event<anchors::AnchorAdded>().upf == n4_edge && edge_upf.counts().sessions == 1);
  expect(anchors::session(smf, at.sim.supi, 6)->anchors.at(1).classified);

  network.give(core, groups::ExportGroup{.group = id});
  const auto& exported = network.event<groups::GroupExported>();
  expect(groups::counts(amf).members == 0);
  network.give(core,
               groups::ImportGroup{.context = exported.context, .separate = exported.separate});
  expect(groups::group_of(amf, at.sim.supi) == id);
}

void eps(const fsm::Host& host) {
  enum : fsm::LinkId { s1 = 1, s11, s5, sx };
  const Home at;
  const Ipv4Address at_mme = *Ipv4Address::parse("192.0.2.1");
  const Ipv4Address at_sgw = *Ipv4Address::parse("192.0.2.2");
  const Ipv4Address at_pgw = *Ipv4Address::parse("192.0.2.3");
  const auto peer = [](fsm::LinkId link, Ipv4Address address) {
    return fsm::GtpPeer{.link = link, .address = address};
  };
  ue::Ue ue(at.ue, host);
  enb::Enb enb({.tai = at.tai, .s1u_address = *TransportAddress::parse("198.51.100.1")}, host);
  mme::Mme mme({.gummei = {.plmn = at.tai.plmn, .mme_group_id = 0x8001, .mme_code = 1},
                .gtp = {.address = at_mme, .peers = {peer(s11, at_sgw)}},
                .hss = home,
                .sgws = {{.link = s11}},
                .pgws = {{.address = at_pgw}}},
               host);
  sgw::Sgw sgw({.gtp = {.address = at_sgw, .peers = {peer(s11, at_mme), peer(s5, at_pgw)}}}, host);
  smf::Smf pgw({.data_networks = {smf::DataNetwork{.dnn = at.dnn}},
                .gtp = {.address = at_pgw, .peers = {peer(s5, at_sgw)}}},
               host);
  upf::Upf upf({}, host);
  udm::Udm hss({}, host);

  Network network;
  network.machines = {{phone, &ue},   {station, &enb}, {core, &mme}, {serving, &sgw},
                      {anchor, &pgw}, {plane, &upf},   {home, &hss}};
  network.links = {{s1, {core, station}},
                   {s11, {core, serving}},
                   {s5, {serving, anchor}},
                   {sx, {plane, anchor}}};
  network.connect();
  network.give(home, udm::Provision{.subscriber = at.sim});
  network.give(phone, ue::Camp{.gnb = station, .tai = at.tai, .system = security::System::eps});
  network.give(phone, ue::Register{});
  expect(network.event<mme::UeAttached>().imsi == at.sim.supi && mme.ue(at.sim.supi));
  expect(enb.counts().ues == 1 && sgw.counts().bearers == 1);
  expect(pgw.connections(at.sim.supi).at(0).apn == at.dnn && ue.eps_bearers().size() == 1);
  network.give(phone, ue::Deregister{});
  expect(network.event<mme::UeDetached>().imsi == at.sim.supi && sgw.counts().bearers == 0);
}

void exposure(const fsm::Host& host) {
  const nef::AfConfig config = {.af_id = "af-1", .discovery = 1};
  expect(check(config));
  nef::Af af(config, host);
  fsm::Outbox outbox;
  af.handle(fsm::Time{}, fsm::Tick{}, outbox);
  expect(af.contexts().empty() && nef::Nef({}, host).contexts().empty());
  expect(must(catalog::find_role("nef"))->config == &reflect::type_of<nef::Config>());

  const Text v2x[] = {"v2x"};
  const nef::Profile profiles[] = {{.instance_id = "any"},
                                   {.instance_id = "cars", .applications = v2x}};
  expect(nef::select(profiles, {.application = "v2x"}) == &profiles[1]);
  expect(nef::select(profiles, {.application = "video"}) == &profiles[0]);
  expect(!nef::match(profiles[1], {.application = "video"}));
}

// Test set 1 of TS 35.208.
void keys(security::Provider& crypto) {
  const auto block = [](std::string_view hex) {
    Octets<16> octets{};
    std::ranges::copy(bytes_of(hex), octets.begin());
    return octets;
  };
  const Octets<16> k = block("465b5ce8b199b49faa5f0a2ee238a6bc");
  const Octets<16> opc = security::derive_opc(crypto, k, block("cdc202d5123e20f62b6d676ac72cb318"));
  const security::Milenage milenage(crypto, {.k = k, .opc = opc},
                                    block("23553cbe9637a89d218ae64dae47bf35"));
  expect(to_hex(milenage.res()) == "a54211d5e3ba50bf");
}

void simulator() {
  const sim::ScenarioOptions small = {.wanted = {1}, .active = {1}, .sessions = {{1}}};
  const sim::Experiment naive = must(sim::make_experiment("naive", small));
  const sim::SearchReport report = must(sim::explore(naive.scenario, {.faults = sim::Faults{}}));
  expect(report.complete && report.counterexamples.at(0).violation.invariant == "wanted-active");
  const sim::Trace trace = {.scenario = "naive", .steps = report.counterexamples[0].steps};
  sim::Simulation replayed =
      must(sim::Simulation::start(naive.scenario, {.order = sim::Order::any}));
  expect(replayed.replay(must(sim::parse_trace(to_text(trace))).steps));
  expect(sim::active_sessions(replayed.view(), naive.testbed).empty());

  const sim::Testbed bed = sim::make_testbed({.gnbs = 2});
  const sim::NodeId node = bed.ues[0].node;
  sim::Scenario scenario = must(sim::make_scenario("registers", bed));
  scenario.invariants.push_back(
      {.name = "has-guti", .when = sim::When::quiescent, .check = [node](const sim::View& view) {
         return view.as<ue::Ue>(node).summary().guti ? "" : "it has none";
       }});
  sim::Simulation run = must(sim::Simulation::start(scenario, {.seed = 7}));
  run.command(node, ue::Camp{.gnb = bed.gnbs[1].node, .tai = bed.gnbs[1].config.tai});
  run.command(node, ue::Register{}, fsm::milliseconds(5));
  run.run();
  expect(run.is_quiescent() && run.violations().empty());
  expect(run.view().as<gnb::Gnb>(bed.gnbs[1].node).counts().ues == 1);
}

void sockets() {
  const auto loop = must(net::Loop::create());
  std::string received;
  const auto udp = must(
      net::Udp::open(*loop, net::Address::loopback(), [&](const net::Address&, ByteSpan bytes) {
        received = to_hex(bytes);
        loop->stop();
      }));
  net::Alarm alarm(*loop, [&] { expect(udp->send(udp->address(), bytes_of("7e0043"))); });
  alarm.set(loop->now());
  loop->run();
  expect(received == "7e0043");
}

void host_and_load() {
  serve::Settings settings = serve::default_settings();
  settings.ngap.address = "127.0.0.1:0";
  settings.metrics.address = "";
  settings.amf.t3512 = must(settings::parse_duration("1h"));
  expect(serve::check(settings));
  const auto server = must(serve::Server::start(settings, {.store = store::make_memory()}));

  const std::string address = to_string(server->endpoints().ngap);
  const Text amfs[] = {address};
  load::Settings crowd = load::default_settings();
  crowd.amfs = amfs;
  crowd.ues = 3;
  crowd.timeout = crowd.patience = fsm::minutes(5);
  const load::Report report = must(load::run(crowd));
  expect(report.passed() && report.completed == 3 && report.failures.empty());
  expect(server->stop().empty());
}

}  // namespace

int main() {
  const auto crypto = must(security::make_provider());
  fsm::SystemRandom random;
  const fsm::Host host = {.crypto = *crypto, .random = random};
  protocols();
  own_schemas();
  forms();
  captures();
  keys(*crypto);
  five_gs(host);
  features(host);
  eps(host);
  exposure(host);
  simulator();
  sockets();
  host_and_load();
}
