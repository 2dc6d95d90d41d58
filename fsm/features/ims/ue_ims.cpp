// Turns what a UE hears into the inputs of <n1n2/ims.h>.
//
// A NAS message counts only once the UE has taken it, which its event shows. So the messages of one
// input are noted as they pass, and each is read when its event comes.
#include <algorithm>
#include <vector>

#include <n1n2/fsm/feature.h>
#include <n1n2/fsm/user_plane.h>
#include <n1n2/nas5gs.h>
#include <n1n2/ue_ims.h>

#include "upkeep.h"

namespace n1n2::ue_ims {
namespace {

using namespace detail;
using enum Phase;

struct Scope {
  template <MemberOf<fsm::Input> T>
  Phase tell(const T& input) const {
    fsm::Outbox outbox;
    ims::handle(config, state, step.now, input, outbox);
    for (const fsm::Output& output : outbox) step.emit(output);
    return state.sessions.empty() ? without_session : with_session;
  }

  fsm::Step& step;
  const ims::Config& config;
  ims::State& state;
  /// The NAS messages of this input whose events have yet to come, oldest first.
  std::vector<AnyValue>& heard;
};

void note_voice_support(Scope& scope, const ue::Registered& registered);
Phase open(Scope& scope, const ue::SessionEstablished& established);
void read_packet(Scope& scope, const user_plane::SendPacket& delivered);
void change(Scope& scope, const ue::SessionModified& modified);
void skip_command(Scope& scope, const ue::ModificationFailed& failed);
template <class Command>
void obey(Scope& scope, const Command& command);
Phase expire(Scope& scope, const fsm::Tick& tick);
Phase close(Scope& scope, const ue::SessionEnded& ended);

constexpr fsm::States always = {without_session, with_session};

constexpr fsm::Row rows[] = {
    fsm::row<note_voice_support>(always),     fsm::row<open>(always, always),
    fsm::row<read_packet>({with_session}),    fsm::row<change>({with_session}),
    fsm::row<skip_command>({with_session}),   fsm::row<obey<ims::SetConditions>>(always),
    fsm::row<obey<ims::ApplyPolicy>>(always), fsm::row<obey<ims::RegisterAnswered>>(always),
    fsm::row<expire>(always, always),         fsm::row<close>({with_session}, always),
};

constexpr fsm::Procedure addresses =
    fsm::procedure<Phase>("IMS addresses", "TS 23.501 §5.6.4.3, TS 24.229 §5.1.1", rows);
constexpr const fsm::Procedure* all_procedures[] = {&addresses, &session_upkeep};

/// Takes the oldest message of this type that concerns the session, or null.
template <class Message>
const Message* take_heard(Scope& scope, std::uint8_t session) {
  const auto found = std::ranges::find_if(scope.heard, [&](AnyValue each) {
    return each.as<Message>() != nullptr && each.as<Message>()->pdu_session_id == session;
  });
  if (found == scope.heard.end()) return nullptr;
  const Message* message = found->template as<Message>();
  scope.heard.erase(found);
  return message;
}

struct Options {
  TransportAddress p_cscf{};
  Opt<std::uint16_t> lifetime_seconds{};
  Bytes policy{};
};

// P-CSCFs come in the order of their priority (TS 24.008 §10.5.6.3).
Options read_options(const Scope& scope, const Opt<Encoded<nas5gs::DownlinkPco>>& encoded) {
  if (!encoded) return {};
  const auto decoded = decode(*encoded, scope.step.arena);
  if (!decoded) return {};
  Options options = {.policy = find_block(*decoded, scope.config.carriers).value_or({})};
  for (const nas5gs::DownlinkPcoItem& item : decoded->items) {
    if (const auto* ipv4 = item.as_p_cscf_ipv4_address(); ipv4 != nullptr && !options.p_cscf.ipv4)
      options.p_cscf.ipv4 = *ipv4;
    if (const auto* ipv6 = item.as_p_cscf_ipv6_address(); ipv6 != nullptr && !options.p_cscf.ipv6)
      options.p_cscf.ipv6 = *ipv6;
    if (const auto* seconds = item.as_address_lifetime_seconds())
      options.lifetime_seconds = *seconds;
  }
  return options;
}

bool creates_signalling_flow(const nas5gs::PduSessionModificationCommand& command, Arena& arena) {
  constexpr std::uint8_t ims_signalling = 5;  // TS 23.501 Table 5.7.4-1.
  if (!command.authorized_qos_flow_descriptions) return false;
  const auto flows = decode(*command.authorized_qos_flow_descriptions, arena);
  if (!flows) return false;
  for (const nas5gs::QosFlowDescription& flow : flows->descriptions) {
    for (const nas5gs::QosFlowParameter& parameter : flow.parameters) {
      const auto* five_qi = parameter.as_five_qi();
      if (flow.operation == nas5gs::QosFlowOperation::create && five_qi != nullptr &&
          *five_qi == ims_signalling) {
        return true;
      }
    }
  }
  return false;
}

void note_voice_support(Scope& scope, const ue::Registered& /*registered*/) {
  for (const AnyValue message : scope.heard) {
    const auto* accept = message.as<nas5gs::RegistrationAccept>();
    if (accept == nullptr) continue;
    const auto& support = accept->network_feature_support;
    scope.tell(ims::VoiceSupport{support && support->ims_vops_3gpp});
  }
}

Phase open(Scope& scope, const ue::SessionEstablished& established) {
  const ue::Session& session = established.session;
  const auto* accept = take_heard<nas5gs::PduSessionEstablishmentAccept>(scope, session.id);
  if (accept == nullptr || session.dnn != scope.config.dnn)
    return scope.tell(ims::SessionClosed{session.id});
  const Options options = read_options(scope, accept->extended_protocol_configuration_options);
  const nas5gs::PduAddress address = accept->pdu_address.value_or({});
  return scope.tell(ims::SessionOpened{session.id, session.slice, address.ipv4,
                                       address.ipv6_interface_id, options.p_cscf, options.policy});
}

void read_packet(Scope& scope, const user_plane::SendPacket& delivered) {
  if (!packets::is_advertisement(delivered.packet)) return;
  const auto advertisement = packets::read_advertisement(delivered.packet, scope.step.arena);
  if (!advertisement) return scope.step.discard({}, advertisement.error().reason());
  scope.tell(ims::AdvertisementReceived{delivered.session.value_or(0), *advertisement});
}

void change(Scope& scope, const ue::SessionModified& modified) {
  const std::uint8_t id = modified.session.id;
  const auto* command = take_heard<nas5gs::PduSessionModificationCommand>(scope, id);
  if (command == nullptr) return;
  const Options options = read_options(scope, command->extended_protocol_configuration_options);
  scope.tell(
      ims::SessionChanged{.id = id,
                          .p_cscf = options.p_cscf,
                          .signalling_qos = creates_signalling_flow(*command, scope.step.arena),
                          .policy = options.policy,
                          .retiring = command->cause == nas5gs::SmCause::reactivation_requested,
                          .lifetime_seconds = options.lifetime_seconds});
}

void skip_command(Scope& scope, const ue::ModificationFailed& failed) {
  if (failed.rejected_by_ue) take_heard<nas5gs::PduSessionModificationCommand>(scope, failed.id);
}

template <class Command>
void obey(Scope& scope, const Command& command) {
  scope.tell(command);
}

Phase expire(Scope& scope, const fsm::Tick& tick) { return scope.tell(tick); }

Phase close(Scope& scope, const ue::SessionEnded& ended) {
  return scope.tell(ims::SessionClosed{ended.id});
}

class Feature final : public fsm::FeatureOf<fsm::Tables<ImsContext>> {
 public:
  explicit Feature(const ims::Config& config) : config_(config) {}

