// A UE that is RRC-inactive at gNB1 turns up at gNB2.
#include "race.h"

#include <n1n2/nas5gs.h>
#include <n1n2/ngap.h>

namespace n1n2::sim::detail {
namespace {

constexpr std::size_t max_smfs = 15;
constexpr fsm::Duration max_delay = std::chrono::hours(1);
/// In a timed run, for what the UE does next: once it has its sessions, and before gNB1 answers.
constexpr fsm::Duration ue_pause = fsm::milliseconds(40);
/// For what gNB1 does of its own accord: while the AMF's command is about to come.
constexpr fsm::Duration gnb_pause = fsm::milliseconds(4);
/// NGAP can carry it, and NAS cannot, so no UE has it.
constexpr std::uint8_t unknown_session = 200;

/// Edits each message of one type that its node sends.
template <class Message>
class Editor final : public fsm::Hooks {
 public:
  using Edit = void (*)(Message& message, Arena& arena);
  explicit Editor(Edit edit) : edit_(edit) {}

  AnyValue on_message(const fsm::Passage& passage, AnyValue message, Arena& arena) override {
    const auto* original = message.as<Message>();
    if (original == nullptr || passage.heading != fsm::Passage::Heading::out) return message;
    Message copy = *original;
    edit_(copy, arena);
    return {message.type(), &arena.keep(copy)};
  }

 private:
  Edit edit_;
};

void omit_list(ngap::UeContextReleaseComplete& complete, Arena& /*arena*/) {
  complete.pdu_session_resource_list_cxt_rel_cpl.reset();
}

void name_unknown(ngap::UeContextReleaseComplete& complete, Arena& arena) {
  auto list = complete.pdu_session_resource_list_cxt_rel_cpl.value_or({});
  list.append(arena, {.pdu_session_id = unknown_session});
  complete.pdu_session_resource_list_cxt_rel_cpl = list;
}

template <class Request>
void spoil_mac(ngap::InitialUeMessage& message, Arena& arena) {
  constexpr std::size_t mac_offset = 2;
  Bytes nas = message.nas_pdu.bytes();
  const Result<security::Envelope> envelope = security::read_envelope(nas);
  if (!envelope || envelope->type == security::HeaderType::plain) return;
  if (!decode<Request>(envelope->payload, arena)) return;
  const MutableBytes copy = nas.edit(arena);
  if (!copy.empty()) copy[mac_offset] ^= 1;
  message.nas_pdu = nas;
}

Parsed<void> complete_sessions(ScenarioOptions& options) {
  if (options.sessions.empty() || options.sessions.size() > max_smfs) {
    return ReadError{.code = ErrorCode::invalid_argument, .reason = "there must be 1 to 15 SMFs"};
  }
  SessionSet held;
  for (const SessionSet& own : options.sessions) {
    if (!(held & own).empty()) {
      return ReadError{.code = ErrorCode::invalid_argument,
                       .reason = "two SMFs cannot both hold " + to_string(held & own)};
    }
    held |= own;
  }
  const SessionSet all =
      held | options.wanted | options.active | options.wanted_later | options.refused;
  if (all.empty())
    return ReadError{.code = ErrorCode::invalid_argument,
                     .reason = "there must be at least one session"};
  if (const auto bitmap = all.to_psi_bitmap(); !bitmap) {
    return ReadError{.code = ErrorCode::invalid_argument, .reason = bitmap.error().message()};
  }
  options.sessions.back() |= all - held;
  return {};
}

Testbed make_network(const RaceStrategy& strategy, const ScenarioOptions& options) {
  Testbed bed = make_testbed({.gnbs = options.moves_on ? 3U : 2U,
                              .amfs = strategy.transfer ? 2U : 1U,
                              .smfs = options.sessions.size(),
                              .shared_upf = options.shared_upf,
                              .cipher = options.cipher});
  if (options.trigger == Trigger::registration || options.wanted.empty()) {
    for (std::size_t i = 1; i < bed.gnbs.size(); ++i) {
      bed.gnbs[i].config.tai.tac = bed.gnbs[0].config.tai.tac + 1;
    }
  }
  for (auto& [node, config] : bed.amfs) {
    config.strategy = strategy.strategy;
    config.transfer_strategy = strategy.transfer.value_or(config.transfer_strategy);
    config.transfer_report = options.report;
    config.form = options.form;
    for (amf::SmfRoute& route : config.smfs) route.extended = !options.standard_smfs;
    for (amf::AmfPeer& peer : config.amfs) peer.extended = !options.standard_amfs;
  }
  for (auto& [node, config] : bed.smfs) {
    config.standard_only = options.standard_smfs;
    config.guard = strategy.transfer != amf::TransferStrategy::naive;
  }
  if (options.old_gnb == OldGnb::omits_list || options.old_gnb == OldGnb::names_unknown) {
    bed.network.add_hooks(bed.gnbs[0].node,
                          std::make_shared<Editor<ngap::UeContextReleaseComplete>>(
                              options.old_gnb == OldGnb::omits_list ? omit_list : name_unknown));
  }
  if (options.bad_integrity) {
    const bool registers = bed.gnbs[0].config.tai != bed.gnbs[1].config.tai;
    bed.network.add_hooks(bed.gnbs[1].node, std::make_shared<Editor<ngap::InitialUeMessage>>(
                                                registers ? spoil_mac<nas5gs::RegistrationRequest>
                                                          : spoil_mac<nas5gs::ServiceRequest>));
  }
  return bed;
}

/// Until the UE has authenticated again, no AMF takes the request that failed its check for its.
Invariant not_served_unproven(const Testbed& bed) {
  const auto check = [bed](const View& view) -> std::string {
    constexpr std::uint32_t in_set_up = 1;
    const Supi& supi = bed.ues[0].config.supi;
    const auto subscriber = view.as<udm::Udm>(bed.udm.node).subscriber(supi);
    if (!subscriber || subscriber->authentications > in_set_up) return {};
    const fsm::LinkId old_link = *bed.network.find_link(bed.gnbs[0].node, bed.amfs[0].node);
    for (const auto& member : bed.amfs) {
      const Opt<amf::UeView> known = view.as<amf::Amf>(member.node).ue(supi);
      if (!known) continue;
      for (const amf::ConnectionView& connection : known->connections) {
        if (connection.link != old_link) return "an AMF serves the UE on the word of a bad MAC";
      }
    }
    return {};
  };
  return {"authenticated", When::always, check};
}

class Script {
 public:
  Script(Simulation& run, const Testbed& bed, const ScenarioOptions& options)
      : run_(run), bed_(bed), options_(options), ue_(bed.ues[0].node), old_gnb_(bed.gnbs[0].node) {}

