// Which contexts and sessions are a group's, their shared tunnels, and a change to all of them.
#include "digest.h"
#include "gnb.h"

namespace n1n2::groups::detail {
namespace {

/// The last octet of a TEID.
constexpr std::uint32_t shared_mark = cell::shareable_teid;
constexpr std::uint32_t standing_mark = cell::shareable_teid | 0x40;
constexpr unsigned mark_bits = 8;

/// Of one group at one gNB.
constexpr std::size_t max_shared_sessions = 256;
/// A member has more than one context only while it moves.
constexpr std::size_t max_contexts = 4 * max_members;

}  // namespace

Status GnbTables::load(reflect::Ref record) {
  const Status loaded = Tables::load(record);
  if (!loaded || !fsm::Contexts<CellGroup>::holds(record)) return loaded;
  const CellGroup* known =
      table<CellGroup>().find(static_cast<const CellGroup*>(record.address())->id);
  for (const CellSession& session : pool.get(known->sessions)) {
    if (session.teid) by_teid.set(*session.teid, known);
  }
  return loaded;
}

Opt<std::uint32_t> GnbGroups::standing_teid(const GroupId& name) const {
  const auto* found = std::ranges::find(config.standing_tunnels, name);
  if (found == config.standing_tunnels.end()) return {};
  return static_cast<std::uint32_t>(found - config.standing_tunnels.begin() + 1) << mark_bits |
         standing_mark;
}

void GnbGroups::note_state(fsm::Step& step, CellGroup& known, fsm::LinkId link,
                           const wire::SharedSession& given) {
  CellSession* session = find_where(pool().get(known.sessions), [&](const CellSession& each) {
    return is_in({{}, given.smf, given.shared_id}, link, each);
  });
  if (session == nullptr ? known.sessions.size >= max_shared_sessions
                         : given.version <= session->state.version)
    return;
  if (session == nullptr) session = &pool().push_back(known.sessions, {link, given.smf});
  session->state = from_wire(given);
  step.emit(SharedSessionChanged{known.name, session->state});
}

CellMember* GnbGroups::bind(fsm::Step& step, const cell::UeContext& ue,
                            const wire::Binding& binding) {
  // Each session that opens binds too.
  const bool is_repeat = std::exchange(notes_.bound, ue.id) == ue.id;
  const Opt<GroupId> name = parse_id(binding.context.group.view());
  // A context stays in the group that it began in.
  if (!name || (member(ue.id) != nullptr && member(ue.id)->group != key_of(*name))) return nullptr;
  CellGroup& known = state().table<CellGroup>().create(key_of(*name));
  if (member(ue.id) == nullptr && known.members.size >= max_contexts) return nullptr;
  known.name = *name;
  if (!is_repeat) describe(step, known, binding.context);
  insert_once(pool(), known.members, ue.id);
  CellMember& bound = state().table<CellMember>().create(ue.id);
  bound.link = ue.link;
  bound.group = known.id;
  // The binding names all that are shared. Only those that have a tunnel here are kept.
  const bool lost_any = erase_where(pool(), bound.parts, [&](const CellPart& part) {
    return std::ranges::none_of(
        binding.sessions, [&](const wire::MemberSession& each) { return from_wire(each) == part; });
  });
  for (const wire::MemberSession& each : binding.sessions) {
    const auto* shared = find_where(binding.shared, [&](const wire::SharedSession& given) {
      return given.smf == each.smf && given.shared_id == each.shared_id;
    });
    const bool is_open = gnb().tunnel_ids(ue).contains(each.pdu_session_id);
    if (shared == nullptr || (!is_open && notes_.opening != each.pdu_session_id)) continue;
    note_state(step, known, ue.link, *shared);
    if (std::ranges::count(pool().get(bound.parts), each.pdu_session_id,
                           &CellPart::pdu_session_id) == 0)
      pool().push_back(bound.parts, from_wire(each));
  }
  if (lost_any) prune_sessions(known);
  return &bound;
}

Opt<std::uint32_t> GnbGroups::share_downlink(const cell::UeStep& scope, std::uint8_t id) {
  if (notes_.binding == nullptr) return {};
  notes_.opening = id;
  const CellMember* bound = bind(scope.step, scope.ue, *notes_.binding);
  notes_.opening = {};
  const auto* given = find_where(notes_.binding->sessions,
                                 [&](const auto& each) { return each.pdu_session_id == id; });
  if (bound == nullptr || given == nullptr) return {};
  const CellGroup& known = *group(bound->group);
  CellSession* session = find_where(pool().get(known.sessions), [&](const CellSession& each) {
    return is_in({id, given->smf, given->shared_id}, bound->link, each);
  });
  if (session == nullptr) return {};
  const TunnelMode mode = session->state.mode;
  if (mode != TunnelMode::shared && mode != TunnelMode::hop_on) return {};

  const auto is_taken = [&](std::uint32_t teid) {
    return gnb().has_teid(teid) || state().by_teid.contains(teid);
  };
  const Opt<std::uint32_t> standing = standing_teid(known.name);
  if (!session->teid && mode == TunnelMode::hop_on && standing && !is_taken(*standing))
    session->teid = standing;
  if (!session->teid) {
    // It follows from the session, and so not from which member came first.
    const std::uint64_t hash = mix(mix(known.id, session->smf), session->state.shared_id);
    std::uint32_t teid = static_cast<std::uint32_t>(hash) << mark_bits | shared_mark;
    while (is_taken(teid)) teid += 1U << mark_bits;
    session->teid = teid;
  }
  state().by_teid.set(*session->teid, &known);
  if (from_wire(given->downlink) == fsm::TunnelEndpoint{gnb().config.n3_address, *session->teid})
    notes_.redundant.insert(id);
  return session->teid;
}

std::size_t GnbGroups::users_of(const CellGroup& known, const CellSession& session) const {
  std::size_t users = 0;
  for (const std::uint32_t id : pool().get(known.members)) {
    const CellMember& each = *member(id);
    for (const CellPart& part : pool().get(each.parts)) users += is_in(part, each.link, session);
  }
  return users;
}

void GnbGroups::prune_sessions(CellGroup& known) {
  erase_where(pool(), known.sessions, [&](const CellSession& session) {
    if (users_of(known, session) != 0) return false;
    if (session.teid) state().by_teid.erase(*session.teid);
    return true;
  });
}

void GnbGroups::reconcile(CellMember& bound, const cell::UeContext& ue) {
  CellGroup& known = *group(bound.group);
  const SessionSet open = gnb().tunnel_ids(ue);
  const bool lost_any = erase_where(pool(), bound.parts, [&](const CellPart& part) {
    return !open.contains(part.pdu_session_id);
  });
  if (ue.connection == gnb::ConnectionState::released) {
    erase_where(pool(), known.members, [&](std::uint32_t each) { return each == ue.id; });
    state().table<CellMember>().erase(ue.id);
  }
  if (lost_any || known.members.empty()) prune_sessions(known);
  if (known.members.empty()) state().table<CellGroup>().erase(known.id);
}

// A repeat changes nothing. An older request must not undo a newer one.
void GnbGroups::modify(fsm::Step& step, fsm::LinkId link, const wire::ModifyRequest& request) {
  const wire::SharedSession& shared = request.shared;
  CellGroup* known = group(key_of(parse_id(request.group.view()).value_or({})));
  const CellSession* session =
      known == nullptr ? nullptr : find_where(pool().get(known->sessions), [&](const auto& each) {
        return is_in({{}, shared.smf, shared.shared_id}, link, each);
      });
  if (session != nullptr && shared.version < session->state.version) return;
  if (session != nullptr) note_state(step, *known, link, shared);
  wire::ModifyResponse response = {shared.smf, shared.shared_id, shared.version};
  for (const wire::MemberToModify& each : request.members) {
    cell::UeContext* ue = gnb().ue_on(link, each.ran_ue_ngap_id);
    bool modified = false;
    if (session != nullptr && ue != nullptr && ue->amf_id == each.amf_ue_ngap_id) {
      ngap::PduSessionResourceModifyItemModReq items[] = {
          {.pdu_session_id = each.pdu_session_id,
           .pdu_session_resource_modify_request_transfer = request.transfer}};
      if (each.nas_pdu) items[0].nas_pdu = ngap::NasPdu(*each.nas_pdu);
      const ngap::PduSessionResourceModifyRequest own = {.pdu_session_resource_modify_list_mod_req =
                                                             items};
      notes_.modified = &modified;
      cell::run_procedures(cell::UeStep{step, gnb(), *ue}, fsm::trigger(own));
      notes_.modified = nullptr;
    }
    if (!modified) response.failed.append(step.arena, each.amf_ue_ngap_id);
  }
  send_private(step, link, config.carriers.modify_response, fsm::trigger(response));
}

}  // namespace n1n2::groups::detail
