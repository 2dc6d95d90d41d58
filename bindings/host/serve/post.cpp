#include "post.h"

#include <new>

#include <n1n2/store/keeper.h>

namespace n1n2::serve {
namespace {

Opt<Role> role_of(fsm::PeerId peer) {
  return peer != 0 && peer < first_remote_peer ? static_cast<Role>(peer - 1) : Opt<Role>();
}

}  // namespace

template <MemberOf<fsm::Input> T>
void Post::route_as(Role to, const T& input) {
  const T* lasting = new (arena_.allocate(sizeof(T))) T(input);
  route(to, *lasting);
}

bool Post::carry(Role from, const fsm::Output& output) {
  if (const auto* send = output.as<fsm::SendBytes>()) {
    if (from != Role::amf && !layout_.shards[index_of(Role::upf)].empty()) {
      recorder_.record_pfcp(model_upf_link, from == Role::smf ? Heading::out : Heading::in,
                            send->bytes);
      route_as(from == Role::smf ? Role::upf : Role::smf,
               fsm::BytesReceived{.link = model_upf_link, .bytes = send->bytes});
      return true;
    }
  } else if (const auto* call = output.as<fsm::SendCall>()) {
    if (const Opt<Role> to = role_of(call->peer)) {
      route_as(*to, fsm::CallReceived{peer_of(from), call->token, call->request});
      return true;
    }
  } else if (const auto* reply = output.as<fsm::SendReply>()) {
    if (const Opt<Role> to = role_of(reply->peer)) {
      route_as(*to, fsm::ReplyReceived{peer_of(from), reply->token, reply->response});
      return true;
    }
  } else if (const auto* forward = output.as<fsm::Forward>()) {
    add(from, forward->shard, forward->input);
    return true;
  } else if (!store::Keeper::takes_event(output)) {
    return false;
  }
  for_network_.push_back({from, output});
  return true;
}

void Post::route(Role to, const fsm::Input& input) {
  const auto count = static_cast<std::uint8_t>(layout_.shards[index_of(to)].size());
  fsm::Destination destination;
  if (count > 1)
    destination = to == Role::amf ? amf_router_.route(input) : smf_router_.route(input);
  for (std::uint8_t shard = 0; shard < count; ++shard) {
    if (destination.includes(shard)) add(to, shard, input);
  }
}

void Post::add(Role to, std::uint8_t shard, const fsm::Input& input) {
  for_workers_.resize(layout_.workers.size());
  for_workers_[layout_.shards[index_of(to)][shard]].push_back({to, input});
}

void Post::flush() {
  const auto send = [](auto& letters, auto* mailbox) {
    if (!letters.empty()) mailbox->post(letters);
    letters.clear();
  };
  // First, so that the network thread sees no effect before its cause.
  send(for_network_, layout_.network);
  // The first shard answers for all, so the others must have their copy before it has its own.
  for (std::size_t i = for_workers_.size(); i-- > 0;) send(for_workers_[i], layout_.workers[i]);
  arena_.reset();
}

}  // namespace n1n2::serve
