// Takes the SMF's moments, the calls, the commands and the timers to the procedures, and answers
// queries.
#include "sharing.h"

namespace n1n2::groups {
namespace sharing {

Status Records::load(reflect::Ref record) {
  const Status loaded = Tables::load(record);
  if (loaded && fsm::Contexts<SharingGroup>::holds(record)) {
    const auto& group = *static_cast<const SharingGroup*>(record.address());
    by_name.set(key_of(group.name), group.id);
  } else if (loaded && fsm::Contexts<SharedSession>::holds(record)) {
    const auto& session = *static_cast<const SharedSession*>(record.address());
    by_seid.set(session.seid, session.id);
  }
  return loaded;
}

namespace {

using smf::detail::Core;
using smf::detail::EstablishmentState;

constexpr const fsm::Procedure* all_procedures[] = {&group_procedure,  &member_procedure,
                                                    &pfcp_procedure,   &n9_procedure,
                                                    &change_procedure, &switch_procedure};

SharedStep shared_step(const Scope& scope, SharedSession& shared) {
  return {group_step(scope, shared.group), shared};
}

/// Each returns why it cannot be done, or null.
const char* obey(const Scope& scope, const PrepareSharedSession& command) {
  if (!is_group_id(command.group)) return "the group's ID has not the form of TS 29.571";
  const auto& networks = scope.core.config.data_networks;
  const auto network = std::ranges::find_if(networks, [&](const smf::DataNetwork& each) {
    return !each.emergency && each.dnn == command.dnn &&
           each.s_nssai.value_or(command.s_nssai) == command.s_nssai;
  });
  if (network == networks.end()) return "there is no such data network in this slice";
  if (network->n3_address || !smf::detail::allows(*network, command.type) ||
      !smf::detail::is_part_of(command.type, nas5gs::PduSessionType::ipv4v6)) {
    return "the data network shares no sessions of this type";
  }
  const Service service = {static_cast<std::uint8_t>(network - networks.begin()), command.s_nssai};
  SharingGroup* group = open_group(scope, command.group, 0);
  if (group == nullptr) return "another group has its key";
  const bool has_room = want_offer({scope, *group}, service) &&
                        group->preparations.push_back({service, command.type});
  return has_room ? nullptr : "the group has too many data networks, or preparations";
}

const char* obey(const Scope& scope, const ChangeSharedSession& command) {
  SharedSession* shared = scope.records.shared(command.shared_id);
  if (shared == nullptr || shared->closing) return "there is no such shared session";
  if (command.group_ambr && !is_rate(*command.group_ambr))
    return "a bit rate is 1 bit/s to 4 Tbit/s";
  const Terms old = shared->wanted;
  if (command.group_ambr) grant(shared_step(scope, *shared), *command.group_ambr);
  shared->wanted.gated = command.gated.value_or(old.gated);
  if (shared->wanted == old) return "it changes nothing";
  group_step(scope, shared->group).touch();
  return nullptr;
}

const char* obey(const Scope& scope, const ReleaseSharedSession& command) {
  SharedSession* shared = scope.records.shared(command.shared_id);
  if (shared == nullptr || shared->closing) return "there is no such shared session";
  close_shared(shared_step(scope, *shared), ClosingReason::host_requested);
  return nullptr;
}

template <class Command>
bool on_command(const Scope& scope, const fsm::Input& input) {
  const Command* command = input.as<Command>();
  if (command == nullptr) return false;
  if (const char* reason = obey(scope, *command)) scope.step.refuse({}, input, reason);
  return true;
}

bool concerns_others(const smf::QosChange& change) {
  return change.session_ambr || !change.flows.empty() || !change.deleted_flows.empty();
}

bool is_at(const SharedSession& shared, fsm::LinkId upf) {
  return shared.upf == upf || (shared.anchor && shared.anchor->upf == upf);
}

SharingMember view_of(const Records& records, const Core& core, const SharingSession& member) {
  const Session& session = *core.sessions.find(member.id);
  return {session.supi, core.pool.get(session.five_gs)->pdu_session_id, tag_of(core, member),
          filter_precedence(*records.shared(member.shared_id), member)};
}

Opt<AnchorView> anchor_of(const SharedSession& shared) {
  if (!shared.anchor) return {};
  AnchorView view = {.upf = shared.anchor->upf, .up_seid = shared.anchor->up_seid};
  if (shares_uplink(shared)) view.uplink = shared.anchor->uplink;
  if (shares_downlink(shared)) view.downlink = shared.anchor->downlink;
  return view;
}

/// Runs `fire` for each context of a table that is due.
template <class Context, class Fire>
void fire_timers(const Scope& scope, fsm::Timer Context::* timer, const Fire& fire) {
  for (std::size_t handled = 0; handled < fsm::max_contexts_per_tick; ++handled) {
    Context* context = scope.records.table<Context>().due(scope.step.now);
    if (context == nullptr) return;
    (context->*timer).fire(scope.step.now);
    fire(*context);
    scope.records.schedule(*context);
  }
}

void on_tick(const Scope& scope) {
  const SharingTimeout timeout;
  fire_timers(scope, &SharingGroup::timer,
              [&](SharingGroup& group) { tell_group({scope, group}, fsm::trigger(timeout)); });
  fire_timers(scope, &SharedSession::timer, [&](SharedSession& shared) {
    tell_change(shared_step(scope, shared), fsm::trigger(timeout));
    group_step(scope, shared.group).touch();
  });
  fire_timers(scope, &SharingSession::lead, [&](SharingSession& member) {
    member.lead.stop();
    group_step(scope, member.group).touch();
  });
}

bool on_reply(const Scope& scope, const fsm::ReplyReceived& reply) {
  const std::uint32_t id = context_in(reply.token);
  SharingGroup* group = scope.records.table<SharingGroup>().find(id);
  if (group != nullptr && reply.token == make_token(group_tag, id, group->calls_made)) {
    const bool asks_udm = group->state == GroupState::fetching_subscription;
    if (reply.peer == (asks_udm ? scope.core.config.udm : group->pcf))
      tell_group({scope, *group}, reply.response);
    return true;
  }
  SharedSession* shared = scope.records.shared(id);
  if (shared != nullptr && reply.token == make_token(shared_tag, id, shared->version)) {
    SharedStep own = shared_step(scope, *shared);
    own.amf = reply.peer;
    if (has(scope.pool().get(shared->amfs), reply.peer)) tell_change(own, reply.response);
    own.touch();
    return true;
  }
  const Session* session = scope.core.sessions.find(reply.token >> smf::detail::call_number_bits);
  if (session != nullptr && session->establishment == EstablishmentState::delivering_accept &&
      session->call.token == reply.token && session->call.peer == reply.peer &&
      reply.response.as<services::NoContent>() != nullptr) {
    tell_member(scope, session->id, reply.response);
  }
  return false;
}

class SharedSessions final : public fsm::FeatureOf<Records>, public smf::detail::Extension {
 public:
  explicit SharedSessions(const SmfConfig& config) : config_(config) {}

