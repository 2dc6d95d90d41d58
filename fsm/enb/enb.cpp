// The machine itself: it takes each input to its context, and answers queries.
#include <algorithm>
#include <cassert>

#include <n1n2/fsm/persistence.h>

#include "../ran/inputs.h"
#include "node.h"

namespace n1n2::enb {

using namespace detail;

namespace {

constexpr const fsm::Procedure* all_procedures[] = {
    &s1_setup,          &mme_status,      &s1_reset, &nas_transport, &context_setup,
    &bearer_management, &context_release, &rrc,      &handover};

void command_ue(fsm::Step& step, Node& node, fsm::PeerId peer, const fsm::Input& command) {
  UeContext* ue = node.ue_of(peer);
  if (ue == nullptr) return step.refuse({}, command, "the UE is not in this cell");
  if (const auto* hand_over = command.as<HandOver>()) {
    if (const char* reason = bar_to_handover(node, *ue, hand_over->target))
      return step.refuse({}, command, reason);
  }
  if (!run_procedures(UeStep{step, node, *ue}, command))
    step.refuse({}, command, "the UE's context is in no state for it");
}

void prefer(fsm::Step& step, Node& node, const PreferMme& command) {
  if (command.link && node.links.find(*command.link) == nullptr)
    return step.refuse({}, fsm::trigger(command), "the link is down");
  for (const fsm::LinkId id : node.links.ids()) node.links.find(id)->preferred = command.link == id;
}

Opt<fsm::PeerId> ue_named_in(const fsm::Input& command) {
  if (const auto* release = command.as<RequestRelease>()) return release->ue;
  if (const auto* drop = command.as<DropBearer>()) return drop->ue;
  if (const auto* hand_over = command.as<HandOver>()) return hand_over->ue;
  if (const auto* cancel = command.as<CancelHandover>()) return cancel->ue;
  return {};
}

bool route(fsm::Step& step, Node& node, const fsm::Input& input) {
  if (const Opt<bool> taken = route_common(step, node, input)) return *taken;
  if (const Opt<fsm::PeerId> peer = ue_named_in(input)) {
    command_ue(step, node, *peer, input);
  } else if (const auto* preference = input.as<PreferMme>()) {
    prefer(step, node, *preference);
  } else {
    return false;
  }
  return true;
}

UeView summarise(const Node& node, const UeContext& ue) {
  return {.ue = ue.peer,
          .link = ue.link,
          .enb_ue_s1ap_id = ue.id,
          .mme_ue_s1ap_id = ue.mme_id,
          .connection = ue.connection,
          .radio = ue.radio,
          .bearers = node.tunnel_ids(ue),
          .handover = ue.handover};
}

}  // namespace

gnb::Neighbour as_neighbour(fsm::PeerId peer, const Config& config) {
  return {peer,        config.tai, config.id,     macro_enb_bits,
          config.cell, config.pci, config.earfcn, security::System::eps};
}

Status check(const Config& config) {
  if (Status own = check_identity(as_neighbour(0, config)); !own) return own;
  if (!config.s1u_address.ipv4 && !config.s1u_address.ipv6)
    return invalid("s1u_address", "tunnels need an address");
  if (Status common = check_common(config); !common) return common;
  if (std::ranges::count(config.neighbours, security::System::eps, &Neighbour::system) != 0)
    return invalid("neighbours", "each is a gNB");
  const Status timers =
      check_timers({config.ts1_reloc_prep, config.ts1_reloc_overall, config.arrival_guard});
  if (!timers) return timers;
  return fsm::check_bounds(reflect::ref(config));
}

Enb::Enb(const Config& config, const fsm::Host& host)
    : Machine(host), state_(std::make_unique<Node>(config)) {
  assert(check(config));
}

Enb::~Enb() = default;

void Enb::run(fsm::Step& step, const fsm::Input& input) {
  if (!route(step, *state_, input)) step.unclaimed({}, input);
}

LinkState Enb::link_state(fsm::LinkId link) const {
  const LinkContext* context = state_->links.find(link);
  return context != nullptr ? context->state : LinkState::down;
}

Counts Enb::counts() const { return {.ues = state_->ues.size()}; }

std::vector<UeView> Enb::ues() const {
  std::vector<UeView> all;
  all.reserve(state_->ues.size());
  for (const std::uint32_t id : state_->ues.ids())
    all.push_back(summarise(*state_, *state_->ues.find(id)));
  return all;
}

Opt<UeView> Enb::ue(fsm::PeerId peer) const {
  const UeContext* context = state_->ue_of(peer);
  return context != nullptr ? summarise(*state_, *context) : Opt<UeView>();
}

std::vector<Tunnel> Enb::tunnels(std::uint32_t enb_ue_s1ap_id) const {
  return state_->tunnels_of(enb_ue_s1ap_id);
}

Opt<fsm::Time> Enb::next_deadline() const { return state_->next_deadline(); }

void Enb::save(const std::function<void(reflect::Ref)>& visit) const {
  state_->links.save(visit);
  state_->ues.save(visit);
}

Status Enb::load(reflect::Ref record) { return state_->load(record); }

bool detail::S1::is_handled(AnyValue message) {
  return ran::detail::has_row_for(all_procedures, message);
}

std::span<const fsm::Procedure* const> Enb::procedures() const { return all_procedures; }

}  // namespace n1n2::enb
