// A machine, or one of its UEs, as a Protobuf message, and back again.
//
// A snapshot holds keys in the clear: keep it as you would keep them. Nothing here keeps anything
// that it is given. A machine is saved and restored between two inputs, on the thread that uses it.
//
//   Result<std::vector<std::uint8_t>> bytes = snapshot::save(amf, now);
//   ...
//   Status restored = snapshot::restore(amf, now, *bytes, {.epoch = ++restarts}, outbox);
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <string>
#include <vector>

#include <n1n2/fsm/persistence.h>

namespace n1n2::snapshot {

/// The one that this release writes. It reads that and every earlier one.
inline constexpr std::uint32_t format_version = 1;
/// Of one context, or of the header. A snapshot may have any number of records.
inline constexpr std::size_t max_record_octets = std::size_t{1} << 24;

Result<std::vector<std::uint8_t>> save(const fsm::Machine& machine, fsm::Time now);
/// The same, piece by piece. `write` returns false to give up.
Status save(const fsm::Machine& machine, fsm::Time now, const std::function<bool(ByteSpan)>& write);
/// An AMF's context of the UE, an SMF's sessions of it, or a UDM's subscriber.
Result<std::vector<std::uint8_t>> save_ue(const fsm::Machine& machine, fsm::Time now,
                                          const Supi& supi);

/// `latest`, `epoch`, `links_lost` and `elapsed`. By default a snapshot is taken to be stale.
using Options = fsm::Recovery;

/// A whole machine's snapshot replaces all that `machine` holds; a UE's is added to it. What the
/// machine has to tell its peers goes to `outbox`. After a failure both are as they were.
Status restore(fsm::Machine& machine, fsm::Time now, ByteSpan snapshot, const Options& options,
               fsm::Outbox& outbox);

struct Info {
  std::uint32_t format_version{};
  /// Such as "amf".
  std::string role{};
  /// None for a whole machine.
  Opt<Supi> ue{};
  fsm::Time saved_at{};
  std::uint16_t epoch{};
  std::uint64_t records{};
};

/// What a snapshot is of, if it is whole and its checksum is right.
Result<Info> inspect(ByteSpan snapshot);

}  // namespace n1n2::snapshot
