#include "exposure_script.h"

namespace n1n2::sim::detail {

ExposureScript::ExposureScript(Script& script, std::size_t members,
                               const std::vector<std::string>& nefs,
                               const std::vector<std::string>& afs)
    : s(script) {
  s.use({.ues = members});
  net = add_exposure(s.bed, nefs, afs);
  source = net.nefs.front().node;
  target = net.nefs.size() > 1 ? net.nefs[1].node : 0;
  af = net.afs.front().node;
  s.faults = {.losses = 1, .duplicates = 1, .failed_calls = 1, .total = 1};
  s.faults.media = {Medium::service};
}

void ExposureScript::use_storage(bool with_capif) {
  for (auto& member : net.nefs) {
    member.config.storage = net.storage;
    if (with_capif) member.config.capif = net.capif;
  }
}

nef::ExternalId ExposureScript::gpsi(std::size_t member) {
  constexpr std::size_t first_number = 15550101;
  nef::ExternalId id;
  (void)id.assign("msisdn-" + std::to_string(first_number + member));
  return id;
}

void ExposureScript::provision_identities() {
  s.finally([exposure = net](Experiment& it) { install(exposure, it.scenario); });
  for (std::size_t i = 0; i < s.bed.ues.size(); ++i) {
    s.perform(s.udm,
              nef::ProvisionIdentity{{s.bed.ues[i].config.supi, gpsi(i)},
                                     {slice, i % 2 == 0 ? nef::Name("even") : "odd", "v2x"}});
  }
}

void ExposureScript::register_members() {
  for (const auto& member : s.bed.ues) {
    s.perform(member.node, s.cell(0));
    s.perform(member.node, ue::Register{});
  }
}

void ExposureScript::assign(NodeId nef, nef::Profile profile) {
  profile.instance_id = s.bed.network.node(nef).name;
  s.perform(net.oam, invoke(nef, nef::AssignScope{profile}));
}

nef::Terms ExposureScript::terms(nef::ContextId context) {
  return {
      .context = context, .application = "v2x", .external_group = external_group, .slice = slice};
}

nef::Policy ExposureScript::policy(std::uint64_t group_ambr) {
  constexpr std::uint64_t member_ambr = 2'000'000;
  return {.application = "v2x",
          .slice = slice,
          .dnn = *Dnn::parse("internet"),
          .dnai = "edge-1",
          .packet_filters = {nef::ExternalId("permit out ip from 192.0.2.0/24 to assigned")},
          .member_ambr = {member_ambr, member_ambr},
          .group_ambr = {group_ambr, group_ambr}};
}

nef::StoreGroup ExposureScript::whole_group() const {
  return {.data = {group, external_group, 0, policy(), {.nef = source}},
          .filter = nef::Traits{.application = "v2x"}};
}

void ExposureScript::bring_up() {
  constexpr Text zones[] = {"west", "east", "north"};
  provision_identities();
  register_members();
  for (std::size_t i = 0; i < net.nefs.size(); ++i)
    assign(net.nefs[i].node, {.zones = List<Text>(&zones[i], 1)});
  s.perform(net.oam, invoke(s.udm, whole_group()));
}

void ExposureScript::open(nef::ContextId context) {
  s.perform(af, nef::OpenContext{.terms = terms(context), .nef = source});
}

void ExposureScript::event(fsm::Duration after) const {
  s.give(s.smf, nef::ReportEvent{s.supi, {.kind = nef::EventKind::dnai_change, .dnai = "edge-2"}},
         after);
}

void ExposureScript::count_subscriptions(const std::string& nef, std::size_t made,
                                         std::size_t cancelled) const {
  s.count((nef + "> SubscribeEvents").c_str(), 3 * made);
  s.count((nef + ">PCF AuthorizePolicy").c_str(), made);
  s.count((nef + "> UnsubscribeEvents").c_str(), 3 * cancelled);
  s.count((nef + ">PCF RevokePolicy").c_str(), cancelled);
}

}  // namespace n1n2::sim::detail
