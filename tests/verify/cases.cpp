#include "cases.h"

#include <functional>

namespace n1n2::verify {
namespace {

using sim::Faults;
using sim::OldGnb;
using sim::ScenarioOptions;

using Names = std::vector<std::string>;
using Change = std::function<void(ScenarioOptions&)>;

struct Variant {
  std::string name;
  Change change = [](ScenarioOptions& /*options*/) {};
};

Names one_amf() { return {"activate-first", "release-first", "deactivate-first"}; }

Names two_amfs() {
  return {"transfer-first", "transfer-after-release", "transfer-after-deactivate"};
}

Names sound() {
  Names names = one_amf();
  for (const std::string& name : two_amfs()) names.push_back(name);
  return names;
}

/// The worked case in small: one session of each kind.
ScenarioOptions three_sessions() {
  return {.wanted = {1, 2}, .active = {2, 3}, .sessions = {{1, 2}, {3}}};
}

class Builder {
 public:
  /// The worked case with no fault. The UE never asks twice, so nothing hides a needless release.
  void faultless(const std::string& group, const Names& scenarios, const Variant& variant) {
    ScenarioOptions options = {.one_burst = true};
    variant.change(options);
    add(group, scenarios, {.variant = variant.name, .options = options, .quick = true});
  }

  void faulty(const std::string& group, const Names& scenarios, const Variant& variant,
              ScenarioOptions options = {}, bool quick = false) {
    variant.change(options);
    add(group, scenarios,
        {.variant = variant.name + ", any one fault",
         .options = options,
         .faults = Faults::any(1),
         .quick = quick});
  }

  void add(const std::string& group, const Names& scenarios, Case each) {
    each.group = group;
    for (const std::string& scenario : scenarios) {
      each.scenario = scenario;
      cases.push_back(each);
    }
  }

