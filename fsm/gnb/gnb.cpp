// The machine itself: it takes each input to its context, and answers queries.
#include <algorithm>
#include <cassert>

#include <n1n2/fsm/persistence.h>

#include "../ran/inputs.h"
#include "handover.h"

namespace n1n2::gnb {

using namespace detail;

namespace {

constexpr const fsm::Procedure* all_procedures[] = {
    &ng_setup,      &ran_update,    &amf_status,         &ng_reset,
    &nas_transport, &context_setup, &session_management, &context_release,
    &rrc,           &xn_handover,   &n2_handover};

void command_ue(fsm::Step& step, Node& node, fsm::PeerId peer, const fsm::Input& command) {
  UeContext* ue = node.ue_of(peer);
  if (ue == nullptr) return step.refuse({}, command, "the UE is not in this cell");
  if (const auto* hand_over = command.as<HandOver>()) {
    if (hand_over->route != HandoverRoute::xn && hand_over->route != HandoverRoute::n2)
      return step.refuse({}, command, "the route is xn or n2");
    if (const char* reason = bar_to_handover(node, *ue, hand_over->target))
      return step.refuse({}, command, reason);
    ue->crosses_systems = node.neighbour(hand_over->target)->system == security::System::eps;
    ue->route = ue->crosses_systems ? HandoverRoute::n2 : hand_over->route;
  }
  if (!run_procedures(UeStep{step, node, *ue}, command))
    step.refuse({}, command, "the UE's context is in no state for it");
}

// A repeat must equal the update that it repeats (TS 38.413 §8.7.2.4), so updates do not overlap.
void update(fsm::Step& step, Node& node, const UpdateConfiguration& command) {
  const AnyValue trigger = fsm::trigger(command);
  if (command.tac.value_or(0) > max_5gs_tac || !std::ranges::all_of(command.name, is_printable))
    return step.refuse({}, trigger, "the TAC has more than 24 bits, or the name is not printable");
  const std::vector<fsm::LinkId> links = node.links.ids();
  if (std::ranges::any_of(
          links, [&](fsm::LinkId id) { return node.links.find(id)->update_timer.running; })) {
    return step.refuse({}, trigger, "an AMF has yet to accept the last update");
  }
  if (command.tac) node.served.tai.tac = *command.tac;
  if (!command.name.empty()) node.served.name = command.name;
  if (!command.slices.empty()) node.served.slices = command.slices;
  for (const fsm::LinkId id : links) run_link(step, node, id, trigger);
}

Opt<fsm::PeerId> ue_named_in(const fsm::Input& command) {
  if (const auto* release = command.as<RequestRelease>()) return release->ue;
  if (const auto* suspend = command.as<Suspend>()) return suspend->ue;
  if (const auto* drop = command.as<DropSession>()) return drop->ue;
  if (const auto* notice = command.as<NotifyQos>()) return notice->ue;
  if (const auto* hand_over = command.as<HandOver>()) return hand_over->ue;
  if (const auto* cancel = command.as<CancelHandover>()) return cancel->ue;
  return {};
}

bool route(fsm::Step& step, Node& node, const fsm::Input& input) {
  if (const Opt<bool> taken = route_common(step, node, input)) return *taken;
  if (const auto* call = input.as<fsm::CallReceived>()) return receive_call(step, node, *call);
  if (const auto* reply = input.as<fsm::ReplyReceived>()) {
    receive_reply(step, node, *reply);
  } else if (const Opt<fsm::PeerId> peer = ue_named_in(input)) {
    command_ue(step, node, *peer, input);
  } else if (const auto* settings = input.as<UpdateConfiguration>()) {
    update(step, node, *settings);
  } else if (const auto* datagram = input.as<user_plane::GtpuReceived>()) {
    carry_downlink(step, node, datagram->bytes);
  } else {
    return false;
  }
  return true;
}

UeView summarise(const Node& node, const UeContext& ue) {
  return {.ue = ue.peer,
          .link = ue.link,
          .ran_ue_ngap_id = ue.id,
          .amf_ue_ngap_id = ue.amf_id,
          .connection = ue.connection,
          .radio = ue.radio,
          .sessions = node.tunnel_ids(ue),
          .handover = ue.handover};
}

}  // namespace

Node& detail::node_of(const fsm::Machine& gnb) { return *static_cast<const Gnb&>(gnb).state_; }

Neighbour as_neighbour(fsm::PeerId peer, const Config& config) {
  return {peer, config.tai, config.id, config.id_bits, config.cell, config.pci, config.arfcn};
}

Status check(const Config& config) {
  if (Status own = check_identity(as_neighbour(0, config)); !own) return own;
  if (Status common = check_common(config); !common) return common;
  if (config.slices.empty()) return invalid("slices", "a gNB supports at least one");
  if (!config.n3_address.ipv4 && !config.n3_address.ipv6)
    return invalid("n3_address", "tunnels need an address");
  const Status timers =
      check_timers({config.paging_guard, config.tng_reloc_prep, config.tng_reloc_overall,
                    config.txn_reloc_prep, config.txn_reloc_overall, config.arrival_guard});
  if (!timers) return timers;
  return fsm::check_bounds(reflect::ref(config));
}

Gnb::Gnb(const Config& config, const fsm::Host& host)
    : Machine(host), state_(std::make_unique<Node>(config)) {
  assert(check(config));
}

Gnb::~Gnb() = default;

void Gnb::run(fsm::Step& step, const fsm::Input& input) {
  if (!route(step, *state_, input)) step.unclaimed({}, input);
}

LinkState Gnb::link_state(fsm::LinkId link) const {
  const LinkContext* context = state_->links.find(link);
  return context != nullptr ? context->state : LinkState::down;
}

Counts Gnb::counts() const { return {.ues = state_->ues.size()}; }

std::vector<UeView> Gnb::ues() const {
  std::vector<UeView> all;
  all.reserve(state_->ues.size());
  for (const std::uint32_t id : state_->ues.ids())
    all.push_back(summarise(*state_, *state_->ues.find(id)));
  return all;
}

Opt<UeView> Gnb::ue(fsm::PeerId peer) const {
  const UeContext* context = state_->ue_of(peer);
  return context != nullptr ? summarise(*state_, *context) : Opt<UeView>();
}

std::vector<Tunnel> Gnb::tunnels(std::uint32_t ran_ue_ngap_id) const {
  return state_->tunnels_of(ran_ue_ngap_id);
}

Opt<fsm::Time> Gnb::next_deadline() const { return with_features(state_->next_deadline()); }

void Gnb::save(const std::function<void(reflect::Ref)>& visit) const {
  if (state_->served != state_->configured()) visit(reflect::ref(state_->served));
  state_->links.save(visit);
  state_->ues.save(visit);
  save_features(visit);
}

Status Gnb::load(reflect::Ref record) {
  if (const std::optional<Status> loaded = load_into_feature(record)) return *loaded;
  if (&record.type() != &reflect::type_of<Served>()) return state_->load(record);
  state_->served = *static_cast<const Served*>(record.address());
  return {};
}

bool detail::Ng::is_handled(AnyValue message) {
  return ran::detail::has_row_for(all_procedures, message);
}

std::span<const fsm::Procedure* const> Gnb::procedures() const {
  return with_features(all_procedures);
}

}  // namespace n1n2::gnb
