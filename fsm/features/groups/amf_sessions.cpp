// A member's part in a shared session: what the SMF and the gNB are told, and the update that is
// spared when the SMF knows the tunnel already.
#include "amf.h"

namespace n1n2::groups::detail {
namespace {

GnbId gnb_id_of(const core::Gnb& gnb, Arena& arena) {
  const auto node = decode<ngap::GlobalRanNodeId>(gnb.node_id, arena);
  const ngap::GlobalGnbId* global = node ? node->as_global_gnb_id() : nullptr;
  const Bits* bits = global != nullptr ? global->gnb_id.as_gnb_id() : nullptr;
  return bits != nullptr ? static_cast<GnbId>(bits->number()) : 0;
}

bool serves(const amf::Config& config, fsm::PeerId smf, const services::CreateSmContext& create) {
  return std::ranges::any_of(config.smfs, [&](const amf::SmfRoute& route) {
    return route.peer == smf && route.s_nssai.value_or(create.s_nssai) == create.s_nssai &&
           route.dnn.value_or(create.dnn) == create.dnn;
  });
}

bool is_in(const SharedPart& part, const KnownSession& session) {
  return part.smf == session.smf && part.shared_id == session.state.shared_id;
}

}  // namespace

bool AmfGroups::wrap_creation(fsm::Step& step, const fsm::SendCall& call,
                              const services::CreateSmContext& create) {
  const ServedMember* known = member(fsm::key_of(create.supi));
  core::Ue* ue = amf().find_by_supi(create.supi);
  if (known == nullptr || ue == nullptr || create.emergency) return false;
  const core::UeStep s(step, amf(), *ue);
  core::Session* session = s.session(create.pdu_session_id);
  const core::Connection* serving = s.serving();
  const ServedGroup& served = *group(known->group);
  const fsm::PeerId smf =
      serves(s.config, served.profile.smf, create) ? served.profile.smf : call.peer;
  if (session == nullptr || session->call.token != call.token || serving == nullptr ||
      !includes(config.gnbs, serving->link) || !includes(config.smfs, smf))
    return false;
  session->smf = smf;
  CreateMemberContext wrapped = {
      .create = create,
      .group = served.profile.name,
      .device_class = served.profile.device_class,
      .pcf = pcf_of(served),
      .gnb = gnb_id_of(*amf().gnbs.find(serving->link), step.arena),
      .takes_trimmed_accept = known->trimmed.contains(create.pdu_session_id)};
  for (const KnownSession& each : pool().get(served.sessions)) {
    if (each.smf == smf) wrapped.shared_ids.append(step.arena, each.state.shared_id);
  }
  const StandingTunnel* standing = pool().get(known->standing);
  if (standing != nullptr && standing->link == serving->link)
    wrapped.standing_tunnel = standing->tunnel;
  step.call(smf, call.token, wrapped);
  return true;
}

void AmfGroups::relay_accept(fsm::Step& step, const fsm::CallReceived& call,
                             const TransferToMember& wrapped) {
  const services::N1N2MessageTransfer& transfer = wrapped.transfer;
  const MemberKey key = fsm::key_of(transfer.supi);
  ServedMember* known = member(key);
  const core::Session* session = session_of(key, transfer.pdu_session_id, transfer.sm_context_ref);
  if (known != nullptr && session != nullptr && session->smf == call.peer &&
      is_usable(wrapped.shared)) {
    const SharedPart part = {transfer.pdu_session_id, call.peer, {}, transfer.sm_context_ref};
    bind(*known, part, wrapped.shared).tag = wrapped.tag;
    notes_.accept = &wrapped;
  }
  tell_role(step, fsm::CallReceived{call.peer, call.token, transfer});
  notes_.accept = nullptr;
  reconcile(step, key);
}

bool AmfGroups::spare_update(const fsm::SendCall& call, const services::UpdateSmContexts& request) {
  if (notes_.redundant.empty() || fsm::key_of(request.supi) != notes_.answering) return false;
  Spared spared = {call.peer, call.token};
  for (const services::SmContextUpdate& update : request.updates) {
    if (!notes_.redundant.contains(update.pdu_session_id) || !update.n2_sm_info ||
        update.n2_sm_info->type != services::N2SmInfoType::pdu_res_setup_rsp)
      return false;
    spared.sessions.insert(update.pdu_session_id);
  }
  notes_.spared.push_back(spared);
  return true;
}

SharedPart& AmfGroups::bind(ServedMember& bound, const SharedPart& part,
                            const SharedState& shared) {
  SharedPart* kept = find_where(pool().get(bound.parts), [&](const SharedPart& each) {
    return each.pdu_session_id == part.pdu_session_id;
  });
  if (kept == nullptr) kept = &pool().push_back(bound.parts, part);
  const bool is_other = kept->sm_context_ref != part.sm_context_ref || kept->smf != part.smf;
  if (is_other) {
    pool().free(kept->held);
    *kept = part;
  }
  kept->shared_id = shared.shared_id;

  ServedGroup& served = *group(bound.group);
  KnownSession* session = find_where(pool().get(served.sessions),
                                     [&](const KnownSession& each) { return is_in(*kept, each); });
  if (session == nullptr) session = &pool().push_back(served.sessions, {part.smf, shared});
  if (shared.version > session->state.version) session->state = shared;
  if (is_other) prune_sessions(served);
  return *kept;
}

// The SMF's first word on a session may overtake the answer that has its reference.
core::Session* AmfGroups::session_of(MemberKey key, std::uint8_t id,
                                     services::SmContextRef reference) const {
  const core::Ue* ue = amf().by_supi.get(key);
  if (ue == nullptr) return nullptr;
  return find_where(amf().pool.get(ue->sessions), [&](const core::Session& each) {
    return each.id == id && each.state < core::SessionState::releasing &&
           (each.sm_context_ref != 0 ? each.sm_context_ref == reference
                                     : each.replaced_ref != reference);
  });
}

void AmfGroups::reconcile(fsm::Step& step, MemberKey key) {
  ServedMember* known = member(key);
  if (known == nullptr) return;
  const std::uint64_t id = known->group;
  const core::Ue* ue = amf().by_supi.get(key);
  if (ue == nullptr || (!ue->registered && ue->registration == core::RegistrationState::idle)) {
    leave(step, key);
    return free_if_unused(step, id);
  }
  const auto is_over = [&](const SharedPart& part) {
    const core::Session* session = session_of(key, part.pdu_session_id, part.sm_context_ref);
    return session == nullptr || session->sm_context_ref == 0;
  };
  if (erase_where(pool(), known->parts, is_over)) prune_sessions(*group(id));
}

std::size_t AmfGroups::users_of(const ServedGroup& served, const KnownSession& session) const {
  std::size_t users = 0;
  for (const MemberKey key : pool().get(served.roster)) {
    const ServedMember* known = member(key);
    if (known == nullptr || known->group != served.id) continue;
    for (const SharedPart& part : pool().get(known->parts)) users += is_in(part, session);
  }
  return users;
}

void AmfGroups::prune_sessions(ServedGroup& served) {
  erase_where(pool(), served.sessions,
              [&](const KnownSession& session) { return users_of(served, session) == 0; });
}

wire::Binding AmfGroups::binding_of(const ServedMember& bound, Arena& arena) const {
  const ServedGroup& served = *group(bound.group);
  const Profile& profile = served.profile;
  wire::Binding binding = {.context = {.group = text_of(profile.name),
                                       .device_class = profile.device_class,
                                       .application = Text(profile.application),
                                       .size = static_cast<std::uint16_t>(served.roster.size)}};
  binding.context.mobility = to_wire(served.mobility, served.mobility_version, arena);
  const auto parts = pool().get(bound.parts);
  for (const KnownSession& session : pool().get(served.sessions)) {
    if (std::ranges::any_of(parts, [&](const SharedPart& part) { return is_in(part, session); }))
      binding.shared.append(arena, to_wire(session.smf, session.state));
  }
  for (const SharedPart& part : parts) {
    wire::MemberSession session =
        to_wire({part.pdu_session_id, part.smf, part.shared_id, part.tag});
    const TransferToMember* accept = notes_.accept;
    if (accept != nullptr && accept->downlink &&
        accept->transfer.sm_context_ref == part.sm_context_ref)
      session.downlink = to_wire(*accept->downlink, arena);
    binding.sessions.append(arena, session);
  }
  return binding;
}

}  // namespace n1n2::groups::detail
