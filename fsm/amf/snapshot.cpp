// Bringing saved contexts back: as they were, or without all that may have been used since.
//
// No COUNT of a stale context is known to be unused, and none can be skipped, since the UE takes
// its estimate from 8 bits (TS 24.501 §4.4.3.1). Nor could a replay be told (§4.4.3.2). So the keys
// go, and with them KgNB and NH. What is left is what a new authentication takes over.
#include "snapshot.h"

#include <n1n2/fsm/persistence.h>

#include "procedures.h"

namespace n1n2::amf {
namespace detail {
namespace {

using Table = fsm::Persistence::Table;

constexpr Table amf_tables[] = {{&reflect::type_of<NodeState>(), 1, 1},
                                {&reflect::type_of<Gnb>()},
                                {&reflect::type_of<Applicant>()},
                                {&reflect::type_of<Claim>()},
                                {&reflect::type_of<Ue>()},
                                {&reflect::type_of<fsm::detail::GtpNode>(), 0, 1},
                                {&reflect::type_of<fsm::detail::GtpPath>()},
                                {&reflect::type_of<fsm::detail::StoredResponse>()},
                                {&reflect::type_of<fsm::detail::TransactionPeer>()},
                                {&reflect::type_of<fsm::detail::OpenRequest>()}};

/// Makes a new context, so that its tokens and its random draws are new too.
void take_stale(fsm::Step& step, Node& amf, Node& from, Ue& saved, unsigned epochs) {
  UeStep old(step, from, saved);
  const UeRecord record = record_of(old);
  UeStep s(step, amf, amf.ues.create(amf.next_ue_id()));
  claim_supi(s, saved.supi, Proof::transfer);
  inherit(s, record);
  s.ue.capability = saved.capability;
  s.ue.imeisv = saved.imeisv;
  s.ue.unauthenticated = saved.unauthenticated;
  s.ue.registration_ref = saved.registration_ref;
  s.ue.tmsi = saved.tmsi;
  s.ue.old_tmsi = saved.old_tmsi;
  // The sessions keep their EBIs. The next Security Mode Command gives the UE its algorithms again.
  if (saved.eps) s.pool.make(s.ue.eps).owners = from.pool.get(saved.eps)->owners;
  amf.index(s.ue);
  for (const Session& each : old.sessions()) {
    if (each.state != SessionState::established) {
      if (each.sm_context_ref != 0) release_orphan(s, {each.id, each.smf, each.sm_context_ref});
      continue;
    }
    Session& session = *s.session(each.id);
    // An SMF takes an update with a number that it has had for a late one.
    fsm::Leap{.epochs = epochs}.advance(session.sequence);
    session.announced = each.announced;
    // Any of them may have been given a tunnel since. But we do not claim one that another AMF may
    // have by now.
    if (session.announced && saved.departure == DepartureState::idle)
      s.tell(session, PlaneRevived{});
  }
  s.finish();
}

void reset_gnbs(fsm::Step& step, Node& amf) {
  for (const fsm::LinkId link : amf.gnbs.ids()) {
    GnbStep gnb = {step, amf, *amf.gnbs.find(link)};
    if (gnb.self.state == GnbState::set_up)
      fsm::dispatch(ng_reset, gnb.self.reset, gnb, fsm::trigger(ResetGnb{}));
    gnb.finish();
  }
}

Status check_room(const Node& amf, const Ue& ue) {
  const auto is_free = [&](const Opt<std::uint32_t>& tmsi) {
    return !tmsi || amf.is_free_tmsi(*tmsi);
  };
  return fsm::require(
      "Ue",
      {{amf.find_by_supi(ue.supi) == nullptr, "the AMF has a context with its SUPI"},
       {is_free(ue.tmsi) && is_free(ue.old_tmsi), "a 5G-TMSI is in use"},
       {!amf.is_full(), "there are max_ues contexts"}},
      ErrorCode::invalid_state);
}

/// Whether each of the UE's links leads to the same gNB here.
bool has_links(const Node& amf, const Node& from) {
  return std::ranges::all_of(from.gnbs.ids(), [&](fsm::LinkId link) {
    const Gnb* here = amf.gnbs.find(link);
    return here != nullptr && here->state == GnbState::set_up &&
           here->node_id == from.gnbs.find(link)->node_id;
  });
}

/// A reply to the old number is lost, and its call is made again when its timer expires.
void renumber(UeStep& s, UeId id) {
  s.ue.id = id;
  s.ue.proved_at = id;
  const auto move = [id](Call& call) {
    if (call.token != 0) call.token = token_for(id, 0, 0) | (call.token & UINT32_MAX);
  };
  if (s.ue.call) move(*s.pool.get(s.ue.call));
  if (s.ue.subscribing) move(*s.pool.get(s.ue.subscribing));
  if (s.ue.arriving) move(s.pool.get(s.ue.arriving)->call);
  for (Session& session : s.sessions()) move(session.call);
  if (const Crossing* crossing = s.ue.eps ? s.pool.get(s.pool.get(s.ue.eps)->crossing) : nullptr) {
    for (Part& part : s.pool.get(crossing->parts)) move(part.call);
  }
}

/// Before the context joins the others, since its NGAP IDs may be theirs here.
void disconnect(UeStep& s) {
  for (const fsm::LinkId link : s.amf.gnbs.ids())
    s.amf.gnbs.find(link)->state = GnbState::connected;
  for (Connection& each : s.connections()) {
    if (each.state != ConnectionState::closed) s.tell(each, Lost{});
  }
  s.drain();
  for (Connection& each : s.connections()) reflect::release(each, s.pool);
  s.pool.free(s.ue.connections);
}

Status take_latest(fsm::Step& step, Node& amf, Node& from, Ue& saved, bool links_lost) {
  UeStep old(step, from, saved);
  const bool connected = !links_lost && has_links(amf, from);
  for (const Connection& each : old.connections()) {
    if (connected && (!amf.is_free_connection_id(each.id) ||
                      amf.connection_with(each.link, each.ran_ue_ngap_id) != 0))
      return Error(ErrorCode::invalid_state, "an NGAP ID is in use").inside("Ue");
  }
  // Only a number that this AMF has yet to give out brings no token that it has used.
  if (fsm::is_just_ahead(saved.id, amf.state.last_ue)) amf.state.last_ue = saved.id - 1;
  if (const UeId id = amf.next_ue_id(); id != saved.id) renumber(old, id);
  if (!connected) disconnect(old);
  // It has been copied into a pool once, so it can be again.
  UeStep s(step, amf, **amf.ues.load(reflect::ref(saved, &from.pool)));
  amf.index(s.ue);
  for (const Connection& each : s.connections()) {
    if (fsm::is_just_ahead(each.id, amf.state.last_connection)) amf.state.last_connection = each.id;
  }
  if (amf.is_sharded() && s.ue.claim == ClaimState::idle) step.raise(ClaimWanted{});
  s.finish();
  return {};
}

}  // namespace
}  // namespace detail

class Amf::Restorer final : public fsm::PersistenceOf<&Amf::node_> {
 public:
  std::string_view role() const override { return "amf"; }
  std::span<const Table> tables() const override { return detail::amf_tables; }

