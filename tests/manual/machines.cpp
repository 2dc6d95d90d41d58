// The manual's examples of the machines. Each function declares what one assumes.
#include <cstdint>
#include <vector>

#include <n1n2/amf.h>
#include <n1n2/anchors.h>
#include <n1n2/enb.h>
#include <n1n2/gnb.h>
#include <n1n2/groups.h>  // n1n2::groups
#include <n1n2/ims.h>
#include <n1n2/mme.h>
#include <n1n2/nef.h>
#include <n1n2/nef_json.h>
#include <n1n2/sgw.h>
#include <n1n2/shared_sessions.h>  // n1n2::shared_sessions
#include <n1n2/sim.h>
#include <n1n2/smf.h>
#include <n1n2/snapshot.h>
#include <n1n2/udm.h>
#include <n1n2/ue.h>

#include "reader.h"

namespace manual {

using namespace n1n2;

void act_on(const fsm::Output& output);
void wake_at(fsm::Time deadline);
void send_register(const ims::RegisterDue& due);

extern const fsm::Host host;
extern const fsm::Time now;
extern fsm::Outbox outbox;

void any_machine(fsm::Machine& machine, const fsm::Input& input) {
  machine.handle(now, input, outbox);  // runs to completion
  for (const fsm::Output& output : outbox) act_on(output);
  outbox.clear();
  if (auto deadline = machine.next_deadline()) wake_at(*deadline);  // then give it an fsm::Tick
}

void a_ue(const ue::Config& config, const Tai& tai, const Dnn& internet, const Dnn& ims) {
  ue::Ue phone(config, host);  // after ue::check(config)
  phone.handle(now, ue::Camp{.gnb = 1, .tai = tai}, outbox);
  phone.handle(now, ue::Register{}, outbox);
  phone.handle(now, ue::EstablishSession{.id = 1, .dnn = internet}, outbox);

  phone.handle(now, ue::Camp{.gnb = 4, .tai = tai, .system = security::System::eps}, outbox);
  phone.handle(now, ue::Register{}, outbox);                             // attach
  phone.handle(now, ue::EstablishSession{.id = 2, .dnn = ims}, outbox);  // PDN connectivity
}

void a_gnb(const gnb::Config& config) {
  gnb::Gnb station(config, host);  // after gnb::check(config)
  station.handle(now, fsm::LinkUp{.link = 1}, outbox);
  station.handle(now, gnb::HandOver{.ue = 7, .target = 2}, outbox);
}

void an_enb(const enb::Config& config) {
  enb::Enb station(config, host);  // after enb::check(config)
  station.handle(now, fsm::LinkUp{.link = 1}, outbox);
  station.handle(now, enb::RequestRelease{.ue = 7}, outbox);
}

void an_smf(fsm::PeerId udm_id, fsm::LinkId upf_link) {
  smf::Config config = {.udm = udm_id};
  (void)config.data_networks.push_back({.dnn = *Dnn::parse("internet")});
  if (const Status valid = smf::check(config); !valid) return report(valid.error());
  smf::Smf smf(config, host);
  smf.handle(now, fsm::LinkUp{.link = upf_link}, outbox);
}

void an_sgw(Ipv4Address own_address, std::uint8_t stored_counter, fsm::LinkId mme_link,
            Ipv4Address mme_address, fsm::LinkId pgw_link, Ipv4Address pgw_address) {
  sgw::Config config = {.gtp = {.address = own_address, .restart_counter = stored_counter}};
  (void)config.gtp.peers.push_back({.link = mme_link, .address = mme_address});
  (void)config.gtp.peers.push_back({.link = pgw_link, .address = pgw_address});
  if (const Status valid = sgw::check(config); !valid) return report(valid.error());
  sgw::Sgw sgw(config, host);
  sgw.handle(now, fsm::LinkUp{.link = mme_link}, outbox);  // starts Echo
}

int an_epc(const Plmn& plmn, Ipv4Address mme_address, Ipv4Address sgw_address,
           Ipv4Address pgw_address, fsm::LinkId s11, fsm::LinkId s5, fsm::PeerId home,
           security::Provider* provider, fsm::Random& random) {
  const mme::Config mme_config = {.gummei = {plmn, 0x8001, 1},
                                  .gtp = {.address = mme_address, .peers = {{s11, sgw_address}}},
                                  .hss = home,
                                  .sgws = {{.link = s11}},
                                  .pgws = {{.address = pgw_address}}};
  const sgw::Config sgw_config = {
      .gtp = {.address = sgw_address,
              .peers = {fsm::GtpPeer{s11, mme_address}, fsm::GtpPeer{s5, pgw_address}}}};
  if (!check(mme_config) || !check(sgw_config)) return 1;
  mme::Mme mme(mme_config, {*provider, random});
  sgw::Sgw sgw(sgw_config, {*provider, random});
  return 0;
}

void snapshots(amf::Amf& amf, fsm::Duration down_time) {
  // Before a planned stop, after the last input:
  Result<std::vector<std::uint8_t>> bytes = snapshot::save(amf, now);

  // In the next process:
  Status restored = snapshot::restore(
      amf, now, *bytes, {.latest = true, .links_lost = true, .elapsed = down_time}, outbox);

  // After a crash, from a periodic snapshot. Store the new epoch first.
  Status recovered = snapshot::restore(
      amf, now, *bytes, {.epoch = 2, .links_lost = true, .elapsed = down_time}, outbox);
  use(restored, recovered);
}

void several_anchors(smf::Smf& smf, const Dnn& ims, const Ipv6Address& p_cscf, fsm::LinkId edge,
                     const Ipv6Address& edge_prefix, const Supi& supi) {
  anchors::Config config;
  (void)config.networks.push_back({.dnn = ims, .p_cscf = p_cscf});
  (void)config.sites.push_back({.upf = edge, .first_prefix = edge_prefix, .prefix_count = 4096});
  if (const Status attached = anchors::attach(smf, config); !attached)
    return report(attached.error());

  smf.handle(now, anchors::AddAnchor{.supi = supi, .pdu_session_id = 1, .upf = edge}, outbox);
}

void own_sip_stack(const ims::Config& config, std::uint8_t session,
                   const packets::Advertisement& advertisement, ims::Steering& steering) {
  ims::State state;  // plain data
  ims::handle(config, state, now, ims::AdvertisementReceived{session, advertisement}, outbox);
  for (const fsm::Output& output : outbox) {
    if (auto* due = output.as<ims::RegisterDue>())
      send_register(*due);  // then give RegisterAnswered
    if (auto* changed = output.as<ims::SteeringChanged>()) steering = changed->steering;
  }
  const auto contact = ims::select_for_sip(steering, {.method = "INVITE"});
  const auto video = ims::select_for_media(steering, {.media = "video"});
  use(contact, video);
}

// The page leaves out the check of each Status.
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wunused-result"
void grouping(ue::Ue& ue, gnb::Gnb& gnb, amf::Amf& amf, smf::Smf& smf, upf::Upf& upf, udm::Udm& udm,
              fsm::PeerId pcf) {
  groups::attach(ue, groups::UeConfig{.device_class = 7});
  groups::attach(gnb, groups::GnbConfig{.amfs = {.all = true}, .neighbours = {.all = true}});
  groups::attach(amf, groups::AmfConfig{.gnbs = {.all = true}, .smfs = {.all = true}, .pcf = pcf});
  groups::attach(smf, groups::SmfConfig{.all_upfs = true});
  groups::attach(upf, groups::UpfConfig{.all_peers = true});
  groups::attach(udm);
}
#pragma GCC diagnostic pop

void opening_a_context(const fsm::Host& host, fsm::PeerId nrf, const nef::ExternalId& gpsi,
                       fsm::Time now, fsm::Outbox& outbox) {
  nef::Af af({.af_id = "af-1", .discovery = nrf}, host);
  af.handle(now, nef::OpenContext{{.context = 1, .application = "v2x", .gpsi = gpsi}}, outbox);
}

void moving_a_group(amf::Amf& first, amf::Amf& second, const groups::GroupId& id,
                    const groups::GroupExported& exported, fsm::Time now, fsm::Outbox& outbox) {
  first.handle(now, groups::ExportGroup{id, groups::Layout::embedded}, outbox);
  second.handle(now, groups::ImportGroup{exported.context, exported.separate}, outbox);
}

void selecting_a_nef(std::string_view search_result, const nef::Permitted& permitted,
                     Arena& arena) {
  json::Parsed<List<nef::Profile>> found =
      nef::read_profiles(search_result, arena);  // n1n2::nef_json
  const nef::Profile* best =
      nef::select(*found, {.application = "v2x", .af_id = "af-2"}, permitted);
  use(best);
}

void own_scenario() {
  using namespace n1n2;

  const sim::Testbed bed = sim::make_testbed({.gnbs = 2});
  const sim::NodeId phone = bed.ues[0].node;
  sim::Parsed<sim::Scenario> scenario = sim::make_scenario("moves-while-registering", bed);
  scenario->set_up = [=](sim::Simulation& run) {
    sim::Parsed<void> ready = sim::bring_up(run, bed);
    run.command(phone, ue::Camp{bed.gnbs[0].node, bed.gnbs[0].config.tai});
    run.command(phone, ue::Register{});
    run.command(phone, ue::Camp{bed.gnbs[1].node, bed.gnbs[1].config.tai});
    return ready;
  };
  scenario->invariants.push_back({"registers", sim::When::quiescent, [=](const sim::View& view) {
                                    return view.as<ue::Ue>(phone).summary().guti
                                               ? ""
                                               : "the UE has no GUTI";
                                  }});
  sim::Parsed<sim::SearchReport> report = sim::explore(*scenario);
  use(report);
}

}  // namespace manual