  ims::Steering steering() const {
    const ImsContext* context = state().table<ImsContext>().find(0);
    return ims::steering_of(config_, context != nullptr ? context->state : ims::State());
  }

  bool on_input(fsm::Step& step, const fsm::Input& input) override {
    heard_.clear();
    const bool taken = run(step, input);
    if (input.as<fsm::Tick>() != nullptr) {
      keep_up(step, UpkeepExpiry{}, [&](Upkeep& each) { return each.timer.fire(step.now); });
    }
    return taken;
  }
  void on_output(fsm::Step& step, const fsm::Output& output) override {
    run(step, output);
    if (const auto* established = output.as<ue::SessionEstablished>()) {
      keep_up(step, *established,
              [&](Upkeep& each) { return each.request.id == established->session.id; });
    } else if (const auto* end = output.as<ue::SessionEnded>()) {
      // After cause #39 the UE asks again by itself.
      if (std::ranges::count(phone().sessions(), end->id, &ue::Session::id) != 0) return;
      keep_up(step, *end, [&](Upkeep& each) { return each.request.id == end->id; });
    } else if (const auto* delivered = output.as<user_plane::SendPacket>();
               delivered != nullptr && packets::is_advertisement(delivered->packet)) {
      keep_up(step, PrefixKnown{}, [&](Upkeep& each) { return has_prefix(each.request.id); });
    }
  }

  AnyValue on_message(const fsm::Passage& passage, AnyValue message, Arena& arena) override {
    if (passage.heading == fsm::Passage::Heading::in) heard_.push_back(message);
    const auto* request = message.as<nas5gs::PduSessionEstablishmentRequest>();
    if (passage.heading == fsm::Passage::Heading::in || request == nullptr) return message;
    for (const ue::Session& session : phone().sessions()) {
      if (session.id != request->pdu_session_id || session.dnn != config_.dnn) continue;
      note_request(session);
      return fsm::trigger(arena.keep(for_ims(*request, arena)));
    }
    return message;
  }

  std::span<const fsm::Procedure* const> procedures() const override { return all_procedures; }
  std::unique_ptr<fsm::Feature> make_like() const override {
    return std::make_unique<Feature>(config_);
  }