  Parsed<void> play() {
    Parsed<void> status = bring_up(run_, bed_);
    if (status) status = establish_sessions();
    if (status) status = suspend_with_active_sessions();
    if (status) start_race();
    return status;
  }

 private:
  template <class Input>
  void perform(NodeId node, const Input& input) {
    run_.command(node, input);
    run_.settle();
  }

  ue::Summary phone() const { return run_.view().as<ue::Ue>(ue_).summary(); }

  /// The data keeps coming, so the UE asks again whenever a fault costs it a bearer.
  ue::Camp camp_on(std::size_t gnb, SessionSet data = {}) const {
    return {.gnb = bed_.gnbs[gnb].node,
            .tai = bed_.gnbs[gnb].config.tai,
            .data = data,
            .continuous = !options_.one_burst};
  }

  void bar(SessionSet sessions, bool barred) {
    for (std::size_t smf = 0; smf < bed_.smfs.size(); ++smf) {
      for (const std::uint8_t id : sessions& options_.sessions[smf]) {
        perform(bed_.smfs[smf].node, smf::BarActivation{bed_.ues[0].config.supi, id, barred});
      }
    }
  }

  Parsed<void> establish_sessions() {
    perform(ue_, camp_on(0));
    perform(ue_, ue::Register{});
    if (phone().registration != ue::RegistrationState::registered) {
      return ReadError{.code = ErrorCode::invalid_state,
                       .reason = "in the set-up, the UE did not register"};
    }
    for (std::size_t smf = 0; smf < bed_.smfs.size(); ++smf) {
      for (const std::uint8_t id : options_.sessions[smf]) {
        perform(ue_, ue::EstablishSession{id, bed_.smfs[smf].config.data_networks[0].dnn});
        if (phone().sessions.contains(id)) continue;
        return ReadError{
            .code = ErrorCode::invalid_state,
            .reason = "in the set-up, session " + std::to_string(id) + " was not established"};
      }
    }
    return {};
  }