  bool on_input(fsm::Step& step, const fsm::Input& input) override {
    const Scope scope = scope_of(step);
    if (const auto* call = input.as<fsm::CallReceived>()) return on_call(scope, *call);
    if (const auto* reply = input.as<fsm::ReplyReceived>()) return on_reply(scope, *reply);
    if (input.as<fsm::Tick>() != nullptr) on_tick(scope);
    if (const auto* command = input.as<smf::ModifySession>()) {
      const Session* session = core().find(command->supi, command->pdu_session_id);
      if (session == nullptr || !is_sharing(*session) || !concerns_others(command->change))
        return false;
      step.refuse({.supi = command->supi}, input, "its flow and its AMBR are a shared session's");
      return true;
    }
    return on_command<PrepareSharedSession>(scope, input) ||
           on_command<ChangeSharedSession>(scope, input) ||
           on_command<ReleaseSharedSession>(scope, input);
  }

  bool on_send(fsm::Step& step, const fsm::Output& output) override {
    if (const auto* reply = output.as<fsm::SendReply>()) return gather(scope_of(step), *reply);
    const auto* call = output.as<fsm::SendCall>();
    const SharingSession* member =
        call != nullptr ? state().member(call->token >> smf::detail::call_number_bits) : nullptr;
    if (member == nullptr) return false;
    if (call->request.as<services::GetSessionManagementData>() != nullptr) return true;
    const auto* transfer = call->request.as<services::N1N2MessageTransfer>();
    const SessionStep own = scope_of(step).session(member->id);
    // The first transfer is made on the way to `delivering_accept`.
    const EstablishmentState phase = own.session.establishment;
    if (transfer == nullptr || member->shared_id == 0 || call->token != own.session.call.token ||
        call->peer != own.five_gs().origin.caller.peer ||
        (phase != EstablishmentState::creating_user_plane &&
         phase != EstablishmentState::delivering_accept)) {
      return false;
    }
    TransferToMember wrapped = {*transfer, state_of(*state().shared(member->shared_id))};
    if (member->assumed) wrapped.downlink = own.plane().an_tunnel;
    wrapped.tag = tag_of(core(), *member);
    step.emit(fsm::SendCall{call->peer, call->token, wrapped});
    return true;
  }

