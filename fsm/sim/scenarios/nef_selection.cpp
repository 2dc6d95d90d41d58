// An AF selects its NEF, and selects again.
#include "exposure_script.h"

namespace n1n2::sim::detail {
namespace {

constexpr nef::Query east = {.zone = "east"};
constexpr nef::Query west = {.zone = "west"};

void by_profile(Script& s, std::size_t members) {
  static constexpr Text video[] = {"video"};
  static constexpr Text v2x[] = {"v2x"};
  static constexpr Text af_2[] = {"af-2"};
  static constexpr Text instance[] = {"nsi-1"};
  static constexpr Text group[] = {"0000000a-001-01-01"};
  static constexpr nef::SliceRange slice[] = {{.sst = 100}};
  static constexpr nef::IdentityRange gpsis[] = {{.start = "15550101", .end = "15550110"}};
  static constexpr nef::Name permitted[] = {"NEF-A", "NEF-B", "NEF-C"};
  const auto for_v2x = [](std::uint8_t load) {
    return nef::Profile{.priority = 1, .load = load, .applications = v2x, .af_ids = af_2};
  };
  ExposureScript x(s, members, {"NEF-A", "NEF-B", "NEF-C", "NEF-D"});
  x.net.afs[0].config.af_id = "af-2";
  x.provision_identities();
  x.register_members();
  nef::Profile b = for_v2x(60);
  b.slices = slice;
  b.slice_instances = instance;
  b.groups = group;
  b.gpsis = gpsis;
  const nef::Profile profiles[] = {
      {.priority = 1, .applications = video}, b, for_v2x(20), for_v2x(5)};
  for (std::size_t i = 0; i < x.net.nefs.size(); ++i) x.assign(x.net.nefs[i].node, profiles[i]);
  s.perform(x.net.oam, x.invoke(s.udm, x.whole_group()));
  s.perform(x.af, nef::PermitNefs{permitted});
  s.start_here();
  const nef::Query queries[] = {
      {}, {.slice = x.slice}, {.slice_instance = "nsi-1"}, {.group = x.group}, {.gpsi = x.gpsi(0)}};
  nef::ContextId context = 0;
  for (const nef::Query& query : queries)
    s.give_at_rest(x.af, nef::OpenContext{.terms = x.terms(++context), .query = query});
  s.give_at_rest(x.af, nef::Reselect{1, {.application = "meter"}});
  s.expect({"AF>NRF DiscoverNefs", "AF>NEF-C Subscribe", "AF>NEF-C CreateInfluence",
            "AF>NEF-B Subscribe", "AF SelectionEnded context=1 cause=no_nef"});
  s.count("AF>NEF-B Subscribe", 4);
  s.never({"AF>NEF-A", "AF>NEF-D", "AF> Unsubscribe"});
  s.ends(
      "context 1 of AF at NEF-C; context 2 of AF at NEF-B; context 3 of AF at NEF-B; "
      "context 4 of AF at NEF-B; context 5 of AF at NEF-B; 1 group");
}

void variants(Script& s) {
  ExposureScript x(s, 10, {"S-NEF", "T-NEF"}, {"S-AF", "T-AF"});
  const NodeId other = x.net.afs[1].node;
  x.bring_up();
  for (nef::ContextId context = 1; context <= 4; ++context) x.open(context);
  s.start_here();
  s.give_at_rest(x.af, nef::TransferContext{1, other, east});
  s.give_at_rest(x.af, nef::TransferContext{2, other, east, true});
  s.give_at_rest(x.af, nef::Reselect{3, east});
  s.give_at_rest(x.af, nef::TransferContext{4, other, west});
  s.expect({"T-AF SelectionEnded context=1", "T-AF SelectionEnded context=2",
            "S-AF SelectionEnded context=3", "T-AF SelectionEnded context=4"});
  // 10, 6, 5 and 6 requests.
  s.count("S-AF>T-AF CreateAfContext", 3);
  s.count(">NRF DiscoverNefs", 4);
  for (const char* request :
       {"> Subscribe", "> CreateInfluence", "> Unsubscribe", "> DeleteInfluence"})
    s.count(request, 5);
  s.ends(
      "context 1 of T-AF at T-NEF; context 2 of T-AF at T-NEF; context 3 of S-AF at T-NEF; "
      "context 4 of T-AF at S-NEF; 1 group");
}

/// With an event, which a search tries at every moment.
void transfer(Script& s, const nef::Query& query, bool direct) {
  ExposureScript x(s, 3, {"S-NEF", "T-NEF"}, {"S-AF", "T-AF"});
  x.bring_up();
  x.open();
  s.start_here();
  s.give(x.af, nef::TransferContext{1, x.net.afs[1].node, query, direct});
  x.event(ms(4));
  s.count("T-AF EventReceived", 1);
}

void reselect(ExposureScript& x) {
  x.bring_up();
  x.open();
  x.s.start_here();
  x.s.give(x.af, nef::Reselect{1, east});
  x.event(ms(10));
  x.s.count("AF EventReceived", 1);
}

void expect_switch(Script& s) {
  s.expect({"AF>T-NEF Subscribe", "AF>T-NEF CreateInfluence", "AF>S-NEF Unsubscribe",
            "AF>S-NEF DeleteInfluence"});
  s.ends("context 1 of AF at T-NEF; 1 group");
}

constexpr Scripted scripts[] = {
    {"nef-select-by-profile", "The most explicit matches win, and then the lowest load",
     [](Script& s) { by_profile(s, 10); }},
    {"nef-select", "The same, with three members", [](Script& s) { by_profile(s, 3); }},
    {"af-reselect-variants",
     "In turn: the full reselection, direct, by one AF, and of the same NEF", variants},
    {"af-nef-reselect", "T-AF takes the context over at S-NEF, and then moves it to T-NEF",
     [](Script& s) {
       transfer(s, east, false);
       s.expect({"S-AF>T-AF CreateAfContext", "T-AF>S-NEF Subscribe", "T-AF>S-NEF CreateInfluence",
                 "S-AF>S-NEF Unsubscribe", "T-AF>T-NEF Subscribe", "T-AF>T-NEF CreateInfluence",
                 "T-AF>S-NEF Unsubscribe", "T-AF>S-NEF DeleteInfluence"});
       s.ends("context 1 of T-AF at T-NEF; 1 group");
     }},
    {"af-direct-reselect", "T-AF goes straight to T-NEF, and the core keeps the events meanwhile",
     [](Script& s) {
       transfer(s, east, true);
       s.expect({"S-AF>T-AF CreateAfContext", "S-AF>S-NEF Unsubscribe", "T-AF>T-NEF Subscribe"});
       s.never({"T-AF>S-NEF Subscribe"});
       s.ends("context 1 of T-AF at T-NEF; 1 group");
     }},
    {"af-direct-no-nef", "T-AF finds no NEF, and attaches to S-NEF after all",
     [](Script& s) {
       transfer(s, {.zone = "south"}, true);
       s.expect(
           {"T-AF>NRF DiscoverNefs", "T-AF>S-NEF Subscribe", "T-AF SelectionEnded cause=no_nef"});
       s.ends("context 1 of T-AF at S-NEF; 1 group");
     }},
    {"same-af-reselect", "One AF attaches to T-NEF before it detaches from S-NEF",
     [](Script& s) {
       ExposureScript x(s, 3);
       reselect(x);
       s.expect({"AF>NRF DiscoverNefs"});
       expect_switch(s);
     }},
    {"capif-discovery-reselect", "The same, with CAPIF's list of NEFs",
     [](Script& s) {
       ExposureScript x(s, 3);
       for (auto& member : x.net.nefs) member.config.capif = x.net.capif;
       x.net.afs[0].config.discovery = x.net.capif;
       reselect(x);
       s.expect({"AF>CAPIF DiscoverNefs"});
       s.never({"AF>NRF"});
       expect_switch(s);
     }},
    {"journey-preselect",
     "The AF attaches to the NEFs ahead, and detaches as it leaves each domain",
     [](Script& s) {
       static constexpr nef::Query ahead[] = {east, {.zone = "north"}};
       ExposureScript x(s, 3, {"NEF1", "NEF2", "NEF3"});
       x.bring_up();
       x.open();
       s.start_here();
       s.perform(x.af, nef::PlanJourney{1, ahead});
       s.perform(x.af, nef::LeaveDomain{1});
       s.give(x.af, nef::LeaveDomain{1});
       x.event();
       s.expect({"AF>NEF2 CreateInfluence", "AF>NEF3 CreateInfluence", "AF>NEF1 DeleteInfluence",
                 "AF>NEF2 DeleteInfluence"});
       s.count("AF EventReceived", 1);
       s.ends("context 1 of AF at NEF3; 1 group");
     }},
};

}  // namespace

std::span<const Scripted> nef_selection_scenarios() { return scripts; }

}  // namespace n1n2::sim::detail