  Status check() const override {
    return fsm::check_each(state().table<ImsContext>(), [](const ImsContext& context) {
      const bool fits =
          context.id == 0 && context.state.sessions.empty() == (context.phase == without_session);
      const Status own = fsm::require("ImsContext", {{fits, "its id or its phase is wrong"}});
      return own ? ims::check(context.state) : own;
    });
  }

  // A stale snapshot's Call-IDs may have gone on to higher CSeqs, and others may have been used.
  void distrust(fsm::Step& /*step*/, const fsm::Leap& leap) override {
    ImsContext& context = state().table<ImsContext>().create(0);
    ims::State fresh = {.conditions = context.state.conditions,
                        .last_registration = context.state.last_registration};
    leap.advance(fresh.last_registration);
    context = {.state = fresh};
    state().schedule(context);
  }

  Status save_ue(const Supi& /*supi*/, const Visit& visit) const override {
    save(visit);
    return {};
  }

 private:
  const ue::Ue& phone() const { return static_cast<const ue::Ue&>(machine()); }

  bool run(fsm::Step& step, AnyValue trigger) {
    if (!addresses.may_take(with_session, trigger)) return false;
    ImsContext& context = state().table<ImsContext>().create(0);
    Scope scope = {step, config_, context.state, heard_};
    const bool taken = fsm::dispatch(addresses, context.phase, scope, trigger);
    state().schedule(context);
    return taken;
  }

  template <class Trigger, class Predicate>
  void keep_up(fsm::Step& step, const Trigger& trigger, const Predicate& concerns) {
    ImsContext* context = state().table<ImsContext>().find(0);
    if (context == nullptr) return;
    std::vector<fsm::Input> commands;
    for (std::size_t i = context->upkeep.size(); i-- > 0;) {
      UpkeepStep scope = {step, context->upkeep[i], commands};
      if (concerns(scope.session))
        fsm::dispatch(session_upkeep, scope.session.state, scope, fsm::trigger(trigger));
      if (scope.session.state == UpkeepState::ended) context->upkeep.erase(i);
    }
    state().schedule(*context);
    for (const fsm::Input& command : commands) run_role(step, command);
  }

  void note_request(const ue::Session& session) {
    ImsContext& context = state().table<ImsContext>().create(0);
    Upkeep fresh = {.request = {.id = session.id,
                                .dnn = session.dnn,
                                .slice = session.slice,
                                .type = session.type,
                                .ssc_mode = session.ssc_mode}};
    for (std::size_t i = context.upkeep.size(); i-- > 0;) {
      if (context.upkeep[i].request.id != session.id) continue;
      fresh.retries = context.upkeep[i].retries;
      context.upkeep.erase(i);
    }
    // One past the limit has no upkeep, and `ims` does not take it either.
    (void)context.upkeep.push_back(fresh);
    state().schedule(context);
  }

  bool has_prefix(std::uint8_t session) const {
    return std::ranges::any_of(steering().addresses, [&](const ims::Address& each) {
      return each.session == session && each.address.ipv6;
    });
  }

  // TS 24.501 §6.4.1.2, TS 24.229 Annex U.2.2.1.
  nas5gs::PduSessionEstablishmentRequest for_ims(nas5gs::PduSessionEstablishmentRequest request,
                                                 Arena& arena) const {
    using nas5gs::PduSessionType;
    const PduSessionType type = request.pdu_session_type.value_or(PduSessionType::ipv4v6);
    auto& encoded = request.extended_protocol_configuration_options;
    nas5gs::UplinkPco options;
    if (encoded) {
      if (const auto decoded = decode(*encoded, arena)) options = *decoded;
    }
    if (type == PduSessionType::ipv4 || type == PduSessionType::ipv4v6)
      options.items.append(arena, nas5gs::UplinkPcoItem::p_cscf_ipv4_address_request());
    if (type == PduSessionType::ipv6 || type == PduSessionType::ipv4v6) {
      options.items.append(arena, nas5gs::UplinkPcoItem::p_cscf_ipv6_address_request());
      if (config_.multi_homing) {
        if (!request.sm_capability) request.sm_capability.emplace();
        request.sm_capability->mh6_pdu = true;
      }
    }
    if (!options.items.empty()) encoded = arena.keep(options);
    return request;
  }

  const ims::Config config_;
  /// They borrow from the step, so they mean nothing after it.
  std::vector<AnyValue> heard_;
};

}  // namespace

Status attach(ue::Ue& phone, const ims::Config& config) {
  if (Status valid = check(config); !valid) return valid;
  if (fsm::find_feature<Feature>(phone) != nullptr)
    return Error(ErrorCode::invalid_state, "the UE has this feature already");
  ims::Config own = config;
  if (own.dnn.empty()) own.dnn = *Dnn::parse("ims");
  phone.add_feature(std::make_unique<Feature>(own));
  return {};
}

ims::Steering steering_of(const ue::Ue& phone) {
  const Feature* feature = fsm::find_feature<Feature>(phone);
  return feature != nullptr ? feature->steering() : ims::Steering();
}

}  // namespace n1n2::ue_ims