  void on_done(fsm::Step& step) override { run_turns(scope_of(step)); }

  std::span<const fsm::Procedure* const> procedures() const override { return all_procedures; }
  std::unique_ptr<Feature> make_like() const override {
    return std::make_unique<SharedSessions>(config_);
  }
  Status check() const override { return check_consistency(state(), core()); }

  Status load(reflect::Ref record) override {
    const Status loaded = FeatureOf::load(record);
    if (!loaded || !fsm::Contexts<SharedSession>::holds(record)) return loaded;
    const smf::detail::UeAddress address = {
        .ipv6_prefix = static_cast<const SharedSession*>(record.address())->prefix};
    if (core().addresses.is_in_use(address))
      return Error(ErrorCode::invalid_argument, "the shared session's address is in use");
    core().addresses.take(address);
    return {};
  }

  // The SMF has ended all its sessions, and has each UPF delete what it holds.
  void distrust(fsm::Step& /*step*/, const fsm::Leap& leap) override {
    SharingNode node = state().table<SharingNode>().create(0);
    leap.advance(node.last_group);
    leap.advance(node.last_shared_id);
    leap.advance(node.last_report);
    for (const SharedId id : state().table<SharedSession>().ids())
      core().addresses.give_back({.ipv6_prefix = state().shared(id)->prefix});
    clear();
    state().table<SharingNode>().create(0) = node;
  }

  Status save_ue(const Supi& supi, const Visit& /*visit*/) const override {
    for (std::uint8_t id = 1; id <= max_pdu_session_id; ++id) {
      const Session* session = core().find(supi, id);
      if (session == nullptr || state().member(session->id) == nullptr) continue;
      return Error(ErrorCode::unsupported,
                   "a member of a shared session is saved only with the whole SMF");
    }
    return {};
  }

 private:
  static constexpr std::uint8_t max_pdu_session_id = 15;

  Core& core() const { return smf::detail::core_of(machine()); }
  Scope scope_of(fsm::Step& step) { return {step, core(), config_, state()}; }

  bool is_sharing(const Session& session) const {
    const SharingSession* member = state().member(session.id);
    return member != nullptr && member->shared_id != 0;
  }

  bool on_call(const Scope& scope, const fsm::CallReceived& call) {
    if (const auto* create = call.request.as<CreateMemberContext>()) {
      arriving_ = create;
      smf::detail::on_create(scope.step, scope.core, {call.peer, call.token}, create->create);
      arriving_ = nullptr;
    } else if (const auto* request = call.request.as<SwitchGroupPaths>()) {
      on_switch(scope, call, *request);
    } else if (const auto* notice = call.request.as<GroupChanged>()) {
      on_notice(scope, call, *notice);
    } else if (const auto* policy = call.request.as<GroupPolicyChanged>()) {
      on_notice(scope, call, *policy);
    } else {
      if (call.request.as<services::UpdateSmContexts>() != nullptr) note_lone_update(scope, call);
      return false;
    }
    return true;
  }

  void on_request(const SessionStep& session,
                  const nas5gs::PduSessionEstablishmentRequest& /*request*/) override {
    if (arriving_ != nullptr) enrol(scope_of(session.step), session, *arriving_);
  }

  bool carries(const SessionStep& session, AnyValue request) override {
    return tell_member(scope_of(session.step), session.session.id, request);
  }

