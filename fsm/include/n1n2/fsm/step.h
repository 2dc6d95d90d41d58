// One input's run through a machine: the time, the host, scratch memory and the ways out.
//
// This is for those who write roles and features. A Step and all that is in its arena last until
// `handle` returns, so nothing from them may be kept in a context.
// A hook may rely on `now`, `arena`, `emit`, `send`, `call` and `reply`. The rest may change in any
// release.
//
//   if (auto pdu = step.receive<ngap::Pdu>({.link = link}, bytes)) dispatch(*pdu);
//   step.send({.link = link}, stream, ngap::NgSetupResponse{...});
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <string_view>

#include <n1n2/fsm/machine.h>

namespace n1n2::fsm {

/// Whom a message concerns.
struct Party {
  Opt<LinkId> link{};
  Opt<Supi> supi{};
};

/// A peer's message that has been decoded, and has passed the hooks.
struct Received {
  AnyValue message{};
  List<Finding> findings{};
  Bytes bytes{};
  /// Whether there is no message because it could not be decoded.
  bool malformed = false;

  explicit operator bool() const { return static_cast<bool>(message); }
};

class Step {
 public:
  /// The longest message that a machine reads or writes.
  static constexpr std::size_t max_message_octets = std::size_t{1} << 17;

  Step(Time time, const Host& host, detail::Workspace& workspace, Outbox& outbox)
      : now(time),
        crypto(host.crypto),
        random(host.random),
        arena(workspace.arena),
        workspace_(workspace),
        outbox_(outbox),
        first_unled_(outbox.size()) {}

  /// Decodes a T (a Pdu or a transfer), allowing for missing IEs and leaving containers as bytes.
  /// None if a hook drops it, or if it is malformed, which the host is told.
  template <reflect::Reflected T>
  Received receive(const Party& from, Bytes bytes, bool plmn_in_nas_order = false) {
    return receive(reflect::type_of<T>(), from, bytes, plmn_in_nas_order);
  }

  /// What a protocol's error rules take. Only a faulty message is decoded again for it.
  template <reflect::Reflected T>
  Decoded<T> as_decoded(const Received& received, bool plmn_in_nas_order = false) {
    if (received && received.findings.empty()) return Decoded<T>(received.message);
    return decode<T>(received.bytes, arena, tolerant(plmn_in_nas_order));
  }

  /// Encodes a message or a transfer into the arena. Empty if a hook drops it, or if it cannot be
  /// encoded, which the host is told.
  template <Record T>
  Bytes encode(const Party& to, const T& message, bool plmn_in_nas_order = false) {
    return encode(to, AnyValue(reflect::type_of<T>(), &message), plmn_in_nas_order);
  }
  Bytes encode(const Party& to, AnyValue message, bool plmn_in_nas_order = false);

  /// Encodes a message and sends it on the party's link.
  template <Record T>
  void send(const Party& to, std::uint16_t stream, const T& message,
            bool plmn_in_nas_order = false) {
    send(to, stream, AnyValue(reflect::type_of<T>(), &message), plmn_in_nas_order);
  }
  void send(const Party& to, std::uint16_t stream, AnyValue message,
            bool plmn_in_nas_order = false);
  /// Does nothing for empty bytes.
  void send_bytes(LinkId link, std::uint16_t stream, Bytes bytes);

  template <MemberOf<Request> T>
  void call(PeerId peer, Token token, const T& request) {
    if (is_taken(SendCall{.peer = peer, .token = token, .request = request})) return;
    if (const T* kept = keep(request))
      add(SendCall{.peer = peer, .token = token, .request = *kept});
  }
  template <MemberOf<Response> T>
  void reply(PeerId peer, Token token, const T& response) {
    const SendReply output = {.peer = peer, .token = token, .response = response};
    if (!is_taken(output)) emit(output);
  }
  template <MemberOf<RadioMessage> T>
  void transmit(PeerId peer, const T& message) {
    const SendRadio output = {.peer = peer, .message = message};
    if (!is_taken(output)) emit(output);
  }
  template <MemberOf<Input> T>
  void forward(std::uint8_t shard, const T& input) {
    emit(Forward{.shard = shard, .input = input});
  }
  /// Any output. The outbox copies all that it borrows.
  template <MemberOf<Output> T>
  void emit(const T& output) {
    if (const T* kept = keep(output)) outbox_.outputs_.emplace_back(*kept);
  }
  void emit(const Output& output);
  /// The outputs since the step began, or since the last `lead_with`.
  std::span<const Output> unled_outputs() const {
    return std::span(outbox_.outputs_).subspan(first_unled_);
  }
  /// Emits an output ahead of those, for the host to act on first.
  void lead_with(const Output& output);

