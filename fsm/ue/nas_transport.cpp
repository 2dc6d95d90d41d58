// NAS transport: the host's payloads and messages, and the way to and from the SMFs.
#include "device.h"

namespace n1n2::ue::detail {
namespace {

using enum RegistrationState;
using nas5gs::PayloadContainerType;

constexpr std::size_t max_waiting_messages = 16;

void take_payload(UeStep& scope, const SendPayload& command);
void take_message(UeStep& scope, const SendNas& command);
void send_next(UeStep& scope, const MessageDue& due);
void receive(UeStep& scope, const nas5gs::DlNasTransport& transport);
void give_up(UeStep& scope, const RegistrationEnded& end);

constexpr fsm::States staying = {attempting, registering, registered, attempting_update, updating};

constexpr fsm::Row rows[] = {
    fsm::row<take_payload>(staying),
    fsm::row<take_message>(staying),
    fsm::row<send_next>({registered}),
    fsm::row<receive>({registering, registered, attempting_update, updating, deregistering}),
    fsm::row<give_up>({deregistered}),
};

template <class Command>
void enqueue(UeStep& scope, const Command& command, Bytes plain, bool is_sms) {
  if (plain.size() > security::max_plain_message_octets)
    return scope.refuse(command, "the message is too long to protect");
  if (scope.ue.messages.size == max_waiting_messages)
    return scope.refuse(command, "16 messages wait for a connection already");
  WaitingMessage message = {.is_sms = is_sms};
  scope.device.pool.assign(message.plain, plain);
  scope.device.pool.push_back(scope.ue.messages, message);
}

// §5.4.5.2.2.
void take_payload(UeStep& scope, const SendPayload& command) {
  if (command.type == PayloadContainerType::n1_sm_information)
    return scope.refuse(command, "5GSM messages belong to the commands for sessions");
  if (command.payload.empty()) return scope.refuse(command, "the payload is empty");
  nas5gs::UlNasTransport transport = {.payload_container_type = command.type,
                                      .payload_container = command.payload};
  if (!command.additional_information.empty())
    transport.additional_information = command.additional_information;
  const Bytes plain = scope.step.encode(scope.party(), transport);
  if (!plain.empty()) enqueue(scope, command, plain, command.type == PayloadContainerType::sms);
}

// It may answer a message that no procedure took, so it does not wait for a registration to end.
void take_message(UeStep& scope, const SendNas& command) {
  if (!has_mm_header(command.message))
    return scope.refuse(command, "this is not a plain 5GMM message");
  if (scope.device.is_secure()) return send_plain(scope, command.message);
  enqueue(scope, command, command.message, false);
}

void drop_first(UeStep& scope) {
  Pool& pool = scope.device.pool;
  pool.free(pool.get(scope.ue.messages).front().plain);
  pool.erase(scope.ue.messages, 0);
}

void send_next(UeStep& scope, const MessageDue& /*due*/) {
  const Pool& pool = scope.device.pool;
  send_plain(scope, pool.get(pool.get(scope.ue.messages).front().plain));
  drop_first(scope);
}

// §5.4.5.3.3.
void receive(UeStep& scope, const nas5gs::DlNasTransport& transport) {
  scope.step.emit(
      PayloadReceived{.type = transport.payload_container_type,
                      .payload = transport.payload_container.bytes(),
                      .additional_information = transport.additional_information.value_or({}),
                      .cause = transport.cause});
}

void give_up(UeStep& scope, const RegistrationEnded& /*end*/) {
  drop_messages(scope, "a message that waited is dropped: the UE is deregistered");
}

}  // namespace

constexpr fsm::Procedure nas_transport =
    fsm::procedure<RegistrationState>("NAS transport", "TS 24.501 §5.4.5", rows);

void send_to_smf(UeStep& scope, std::uint8_t id, Bytes message, nas5gs::UlNasTransport transport) {
  if (message.empty()) return;
  transport.payload_container_type = PayloadContainerType::n1_sm_information;
  transport.payload_container = message;
  transport.pdu_session_id = id;
  send_nas(scope, transport);
}

void drop_messages(UeStep& scope, std::string_view reason) {
  while (!scope.ue.messages.empty()) {
    drop_first(scope);
    scope.discard(reason);
  }
}

}  // namespace n1n2::ue::detail