  // Only an address that the host's policy has chosen can be one that the UE was provisioned with.
  void amend_accept(const SessionStep& session,
                    nas5gs::PduSessionEstablishmentAccept& accept) override {
    if (!is_sharing(session.session)) return;
    const SharingSession& member = *state().member(session.session.id);
    if (!member.takes_trimmed_accept || !has(config_.trimmed_classes, member.device_class)) return;
    accept.s_nssai.reset();
    if (core().config.delegated.session && session.session.type == nas5gs::PduSessionType::ipv4)
      accept.pdu_address.reset();
  }

  void on_updated(const SessionStep& session, const smf::detail::Updated& signal) override {
    tell_member(scope_of(session.step), session.session.id, fsm::trigger(signal));
  }

  bool on_qos_notice(const SessionStep& session, std::uint8_t qfi, bool fulfilled) override {
    return qfi == shared_qfi && is_sharing(session.session) &&
           note_qos_notice(scope_of(session.step), *state().member(session.session.id), fulfilled);
  }

  void amend_proposal(const SessionStep& session,
                      const nas5gs::PduSessionModificationRequest& request,
                      smf::ModificationDecision& proposal) override {
    if (is_sharing(session.session) &&
        (request.requested_qos_flow_descriptions || concerns_others(proposal.change))) {
      proposal = {.rejection = smf::Rejection{nas5gs::SmCause::request_rejected_unspecified}};
    }
  }

  bool on_ue_answer(const SessionStep& session, const Opt<nas5gs::SmCause>& cause) override {
    const SharingSession* member = state().member(session.session.id);
    if (member == nullptr || !member->commanded) return false;
    take_ue_answer(session, cause);
    return true;
  }

  void on_release(const SessionStep& session) override {
    const SharingSession* member = state().member(session.session.id);
    if (member == nullptr) return;
    const Scope scope = scope_of(session.step);
    group_step(scope, member->group).touch();
    tell_member(scope, member->id, fsm::trigger(MemberReleasing{}));
  }

  bool on_own_outcome(fsm::Step& step, std::uint64_t seid, AnyValue outcome) override {
    SharedSession* shared = state().shared(state().by_seid.get(seid));
    if (shared == nullptr) return false;
    const SharedStep scope = shared_step(scope_of(step), *shared);
    scope.touch();
    tell_shared(scope, outcome);
    return true;
  }

  bool on_own_report(fsm::Step& step, const fsm::detail::PfcpArrival& arrival,
                     const pfcp::SessionReportRequest& request) override {
    SharedSession* shared = state().shared(state().by_seid.get(request.seid));
    if (shared == nullptr || !is_at(*shared, arrival.link)) return false;
    on_report(shared_step(scope_of(step), *shared), arrival, request);
    return true;
  }

  void on_upf_lost(fsm::Step& step, fsm::LinkId link) override {
    for (const SharedId id : state().table<SharedSession>().ids()) {
      SharedSession& shared = *state().shared(id);
      if (shared.upf == link) {
        tell_shared(shared_step(scope_of(step), shared), fsm::trigger(SharedUpfLost{}));
      } else if (is_at(shared, link)) {
        tell_shared(shared_step(scope_of(step), shared), fsm::trigger(AnchorLost{}));
      }
    }
  }

