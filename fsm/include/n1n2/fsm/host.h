// What the host lends a machine: cryptography, randomness and hooks. Each outlives the machine and
// is called only from inside `handle`, on the caller's thread.
//
//   struct Tagger : fsm::Hooks {
//     AnyValue on_message(const fsm::Passage& passage, AnyValue message, Arena& arena) override;
//   };
//   amf.add_hooks(tagger);
#pragma once

#include <cstdint>

#include <n1n2/core.h>
#include <n1n2/fsm/io.h>
#include <n1n2/security/provider.h>

namespace n1n2::fsm {

struct Procedure;
struct Row;
class Step;

/// What random octets are for. A real source ignores this; the simulator derives the octets from
/// it alone, so that two orders of delivery reach the same state.
struct Draw {
  enum class Purpose : std::uint8_t { challenge, tmsi, suci_key };

  Purpose purpose{};
  Supi subject{};
  /// Differs between any two draws for one purpose and subject.
  std::uint64_t count{};
};

class Random {
 public:
  virtual ~Random() = default;
  /// Outside tests and simulations, this must be fit for keys.
  virtual void fill(const Draw& draw, MutableBytes out) = 0;
};

/// The operating system's source, for a host that has no other. It aborts if that fails, since a
/// challenge or a key must never be predictable.
class SystemRandom final : public Random {
 public:
  void fill(const Draw& draw, MutableBytes out) override;
};

struct Host {
  security::Provider& crypto;
  Random& random;
};

/// Where a message is going, or coming from.
struct Passage {
  enum class Heading : std::uint8_t { in, out };

  Heading heading{};
  /// None for NAS that travels by radio or in a service call.
  Opt<LinkId> link{};
  Opt<Supi> supi{};
};

/// Where vendors and features attach. Hooks run in the order in which they were added.
class Hooks {
 public:
  virtual ~Hooks() = default;

  /// Sees each NGAP, S1AP, NAS, PFCP and GTPv2-C message and each transfer: decoded and before the
  /// machine acts, or built and before it is protected and encoded. Returns it, or none to drop it.
  /// To change it, write to `message.edit<T>(arena)` first.
  virtual AnyValue on_message(const Passage& /*passage*/, AnyValue message, Arena& /*arena*/) {
    return message;
  }

  /// The keys of the private IEs that it reads, which outlive the machine. Any other is an unknown
  /// IE to the error rules, and may fail its procedure. It is asked once, when it is added.
  virtual List<const AnyPrivateIe*> private_ies() const { return {}; }

  /// Is offered what no procedure handles. True if it took it; else the host gets `Unclaimed`.
  virtual bool on_unclaimed(Step& /*step*/, AnyValue /*input*/) { return false; }

  /// Follows each transition. The states are values of the procedure's enumeration.
  virtual void on_transition(const Procedure& /*procedure*/, const Row& /*row*/, unsigned /*from*/,
                             unsigned /*to*/) {}
};

}  // namespace n1n2::fsm
