// Plays a script's events to one machine, as its host and all its peers.
//
// Its cryptography gives every NAS message a MAC of zeros and ciphers nothing. So a message that
// has been changed, repeated or moved still passes, and one whose MAC has been changed does not.
#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include <n1n2/fuzz/script.h>
#include <n1n2/roles.h>
#include <n1n2/sim/flow.h>

#include "target.h"

namespace n1n2::fuzz {

/// What a Player lends its machine. The peers whose messages are recorded for it need the same.
fsm::Host lenient_host();

/// What each of a machine's links carries.
class Wiring {
 public:
  Wiring() = default;
  /// The configuration is in Protobuf.
  Wiring(const catalog::Role& role, ByteSpan config);

  sim::Medium medium(fsm::LinkId link) const;
  const reflect::Protocol& protocol(fsm::LinkId link) const;

 private:
  sim::Medium usual_ = sim::Medium::n2;
  std::vector<fsm::LinkId> gtp_links_;
};

/// A shallow copy in the arena.
template <MemberOf<fsm::Input> T>
fsm::Input kept(Arena& arena, const T& input) {
  return *arena.make<T>() = input;
}

Result<Script> read_script(ByteSpan input, Arena& arena);
/// Empty if Protobuf cannot hold it.
Blob write_script(const Script& script);

class Player final : private fsm::Hooks {
 public:
  static constexpr std::size_t max_events = 48;

  /// Null unless the script has a role, and a configuration that the role accepts.
  static std::unique_ptr<Player> make(const Script& script, Witness& witness);

  /// False if it was a message that did not decode, or a snapshot that was refused.
  bool play(const Event& event);
  Status restore(ByteSpan snapshot, const Restoration& how);
  Blob save() const;
  /// Unless a snapshot was forged, all that the machine has sent decodes, and its state can be
  /// saved and comes back as it is.
  void check_soundness();

  const fsm::Machine& machine() const { return *machine_; }
  fsm::Time now() const { return now_; }
  /// Empty unless the witness tells.
  std::string flow() const;

 private:
  Player(const catalog::Role& role, Witness& witness) : role_(role), witness_(witness) {}

  AnyValue on_message(const fsm::Passage& passage, AnyValue message, Arena& arena) override;
  void give(const fsm::Input& input);
  void carry_out();
  void learn(reflect::Ref value, bool is_sent);
  AnyValue echoed(AnyValue value, Arena& arena) const;
  void echo(reflect::Mut value) const;
  void note(const fsm::Input& input, bool is_sent);
  void note(const fsm::Output& output);
  void note(std::string text, bool is_event);

  const catalog::Role& role_;
  Witness& witness_;
  Wiring wiring_;
  HeapArena arena_;
  std::unique_ptr<fsm::Machine> machine_;
  fsm::Outbox outbox_;
  fsm::Time now_;
  std::uint16_t epoch_ = 0;
  std::size_t messages_in_ = 0;
  Status all_sent_;

  bool learns_ = false;
  bool echoes_ = false;
  std::map<std::string_view, std::uint64_t> identifiers_;
  /// The machine's own on each link of GTPv2-C, and the link of the message in hand.
  std::map<fsm::LinkId, std::uint32_t> teids_;
  fsm::LinkId link_ = 0;
  Opt<Supi> supi_;
  Opt<fsm::ReplyReceived> awaited_;

  sim::Network network_;
  std::vector<sim::Entry> flow_;
};

}  // namespace n1n2::fuzz
