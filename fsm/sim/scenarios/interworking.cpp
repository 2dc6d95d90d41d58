// The mapping of bearers to QoS flows, and moves between EPS and 5GS on N26 (TS 23.502 §4.11.1).
//
// A UE has connection A at a combined gateway, as session 5 on the bearers 5 and 7, and connection
// B at a standalone P-GW, as session 6 on the bearers 6 and 8. Where a scenario shows several
// settings, each has a UE of its own, and they take turns.
#include <algorithm>

#include <n1n2/gtpv2.h>

#include "../moves.h"
#include "script.h"

namespace n1n2::sim::detail {
namespace {

using interworking::QfiScheme;
using interworking::Timing;

constexpr std::uint8_t session_a = 5;
constexpr std::uint8_t session_b = 6;
constexpr std::uint8_t voice_ebi = 7;
constexpr std::uint8_t other_ebi = 8;
constexpr std::uint8_t voice_5qi = 1;
constexpr std::uint8_t default_5qi = 9;

constexpr const char* whole_in_eps =
    "EPS 5:15 5:17 on {5,7} at 10.45.0.2, unmapped on {6,8} at 10.46.0.2";
constexpr const char* whole_in_5gs = "5GS 5:15 5:17 on {5,7} at 10.45.0.2";

/// Changes each message of one type that a node sends.
template <class Message>
class Edit final : public fsm::Hooks {
 public:
  using Change = void (*)(Message& message, Arena& arena);
  explicit Edit(Change change) : change_(change) {}

  AnyValue on_message(const fsm::Passage& passage, AnyValue message, Arena& arena) override {
    const auto* original = message.as<Message>();
    if (original == nullptr || passage.heading != fsm::Passage::Heading::out) return message;
    Message copy = *original;
    change_(copy, arena);
    return {message.type(), &arena.keep(copy)};
  }

 private:
  Change change_;
};

void lose_voice_bearer(gtpv2::ContextResponse& response, Arena& arena) {
  for (auto& connection : response.pdn_connections.edit(arena)) {
    const auto bearers = connection.bearer_contexts.edit(arena);
    const auto lost = std::ranges::remove_if(
        bearers, [](const auto& each) { return each.eps_bearer_id == voice_ebi; });
    connection.bearer_contexts = connection.bearer_contexts.first(bearers.size() - lost.size());
  }
}

/// The value of an Encoded, in a copy that the Encoded then holds.
template <class T>
T& opened(Encoded<T>& encoded, Arena& arena) {
  if (encoded.holds_bytes()) {
    const auto decoded = decode<T>(encoded.bytes(), arena);
    encoded = arena.keep(decoded ? *decoded : T());
  }
  return *encoded.edit(arena);
}

/// The first rule ends after its packet filters, without its precedence and its QFI.
void truncate_rule(gtpv2::CreateBearerRequest& request, Arena& arena) {
  gtpv2::CreateBearerContext& bearer = request.bearer_contexts.edit(arena)[0];
  auto& pco = bearer.epco ? bearer.epco : bearer.pco;
  if (!pco) return;
  for (nas_common::DownlinkPcoItem& item : opened(*pco, arena).items.edit(arena)) {
    const auto whole = item.as_qos_rules();
    if (!whole) continue;
    Encoded<nas_common::QosRules> rules = *whole;
    nas_common::QosRule& rule = opened(rules, arena).rules.edit(arena)[0];
    rule.precedence.reset();
    rule.flow.reset();
    item = nas_common::DownlinkPcoItem::qos_rules(rules);
  }
}

class Fixture {
 public:
  /// The nth gNB is on the nth AMF.
  Fixture(Script& s, TestbedOptions plan = {}) : s_(s) {
    constexpr std::uint64_t megabit = 1'000'000;
    plan.systems = Systems::both;
    plan.gnbs = plan.amfs;
    plan.pgws = 1;
    s.use(plan);
    for (auto& member : s.bed.ues) member.config.dns_requested = false;
    for (udm::Subscriber& subscriber : s.bed.subscribers) {
      subscriber.session_ambr = 100 * megabit;
      subscriber.uplink_session_ambr = 50 * megabit;
    }
    addresses_given_.resize(s.bed.smfs.size());
    s.faults.losses = s.faults.duplicates = s.faults.link_failures = s.faults.failed_calls = 1;
    s.faults.total = 1;
    s.finally([](Experiment& it) {
      it.scenario.outcome = [bed = it.testbed](const View& view) {
        std::string text = describe_flows(view, bed);
        for (std::size_t ue = 1; ue < bed.ues.size(); ++ue)
          text += "; " + describe_flows(view, bed, ue);
        return text;
      };
    });
  }

