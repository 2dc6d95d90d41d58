// What an AF can have a NEF do beside reporting events: trigger a device, and steer its traffic.
#include "exposure_script.h"

namespace n1n2::sim::detail {
namespace {

constexpr const char* deliveries = "deliveries of a trigger";

void note_deliveries(const fsm::Input& /*input*/, const fsm::Outbox& outbox, Watch& watch) {
  for (const fsm::Output& output : outbox) {
    if (output.as<nef::TriggerDelivered>() != nullptr) watch.note(deliveries, 'd');
  }
}

std::string delivers_one(const View& view) {
  const auto story = view.history().stories.find(deliveries);
  const std::size_t count = story != view.history().stories.end() ? story->second.size() : 0;
  return count == 1 ? "" : std::to_string(count) + " triggers were delivered on a quota of 1";
}

void trigger_device(Script& s) {
  ExposureScript x(s, 3);
  for (auto& member : x.net.nefs) member.config.trigger_quota = 1;
  s.bed.network.add_watcher(x.net.sms_centre, note_deliveries);
  x.bring_up();
  x.open();
  s.start_here();
  const auto trigger = [&](std::uint32_t reference) {
    return nef::TriggerDevice{1, {.reference = reference, .gpsi = x.gpsi(1), .port = 9200}};
  };
  s.give(x.af, trigger(1));
  s.give(s.smf, nef::RelocateNef{x.source, {.target = x.target}});
  s.give_at_rest(x.af, trigger(2));
  s.give_at_rest(x.af, trigger(3));
  s.finally([](Experiment& it) {
    it.scenario.invariants.push_back({"quota-kept", When::quiescent, delivers_one});
  });
  s.expect({"AF>S-NEF DeliverTrigger", "S-NEF>SMS-SC SubmitTrigger", "SMS-SC>S-NEF ReportTrigger",
            "S-NEF>AF NotifyTrigger", "AF>T-NEF DeliverTrigger",
            "AF TriggerAnswered reference=2 cause=quota_exceeded"});
  s.count("AF TriggerEnded", 1);
  s.ends("context 1 of AF at T-NEF; 1 group");
}

void influence_traffic(Script& s) {
  ExposureScript x(s, 3);
  x.net.nefs[0].config.services = {nef::KnownService{.af_service = "platoon",
                                                     .dnn = s.session().dnn,
                                                     .dnai = "edge-1",
                                                     .routing_profile = "near"}};
  x.bring_up();
  s.perform(s.ue, s.session());
  s.start_here();
  const nef::Terms terms = {.context = 1,
                            .application = "v2x",
                            .external_group = x.external_group,
                            .af_service = "platoon"};
  s.give(x.af, nef::OpenContext{.terms = terms, .nef = x.source});
  s.give_at_rest(s.smf, nef::RelocateNef{x.source, {.target = x.target}});
  s.give_at_rest(x.af, nef::CloseContext{1});
  s.expect({"AF>S-NEF CreateInfluence", "S-NEF>PCF AuthorizePolicy", "PCF>SMF InfluenceTraffic",
            "SMF SessionSteered edge-1", "AF EventReceived kind=dnai_change",
            "T-NEF>PCF AuthorizePolicy", "T-NEF>PCF RevokePolicy", "PCF>SMF InfluenceTraffic",
            "SMF SessionSteered"});
  s.count("PCF>SMF InfluenceTraffic", 2);
  s.count("AF EventReceived", 1);
  s.ends("1 group");
}

constexpr Scripted scripts[] = {
    {"nef-device-trigger", "One trigger uses up the quota, which has moved with the context",
     trigger_device},
    {"nef-traffic-influence", "A service's DNAI reaches the SMF, and stays through a relocation",
     influence_traffic},
};

}  // namespace

std::span<const Scripted> nef_service_scenarios() { return scripts; }

}  // namespace n1n2::sim::detail
