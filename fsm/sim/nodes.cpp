// The machines that the simulator itself supplies.
#include <n1n2/fsm/contexts.h>
#include <n1n2/fsm/step.h>
#include <n1n2/reflect/algorithms.h>
#include <n1n2/sim/policy.h>
#include <n1n2/sim/records.h>
#include <n1n2/sim/shards.h>

namespace n1n2::sim {
namespace {

/// None unless the call has a member of that name that is an answer.
fsm::Response proposal_of(const fsm::Request& request, Arena& arena) {
  const reflect::Field* field = request ? request.type().find_field("proposal") : nullptr;
  if (field == nullptr || field->type->family != &reflect::type_of<fsm::Response>()) return {};
  const reflect::Ref member = reflect::ref(request).member(*field);
  if (!member) return {};
  fsm::Response proposal;
  const Result<reflect::Mut> content = reflect::mut(proposal, &arena).content(member.type());
  return content && reflect::copy(member, *content) ? proposal : fsm::Response();
}

}  // namespace

void Policy::run(fsm::Step& step, const fsm::Input& input) {
  const auto* call = input.as<fsm::CallReceived>();
  const fsm::Response proposal =
      call != nullptr ? proposal_of(call->request, step.arena) : fsm::Response();
  if (call == nullptr || !proposal) {
    step.unclaimed({}, input);
    return;
  }
  const fsm::Response answer = decide_ ? decide_(call->request, proposal, step.arena) : proposal;
  if (answer) step.emit(fsm::SendReply{call->peer, call->token, answer});
}

Status Policy::load(reflect::Ref /*record*/) {
  return Error(ErrorCode::invalid_argument, "a policy node has no state");
}

void Shards::run(fsm::Step& step, const fsm::Input& input) {
  for (; hooks_added_ < step.hooks().size(); ++hooks_added_) {
    for (const auto& machine : machines_) machine->add_hooks(*step.hooks()[hooks_added_]);
  }
  if (const auto* forwarded = input.as<Forwarded>()) {
    return give(step, forwarded->to, forwarded->input);
  }
  const bool is_tick = input.as<fsm::Tick>() != nullptr;
  const Opt<std::uint8_t> only = is_tick ? Opt<std::uint8_t>() : route_(input).shard;
  if (only) return give(step, *only, input);
  for (std::size_t shard = 0; shard < machines_.size(); ++shard) {
    const Opt<fsm::Time> deadline = machines_[shard]->next_deadline();
    if (is_tick && (!deadline || step.now < *deadline)) continue;
    give(step, static_cast<std::uint8_t>(shard), input);
  }
}

void Shards::give(fsm::Step& step, std::uint8_t shard, const fsm::Input& input) {
  if (shard >= machines_.size()) return step.discard({}, "the node has no such shard");
  outbox_.clear();
  machines_[shard]->handle(step.now, input, outbox_);
  for (const fsm::Output& output : outbox_) {
    if (const auto* forward = output.as<fsm::Forward>()) {
      step.forward(0, Forwarded{.from = shard, .to = forward->shard, .input = forward->input});
    } else {
      step.emit(output);
    }
  }
}

Opt<fsm::Time> Shards::next_deadline() const {
  Opt<fsm::Time> earliest;
  for (const auto& each : machines_) earliest = fsm::earlier(earliest, each->next_deadline());
  return earliest;
}

void Shards::save(const std::function<void(reflect::Ref)>& visit) const {
  ShardMark mark;
  for (const auto& machine : machines_) {
    visit(reflect::ref(mark));
    machine->save(visit);
    ++mark.index;
  }
}

Status Shards::load(reflect::Ref record) {
  const auto* mark = AnyValue(record.type(), record.address()).as<ShardMark>();
  if (mark == nullptr) return machines_[loading_]->load(record);
  if (mark->index >= machines_.size()) {
    return Error(ErrorCode::invalid_argument, "the node has no such shard");
  }
  loading_ = mark->index;
  return {};
}

std::span<const fsm::Procedure* const> Shards::procedures() const {
  return machines_.front()->procedures();
}

}  // namespace n1n2::sim
