// A session's reference, its SEID and its calls' tokens all have the slot of its SUPI.
#include <n1n2/fsm/user_plane.h>

#include "core.h"

namespace n1n2::smf {
namespace {

/// The slot of the first of these that the input is.
template <class... Records, class Value>
Opt<fsm::Slot> slot_by_supi(const Value& value) {
  Opt<fsm::Slot> slot;
  const auto look = [&](const auto* record) {
    if (record != nullptr) slot = fsm::slot_of(record->supi);
  };
  (look(value.template as<Records>()), ...);
  return slot;
}

Opt<fsm::Slot> slot_of_call(const fsm::Request& request) {
  if (const auto* release = request.as<services::ReleaseSmContext>()) {
    return fsm::slot_of(release->sm_context_ref);
  }
  if (const auto* notice = request.as<services::N1N2TransferFailed>()) {
    return fsm::slot_of(notice->sm_context_ref);
  }
  if (const auto* update = request.as<services::UpdateSmContexts>();
      update != nullptr && update->supi.empty() && !update->updates.empty()) {
    return fsm::slot_of(update->updates.front().sm_context_ref);
  }
  return slot_by_supi<services::CreateSmContext, services::UpdateSmContexts>(request);
}

// A response that refuses a request may have no SEID, so it goes by its sequence number.
Opt<fsm::Slot> slot_of_message(Bytes bytes) {
  const Result<pfcp::Header> header = pfcp::read_header(bytes);
  if (!header) return {};
  if (pfcp::is_response(header->message_type)) return fsm::slot_of(header->sequence_number);
  if (header->seid) return fsm::slot_of(*header->seid);
  return {};
}

Opt<fsm::Slot> slot_of_input(const fsm::Input& input) {
  if (const auto* bytes = input.as<fsm::BytesReceived>()) return slot_of_message(bytes->bytes);
  if (const auto* call = input.as<fsm::CallReceived>()) return slot_of_call(call->request);
  if (const auto* reply = input.as<fsm::ReplyReceived>()) {
    return fsm::slot_of(reply->token >> detail::call_number_bits);
  }
  if (const auto* datagram = input.as<user_plane::GtpuReceived>()) {
    constexpr std::size_t last_of_teid = 7;
    if (datagram->bytes.size() <= last_of_teid) return {};
    return fsm::slot_of(std::uint64_t{datagram->bytes[last_of_teid]});
  }
  // A command, of the SMF's own or of a feature's.
  const reflect::Field* field = input ? input.type().find_field("supi") : nullptr;
  // Each schema has its own table for a SUPI, and they have the notation in common.
  const reflect::Type& supi_type = *reflect::type_of<ReleaseSession>().find_field("supi")->type;
  if (field == nullptr || field->type->notation != supi_type.notation) return {};
  const reflect::Ref supi = reflect::ref(input).member(*field);
  return supi ? fsm::slot_of(*static_cast<const Supi*>(supi.address())) : Opt<fsm::Slot>();
}

}  // namespace

fsm::Destination Router::route(const fsm::Input& input) const {
  if (input.as<fsm::Tick>() != nullptr || input.as<ReserveAddress>() != nullptr) return {};
  const Opt<fsm::Slot> slot = slot_of_input(input);
  return {.shard = slot ? fsm::owner_of(shard_, *slot) : std::uint8_t{0}};
}

}  // namespace n1n2::smf
