#include <algorithm>

#include <n1n2/fsm/step.h>
#include <n1n2/reflect/algorithms.h>

namespace n1n2::fsm {
namespace {

// Apart, so that its callers keep no room for a string.
[[gnu::cold, gnu::noinline]] void discard_for(Step& step, const Party& party, const Error& error) {
  step.discard(party, error.message());
}

/// Frees all but the first `size` octets of the arena's last allocation.
void shorten(Arena& arena, void* last, std::size_t size) {
  const std::size_t kept = (size + Arena::alignment - 1) & ~(Arena::alignment - 1);
  arena.rewind({static_cast<std::byte*>(last) + kept, arena.mark().end});
}

}  // namespace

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
  Received received = {.bytes = bytes};
  if (bytes.size() > max_message_octets) [[unlikely]] {
    discard(from, "the message is longer than 128 KiB");
    received.bytes = {};
    return received;
  }
  const auto decoded = decode(type, bytes, arena, tolerant(plmn_in_nas_order));
  if (!decoded) [[unlikely]] {
    discard_for(*this, from, decoded.error());
    received.malformed = true;
    return received;
  }
  received.message = *decoded;
  received.findings = decoded.findings();
  if (!hooks().empty()) [[unlikely]]
    received.message = pass_hooks(Passage::Heading::in, from, *decoded);
  return received;
}

Bytes Step::encode_in(Arena& memory, const Party& to, AnyValue message, bool plmn_in_nas_order) {
  if (!hooks().empty()) message = pass_hooks(Passage::Heading::out, to, message);
  if (!message) return {};
  for (std::size_t room = max_message_octets / 64;; room *= 8) {
    auto* buffer = static_cast<std::uint8_t*>(memory.allocate(room));
    if (buffer == nullptr) return discard_for_room(to), Bytes();
    const Result<Bytes> wire =
        n1n2::encode(message, {buffer, room}, {.plmn_in_nas_order = plmn_in_nas_order});
    shorten(memory, buffer, wire ? wire->size() : 0);
    if (wire) return *wire;
    if (wire.error().code() != ErrorCode::buffer_too_small || room == max_message_octets) {
      discard_for(*this, to, wire.error());
      return {};
    }
  }
}

Bytes Step::encode(const Party& to, AnyValue message, bool plmn_in_nas_order) {
  return encode_in(arena, to, message, plmn_in_nas_order);
}

void Step::send(const Party& to, std::uint16_t stream, AnyValue message, bool plmn_in_nas_order) {
  const Bytes wire = encode_in(outbox_.arena_, to, message, plmn_in_nas_order);
  if (!wire.empty()) add(SendBytes{.link = *to.link, .stream = stream, .bytes = wire});
}

void Step::send_bytes(LinkId link, std::uint16_t stream, Bytes bytes) {
  if (!bytes.empty()) emit(SendBytes{.link = link, .stream = stream, .bytes = bytes});
}

void Step::emit(const Output& output) {
  const Status added = outbox_.add(output);
  if (!added && output.as<Discarded>() == nullptr) discard_for(*this, {}, added.error());
}

void Step::lead_with(const Output& output) {
  std::vector<Output>& outputs = outbox_.outputs_;
  const auto first = static_cast<std::ptrdiff_t>(first_unled_);
  if (const Status added = outbox_.add(output)) {
    std::rotate(outputs.begin() + first, outputs.end() - 1, outputs.end());
  } else {
    // They depend on it.
    outputs.resize(first_unled_);
    discard_for(*this, {}, added.error());
  }
  first_unled_ = outputs.size();
}

bool Step::detach(const reflect::Type& type, void* value) {
  const Status detached = reflect::detach(type, value, outbox_.arena_);
  if (!detached && &type != &reflect::type_of<Discarded>())
    discard_for(*this, {}, detached.error());
  return static_cast<bool>(detached);
}

void Step::discard(const Party& party, std::string_view reason) {
  emit(Discarded{.supi = party.supi, .reason = reason});
}

void Step::discard_for_room(const Party& party) {
  discard(party, "the machine's scratch memory is used up");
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

}  // namespace n1n2::fsm