  const SmfConfig config_;
  /// The call whose session is being made.
  const CreateMemberContext* arriving_ = nullptr;
};

Status check(const SmfConfig& config) {
  constexpr std::uint16_t first_vendor_ie = 32768;
  constexpr std::uint16_t enterprise_of_3gpp = 10415;
  constexpr fsm::Duration zero{};
  const auto invalid = [](const char* member, const char* reason) {
    return Error(ErrorCode::invalid_argument, reason).inside(member);
  };
  // TS 29.244 §8.1.1.
  if (config.carriers.pfcp_ie < first_vendor_ie ||
      config.carriers.enterprise == enterprise_of_3gpp ||
      config.carriers.enterprise == UINT16_MAX) {
    return invalid("carriers", "pfcp_ie is 32768 or more, and enterprise neither 10415 nor 65535");
  }
  if (!is_rate({config.default_group_rate, config.default_group_rate}))
    return invalid("default_group_rate", "must be 1 bit/s to 4 Tbit/s");
  if (config.repeat.timeout <= zero) return invalid("repeat", "needs a timeout");
  if (config.amf_timeout <= zero) return invalid("amf_timeout", "must be positive");
  if (config.patience <= zero) return invalid("patience", "must be positive");
  for (const IntermediateUpf& upf : config.intermediate_upfs) {
    if (upf.link == upf.anchor ||
        std::ranges::count(config.intermediate_upfs, upf.anchor, &IntermediateUpf::anchor) != 1)
      return invalid("intermediate_upfs", "an anchor has one, which is another UPF");
    if (!config.all_upfs && !(has(config.upfs, upf.link) && has(config.upfs, upf.anchor)))
      return invalid("intermediate_upfs", "each, and its anchor, must be among `upfs`");
  }
  return fsm::check_bounds(reflect::ref(config));
}

}  // namespace
}  // namespace sharing

Status attach(smf::Smf& smf, const SmfConfig& config) {
  if (Status sound = sharing::check(config); !sound) return sound;
  if (smf::detail::core_of(smf).config.shard.count != 1)
    return Error(ErrorCode::unsupported, "an SMF that shares sessions has one shard");
  if (fsm::find_feature<sharing::SharedSessions>(smf) != nullptr)
    return Error(ErrorCode::invalid_state, "the SMF has this feature already");
  smf.add_feature(std::make_unique<sharing::SharedSessions>(config));
  return {};
}

std::vector<SharedSessionView> shared_sessions(const smf::Smf& smf) {
  const auto* feature = fsm::find_feature<sharing::SharedSessions>(smf);
  if (feature == nullptr) return {};
  const sharing::Records& records = feature->state();
  const smf::detail::Core& core = smf::detail::core_of(smf);
  std::vector<SharedSessionView> infos;
  for (const SharedId id : records.table<sharing::SharedSession>().ids()) {
    const sharing::SharedSession& shared = *records.shared(id);
    SharedSessionView& info = infos.emplace_back(
        SharedSessionView{.group = records.table<sharing::SharingGroup>().find(shared.group)->name,
                          .state = state_of(shared),
                          .gated = shared.installed.gated,
                          .prepared = shared.prepared,
                          .upf = shared.upf,
                          .up_seid = shared.up_seid,
                          .uplink = shared.uplink,
                          .busy = shared.pfcp != sharing::PfcpState::open || is_changing(shared),
                          .anchor = sharing::anchor_of(shared)});
    for (const services::SmContextRef member : records.pool.get(shared.members))
      info.members.push_back(sharing::view_of(records, core, *records.member(member)));
  }
  return infos;
}

Opt<SharingMember> sharing_member(const smf::Smf& smf, const Supi& supi,
                                  std::uint8_t pdu_session_id) {
  const auto* feature = fsm::find_feature<sharing::SharedSessions>(smf);
  const smf::detail::Core& core = smf::detail::core_of(smf);
  const smf::detail::Session* session = core.find(supi, pdu_session_id);
  if (feature == nullptr || session == nullptr) return {};
  const sharing::SharingSession* member = feature->state().member(session->id);
  if (member == nullptr || member->shared_id == 0) return {};
  return sharing::view_of(feature->state(), core, *member);
}

SharingCounts counts(const smf::Smf& smf) {
  SharingCounts held = {.pfcp_sessions = smf.counts().user_planes};
  const auto* feature = fsm::find_feature<sharing::SharedSessions>(smf);
  if (feature == nullptr) return held;
  const sharing::Records& records = feature->state();
  held.groups = records.table<sharing::SharingGroup>().size();
  held.members = records.table<sharing::SharingSession>().size();
  held.switches = records.table<sharing::GroupSwitch>().size();
  held.pool_bytes = records.pool.bytes_in_use();
  for (const SharedId id : records.table<sharing::SharedSession>().ids()) {
    ++held.shared_sessions;
    const sharing::SharedSession& shared = *records.shared(id);
    held.pfcp_sessions = held.pfcp_sessions + (shared.anchor ? 2 : 1) - shared.members.size;
  }
  return held;
}

}  // namespace n1n2::groups