  std::vector<Case> cases;
};

void add_worked_case(Builder& all) {
  all.faultless("worked", sound(), {"no fault"});
  all.faulty("worked", sound(), {"six sessions"});
  all.faulty("worked", {"activate-first", "transfer-first"}, {"three sessions"}, three_sessions(),
             true);

  all.add("registration", {"registration"},
          {.variant = "any one fault", .faults = Faults::any(1), .quick = true});
  all.add("naive", {"naive", "transfer-naive"},
          {.variant = "no fault", .violated = {"views-agree", "wanted-active"}, .quick = true});
}

void add_every_pair_of_sets(Builder& all) {
  for (unsigned wanted = 0; wanted < 8; ++wanted) {
    for (unsigned active = 0; active < 8; ++active) {
      ScenarioOptions options = three_sessions();
      options.wanted = SessionSet::from_bitmap(wanted, SessionSet::FirstId::one);
      options.active = SessionSet::from_bitmap(active, SessionSet::FirstId::one);
      const std::string name =
          "wanted " + to_string(options.wanted) + ", active " + to_string(options.active);
      all.faulty("sets", sound(), {name}, options);
      options.one_burst = true;
      all.add("sets", sound(), {.variant = name, .options = options});
    }
  }
}

void add_forms_and_triggers(Builder& all) {
  using enum services::ActivationForm;
  const auto both = [&](const char* group, const Names& scenarios, const Variant& variant) {
    all.faultless(group, scenarios, variant);
    all.faulty(group, scenarios, variant);
  };
  for (const auto& [name, form] :
       {std::pair("activate-delete", activate_delete), {"reactivate", reactivate}}) {
    both("forms", {"release-first", "transfer-after-release"},
         {name, [form](ScenarioOptions& it) { it.form = form; }});
  }
  for (const auto& [name, form] : {std::pair("activate", activate),
                                   {"activate-delete", activate_delete},
                                   {"reactivate", reactivate}}) {
    both("forms", {"transfer-after-release"},
         {std::string(name) + ", all of active reported", [form](ScenarioOptions& it) {
            it.form = form;
            it.report = amf::TransferReport::active;
          }});
  }
  both("triggers", one_amf(),
       {"registration", [](ScenarioOptions& it) { it.trigger = sim::Trigger::registration; }});
}

void add_open_cases(Builder& all) {
  const auto old_gnb = [](OldGnb conduct) {
    return [conduct](ScenarioOptions& it) { it.old_gnb = conduct; };
  };
  const std::vector<Variant> variants = {
      {"the UE asks for more",
       [](ScenarioOptions& it) {
         it.wanted_later = {it.sessions.size() > 2 ? std::uint8_t{5} : std::uint8_t{3}};
       }},
      {"the UE moves on", [](ScenarioOptions& it) { it.moves_on = true; }},
      {"an SMF refuses the overlap", [](ScenarioOptions& it) { it.refused = {2}; }},
      {"gNB1 is silent", old_gnb(OldGnb::silent)},
      {"gNB1's association drops", old_gnb(OldGnb::drops)},
      {"the Complete has no list", old_gnb(OldGnb::omits_list)},
      {"the Complete names an unknown session", old_gnb(OldGnb::names_unknown)},
      {"the Complete comes twice", old_gnb(OldGnb::answers_twice)},
      {"gNB1's own request crosses", old_gnb(OldGnb::requests_release)},
      {"the Service Request fails its check", [](ScenarioOptions& it) { it.bad_integrity = true; }},
      {"the Registration Request fails its check",
       [](ScenarioOptions& it) {
         it.bad_integrity = true;
         it.trigger = sim::Trigger::registration;
       }},
  };
  for (const Variant& variant : variants) {
    ScenarioOptions options = {.one_burst = true};
    variant.change(options);
    // A second move makes two registrations race between two AMFs, which is too much to search
    // with six sessions.
    const Names scenarios = options.moves_on ? one_amf() : sound();
    all.add("open", scenarios, {.variant = variant.name, .options = options});
    all.faulty("open-faulty", scenarios, variant, three_sessions());
    ScenarioOptions standard =
        options.moves_on ? ScenarioOptions{.wanted = {1}, .active = {1, 2}, .sessions = {{1, 2}}}
                         : three_sessions();
    variant.change(standard);
    standard.standard_smfs = standard.standard_amfs = standard.one_burst = true;
    Names defaults = one_amf();
    defaults.emplace_back("transfer-first");
    all.add("open-standard", defaults, {.variant = variant.name, .options = standard});
    if (!options.moves_on) continue;
    options = three_sessions();
    options.moves_on = options.one_burst = true;
    all.add("open", two_amfs(), {.variant = variant.name + ", three sessions", .options = options});
    all.faulty("open-faulty", two_amfs(), variant,
               {.wanted = {1}, .active = {1}, .sessions = {{1}}});
  }
}

void add_peers(Builder& all) {
  all.add("peers", {"transfer-naive"},
          {.variant = "a foreign old AMF, then downlink data", .options = {.downlink_data = true}});
  const std::vector<Variant> peers = {
      {"our peers"},
      {"standard SMFs", [](ScenarioOptions& it) { it.standard_smfs = true; }},
      {"standard AMFs", [](ScenarioOptions& it) { it.standard_amfs = true; }},
      {"standard SMFs and AMFs",
       [](ScenarioOptions& it) { it.standard_smfs = it.standard_amfs = true; }},
  };
  const std::pair<const char*, Faults> troubles[] = {
      {"no fault", {}},
      {"a loss", {.losses = 1}},
      {"a link failure", {.link_failures = 1}},
      {"a failed call", {.failed_calls = 1}},
      {"a duplicate", {.duplicates = 1}},
      {"an early timer", {.early_timers = 1}},
  };
  for (const Variant& peer : peers) {
    for (const auto& [trouble, faults] : troubles) {
      Case each = {.variant = peer.name + ", " + trouble, .faults = faults};
      peer.change(each.options);
      if (!each.options.standard_amfs) all.add("peers", one_amf(), each);
      // A standard SMF obeys a late copy of the old AMF's deactivation, and tells only that AMF.
      // The next downlink packet brings the session back.
      if (each.options.standard_smfs && faults.duplicates + faults.early_timers > 0) {
        Case healed = each;
        healed.variant += ", then downlink data";
        healed.options.downlink_data = true;
        all.add("peers", {"transfer-first"}, healed);
        each.violated = {"views-agree", "wanted-active"};
      }
      all.add("peers", {"transfer-first"}, each);
    }
  }
}

bool is_interworking(const sim::ScenarioInfo& info) {
  return info.topic.starts_with("Bearers mapped") || info.topic.starts_with("Moves");
}

bool is_exposure(const sim::ScenarioInfo& info) {
  return info.topic.starts_with("NEF") || info.topic.starts_with("Provisioning");
}

void add_procedures(Builder& all) {
  using Set = std::set<std::string_view>;
  const Set too_large_with_a_fault = {"authentication-vs-move",
                                      "deregistration-vs-deregistration",
                                      "eap-vs-move",
                                      "identification-vs-update",
                                      "network-deregistration-vs-registration",
                                      "upf-restart",
                                      "upf-restart-unannounced",
                                      "restart-tau-first"};
  // When the connection is lost, TS 24.501 has one side end these alone: a deregistration
  // (§5.5.2.2.6 a, §5.5.2.3.5 b), and a request for an emergency session (§6.4.1.6 a).
  const Set one_sided = {"configuration-update-vs-deregistration",
                         "configuration-update-vs-switch-off",
                         "deregistration-vs-move",
                         "emergency-registration",
                         "emergency-session",
                         "emergency-unauthenticated",
                         "emergency-without-usim",
                         "local-deregistration-cause-vs-update",
                         "network-deregistration",
                         "network-deregistration-vs-service-request",
                         "network-deregistration-vs-update",
                         "paging-vs-deregistration",
                         "registration-vs-network-deregistration",
                         "reregistration",
                         "service-request-vs-switch-off",
                         "subscription-withdrawn",
                         "switch-off",
                         "ue-deregistration",
                         "update-accept-vs-deregistration",
                         "update-vs-deregistration",
                         "update-vs-switch-off"};
  // TS 24.301 likewise: an attach (§5.5.1.2.7 a), a detach (§5.5.2.2.4 b), and a bearer's
  // activation or deactivation, which the next service request or update puts right (§5.6.1.4,
  // §5.5.3.2.4).
  const Set one_sided_in_eps = {"attach",
                                "attach-resynchronisation",
                                "bearer-deletion",
                                "bearer-dropped-by-enb",
                                "bearer-modification",
                                "dedicated-bearer",
                                "dedicated-bearer-idle",
                                "detach",
                                "eps-switch-off",
                                "gtp-retransmission",
                                "network-detach",
                                "pdn-connectivity",
                                "sgw-restart"};
  // SCTP neither loses nor repeats a message while its association stands.
  Faults one_fault = Faults::any(1);
  one_fault.media = {sim::Medium::n4, sim::Medium::service, sim::Medium::gtp};
  for (const sim::ScenarioInfo& info : sim::scenarios()) {
    if (info.is_race || info.is_group || info.is_baseline || is_interworking(info)) continue;
    if (is_exposure(info)) continue;
    const Names name = {std::string(info.name)};
    const bool is_large = too_large_with_a_fault.contains(info.name);
    all.add("procedures", name, {.variant = "no fault", .quick = !is_large && !info.is_crowd});
    if (is_large) continue;
    Case faulty = {.variant = "one fault", .faults = one_fault};
    if (one_sided.contains(info.name) || one_sided_in_eps.contains(info.name))
      faulty.violated = {"views-agree"};
    // The loss of S1 can send the UE to MME2 before the restart, in which MME1 forgets that.
    if (info.name == "restart-vs-data")
      faulty.violated = {"new-connection-kept", "no-needless-page", "restored"};
    all.add("procedures", name, faulty);
  }
}

Faults on_gtp(std::uint32_t each) {
  return {.losses = each, .duplicates = each, .media = {sim::Medium::gtp}};
}

void add_eps(Builder& all) {
  for (const sim::ScenarioInfo& info : sim::scenarios()) {
    if (!info.topic.starts_with("EPS") && !info.topic.starts_with("S1")) continue;
    all.add("eps", {std::string(info.name)},
            {.variant = "a loss and a duplicate on GTP", .faults = on_gtp(1)});
  }
}

void add_restarts(Builder& all) {
  for (const sim::ScenarioInfo& info : sim::scenarios()) {
    if (!info.name.starts_with("restart-")) continue;
    const Names name = {std::string(info.name)};
    Case each = {.variant = "a loss and a duplicate on GTP", .faults = on_gtp(1)};
    if (info.is_baseline) each.violated = {"new-connection-kept", "no-needless-page"};
    each.quick = info.name == "restart-reattach-same-mme";
    all.add("restart", name, each);
    if (info.is_baseline) {
      all.add("restart", name, {.variant = "no fault", .violated = each.violated, .quick = true});
    } else if (!info.is_crowd) {
      all.add("restart", name, {.variant = "two of each on GTP", .faults = on_gtp(2)});
    }
  }
}

void add_interworking(Builder& all) {
  const std::set<std::string_view> quick = {"idle-move", "handover-to-5gs-refused"};
  Faults any_failure = Faults::any(1);
  any_failure.failed_calls = 1;
  any_failure.media = {sim::Medium::n4, sim::Medium::service, sim::Medium::gtp};
  all.add("n26", {"late-idle-delivery"},
          {.variant = "a failed call", .faults = {.failed_calls = 1}, .quick = true});
  // The other moves rely on guards that outlast any message's delay.
  all.add("n26", {"idle-move", "early-idle-mismatch", "late-idle-delivery", "malformed-mapping"},
          {.variant = "an early timer", .faults = {.early_timers = 1}});
  for (const sim::ScenarioInfo& info : sim::scenarios()) {
    if (!is_interworking(info)) continue;
    all.add(
        "n26", {std::string(info.name)},
        {.variant = "any one failure", .faults = any_failure, .quick = quick.contains(info.name)});
  }
}

void add_multihoming(Builder& all) {
  for (const sim::ScenarioInfo& info : sim::scenarios()) {
    if (!info.topic.starts_with("IMS")) continue;
    all.add("multihoming", {std::string(info.name)},
            {.variant = "a PFCP failure", .faults = {.pfcp_failures = 1}});
  }
}

void add_groups(Builder& all) {
  for (const sim::ScenarioInfo& info : sim::scenarios()) {
    if (!info.is_group) continue;
    const sim::ScenarioOptions three = {.members = sim::searched_members};
    const auto experiment = sim::make_experiment(info.name, three);
    all.add("groups", {std::string(info.name)},
            {.variant = "three members, and its own faults",
             .options = three,
             .faults = experiment ? experiment->faults : Faults()});
  }
  all.add("groups", {"shared-session-leave"},
          {.variant = "three members, a failed call",
           .options = {.members = sim::searched_members},
           .faults = {.failed_calls = 1},
           .quick = true});
  all.add("groups", {"shared-session-leave"},
          {.variant = "three members, a link failure",
           .options = {.members = sim::searched_members},
           .faults = {.link_failures = 1},
           .violated = {"views-agree"}});
  // The faults that these two leave out of their own searches. Apart, each takes less memory.
  const auto add_fault = [&](const char* scenario, const std::string& name, const Faults& faults) {
    all.add("groups", {scenario},
            {.variant = "three members, " + name,
             .options = {.members = sim::searched_members},
             .faults = faults});
  };
  add_fault("shared-session-ten", "a link failure", {.link_failures = 1});
  add_fault("group-modify-vs-handover", "a link failure", {.link_failures = 1});
  add_fault("group-modify-vs-handover", "a duplicate",
            {.duplicates = 1, .media = {sim::Medium::n4, sim::Medium::service}});
  add_fault("group-modify-vs-handover", "a PFCP failure", {.pfcp_failures = 1});
}

void add_exposure(Builder& all) {
  const std::set<std::string_view> quick = {"group-nef-relocate", "source-fails-relocating"};
  const Faults one_call = {
      .losses = 1, .duplicates = 1, .failed_calls = 1, .total = 1, .media = {sim::Medium::service}};
  for (const sim::ScenarioInfo& info : sim::scenarios()) {
    if (!is_exposure(info)) continue;
    const Names name = {std::string(info.name)};
    if (quick.contains(info.name)) all.add("nef", name, {.variant = "no fault", .quick = true});
    all.add("nef", name,
            {.variant = "a call lost, repeated or failed",
             .faults = one_call,
             .quick = info.name == "group-nef-relocate-ten"});
  }
}

}  // namespace

std::vector<Case> all_cases() {
  Builder all;
  add_worked_case(all);
  add_every_pair_of_sets(all);
  add_forms_and_triggers(all);
  add_open_cases(all);
  add_peers(all);
  add_procedures(all);
  add_eps(all);
  add_restarts(all);
  add_interworking(all);
  add_multihoming(all);
  add_groups(all);
  add_exposure(all);
  return all.cases;
}

}  // namespace n1n2::verify
