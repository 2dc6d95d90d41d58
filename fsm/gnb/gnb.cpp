// The machine itself: it takes each input to its context, and answers queries.
#include <algorithm>
#include <string_view>

#include "node.h"

namespace n1n2::gnb {

using namespace detail;

namespace {

constexpr const fsm::Procedure* all_procedures[] = {&ng_setup, &nas_transport, &context_setup,
                                                    &context_release, &rrc};

bool run_link(fsm::Step& step, Node& node, LinkContext* link, AnyValue trigger) {
  if (link == nullptr) return false;
  LinkStep scope = {step, node, *link};
  const bool taken = fsm::dispatch(ng_setup, link->state, scope, trigger);
  node.settle(*link);
  return taken;
}

bool run_ue(fsm::Step& step, Node& node, UeContext* ue, AnyValue trigger) {
  return ue != nullptr && run_procedures({step, node, *ue}, trigger);
}

void fire_timers(fsm::Step& step, Node& node) {
  for (std::size_t i = 0; i < fsm::max_contexts_per_tick; ++i) {
    if (LinkContext* link = node.links.due(step.now)) {
      link->retry.fire(step.now);
      run_link(step, node, link, fsm::trigger(RetryExpiry{}));
    } else if (UeContext* ue = node.ues.due(step.now); ue == nullptr) {
      return;
    } else if (ue->guard.fire(step.now)) {
      run_ue(step, node, ue, fsm::trigger(GuardExpiry{}));
    } else {
      ue->paging_guard.fire(step.now);
      run_ue(step, node, ue, fsm::trigger(PagingGuardExpiry{}));
    }
  }
}

void admit(fsm::Step& step, Node& node, fsm::PeerId peer, const radio::Setup& setup) {
  UeContext* earlier = node.ue_of(peer);
  if (earlier != nullptr && earlier->number == setup.connection)
    return step.discard({}, "the radio connection is set up already");
  run_ue(step, node, earlier, fsm::trigger(Superseded{}));
  const LinkContext* link = select_amf(node, setup.guti);
  if (link == nullptr || node.ues.size() >= node.config.max_ues) {
    step.discard({}, link == nullptr ? "no AMF is ready" : "the gNB holds as many UEs as it may");
    return step.transmit(peer, radio::Release{setup.connection});
  }
  run_ue(step, node, &node.admit(peer, setup.connection, *link), fsm::trigger(setup));
}

bool receive_radio(fsm::Step& step, Node& node, const fsm::RadioReceived& input) {
  const auto context = [&](radio::ConnectionNumber number) {
    UeContext* ue = node.ue_of(input.peer);
    return ue != nullptr && ue->number == number ? ue : nullptr;
  };
  const fsm::RadioMessage message = input.message;
  if (const auto* setup = message.as<radio::Setup>()) {
    admit(step, node, input.peer, *setup);
  } else if (const auto* transfer = message.as<radio::InformationTransfer>()) {
    UeContext* ue = context(transfer->connection);
    if (ue == nullptr) step.transmit(input.peer, radio::Release{transfer->connection});
    if (!run_ue(step, node, ue, message)) step.discard({}, "uplink NAS has no N2 connection");
  } else if (const auto* resume = message.as<radio::ResumeRequest>()) {
    if (!run_ue(step, node, context(resume->connection), message))
      step.transmit(input.peer,
                    radio::ResumeFailed{resume->connection, node.config.resume_fallback});
  } else if (const auto* release = message.as<radio::Release>()) {
    run_ue(step, node, context(release->connection), message);
  } else {
    return false;
  }
  return true;
}

bool route(fsm::Step& step, Node& node, const fsm::Input& input) {
  if (const auto* bytes = input.as<fsm::BytesReceived>()) {
    LinkContext* link = node.links.find(bytes->link);
    if (link != nullptr) receive_ngap(step, node, *link, *bytes);
    return link != nullptr;
  }
  if (const auto* radio = input.as<fsm::RadioReceived>()) return receive_radio(step, node, *radio);
  if (const auto* up = input.as<fsm::LinkUp>()) {
    if (up->streams >= 2) return run_link(step, node, &node.links.create(up->link), input);
    step.discard({}, "NGAP needs two streams: one for UEs and one for the rest");
    return true;
  }
  if (const auto* down = input.as<fsm::LinkDown>())
    return run_link(step, node, node.links.find(down->link), input);
  if (const auto* release = input.as<RequestRelease>())
    return run_ue(step, node, node.ue_of(release->ue), input);
  if (const auto* suspend = input.as<Suspend>())
    return run_ue(step, node, node.ue_of(suspend->ue), input);
  if (input.as<fsm::Tick>() == nullptr) return false;
  fire_timers(step, node);
  return true;
}

UeSummary summarise(const Node& node, const UeContext& ue) {
  return {.ue = ue.peer,
          .link = ue.link,
          .ran_ue_ngap_id = ue.id,
          .amf_ue_ngap_id = ue.amf_id,
          .connection = ue.connection,
          .radio = ue.radio,
          .sessions = node.sessions_of(ue)};
}

/// In ASN.1's PrintableString.
bool is_printable(char c) {
  return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || (c >= '0' && c <= '9') ||
         std::string_view(" '()+,-./:=?").find(c) != std::string_view::npos;
}

}  // namespace

Status check(const Config& config) {
  const auto invalid = [](const char* member, const char* reason) {
    return Error(ErrorCode::invalid_argument, reason).inside(member);
  };
  if (!config.tai.plmn.is_valid() || config.tai.tac > 0xffffff)
    return invalid("tai", "it needs a PLMN of digits and a TAC of 24 bits");
  if (config.id_bits < 22 || config.id_bits > 32) return invalid("id_bits", "it is 22 to 32");
  if (std::uint64_t{config.id} >> config.id_bits != 0)
    return invalid("id", "it does not fit in id_bits");
  if (config.cell >> (36 - config.id_bits) != 0)
    return invalid("cell", "it does not fit in what id_bits leaves of 36 bits");
  if (!std::ranges::all_of(config.name, is_printable))
    return invalid("name", "it may hold letters, digits, spaces and '()+,-./:=?");
  if (config.slices.empty()) return invalid("slices", "a gNB supports at least one");
  if (!config.n3_address.ipv4 && !config.n3_address.ipv6)
    return invalid("n3_address", "tunnels need an address");
  if (config.max_setup_attempts == 0) return invalid("max_setup_attempts", "it is at least 1");
  if (std::min({config.setup_retry, config.answer_guard, config.release_guard,
                config.paging_guard}) <= fsm::Duration::zero()) {
    return Error(ErrorCode::invalid_argument, "every timer must be longer than zero");
  }
  return {};
}

struct Gnb::State : Node {
  using Node::Node;
};

Gnb::Gnb(const Config& config, const fsm::Host& host)
    : Machine(host), state_(std::make_unique<State>(config)) {}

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
  state_->links.save(visit);
  state_->ues.save(visit);
}

Status Gnb::load(reflect::Ref record) {
  if (fsm::Contexts<LinkContext>::holds(record)) {
    const Result<LinkContext*> link = state_->links.load(record);
    if (!link) return link.error();
    state_->settle(**link);
  } else if (fsm::Contexts<UeContext>::holds(record)) {
    const Result<UeContext*> context = state_->ues.load(record);
    if (!context) return context.error();
    state_->adopt(**context);
  } else {
    return Error(ErrorCode::invalid_argument, "this is not one of a gNB's records");
  }
  return {};
}

std::span<const fsm::Procedure* const> Gnb::procedures() const { return all_procedures; }

}  // namespace n1n2::gnb