  ue::Interworking& at_ue(std::size_t ue) { return *s_.bed.ues[ue].config.interworking; }
  smf::Interworking& at_smf(std::size_t smf) { return s_.bed.smfs[smf].config.interworking; }
  amf::N26Config& at_amf(std::size_t amf) { return s_.bed.amfs[amf].config.n26; }
  NodeId node(std::size_t ue) const { return s_.bed.ues[ue].node; }
  std::size_t standalone() const { return s_.bed.smfs.size() - 1; }

  void enable_items() {
    Testbed& bed = s_.bed;
    for (auto& member : bed.ues) member.config.interworking->carriers.enabled = true;
    for (auto& member : bed.smfs) member.config.interworking.carriers.enabled = true;
    for (auto& member : bed.amfs) member.config.n26.carriers.enabled = true;
    for (auto& member : bed.mmes) member.config.n26.carriers.enabled = true;
    for (auto& member : bed.gnbs) member.config.carriers.enabled = true;
    for (auto& member : bed.enbs) member.config.carriers.enabled = true;
  }

  void map_late(std::size_t ue, std::size_t smf) {
    at_ue(ue).timing = at_smf(smf).timing = Timing::late;
  }

  ue::EstablishSession session(std::uint8_t id, std::size_t smf) const {
    return {.id = id, .dnn = s_.bed.smfs[smf].config.data_networks[0].dnn};
  }

  /// All but the choice of a cell, so that the attach asks for this session.
  void switch_on(std::size_t ue, const ue::EstablishSession& first) {
    s_.perform(node(ue), ue::Register{});
    s_.perform(node(ue), first);
  }

  /// With data that keeps coming, a UE that loses its connection comes back by itself.
  static ue::Camp with_data(ue::Camp cell, std::uint8_t session = session_a) {
    cell.data = {session};
    cell.continuous = true;
    return cell;
  }
  void keep_talking(std::size_t ue) {
    s_.perform(node(ue), ue::SendData{.sessions = {session_a}, .continuous = true});
  }

  smf::CreateBearer voice_bearer(std::size_t ue) const {
    smf::CreateBearer command = s_.voice_bearer();
    command.supi = s_.bed.ues[ue].config.supi;
    command.expected_ebi = voice_ebi;
    return command;
  }

  void connect_defaults(std::size_t ue, std::size_t smf) {
    switch_on(ue, session(session_a, smf));
    s_.perform(node(ue), s_.eps_cell(0));
    s_.perform(node(ue), session(session_b, standalone()));
  }

  void add_other_bearer(std::size_t ue) {
    smf::CreateBearer command = voice_bearer(ue);
    command.linked_ebi = session_b;
    command.expected_ebi = other_ebi;
    s_.perform(s_.bed.smfs[standalone()].node, command);
  }

  void connect(std::size_t ue = 0, std::size_t smf = 0) {
    connect_defaults(ue, smf);
    s_.perform(s_.bed.smfs[smf].node, voice_bearer(ue));
    add_other_bearer(ue);
  }

  /// Holds the UE to its address and, while it has not moved, to these bearers.
  void watch(std::size_t ue = 0, std::size_t smf = 0, SessionSet bearers = {5, 6, 7, 8}) {
    const Ipv4Address first = s_.bed.smfs[smf].config.data_networks[0].first_address;
    const Mover mover = {ue,        smf,
                         session_a, Ipv4Address::of(first.number() + addresses_given_[smf]++),
                         bearers,   {voice_ebi, other_ebi}};
    s_.finally([mover](Experiment& it) { watch_move(it, mover); });
    s_.wanted = {session_a};
  }

  void go_idle(std::size_t ue = 0) { s_.perform(s_.enb, enb::RequestRelease{.ue = node(ue)}); }

  // Each of these two ends the set-up. The UEs take turns, and so do the gNBs.

  void reselect() {
    s_.start_here();
    for (std::size_t ue = 0; ue < s_.bed.ues.size(); ++ue) {
      s_.give_at_rest(node(ue), with_data(s_.cell(ue % s_.bed.gnbs.size())));
    }
  }
  void hand_over() {
    s_.start_here();
    for (std::size_t ue = 0; ue < s_.bed.ues.size(); ++ue) {
      s_.give_at_rest(s_.enb, enb::HandOver{node(ue), s_.cell(ue % s_.bed.gnbs.size()).gnb});
    }
  }