 private:
  using Node = detail::Node;

  fsm::saved::Settings settings(const Node& amf) const override {
    return {.shard = amf.config.shard, .guami = amf.config.guami};
  }

  Status check(const Node& amf) const override { return detail::check_consistency(amf); }

  void distrust(fsm::Step& step, std::unique_ptr<Node>& node, const fsm::Leap& leap,
                bool links_lost) const override {
    const std::unique_ptr<Node> from = std::exchange(node, std::make_unique<Node>(node->config));
    Node& amf = *node;
    amf.state = from->state;
    amf.state.epoch = leap.epoch;
    leap.advance(amf.state.last_ue);
    leap.advance(amf.state.last_connection, std::uint64_t{1} << 32);
    amf.state.last_connection &= detail::highest_connection_id;
    from->gnbs.save([&](reflect::Ref gnb) { amf.index(**amf.gnbs.load(gnb)); });
    if (amf.has_n26()) {
      from->gtp.save([&](reflect::Ref record) { (void)amf.gtp.load(record); });
      amf.gtp.restart(step, leap);
    }
    // The gNBs may hold connections that we have never heard of (TS 38.413 §8.7.4.2.1).
    links_lost ? lose_links(step, amf) : detail::reset_gnbs(step, amf);
    for (const detail::UeId id : from->ues.ids()) {
      const auto mark = step.arena.mark();
      if (detail::Ue& ue = *from->ues.find(id); ue.registered)
        detail::take_stale(step, amf, *from, ue, leap.epochs);
      step.arena.rewind(mark);
    }
  }

  void lose_links(fsm::Step& step, Node& amf) const override {
    const std::vector<fsm::LinkId> links = amf.gnbs.ids();
    // Nothing is to be sent to any on account of the others.
    for (const fsm::LinkId link : links) amf.gnbs.find(link)->state = detail::GnbState::connected;
    for (const fsm::LinkId link : links) detail::end_link(step, amf, link);
  }

  Status save_one(const Node& amf, const Supi& supi, const Visit& visit) const override {
    const detail::Ue* ue = amf.find_by_supi(supi);
    if (ue == nullptr) return Error(ErrorCode::not_found, "the AMF has no context with this SUPI");
    const detail::NodeState nothing;
    visit(reflect::ref(nothing));
    std::set<fsm::LinkId> links;
    for (const detail::Connection& each : amf.pool.get(ue->connections)) links.insert(each.link);
    for (const fsm::LinkId link : links) visit(reflect::ref(*amf.gnbs.find(link), &amf.pool));
    visit(reflect::ref(*ue, &amf.pool));
    return {};
  }

  Status adopt(fsm::Step& step, Node& amf, Node& from, const Supi& supi, const Opt<fsm::Leap>& leap,
               bool links_lost) const override {
    detail::Ue* ue = from.find_by_supi(supi);
    if (ue == nullptr || ue->supi != supi || from.ues.size() != 1)
      return Error(ErrorCode::malformed, "the snapshot is not of the one UE that it names");
    if (Status room = detail::check_room(amf, *ue); !room) return room;
    if (!leap) return detail::take_latest(step, amf, from, *ue, links_lost);
    if (!ue->registered)
      return Error(ErrorCode::invalid_state, "of a stale UE, only a registration can be kept");
    detail::take_stale(step, amf, from, *ue, leap->epochs);
    return {};
  }
};

const fsm::Persistence* Amf::persistence() const {
  static const Restorer restorer;
  return &restorer;
}

}  // namespace n1n2::amf
