// The targets whose input is a script: each role, and the reader of snapshots.
#include <n1n2/security/provider.h>
#include <n1n2/snapshot.h>

#include "player.h"
#include "recording.h"
#include "rewriter.h"

namespace n1n2::fuzz {
namespace {

class ScriptTarget : public Target {
 public:
  using Target::Target;

  bool run(ByteSpan input, Witness& witness) const final {
    HeapArena arena;
    const Result<Script> script = read_script(input, arena);
    if (!script || script->events.size() > Player::max_events) return false;
    const std::unique_ptr<Player> player = Player::make(*script, witness);
    if (!player) return false;
    const Witness::Story story(witness, [&] { return player->flow(); });
    return play(*script, *player);
  }

  std::vector<Blob> simpler(ByteSpan input) const final { return simpler_scripts(input); }

 private:
  virtual bool play(const Script& script, Player& player) const = 0;
};

class Machine final : public ScriptTarget {
 public:
  explicit Machine(const catalog::Role& role) : ScriptTarget(role.name), role_(role) {}

  Seeds seeds(const Sources& sources) const override { return recorded_scripts(role_, sources); }

  Blob mutate(ByteSpan input, ByteSpan donor, Mutagen& mutagen) const override {
    return rewrite_events(input, donor, mutagen);
  }

  Reach goal() const override {
    Reach goal;
    goal.add_rows_of(procedures_of(role_));
    for (const auto& [procedure, row] : goal.rows) {
      if (row->trigger->protocol != nullptr && row->trigger->family != nullptr)
        goal.messages.insert(row->trigger);
    }
    return goal;
  }

 private:
  bool play(const Script& script, Player& player) const override {
    bool all_taken = true;
    for (const Event& event : script.events) all_taken = player.play(event) && all_taken;
    player.check_soundness();
    return all_taken;
  }

  const catalog::Role& role_;
};

/// A checksum finds damage, not forgery, so here each is mended. What is then accepted may be a
/// state that no machine could have reached, and need only do no harm.
class Snapshots final : public ScriptTarget {
 public:
  Snapshots() : ScriptTarget("snapshot") {}

  Seeds seeds(const Sources& sources) const override {
    std::vector<Blob> seeds;
    const Result<snapshot::Info> users = snapshot::inspect(sources.snapshot);
    for (const catalog::Role& role : catalog::roles()) {
      if (users && users->role != role.name) continue;
      const Seeds scripts = recorded_scripts(role, sources);
      if (!scripts) return scripts.error();
      // Most differ in their events, and little in their states.
      const std::size_t stride = 1 + scripts->size() / 100;
      for (std::size_t i = 0; i < scripts->size(); i += stride) seeds.push_back((*scripts)[i]);
    }
    return seeds;
  }

  Blob mutate(ByteSpan input, ByteSpan /*donor*/, Mutagen& mutagen) const override {
    return rewrite_snapshot(input, mutagen);
  }

 private:
  static Blob sealed(ByteSpan snapshot) {
    constexpr std::size_t checksum_field_octets = 2 + sizeof(security::Digest);
    Blob bytes = blob_of(snapshot);
    if (bytes.size() < checksum_field_octets) return bytes;
    const security::Digest digest =
        lenient_host().crypto.sha256({snapshot.first(bytes.size() - checksum_field_octets)});
    std::ranges::copy_backward(digest, bytes.end());
    return bytes;
  }

  bool play(const Script& script, Player& player) const override {
    for (const Event& event : script.events) {
      if (!event.restoration || event.restoration->snapshot.empty()) {
        player.play(event);
        continue;
      }
      const Blob before = player.save();
      if (player.restore(sealed(event.restoration->snapshot), *event.restoration)) continue;
      require(player.save() == before, "a refused snapshot leaves the machine as it was");
      return false;
    }
    // What no event has looked at, a timer may.
    static constexpr fsm::Tick tick;
    for (int ticks = 0; ticks < 6 && player.machine().next_deadline(); ++ticks)
      player.play({.input = tick});
    return true;
  }
};

}  // namespace

void add_machine_targets(Targets& targets) {
  targets.push_back(std::make_unique<Snapshots>());
  for (const catalog::Role& role : catalog::roles())
    targets.push_back(std::make_unique<Machine>(role));
}

}  // namespace n1n2::fuzz