  Parsed<void> suspend_with_active_sessions() {
    perform(old_gnb_, gnb::RequestRelease{.ue = ue_});
    // To be connected with no active session, the UE asks for one that is refused.
    const SessionSet pretext =
        options_.active.empty() ? SessionSet{*phone().sessions.begin()} : SessionSet();
    bar(pretext, true);
    perform(ue_, ue::SendData{options_.active | pretext});
    bar(pretext, false);
    perform(old_gnb_, gnb::Suspend{.ue = ue_});
    if (phone().connection == ue::ConnectionState::inactive &&
        active_sessions(run_.view(), bed_) == options_.active) {
      return {};
    }
    return ReadError{.code = ErrorCode::invalid_state,
                     .reason = "in the set-up, the UE was not suspended with " +
                               to_string(options_.active) + " active, but has " +
                               describe_sessions(run_.view(), bed_)};
  }

  void start_race() {
    bar(options_.refused, true);
    const Network& network = run_.view().network();
    const fsm::LinkId old_link = *network.find_link(old_gnb_, bed_.amfs[0].node);
    run_.set_delay(old_link, old_gnb_, network.link(old_link).delay + options_.delay);
    switch (options_.old_gnb) {
      case OldGnb::silent: run_.set_copies(old_link, old_gnb_, 0); break;
      case OldGnb::answers_twice: run_.set_copies(old_link, old_gnb_, 2); break;
      case OldGnb::drops: run_.fail_link(old_link, ue_pause); break;
      case OldGnb::requests_release:
        run_.command(old_gnb_, gnb::RequestRelease{.ue = ue_}, gnb_pause);
        break;
      default: break;
    }

    run_.command(ue_, camp_on(1, options_.wanted));
    const SessionSet wanted = options_.wanted | options_.wanted_later;
    if (!options_.wanted_later.empty()) {
      run_.command(ue_, ue::SendData{options_.wanted_later, !options_.one_burst}, ue_pause);
    }
    if (options_.moves_on) run_.command(ue_, camp_on(2, wanted), ue_pause);
    for (const SessionPath& path : session_paths(run_.view(), bed_)) {
      if (!options_.downlink_data || !wanted.contains(path.id) || !path.at_smf.ipv4) continue;
      run_.command_at_rest(network.link(path.at_smf.upf).other(path.smf),
                           upf::DownlinkData{*path.at_smf.ipv4});
    }
  }

  Simulation& run_;
  const Testbed& bed_;
  const ScenarioOptions& options_;
  NodeId ue_;
  NodeId old_gnb_;
};

}  // namespace

Parsed<Experiment> make_race(std::string_view name, const RaceStrategy& strategy,
                             ScenarioOptions options, const std::function<void(Testbed&)>& adjust) {
  if (Parsed<void> valid = complete_sessions(options); !valid) return valid.error();
  if (options.delay < fsm::Duration() || options.delay > max_delay) {
    return ReadError{.code = ErrorCode::invalid_argument,
                     .reason = "gNB1's delay must be between 0 and an hour"};
  }
  Testbed bed = make_network(strategy, options);
  if (adjust) adjust(bed);
  Parsed<Scenario> scenario = make_scenario(std::string(name), bed);
  if (!scenario) return scenario.error();

  // Cause #9 ends the registration, and with it the sessions (TS 24.501 §5.6.1.5).
  const bool starts_over =
      options.bad_integrity && bed.gnbs[0].config.tai == bed.gnbs[1].config.tai;
  const SessionSet owed =
      starts_over ? SessionSet() : (options.wanted | options.wanted_later) - options.refused;
  scenario->invariants.insert(scenario->invariants.begin(), wanted_active(bed, owed));
  if (options.bad_integrity) scenario->invariants.push_back(not_served_unproven(bed));
  scenario->set_up = [bed, options](Simulation& run) { return Script(run, bed, options).play(); };
  scenario->goal = [bed, owed, starts_over](const View& view) {
    const ue::Summary phone = view.as<ue::Ue>(bed.ues[0].node).summary();
    return !starts_over && phone.cell && phone.cell->gnb == bed.gnbs.back().node &&
           phone.connection == ue::ConnectionState::connected &&
           phone.registration == ue::RegistrationState::registered &&
           (owed - (phone.bearers & active_sessions(view, bed))).empty();
  };
  return Experiment{std::move(bed), *std::move(scenario)};
}

}  // namespace n1n2::sim::detail
