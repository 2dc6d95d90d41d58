#include <algorithm>

#include <n1n2/fsm/step.h>

namespace n1n2::fsm {

AnyValue Step::pass_hooks(Passage::Heading heading, const Party& party, AnyValue message) {
  const Passage passage = {.heading = heading, .link = party.link, .supi = party.supi};
  const reflect::Type& type = message.type();
  for (Hooks* hook : hooks()) {
    message = hook->on_message(passage, message, arena);
    if (!message) return {};
    if (&message.type() != &type) {
      discard(party, "a hook returned a message of another type");
      return {};
    }
  }
  return message;
}

Received Step::receive(const reflect::Type& type, const Party& from, Bytes bytes,
                       bool plmn_in_nas_order) {
  if (bytes.size() > max_message_octets) {
    discard(from, "the message is longer than 128 KiB");
    return {};
  }
  const auto decoded =
      decode(type, bytes, arena, {.allow_missing = true, .plmn_in_nas_order = plmn_in_nas_order});
  if (!decoded) {
    discard(from, decoded.error().message());
    return {.bytes = bytes, .malformed = true};
  }
  return {pass_hooks(Passage::Heading::in, from, *decoded), decoded.findings(), bytes};
}

Bytes Step::encode(const Party& to, AnyValue message, bool plmn_in_nas_order) {
  constexpr std::size_t first_buffer_octets = 2048;
  message = pass_hooks(Passage::Heading::out, to, message);
  if (!message) return {};
  std::vector<std::uint8_t>& buffer = workspace_.buffer;
  for (buffer.resize(std::max(buffer.size(), first_buffer_octets));;
       buffer.resize(buffer.size() * 2)) {
    const Result<Bytes> wire =
        n1n2::encode(message, buffer, {.plmn_in_nas_order = plmn_in_nas_order});
    if (wire) return arena.copy(*wire);
    if (wire.error().code() != ErrorCode::buffer_too_small || buffer.size() >= max_message_octets) {
      discard(to, wire.error().message());
      return {};
    }
  }
}

void Step::send_bytes(LinkId link, std::uint16_t stream, Bytes bytes) {
  if (!bytes.empty()) emit(SendBytes{.link = link, .stream = stream, .bytes = bytes});
}

void Step::emit(const Output& output) {
  const Status added = outbox_.add(output);
  if (!added && output.as<Discarded>() == nullptr) discard({}, added.error().message());
}

void Step::discard(const Party& party, std::string_view reason) {
  emit(Discarded{.supi = party.supi, .reason = reason});
}

bool Step::unclaimed(const Party& party, AnyValue input, Bytes bytes) {
  if (std::ranges::any_of(hooks(), [&](Hooks* hook) { return hook->on_unclaimed(*this, input); })) {
    return true;
  }
  emit(Unclaimed{.supi = party.supi, .link = party.link, .name = input.name(), .bytes = bytes});
  return false;
}

void Step::refuse(const Party& party, AnyValue command, std::string_view reason) {
  emit(CommandRefused{.supi = party.supi, .command = command.name(), .reason = reason});
}

AnyValue Step::next_signal() {
  const std::vector<AnyValue>& signals = workspace_.signals;
  return signals_taken_ < signals.size() ? signals[signals_taken_++] : AnyValue();
}

}  // namespace n1n2::fsm