  void discard(const Party& party, std::string_view reason);
  /// Offers the input to the hooks, and then hands it to the host. True if a hook took it, so that
  /// the peer is not to be told that it was unexpected.
  bool unclaimed(const Party& party, AnyValue input, Bytes bytes = {});
  void refuse(const Party& party, AnyValue command, std::string_view reason);

  /// Queues a trigger for the machine's own procedures. They get it once the present transition is
  /// over, so no procedure is ever entered twice.
  template <reflect::Reflected T>
  void raise(const T& signal) {
    void* memory = arena.allocate(sizeof(T));
    if (memory == nullptr) return discard_for_room({});
    workspace_.signals.emplace_back(reflect::type_of<T>(), new (memory) T(signal));
  }
  /// The same, ahead of those that wait: for news that makes them pointless.
  template <reflect::Reflected T>
  void raise_first(const T& signal) {
    std::vector<AnyValue>& signals = workspace_.signals;
    const std::size_t before = signals.size();
    raise(signal);
    std::rotate(signals.begin() + static_cast<std::ptrdiff_t>(signals_taken_),
                signals.begin() + static_cast<std::ptrdiff_t>(before), signals.end());
  }
  /// The oldest signal that has not been taken, or none.
  AnyValue next_signal() {
    return has_signal() ? workspace_.signals[signals_taken_++] : AnyValue();
  }
  bool has_signal() const { return signals_taken_ < workspace_.signals.size(); }

  /// Room in the arena that is not cleared first. Empty if there is none.
  MutableBytes scratch(std::size_t size) {
    auto* memory = static_cast<std::uint8_t*>(arena.allocate(size));
    return {memory, memory != nullptr ? size : 0};
  }

  const std::vector<Hooks*>& hooks() const { return workspace_.hooks; }
  std::span<const std::unique_ptr<Feature>> features() const { return workspace_.features; }

  const Time now;
  security::Provider& crypto;
  Random& random;
  Arena& arena;

 private:
  DecodeOptions tolerant(bool plmn_in_nas_order) const {
    return {.allow_missing = true,
            .plmn_in_nas_order = plmn_in_nas_order,
            .registry = &workspace_.registry};
  }
  Received receive(const reflect::Type& type, const Party& from, Bytes bytes,
                   bool plmn_in_nas_order);
  AnyValue pass_hooks(Passage::Heading heading, const Party& party, AnyValue message);
  template <class T>
  bool is_taken(const T& output) {
    return !workspace_.features.empty() && offer_to_features(Output(output));
  }
  bool offer_to_features(const Output& output);
  /// A deep copy in the outbox. Null if the heap is used up, or if the value borrows from an arena
  /// that had no room, which the host is told.
  template <class T>
  const T* keep(const T& value) {
    void* memory = outbox_.arena_.allocate(sizeof(T));
    if (memory == nullptr) return nullptr;
    T* kept = new (memory) T(value);
    return reflect::type_of<T>().flat || detach(reflect::type_of<T>(), kept) ? kept : nullptr;
  }
  bool detach(const reflect::Type& type, void* value);
  /// For an output that borrows from the outbox alone.
  template <class T>
  void add(const T& output) {
    if (void* memory = outbox_.arena_.allocate(sizeof(T)))
      outbox_.outputs_.emplace_back(*new (memory) T(output));
  }

  Bytes encode_in(Arena& memory, const Party& to, AnyValue message, bool plmn_in_nas_order);
  void discard_for_room(const Party& party);

  detail::Workspace& workspace_;
  Outbox& outbox_;
  std::size_t first_unled_;
  std::size_t signals_taken_ = 0;
};

}  // namespace n1n2::fsm
