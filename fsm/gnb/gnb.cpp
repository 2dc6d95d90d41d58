// The machine itself: it takes each input to its context, and answers queries.
#include <algorithm>
#include <string_view>

#include <n1n2/fsm/persistence.h>

#include "handover.h"

namespace n1n2::gnb {

using namespace detail;

namespace {

constexpr const fsm::Procedure* all_procedures[] = {
    &ng_setup,      &ran_update,    &amf_status,         &ng_reset,
    &nas_transport, &context_setup, &session_management, &context_release,
    &rrc,           &xn_handover,   &n2_handover};

constexpr std::uint16_t max_pci = 1007;
constexpr std::uint32_t max_arfcn = 3279165;
constexpr std::uint32_t max_tac = 0xffffff;

/// In ASN.1's PrintableString.
bool is_printable(char c) {
  return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || (c >= '0' && c <= '9') ||
         std::string_view(" '()+,-./:=?").find(c) != std::string_view::npos;
}

bool run_link(fsm::Step& step, Node& node, LinkContext* link, AnyValue trigger) {
  return link != nullptr && run_procedures(LinkStep{step, node, *link}, trigger);
}

AnyValue fire(LinkContext& link, fsm::Time now) {
  static constexpr RetryExpiry retry;
  static constexpr ResetExpiry reset;
  static constexpr UpdateExpiry update;
  if (link.retry.fire(now)) return fsm::trigger(retry);
  if (link.reset_timer.fire(now)) return fsm::trigger(reset);
  link.update_timer.fire(now);
  return fsm::trigger(update);
}

AnyValue fire(UeContext& ue, fsm::Time now) {
  static constexpr GuardExpiry guard;
  static constexpr PagingGuardExpiry paging;
  static constexpr HandoverExpiry handover;
  if (ue.guard.fire(now)) return fsm::trigger(guard);
  if (ue.paging_guard.fire(now)) return fsm::trigger(paging);
  ue.handover_timer.fire(now);
  return fsm::trigger(handover);
}

void fire_timers(fsm::Step& step, Node& node) {
  for (std::size_t i = 0; i < fsm::max_contexts_per_tick; ++i) {
    if (LinkContext* link = node.links.due(step.now)) {
      run_link(step, node, link, fire(*link, step.now));
    } else if (UeContext* ue = node.ues.due(step.now)) {
      run_procedures(UeStep{step, node, *ue}, fire(*ue, step.now));
    } else {
      return;
    }
  }
}

void command_ue(fsm::Step& step, Node& node, fsm::PeerId peer, const fsm::Input& command) {
  UeContext* ue = node.ue_of(peer);
  if (ue == nullptr) return step.refuse({}, command, "the UE is not in this cell");
  if (const auto* hand_over = command.as<HandOver>()) {
    if (const char* reason = bar_to_handover(node, *ue, *hand_over))
      return step.refuse({}, command, reason);
    ue->route = hand_over->route;
  }
  if (!run_procedures(UeStep{step, node, *ue}, command))
    step.refuse({}, command, "the UE's context is in no state for it");
}

// A repeat must equal the update that it repeats (TS 38.413 §8.7.2.4), so updates do not overlap.
void update(fsm::Step& step, Node& node, const UpdateConfiguration& command) {
  const AnyValue trigger = fsm::trigger(command);
  if (command.tac.value_or(0) > max_tac || !std::ranges::all_of(command.name, is_printable))
    return step.refuse({}, trigger, "the TAC has more than 24 bits, or the name is not printable");
  const std::vector<fsm::LinkId> links = node.links.ids();
  if (std::ranges::any_of(
          links, [&](fsm::LinkId id) { return node.links.find(id)->update_timer.running; })) {
    return step.refuse({}, trigger, "an AMF has yet to accept the last update");
  }
  if (command.tac) node.served.tai.tac = *command.tac;
  if (!command.name.empty()) node.served.name = command.name;
  if (!command.slices.empty()) node.served.slices = command.slices;
  for (const fsm::LinkId id : links) run_link(step, node, node.links.find(id), trigger);
}

Opt<fsm::PeerId> ue_named_in(const fsm::Input& command) {
  if (const auto* release = command.as<RequestRelease>()) return release->ue;
  if (const auto* suspend = command.as<Suspend>()) return suspend->ue;
  if (const auto* drop = command.as<DropSession>()) return drop->ue;
  if (const auto* hand_over = command.as<HandOver>()) return hand_over->ue;
  if (const auto* cancel = command.as<CancelHandover>()) return cancel->ue;
  return {};
}

bool route(fsm::Step& step, Node& node, const fsm::Input& input) {
  if (const auto* bytes = input.as<fsm::BytesReceived>()) {
    LinkContext* link = node.links.find(bytes->link);
    if (link != nullptr) receive_ngap(step, node, *link, *bytes);
    return link != nullptr;
  }
  if (const auto* radio = input.as<fsm::RadioReceived>()) return receive_radio(step, node, *radio);
  if (const auto* call = input.as<fsm::CallReceived>()) return receive_call(step, node, *call);
  if (const auto* down = input.as<fsm::LinkDown>())
    return run_link(step, node, node.links.find(down->link), input);
  if (const auto* up = input.as<fsm::LinkUp>()) {
    if (up->streams >= 2) return run_link(step, node, &node.links.create(up->link), input);
    step.discard({}, "NGAP needs two streams: one for UEs and one for the rest");
  } else if (const auto* reply = input.as<fsm::ReplyReceived>()) {
    receive_reply(step, node, *reply);
  } else if (input.as<fsm::Tick>() != nullptr) {
    fire_timers(step, node);
  } else if (const Opt<fsm::PeerId> peer = ue_named_in(input)) {
    command_ue(step, node, *peer, input);
  } else if (const auto* reset = input.as<Reset>()) {
    if (!run_link(step, node, node.links.find(reset->link), input))
      step.refuse({}, input, "the link is down");
  } else if (const auto* settings = input.as<UpdateConfiguration>()) {
    update(step, node, *settings);
  } else {
    return false;
  }
  return true;
}

UeSummary summarise(const Node& node, const UeContext& ue) {
  return {.ue = ue.peer,
          .link = ue.link,
          .ran_ue_ngap_id = ue.id,
          .amf_ue_ngap_id = ue.amf_id,
          .connection = ue.connection,
          .radio = ue.radio,
          .sessions = node.sessions_of(ue),
          .handover = ue.handover};
}

Error invalid(const char* member, const char* reason) {
  return Error(ErrorCode::invalid_argument, reason).inside(member);
}

Status check_identity(const Neighbour& gnb) {
  if (!gnb.tai.plmn.is_valid() || gnb.tai.tac > max_tac)
    return invalid("tai", "it needs a PLMN of digits and a TAC of 24 bits");
  if (gnb.id_bits < 22 || gnb.id_bits > 32) return invalid("id_bits", "it is 22 to 32");
  if (std::uint64_t{gnb.id} >> gnb.id_bits != 0) return invalid("id", "it does not fit in id_bits");
  if (gnb.cell >> (36 - gnb.id_bits) != 0)
    return invalid("cell", "it does not fit in what id_bits leaves of 36 bits");
  if (gnb.pci > max_pci) return invalid("pci", "it is 0 to 1007");
  if (gnb.arfcn > max_arfcn) return invalid("arfcn", "it is 0 to 3279165");
  return {};
}

}  // namespace

Neighbour as_neighbour(fsm::PeerId peer, const Config& config) {
  return {peer, config.tai, config.id, config.id_bits, config.cell, config.pci, config.arfcn};
}

Status check(const Config& config) {
  if (Status own = check_identity(as_neighbour(0, config)); !own) return own;
  if (!std::ranges::all_of(config.name, is_printable))
    return invalid("name", "it may hold letters, digits, spaces and '()+,-./:=?");
  if (config.slices.empty()) return invalid("slices", "a gNB supports at least one");
  if (!config.n3_address.ipv4 && !config.n3_address.ipv6)
    return invalid("n3_address", "tunnels need an address");
  if (config.max_setup_attempts == 0) return invalid("max_setup_attempts", "it is at least 1");
  for (const Neighbour& other : config.neighbours) {
    if (other.peer == 0 || std::ranges::count(config.neighbours, other.peer, &Neighbour::peer) > 1)
      return invalid("neighbours", "each needs a peer number of its own, other than 0");
    if (const Status valid = check_identity(other); !valid)
      return Error(valid.error()).inside("neighbours");
  }
  if (config.ciphering.empty()) return invalid("ciphering", "a cell allows at least one algorithm");
  if (config.integrity.empty()) return invalid("integrity", "a cell allows at least one algorithm");
  if (config.repeat.retries == UINT8_MAX) return invalid("repeat", "retries is at most 254");
  if (std::min({config.setup_retry, config.answer_guard, config.release_guard, config.paging_guard,
                config.tng_reloc_prep, config.tng_reloc_overall, config.txn_reloc_prep,
                config.txn_reloc_overall, config.arrival_guard, config.repeat.timeout,
                config.reject_wait}) <= fsm::Duration::zero()) {
    return Error(ErrorCode::invalid_argument, "every timer must be longer than zero");
  }
  return fsm::check_bounds(reflect::ref(config));
}

Gnb::Gnb(const Config& config, const fsm::Host& host)
    : Machine(host), state_(std::make_unique<Node>(config)) {}

Gnb::~Gnb() = default;

void Gnb::run(fsm::Step& step, const fsm::Input& input) {
  if (!route(step, *state_, input)) step.unclaimed({}, input);
}

LinkState Gnb::link_state(fsm::LinkId link) const {
  const LinkContext* context = state_->links.find(link);
  return context != nullptr ? context->state : LinkState::down;
}

std::size_t Gnb::ue_count() const { return state_->ues.size(); }

std::vector<UeSummary> Gnb::ues() const {
  std::vector<UeSummary> all;
  all.reserve(ue_count());
  for (const std::uint32_t id : state_->ues.ids())
    all.push_back(summarise(*state_, *state_->ues.find(id)));
  return all;
}

Opt<UeSummary> Gnb::ue(fsm::PeerId peer) const {
  const UeContext* context = state_->ue_of(peer);
  return context != nullptr ? summarise(*state_, *context) : Opt<UeSummary>();
}

std::vector<Tunnel> Gnb::tunnels(std::uint32_t ran_ue_ngap_id) const {
  const UeContext* context = state_->ues.find(ran_ue_ngap_id);
  if (context == nullptr) return {};
  const std::span<const Tunnel> held = state_->pool.get(context->tunnels);
  return {held.begin(), held.end()};
}

Opt<fsm::Time> Gnb::next_deadline() const {
  return fsm::earlier(state_->links.next_deadline(), state_->ues.next_deadline());
}

void Gnb::save(const std::function<void(reflect::Ref)>& visit) const {
  if (state_->served != state_->configured()) visit(reflect::ref(state_->served));
  state_->links.save(visit);
  state_->ues.save(visit);
}

Status Gnb::load(reflect::Ref record) {
  if (&record.type() == &reflect::type_of<Served>()) {
    state_->served = *static_cast<const Served*>(record.address());
  } else if (fsm::Contexts<LinkContext>::holds(record)) {
    const Result<LinkContext*> link = state_->links.load(record);
    if (!link) return link.error();
    const bool is_down = (*link)->state == LinkState::down;
    state_->settle(**link);
    if (is_down) return Error(ErrorCode::malformed, "it is down");
  } else if (fsm::Contexts<UeContext>::holds(record)) {
    const Result<UeContext*> context = state_->ues.load(record);
    if (!context) return context.error();
    const bool is_released = (*context)->connection == ConnectionState::released;
    state_->adopt(**context);
    if (is_released) return Error(ErrorCode::malformed, "it is released");
  } else {
    return Error(ErrorCode::invalid_argument, "this is not one of a gNB's records");
  }
  return {};
}

std::span<const fsm::Procedure* const> Gnb::procedures() const { return all_procedures; }

}  // namespace n1n2::gnb
