// The way of each input, message and call to the AMF's part in groups, and its queries.
#include "amf.h"

#include <n1n2/groups/nas.h>

namespace n1n2::groups {
namespace detail {
namespace {

template <class... Events>
Opt<Supi> supi_in(const fsm::Output& output) {
  Opt<Supi> supi;
  ((output.as<Events>() != nullptr ? void(supi = output.as<Events>()->supi) : void()), ...);
  return supi;
}

}  // namespace

bool AmfGroups::on_input(fsm::Step& step, const fsm::Input& input) {
  if (const auto* call = input.as<fsm::CallReceived>()) return take_call(step, *call);
  if (const auto* reply = input.as<fsm::ReplyReceived>()) return take_reply(step, *reply);
  if (const auto* command = input.as<ExportGroup>())
    return export_group(step, input, *command), true;
  if (const auto* command = input.as<ImportGroup>())
    return import_group(step, input, *command), true;
  if (input.as<fsm::Tick>() != nullptr) fire_timers(step);
  return false;
}

bool AmfGroups::take_call(fsm::Step& step, const fsm::CallReceived& call) {
  if (const auto* accept = call.request.as<TransferToMember>()) {
    relay_accept(step, call, *accept);
  } else if (const auto* modification = call.request.as<ModifySharedSession>()) {
    modify(step, call, *modification);
  } else if (const auto* change = call.request.as<GroupChanged>()) {
    take_news(step, call, *change);
  } else if (const auto* policy = call.request.as<GroupPolicyChanged>()) {
    take_news(step, call, *policy);
  } else {
    return false;
  }
  return true;
}

bool AmfGroups::take_reply(fsm::Step& step, const fsm::ReplyReceived& reply) {
  const bool is_from_udm = reply.peer == amf().config.udm;
  if (ServedGroup* served = group(reply.token)) {
    const bool wants_policy = served->state == FetchState::fetching_policy;
    if (wants_policy ? reply.peer == pcf_of(*served) : is_from_udm)
      drive(step, *served, reply.response);
  } else if (const auto* switched = reply.response.as<GroupPathsSwitched>()) {
    take_switched(step, reply, *switched);
  } else if (const auto* membership = reply.response.as<Membership>(); membership && is_from_udm) {
    take_membership(step, reply, *membership);
  } else if (const auto* data = reply.response.as<services::AccessAndMobilityData>();
             data != nullptr && is_from_udm) {
    give_data(step, reply.token, *data);
  } else {
    return false;
  }
  return true;
}

void AmfGroups::fire_timers(fsm::Step& step) {
  const Expiry expiry;
  for (std::size_t served = 0; served < fsm::max_contexts_per_tick; ++served) {
    if (ServedGroup* due = state().table<ServedGroup>().due(step.now)) {
      due->guard.fire(step.now);
      drive(step, *due, fsm::trigger(expiry));
    } else if (auto* modification = state().table<GroupModification>().due(step.now)) {
      modification->guard.fire(step.now);
      drive(step, *modification, fsm::trigger(expiry));
    } else if (const GroupSwitch* kept = state().table<GroupSwitch>().due(step.now)) {
      state().table<GroupSwitch>().erase(kept->id);
    } else {
      return;
    }
  }
}

AnyValue AmfGroups::on_message(const fsm::Passage& passage, AnyValue message, Arena& arena) {
  if (!passage.link) return on_nas(passage, message, arena);
  if (!includes(config.gnbs, *passage.link)) return message;
  if (passage.heading == fsm::Passage::Heading::out) return on_ngap_out(passage, message, arena);
  if (const auto* unusual = message.as<ngap::PrivateMessage>()) {
    notes_.private_message = unusual;
    notes_.private_link = *passage.link;
  }
  note_answer(*passage.link, message.as<ngap::InitialContextSetupResponse>(), arena);
  note_answer(*passage.link, message.as<ngap::PduSessionResourceSetupResponse>(), arena);
  return message;
}

AnyValue AmfGroups::on_nas(const fsm::Passage& passage, AnyValue message, Arena& arena) {
  const auto* accept = message.as<nas5gs::RegistrationAccept>();
  const auto* transport = message.as<nas5gs::UlNasTransport>();
  ServedMember* known = accept != nullptr || transport != nullptr ? member(passage.supi) : nullptr;
  if (known == nullptr) return message;
  const Profile& profile = group(known->group)->profile;
  const auto key = group_nas::membership.with_id(config.carriers.nas_iei);
  if (accept != nullptr) {
    // Only a UE that has sent the IE gets it.
    const core::Ue* ue = amf().by_supi.get(known->id);
    if (passage.heading == fsm::Passage::Heading::in || ue == nullptr || !ue->registering)
      return message;
    const auto request = decode<nas5gs::RegistrationRequest>(
        amf().pool.get(amf().pool.get(ue->registering)->request), arena);
    if (!request || ie_of(*request, key, arena) == nullptr) return message;
    return with_ie(*accept, key, {false, profile.device_class, profile.name, profile.application},
                   arena);
  }
  const std::uint8_t id = transport->pdu_session_id.value_or(0);
  if (transport->request_type != nas5gs::RequestType::initial_request ||
      id > core::max_pdu_session_id)
    return message;
  const auto* said = ie_of(*transport, key, arena);
  known->trimmed.erase(id);
  if (said != nullptr && said->takes_trimmed_accept) known->trimmed.insert(id);
  nas5gs::UlNasTransport implied = *transport;
  if (!implied.dnn) implied.dnn = profile.dnn;
  if (!implied.s_nssai && profile.s_nssai) implied.s_nssai = nas5gs::to_s_nssai(*profile.s_nssai);
  return fsm::trigger(arena.keep(implied));
}

AnyValue AmfGroups::on_ngap_out(const fsm::Passage& passage, AnyValue message, Arena& arena) {
  ServedMember* known = member(passage.supi);
  const auto bind_in = [&](const auto* request, bool may_be_first = false) {
    if (request == nullptr || known == nullptr) return;
    wire::Binding binding = binding_of(*known, arena);
    if (may_be_first) binding.context.members = members_to_name(*known, *passage.link, arena);
    message = with_ie(*request, wire::binding.with_id(config.carriers.ngap_ie), binding, arena);
  };
  if (known != nullptr && message.as<ngap::InitialContextSetupRequest>() != nullptr) {
    notes_.connected.push_back(known->id);
    known->unconfirmed = 0;
  }
  bind_in(message.as<ngap::InitialContextSetupRequest>(), true);
  bind_in(message.as<ngap::HandoverRequest>(), true);
  bind_in(message.as<ngap::PathSwitchRequestAcknowledge>(), notes_.bundle.transaction == nullptr);
  bind_in(message.as<ngap::PduSessionResourceSetupRequest>());
  bind_in(message.as<ngap::PduSessionResourceModifyRequest>());
  bind_in(message.as<ngap::UeContextModificationRequest>());
  return bundle_answer(*passage.link, message) ? AnyValue() : message;
}

template <class Response>
void AmfGroups::note_answer(fsm::LinkId link, const Response* response, Arena& arena) {
  if (response == nullptr) return;
  const auto* answer =
      ie_of(*response, wire::binding_answer.with_id(config.carriers.ngap_ie), arena);
  if (answer == nullptr) return;
  const core::ConnectionId connection = amf().connection_with(link, response->ran_ue_ngap_id);
  const core::Ue* ue = amf().find_by_connection(connection);
  ServedMember* known = ue != nullptr ? member(fsm::key_of(ue->supi)) : nullptr;
  if (known == nullptr) return;
  if (const Opt<fsm::TunnelEndpoint> tunnel = from_wire(answer->standing_tunnel))
    pool().make(known->standing) = {link, *tunnel};
  notes_.answering = known->id;
  for (const std::uint8_t id : answer->redundant) notes_.redundant.insert(id);
}

bool AmfGroups::on_unclaimed(fsm::Step& /*step*/, AnyValue input) {
  if (take_confirmation(input)) return true;
  const auto* message = input.as<ngap::PrivateMessage>();
  if (message == nullptr || notes_.private_message == nullptr) return false;
  notes_.is_claimed = !private_value(*message, config.carriers.modify_response).empty() ||
                      !private_value(*message, config.carriers.switch_request).empty();
  return notes_.is_claimed;
}

bool AmfGroups::on_send(fsm::Step& step, const fsm::Output& output) {
  const auto* call = output.as<fsm::SendCall>();
  if (call == nullptr) return false;
  if (const auto* update = call->request.as<services::UpdateSmContexts>())
    return spare_update(*call, *update) || bundle_update(step, *call, *update);
  if (const auto* create = call->request.as<services::CreateSmContext>())
    return wrap_creation(step, *call, *create);
  if (const auto* registration = call->request.as<services::RegisterAmf>()) {
    step.call(call->peer, call->token, RegisterMember{*registration});
    return true;
  }
  const auto* fetch = call->request.as<services::GetAccessAndMobilityData>();
  if (fetch == nullptr) return false;
  if (notes_.fetch != nullptr) {
    *notes_.fetch = call->token;
  } else {
    step.call(call->peer, call->token, GetMembership{fetch->supi});
  }
  return true;
}

void AmfGroups::on_done(fsm::Step& step) {
  if (notes_.is_claimed) {
    const ngap::PrivateMessage& message = *notes_.private_message;
    const fsm::LinkId link = notes_.private_link;
    if (const auto* response = read_private<wire::ModifyResponse>(step, link, message,
                                                                  config.carriers.modify_response))
      take_answer(step, link, *response);
    switch_paths(step, link, message);
  }
  notes_.redundant = {};
  for (const Spared& each : std::exchange(notes_.spared, {})) {
    services::SmContextsUpdated answer;
    for (const std::uint8_t id : each.sessions) {
      answer.results.append(
          step.arena, {.pdu_session_id = id, .up_cnx_state = services::UpCnxState::activated});
    }
    tell_role(step, fsm::ReplyReceived{each.smf, each.token, answer});
  }
  for (const MemberKey key : std::exchange(notes_.connected, {})) deliver_held(step, key);
  notes_ = {};
}

void AmfGroups::on_output(fsm::Step& step, const fsm::Output& output) {
  Opt<Supi> supi =
      supi_in<amf::ConnectionReleased, amf::SessionReleased, amf::SessionRefused,
              amf::UeDeregistered, amf::UeTransferred, amf::RegistrationFailed, amf::MoveEnded>(
          output);
  if (const auto* exported = output.as<amf::UeExported>()) supi = exported->ue.supi;
  if (const auto* call = output.as<fsm::SendCall>()) {
    if (const auto* end = call->request.as<services::DeregisterAmf>()) supi = end->supi;
  }
  if (supi) reconcile(step, fsm::key_of(*supi));
  if (ServedMember* moved = member(supi_in<amf::HandoverEnded, amf::MoveEnded>(output)))
    repeat_unconfirmed(step, *moved);
}

std::span<const fsm::Procedure* const> AmfGroups::procedures() const {
  static constexpr const fsm::Procedure* all[] = {&group_fetch, &group_modification};
  return all;
}

std::unique_ptr<fsm::Feature> AmfGroups::make_like() const {
  return std::make_unique<AmfGroups>(config);
}

Status AmfGroups::check() const {
  Status sound = fsm::check_each(state().table<ServedGroup>(), [&](const ServedGroup& served) {
    const auto roster = pool().get(served.roster);
    const auto is_present = [&](MemberKey key) {
      return member(key) != nullptr && member(key)->group == served.id;
    };
    return fsm::require(
        "ServedGroup",
        {{served.id == id_of(served.profile.name), "its ID and its name disagree"},
         {roster.size() <= max_members && std::ranges::is_sorted(roster), "its roster is faulty"},
         {std::ranges::count_if(roster, is_present) == served.present, "it miscounts its members"},
         {served.guard.running == (served.state != FetchState::settled),
          "its fetch and its timer disagree"}});
  });
  if (!sound) return sound;
  sound = fsm::check_each(state().table<GroupModification>(), [](const GroupModification& each) {
    return fsm::require(
        "GroupModification",
        {{each.state == ModificationState::requested && each.guard.running, "it awaits nothing"}});
  });
  if (!sound) return sound;
  return fsm::check_each(state().table<ServedMember>(), [&](const ServedMember& each) {
    const ServedGroup* served = group(each.group);
    return fsm::require(
        "ServedMember",
        {{served != nullptr && std::ranges::binary_search(pool().get(served->roster), each.id),
          "it is in no group"},
         {each.parts.size <= core::max_pdu_session_id, "it has too many sessions"}});
  });
}

// The role may have let members go. A change may have been missed, so the next member fetches.
void AmfGroups::distrust(fsm::Step& step, const fsm::Leap& /*leap*/) {
  for (const MemberKey key : state().table<ServedMember>().ids()) reconcile(step, key);
  for (const std::uint64_t id : state().table<ServedGroup>().ids()) doubt(*group(id));
  notes_ = {};
}

}  // namespace detail

using detail::AmfGroups;

Status attach(amf::Amf& amf, const AmfConfig& config) {
  if (Status valid = detail::check(config.carriers); !valid) return valid;
  if (Status valid = detail::check(config.repeat); !valid) return valid;
  if (amf::detail::node_of(amf).is_sharded())
    return Error(ErrorCode::unsupported, "a group's members must be in one shard");
  amf.add_feature(std::make_unique<AmfGroups>(config));
  return {};
}

GroupId group_of(const amf::Amf& amf, const Supi& supi) {
  const auto* feature = fsm::find_feature<AmfGroups>(amf);
  const auto* member = feature != nullptr ? feature->member(fsm::key_of(supi)) : nullptr;
  return member != nullptr ? feature->group(member->group)->profile.name : GroupId();
}

Opt<AccessPolicy> policy_of(const amf::Amf& amf, const GroupId& group) {
  const auto* feature = fsm::find_feature<const AmfGroups>(amf);
  const detail::ServedGroup* known = feature != nullptr ? feature->group(group) : nullptr;
  return known != nullptr ? detail::policy_of(*known) : Opt<AccessPolicy>();
}

std::vector<GroupView> served(const amf::Amf& amf) {
  const auto* feature = fsm::find_feature<const AmfGroups>(amf);
  if (feature == nullptr) return {};
  const Pool& pool = feature->pool();
  std::vector<GroupView> views;
  for (const std::uint64_t id : feature->state().table<detail::ServedGroup>().ids()) {
    const detail::ServedGroup& group = *feature->group(id);
    GroupView view = {group.profile.name, group.present};
    for (const detail::KnownSession& session : pool.get(group.sessions))
      view.sessions.push_back({session.smf, session.state, feature->users_of(group, session)});
    views.push_back(std::move(view));
  }
  return views;
}

Counts counts(const amf::Amf& amf) {
  const auto* feature = fsm::find_feature<const AmfGroups>(amf);
  if (feature == nullptr) return {};
  const auto& state = feature->state();
  const auto& groups = state.table<detail::ServedGroup>();
  Counts all = {
      groups.size(), state.table<detail::ServedMember>().size(),
      state.table<detail::GroupModification>().size() + state.table<detail::GroupSwitch>().size(),
      state.pool.bytes_in_use()};
  for (const std::uint64_t id : groups.ids()) all.transactions += groups.find(id)->guard.running;
  return all;
}

}  // namespace n1n2::groups
