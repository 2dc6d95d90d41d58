// What an input says about the UE that it concerns, and the shard that follows from that.
#include <n1n2/amf/router.h>
#include <n1n2/core/described.h>

#include "procedures.h"

namespace n1n2::amf {
namespace detail {

Opt<Supi> supi_named_by(const fsm::Input& input) {
  const auto* call = input.as<fsm::CallReceived>();
  const AnyValue record = call != nullptr ? AnyValue(call->request) : AnyValue(input);
  // Every shard gets a DropUe, since a claim may be on its way.
  if (!record || record.as<DropUe>() != nullptr) return {};
  for (const reflect::Field& field : record.type().fields) {
    if (field.type->notation != &n1n2::detail::supi_notation) continue;
    if (const reflect::Ref supi = reflect::ref(record).member(field))
      return *static_cast<const Supi*>(supi.address());
  }
  return {};
}

Opt<Guti> guti_named_by(AnyValue message, const Guami& own) {
  if (const auto* service = message.as<nas::ServiceRequest>())
    return nas::to_guti(service->s_tmsi, own);
  const Guti* guti = nullptr;
  if (const auto* request = message.as<nas::RegistrationRequest>())
    guti = request->mobile_identity.as_guti();
  if (const auto* request = message.as<nas::DeregistrationRequestUeOriginating>())
    guti = request->mobile_identity.as_guti();
  return guti != nullptr ? *guti : Opt<Guti>();
}

Opt<ConnectionId> connection_named_by(const ngap::Routing& routing) {
  return routing.ids.amf ? routing.ids.amf : routing.source_amf;
}

}  // namespace detail

namespace {

template <class Message>
bool begins_as(const ngap::Header& header) {
  constexpr std::uint32_t kinds = 3;
  return header.procedure_code * kinds + static_cast<std::uint32_t>(header.kind) ==
         reflect::type_of<Message>().id;
}

}  // namespace

fsm::Destination Router::owner_of(std::uint64_t id) const {
  return {fsm::owner_of(shard_, fsm::slot_of(id))};
}

fsm::Destination Router::route(const fsm::BytesReceived& received) {
  constexpr fsm::Destination first = {std::uint8_t{0}};
  constexpr DecodeOptions options = {.allow_missing = true};
  if (received.bytes.size() > fsm::Step::max_message_octets) return first;
  const Opt<ngap::Routing> routing = ngap::routing_of(received.bytes);
  if (!routing) return first;
  if (const auto id = detail::connection_named_by(*routing)) return owner_of(*id);
  // A shard answers each of these that it is given, so one that lacks its ID must not go to all.
  if (begins_as<ngap::PathSwitchRequest>(routing->header)) return first;
  if (!begins_as<ngap::InitialUeMessage>(routing->header)) return {};
  arena_.reset();
  const auto initial = decode<ngap::InitialUeMessage>(received.bytes, arena_, options);
  if (!initial) return first;
  if (const auto envelope = security::read_envelope(initial->nas_pdu.bytes())) {
    const auto nas = decode<nas5gs::Pdu>(envelope->payload, arena_, options);
    if (const auto guti = nas ? detail::guti_named_by(*nas, {}) : Opt<Guti>())
      return owner_of(guti->tmsi);
  }
  // Any shard will do for a stranger, as long as a repeated message finds the same one.
  const std::uint64_t connection = std::uint64_t{received.link} << 32 | initial->ran_ue_ngap_id;
  return owner_of(connection * 0x9e3779b97f4a7c15 >> 57);
}

fsm::Destination Router::route(const fsm::Input& input) {
  if (const auto* received = input.as<fsm::BytesReceived>()) return route(*received);
  if (const auto* reply = input.as<fsm::ReplyReceived>())
    return owner_of(detail::ue_of(reply->token));
  if (const auto* command = input.as<ImportUe>()) return owner_of(command->ue.guti.tmsi);
  if (const auto* command = input.as<ReserveTmsi>()) return owner_of(command->tmsi);
  if (const Opt<Supi> supi = detail::supi_named_by(input)) return owner_of(fsm::slot_of(*supi));
  const auto* call = input.as<fsm::CallReceived>();
  if (call == nullptr) return {};
  if (const auto* fetch = call->request.as<services::TransferUeContext>())
    return owner_of(fetch->guti.tmsi);
  if (const auto* status = call->request.as<services::UpdateRegistrationStatus>())
    return owner_of(status->guti.tmsi);
  return {std::uint8_t{0}};
}

}  // namespace n1n2::amf