  void start_idle() {
    connect();
    watch();
    go_idle();
  }
  void start_in_call() {
    connect();
    watch();
    keep_talking(0);
  }

  /// Registered in 5GS, with the default flow of connection A and one for a call.
  void start_in_5gs() {
    smf::ModifySession call = s_.add_voice_flow();
    call.pdu_session_id = session_a;
    s_.start_camped();
    s_.perform(s_.ue, ue::Register{});
    s_.perform(s_.ue, session(session_a, 0));
    s_.perform(s_.smf, call);
    watch(0, 0, {});
    s_.expect({"SMF>AMF AssignEbis", ">UE PduSessionEstablishmentAccept", "SMF>AMF AssignEbis"});
    s_.ends("5GS 5:1 5:2 on {5,6} at 10.45.0.2");
  }

 private:
  Script& s_;
  std::vector<std::uint32_t> addresses_given_;
};

void eligibility_matrix(Script& s) {
  Fixture f(s);
  f.enable_items();
  f.at_ue(0).proposes_session_id = false;
  // They get the bearers 5 to 8, and that of the standalone P-GW 9.
  ue::EstablishSession asked[] = {{.id = 5, .transferable = true},
                                  {.id = 6, .eligibility_ssc_mode = std::uint8_t{1}},
                                  {.id = 7, .eligibility_ssc_mode = std::uint8_t{2}},
                                  {.id = 8},
                                  {.id = 9, .transferable = true}};
  for (ue::EstablishSession& each : asked) each.dnn = f.session(each.id, each.id == 9 ? 1 : 0).dnn;
  f.switch_on(0, asked[0]);
  s.start_here();
  s.give(s.ue, Fixture::with_data(s.eps_cell(0)));
  for (const ue::EstablishSession& each : std::span(asked).subspan(1)) s.give_at_rest(s.ue, each);
  s.expect({"SMF ConnectionEstablished linked_ebi=5 eligible=true",
            "SMF ConnectionEstablished linked_ebi=6 eligible=true",
            "SMF ConnectionEstablished linked_ebi=7 eligible=false",
            "SMF ConnectionEstablished linked_ebi=8 eligible=false",
            "P-GW ConnectionEstablished linked_ebi=9 eligible=false"});
  s.ends(
      "EPS 5:15 on {5} at 10.45.0.2, 6:16 on {6} at 10.45.0.3, unmapped on {7} at 10.45.0.4, "
      "unmapped on {8} at 10.45.0.5, unmapped on {9} at 10.46.0.2");
}

void ssc_fallback(Script& s) {
  Fixture f(s, {.ues = 2, .smfs = 2});
  f.enable_items();
  s.bed.smfs[0].config.data_networks[0].ssc_modes = {std::uint8_t{1}, std::uint8_t{2}};
  s.bed.smfs[1].config.data_networks[0].ssc_modes = {std::uint8_t{2}};
  for (std::size_t ue = 0; ue < 2; ++ue) {
    ue::EstablishSession first = f.session(1, ue);
    first.ssc_mode = nas5gs::SscMode::mode_1;
    f.switch_on(ue, first);
  }
  s.start_here();
  for (const auto& phone : s.bed.ues)
    s.give_at_rest(phone.node, Fixture::with_data(s.eps_cell(0), 1));
  s.expect({"UE1 SessionEstablished ssc_mode=mode_1", "UE2 SessionEstablished ssc_mode=mode_2"});
  s.ends("EPS 1:15 on {5} at 10.45.0.2; EPS 1:15 on {5} at 10.46.0.2");
}

/// Each UE has a gateway of its own, which gives it the bearer for a call.
void map_at_each(Script& s, Fixture& f) {
  s.start_here();
  for (std::size_t ue = 0; ue < s.bed.ues.size(); ++ue) {
    f.connect_defaults(ue, ue);
    f.keep_talking(ue);
    s.expect({"MME> ActivateDefaultEpsBearerContextRequest {5}"});
  }
  for (std::size_t ue = 0; ue < s.bed.ues.size(); ++ue)
    s.give_at_rest(s.bed.smfs[ue].node, f.voice_bearer(ue));
  s.count(">MME ActivateDedicatedEpsBearerContextAccept {7}", s.bed.ues.size());
}

void flow_status_intersection(Script& s) {
  Fixture f(s, {.ues = 4, .amfs = 2, .smfs = 2});
  f.enable_items();
  f.at_amf(1).intersection = amf::Intersection::amf;
  for (std::size_t amf = 0; amf < 2; ++amf)
    f.at_amf(amf).late_delivery = amf::LateDelivery::registration_accept;
  for (std::size_t ue = 0; ue < 4; ++ue) {
    const std::size_t smf = ue / 2;
    f.at_ue(ue).status = ue::StatusForm::flows;
    if (smf == 1) f.map_late(ue, smf);
    f.connect(ue, smf);
    f.watch(ue, smf, {5, 6, 8});
    // The UE loses the bearer with its radio bearer, and the MME never hears of it.
    s.give(s.enb, enb::DropBearer{.ue = f.node(ue), .bearer = voice_ebi});
    s.silence_for(s.enb, s.mme, ms(10));
    f.go_idle(ue);
    s.expect(
        {"MME> ContextResponse {5,6,7,8}", "> CreateSmContextFromEps", "> RegistrationAccept"});
  }
  f.reselect();
  s.ends(
      "5GS 5:15 on {5} at 10.45.0.2; 5GS 5:15 on {5} at 10.45.0.3; "
      "5GS 5:15 on {5} at 10.46.0.2; 5GS 5:15 on {5} at 10.46.0.3");
}

constexpr Scripted mappings[] = {
    {"eligibility-matrix", "Only a connection that asks for it, at a combined gateway, is mapped",
     eligibility_matrix},
    {"ssc-fallback", "A UE gets the SSC mode that it asks for, or else one that is subscribed",
     ssc_fallback},
    {"default-bearer-pco", "The default bearer's PCO has the session's data, a rule and a flow",
     [](Script& s) {
       Fixture f(s);
       f.switch_on(0, f.session(session_a, 0));
       s.start_here();
       s.give(s.ue, Fixture::with_data(s.eps_cell(0)));
       s.expect({"SMF ConnectionEstablished eligible=true", "MME UeAttached"});
       s.ends("EPS 5:15 on {5} at 10.45.0.2");
     }},
    {"qfi-policies", "The QFIs of the bearers 5 and 7 by offset, by appending and by allocation",
     [](Script& s) {
       Fixture f(s, {.ues = 3, .smfs = 3});
       f.at_ue(1).qfi_policy.scheme = f.at_smf(1).qfi.scheme = QfiScheme::append;
       f.at_ue(2).qfi_policy.scheme = f.at_smf(2).qfi.scheme = QfiScheme::allocated;
       map_at_each(s, f);
       s.ends(
           "EPS 5:15 5:17 on {5,7} at 10.45.0.2, unmapped on {6} at 10.48.0.2; "
           "EPS 5:21 5:29 on {5,7} at 10.46.0.2, unmapped on {6} at 10.48.0.3; "
           "EPS 5:1 5:2 on {5,7} at 10.47.0.2, unmapped on {6} at 10.48.0.4");
     }},
    {"modify-then-delete", "A mapped bearer's flow follows its changes, and goes with it",
     [](Script& s) {
       Fixture f(s);
       f.connect();
       f.keep_talking(0);
       s.start_here();
       s.give(s.smf, s.faster_voice_bearer(voice_ebi));
       s.give_at_rest(s.bed.smfs[1].node, s.faster_voice_bearer(other_ebi));
       s.give_at_rest(s.smf, smf::DeleteBearer{.supi = s.supi, .ebi = voice_ebi});
       s.expect({">UE ModifyEpsBearerContextRequest {7}", ">UE ModifyEpsBearerContextRequest {8}",
                 ">UE DeactivateEpsBearerContextRequest {7}"});
       s.ends("EPS 5:15 on {5} at 10.45.0.2, unmapped on {6,8} at 10.46.0.2");
     }},
    {"partial-equals-full", "A UE that is sent only what it cannot derive gets the same mapping",
     [](Script& s) {
       Fixture f(s, {.ues = 2, .smfs = 2});
       f.enable_items();
       f.at_smf(0).delivery = interworking::Delivery::partial;
       map_at_each(s, f);
       s.ends(
           "EPS 5:15 5:17 on {5,7} at 10.45.0.2, unmapped on {6} at 10.47.0.2; "
           "EPS 5:15 5:17 on {5,7} at 10.46.0.2, unmapped on {6} at 10.47.0.3");
     }},
    {"malformed-mapping", "A bearer whose rule is cut short works in EPS, and does not move",
     [](Script& s) {
       Fixture f(s);
       s.bed.network.add_hooks(s.smf,
                               std::make_shared<Edit<gtpv2::CreateBearerRequest>>(truncate_rule));
       f.connect_defaults(0, 0);
       s.start_here();
       s.perform(s.smf, f.voice_bearer(0));
       f.add_other_bearer(0);
       f.watch();
       f.go_idle();
       s.give(s.ue, Fixture::with_data(s.cell(0)));
       s.expect({"UE MappingRefused eps_bearer_id=7", "SMF BearerChanged ebi=7 change=created",
                 ">AMF SecurityModeComplete eps_bearer_context_status {5}"});
       s.count("SMF MappingRefused ebi=7", 1);
       s.ends("5GS 5:15 on {5} at 10.45.0.2");
     }},
};

constexpr Scripted moves[] = {
    {"idle-move", "With default settings: the mapped connection moves, and the other is released",
     [](Script& s) {
       Fixture f(s);
       f.start_idle();
       f.reselect();
       s.expect({">AMF RegistrationRequest mobility_updating", "AMF>MME ContextRequest",
                 "MME>AMF ContextResponse", "AMF>SMF CreateSmContextFromEps",
                 ">UE RegistrationAccept eps_bearer_context_status {5,7}",
                 "P-GW ConnectionReleased"});
       s.count("AMF>MME ContextAcknowledge", 1);
       s.never({"> AuthenticationRequest", "SMF ConnectionReleased"});
       s.ends(whole_in_5gs);
     }},
    {"early-idle-mismatch", "The MME has lost a bearer; each form of the SMF's call drops its flow",
     [](Script& s) {
       Fixture f(s, {.ues = 3, .amfs = 3});
       s.bed.network.add_hooks(s.mme,
                               std::make_shared<Edit<gtpv2::ContextResponse>>(lose_voice_bearer));
       f.at_amf(1).form = amf::ContextForm::bearer_list;
       f.at_amf(2).form = amf::ContextForm::pdn_connection;
       for (std::size_t ue = 0; ue < 3; ++ue) {
         f.connect(ue);
         f.watch(ue);
         f.go_idle(ue);
         s.expect({"MME> ContextResponse {5,6,8}",
                   "> RegistrationAccept eps_bearer_context_status {5}"});
       }
       f.reselect();
       s.ends(
           "5GS 5:15 on {5} at 10.45.0.2; 5GS 5:15 on {5} at 10.45.0.3; 5GS 5:15 on {5} at "
           "10.45.0.4");
     }},
    {"late-idle-delivery", "The mapping comes by a Modification Command, or in the Accept",
     [](Script& s) {
       Fixture f(s, {.ues = 2, .amfs = 2});
       f.at_amf(1).late_delivery = amf::LateDelivery::registration_accept;
       f.at_amf(1).carriers.enabled = f.at_ue(1).carriers.enabled = f.at_smf(0).carriers.enabled =
           true;
       for (std::size_t ue = 0; ue < 2; ++ue) {
         f.map_late(ue, 0);
         f.connect(ue);
         f.watch(ue);
         f.go_idle(ue);
       }
       f.reselect();
       s.expect({">UE1 RegistrationAccept eps_bearer_context_status {5,7}",
                 ">UE1 PduSessionModificationCommand",
                 ">UE2 RegistrationAccept eps_bearer_context_status {5,7}"});
       s.never({">UE2 PduSessionModificationCommand"});
       s.ends("5GS 5:15 5:17 on {5,7} at 10.45.0.2; 5GS 5:15 5:17 on {5,7} at 10.45.0.3");
     }},
    {"flow-status-intersection", "The UE lists its flows: early and late, to the SMF and the AMF",
     flow_status_intersection},
    {"idle-move-abandoned", "The UE goes back to its eNB before it is accepted, and keeps all",
     [](Script& s) {
       Fixture f(s);
       f.start_idle();
       s.start_here();
       s.give(s.ue, s.cell(0));
       s.give(s.ue, Fixture::with_data(s.eps_cell(0)), ms(5));
       s.expect({"MME>AMF ContextResponse", ">UE TrackingAreaUpdateAccept"});
       s.never({"UE SessionTransferred"});
       s.ends(whole_in_eps);
     }},
    {"handover-to-5gs", "With default settings, and a forwarding tunnel at the S-GW",
     [](Script& s) {
       Fixture f(s);
       f.start_in_call();
       f.hand_over();
       s.expect({"eNB>MME HandoverRequired", "MME>AMF ForwardRelocationRequest",
                 "AMF>gNB HandoverRequest {5}", "AMF>MME ForwardRelocationResponse",
                 ">S-GW CreateIndirectDataForwardingTunnelRequest", ">eNB HandoverCommand",
                 "gNB>AMF HandoverNotify", "MME>AMF ForwardRelocationCompleteAcknowledge"});
       s.count(">AMF RegistrationRequest mobility_updating", 1);
       s.ends(whole_in_5gs);
     }},
    {"handover-partial-admission", "The gNB refuses the call's flow, which both sides then drop",
     [](Script& s) {
       Fixture f(s);
       s.bed.gnbs[0].config.unsupported_5qis = {voice_5qi};
       f.start_in_call();
       f.hand_over();
       s.expect({">UE MobilityCommand", "UE SessionTransferred",
                 ">UE PduSessionModificationCommand", ">AMF PduSessionModificationComplete"});
       s.ends("5GS 5:15 on {5} at 10.45.0.2");
     }},
    {"late-handover-routes", "The mapping comes in the gNB's container, or alongside it",
     [](Script& s) {
       Fixture f(s, {.ues = 2, .amfs = 2});
       f.enable_items();
       f.at_amf(1).route = amf::HandoverRoute::alongside;
       for (std::size_t ue = 0; ue < 2; ++ue) {
         f.map_late(ue, 0);
         f.connect(ue);
         f.watch(ue);
         f.keep_talking(ue);
       }
       f.hand_over();
       s.expect({"UE1 SessionTransferred", "UE2 SessionTransferred"});
       s.never({"> PduSessionModificationCommand"});
       s.ends("5GS 5:15 5:17 on {5,7} at 10.45.0.2; 5GS 5:15 5:17 on {5,7} at 10.45.0.3");
     }},
    {"handover-to-5gs-refused", "The gNB admits no flow, and EPS stays whole",
     [](Script& s) {
       Fixture f(s);
       s.bed.gnbs[0].config.unsupported_5qis = {voice_5qi, default_5qi};
       f.start_in_call();
       f.hand_over();
       s.expect({"gNB>AMF HandoverFailure", ">eNB HandoverPreparationFailure"});
       s.ends(whole_in_eps);
     }},
    {"handover-to-5gs-cancelled", "The eNB calls it off while the gNB is being prepared",
     [](Script& s) {
       Fixture f(s);
       f.start_in_call();
       s.start_here();
       s.give(s.enb, enb::HandOver{s.ue, s.gnb});
       s.give(s.enb, enb::CancelHandover{s.ue}, ms(6));
       s.expect({"eNB>MME HandoverCancel", "MME>AMF RelocationCancelRequest", "gNB UeReleased"});
       s.ends(whole_in_eps);
     }},
    {"fallback-idle", "A session of 5GS goes to EPS in idle mode, and returns with its address",
     [](Script& s) {
       Fixture f(s);
       f.start_in_5gs();
       s.perform(s.gnb, gnb::RequestRelease{.ue = s.ue});
       ue::Camp fallback = s.eps_cell(0);
       fallback.data = {session_a};
       s.give(s.ue, fallback);
       s.give_at_rest(s.enb, enb::RequestRelease{.ue = s.ue});
       s.give_at_rest(s.ue, Fixture::with_data(s.cell(0)));
       s.expect({">MME TrackingAreaUpdateRequest", "MME>AMF ContextRequest",
                 "AMF>SMF RetrieveSmContext", "SMF SessionMoved to_eps=true",
                 ">eNB InitialContextSetupRequest {5,6}", "AMF>MME ContextRequest",
                 "SMF SessionMoved to_eps=false"});
     }},
    {"fallback-handover", "The same by handover, there and back",
     [](Script& s) {
       Fixture f(s);
       f.start_in_5gs();
       f.keep_talking(0);
       s.give(s.gnb, gnb::HandOver{.ue = s.ue, .target = s.enb, .for_voice = true});
       s.give_at_rest(s.enb, enb::HandOver{s.ue, s.gnb});
       s.expect({"gNB>AMF HandoverRequired", "AMF>MME ForwardRelocationRequest",
                 ">eNB HandoverRequest {5,6}", "eNB>MME HandoverNotify",
                 "SMF SessionMoved to_eps=true", "eNB>MME HandoverRequired",
                 "gNB>AMF HandoverNotify", "SMF SessionMoved to_eps=false"});
     }},
};

}  // namespace

std::span<const Scripted> mapping_scenarios() { return mappings; }
std::span<const Scripted> move_scenarios() { return moves; }

}  // namespace n1n2::sim::detail
