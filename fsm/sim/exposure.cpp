#include "exposure.h"

#include <algorithm>
#include <map>
#include <memory>
#include <set>

#include <n1n2/groups.h>

namespace n1n2::sim::detail {
namespace {

using Nodes = std::set<NodeId>;

/// A set-up takes minutes, so answers that were kept as usual would expire all through the run.
constexpr nef::CallSettings calls = {.answer_lifetime = std::chrono::hours(12)};

/// The letters of an event's story.
constexpr char reported = 'r';
constexpr char received = 'a';
constexpr std::string_view event_prefix = "event ";

std::string subject_of(nef::ContextId context, const nef::EventId& id) {
  return std::string(event_prefix) + std::to_string(id.number) + " of node " +
         std::to_string(id.source) + " for context " + std::to_string(context);
}

Watcher watch_events(NodeId node) {
  return [node](const fsm::Input& input, const fsm::Outbox& outbox, Watch& watch) {
    bool is_missed = input.as<nef::ReportEvent>() != nullptr;
    for (const fsm::Output& output : outbox) {
      if (const auto* sent = output.as<nef::EventReported>()) {
        watch.note(subject_of(sent->context, {node, sent->number}), reported);
        is_missed = false;
      } else if (const auto* came = output.as<nef::EventReceived>()) {
        watch.note(subject_of(came->context, came->id), received);
      }
    }
    if (is_missed) watch.note(std::string(event_prefix).append("without a subscription"), reported);
  };
}

std::string event_once(const View& view, const Exposure& /*exposure*/) {
  for (const auto& [subject, story] : view.history().stories) {
    const std::ptrdiff_t times = std::ranges::count(story, received);
    if (subject.starts_with(event_prefix) && times != 1)
      return "the " + subject + " has reached an AF " + std::to_string(times) + " times";
  }
  return "";
}

std::string names_of(const View& view, const Nodes& nodes) {
  std::string text;
  for (const NodeId node : nodes)
    text.append(text.empty() ? "" : " and ").append(view.network().node(node).name);
  return text.empty() ? "none" : text;
}

/// Who has a context.
struct Holders {
  Nodes afs;
  Nodes nefs;
  /// Those that the AFs are attached to.
  Nodes attached;
};

std::map<nef::ContextId, Holders> holders_in(const View& view, const Exposure& exposure) {
  std::map<nef::ContextId, Holders> all;
  for (const auto& member : exposure.nefs) {
    for (const nef::ContextId id : view.as<nef::Nef>(member.node).contexts())
      all[id].nefs.insert(member.node);
  }
  for (const auto& member : exposure.afs) {
    const auto& af = view.as<nef::Af>(member.node);
    for (const nef::ContextId id : af.contexts()) {
      const std::vector<NodeId> nefs = af.context(id)->nefs;
      all[id].afs.insert(member.node);
      all[id].attached.insert(nefs.begin(), nefs.end());
    }
  }
  return all;
}

bool is_halted(const View& view, NodeId nef) { return view.as<nef::Nef>(nef).is_halted(); }

bool has_function(const nef::Functions& all, NodeId node) {
  return node == all.amf || node == all.smf || node == all.udm || node == all.pcf;
}

std::string one_nef_for(const View& view, const Exposure& exposure, nef::ContextId id,
                        const Holders& at) {
  const bool is_stranded = std::ranges::count(exposure.stranded, id) != 0;
  if (at.nefs.size() != (is_stranded ? 0 : 1)) return "is at " + names_of(view, at.nefs);
  if (at.afs.size() != 1) return "has as its AFs " + names_of(view, at.afs);
  const nef::Functions needed =
      is_stranded ? nef::Functions()
                  : view.as<nef::Nef>(*at.nefs.begin()).context(id)->holding.functions;
  for (const NodeId core :
       {exposure.smf.node, exposure.amf.node, exposure.udm.node, exposure.pcf.node}) {
    const std::vector<NodeId> listed = nef::subscribers(view.machine(core), id);
    Nodes alive(listed.begin(), listed.end());
    std::erase_if(alive, [&](NodeId nef) { return is_halted(view, nef); });
    if (alive != (has_function(needed, core) ? at.nefs : Nodes()))
      return "is reported by " + names_of(view, {core}) + " to " + names_of(view, alive);
  }
  if (is_stranded) return "";
  if (at.attached != at.nefs) return "has its AF attached to " + names_of(view, at.attached);
  const nef::ContextView served = *view.as<nef::Nef>(*at.nefs.begin()).context(id);
  const nef::Attachment whole = {*at.afs.begin(), true, true};
  if (served.holding.attachments != decltype(served.holding.attachments)(whole))
    return "has other attachments than its AF's";
  return served.serves && !served.busy ? "" : "is in the middle of a procedure";
}

std::string one_nef(const View& view, const Exposure& exposure) {
  for (const auto& [id, at] : holders_in(view, exposure)) {
    const std::string fault = one_nef_for(view, exposure, id, at);
    if (!fault.empty()) return "context " + std::to_string(id) + " " + fault;
  }
  return "";
}

std::string no_leak(const View& view, const Exposure& exposure) {
  for (NodeId node = exposure.amf.node; node <= view.network().node_count(); ++node) {
    if (nef::open_calls(view.machine(node)) != 0) return names_of(view, {node}) + " still waits";
  }
  for (const auto& [owner, id] : view.as<nef::Storage>(exposure.storage).records()) {
    if (is_halted(view, owner) || view.as<nef::Nef>(owner).context(id)) continue;
    return "context " + std::to_string(id) + " is still stored for " + names_of(view, {owner});
  }
  return "";
}

std::string groups_agree(const View& view, const Exposure& exposure) {
  const auto groups_at = [&](NodeId node) { return nef::provisioned_groups(view.machine(node)); };
  const std::vector<nef::GroupView> stored = groups_at(exposure.udm.node);
  if (groups::defined(view.as<udm::Udm>(exposure.udm.node)).size() != stored.size())
    return "the UDM's membership has other groups than were provisioned";
  for (const NodeId node : {exposure.pcf.node, exposure.amf.node, exposure.smf.node}) {
    const auto is_same = [&](const nef::GroupView& left, const nef::GroupView& right) {
      return left.data.group == right.data.group && left.data.policy == right.data.policy &&
             (node != exposure.pcf.node || left.members == right.members);
    };
    std::vector<nef::GroupView> served = stored;
    std::erase_if(served,
                  [&](const auto& group) { return !has_function(group.data.functions, node); });
    if (!std::ranges::equal(groups_at(node), served, is_same))
      return names_of(view, {node}) + " has other groups or policies than the UDM";
  }
  return "";
}

std::string describe(const View& view, const Exposure& exposure) {
  std::string text;
  for (const auto& [id, at] : holders_in(view, exposure)) {
    text += "context " + std::to_string(id) + " of " + names_of(view, at.afs) + " at " +
            names_of(view, at.nefs) + "; ";
  }
  const std::size_t count = nef::provisioned_groups(view.machine(exposure.udm.node)).size();
  return text + std::to_string(count) + (count == 1 ? " group" : " groups");
}

template <class Role>
void add_feature(Network& network, const Member<nef::CoreConfig>& member) {
  network.set_machine(member.node, [make = network.node(member.node).factory,
                                    config = member.config](const fsm::Host& host) {
    std::unique_ptr<fsm::Machine> machine = make(host);
    auto& role = static_cast<Role&>(*machine);
    if constexpr (std::is_same_v<Role, udm::Udm>) (void)groups::attach(role);
    [[maybe_unused]] const Status attached = nef::attach(role, config);
    assert(attached);
    return machine;
  });
}

}  // namespace

Exposure add_exposure(Testbed& bed, const std::vector<std::string>& nefs,
                      const std::vector<std::string>& afs) {
  Network& network = bed.network;
  const auto join = [&](NodeId one, const std::vector<NodeId>& others) {
    for (const NodeId other : others) network.connect(one, other, Medium::service);
  };
  Exposure it = {.amf = {bed.amfs[0].node},
                 .smf = {bed.smfs[0].node},
                 .udm = {bed.udm.node},
                 .pcf = {network.add_node("PCF")},
                 .nrf = network.add_node("NRF"),
                 .nssf = network.add_node("NSSF"),
                 .capif = network.add_node("CAPIF"),
                 .storage = network.add_node("UDSF"),
                 .oam = network.add_node("OAM"),
                 .sms_centre = network.add_node("SMS-SC")};
  const nef::Functions core = {it.amf.node, it.smf.node, it.udm.node, it.pcf.node};
  for (auto* member : {&it.amf, &it.smf, &it.udm, &it.pcf})
    member->config = {.calls = calls, .functions = core, .nrf = it.nrf, .nssf = it.nssf};
  join(it.pcf.node, {core.amf, core.smf, core.udm, it.nssf});
  join(it.nrf, {core.amf, core.smf, core.udm});
  join(it.oam, {core.smf, core.udm, it.nrf, it.capif});
  std::vector<NodeId> earlier;
  for (const std::string& name : nefs) {
    const NodeId node = network.add_node(name);
    it.nefs.push_back(
        {node, {.calls = calls, .functions = core, .nrf = it.nrf, .sms_centre = it.sms_centre}});
    join(node, {core.amf, core.smf, core.udm, core.pcf, it.nrf, it.capif, it.storage, it.oam,
                it.sms_centre});
    join(node, earlier);
    earlier.push_back(node);
  }
  for (const std::string& name : afs) {
    const NodeId node = network.add_node(name);
    it.afs.push_back({node, {.calls = calls, .discovery = it.nrf}});
    (void)it.afs.back().config.af_id.assign("af-" + std::to_string(it.afs.size()));
    join(node, {it.nrf, it.capif});
    join(node, earlier);
    earlier.push_back(node);
  }
  return it;
}

void install(const Exposure& exposure, Scenario& scenario) {
  Network& network = scenario.network;
  const auto it = std::make_shared<const Exposure>(exposure);
  add_feature<amf::Amf>(network, it->amf);
  add_feature<smf::Smf>(network, it->smf);
  add_feature<udm::Udm>(network, it->udm);
  network.set_machine<nef::Pcf>(it->pcf.node, it->pcf.config);
  network.set_machine<nef::Nrf>(it->nrf, nef::ModelConfig{calls});
  network.set_machine<nef::Nrf>(it->nssf, nef::ModelConfig{calls});
  network.set_machine<nef::Capif>(it->capif, nef::ModelConfig{calls});
  network.set_machine<nef::Storage>(it->storage, nef::ModelConfig{calls});
  network.set_machine<nef::Oam>(it->oam, nef::ModelConfig{calls});
  network.set_machine<nef::SmsCentre>(it->sms_centre, nef::ModelConfig{calls});
  scenario.hubs.insert(scenario.hubs.end(), {it->pcf.node, it->nrf, it->capif});
  for (const auto& [node, config] : it->nefs) {
    network.set_machine<nef::Nef>(node, config);
    scenario.hubs.push_back(node);
  }
  for (const auto& [node, config] : it->afs) {
    network.set_machine<nef::Af>(node, config);
    network.add_watcher(node, watch_events(node));
  }
  for (const NodeId core : {it->amf.node, it->smf.node, it->udm.node, it->pcf.node})
    network.add_watcher(core, watch_events(core));

  const auto at_rest = [&](const char* name, std::string (*check)(const View&, const Exposure&)) {
    scenario.invariants.push_back(
        {name, When::quiescent, [it, check](const View& view) { return check(view, *it); }});
  };
  at_rest("one-nef", one_nef);
  at_rest("no-leak", no_leak);
  at_rest("groups-agree", groups_agree);
  at_rest("event-once", event_once);
  scenario.outcome = [it](const View& view) { return describe(view, *it); };
}

}  // namespace n1n2::sim::detail
