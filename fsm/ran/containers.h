// The RRC containers of a handover through the core, which hold this library's own records.
//
// Each is the shortest message of TS 38.331 or TS 36.331, in unaligned PER, that leads to a
// lateNonCriticalExtension. Our facts are that octet string. The system is the target's, and
// reading gives none for a container that we did not write. What is returned lies in the arena.
#pragma once

#include <algorithm>
#include <cstdint>
#include <span>
#include <vector>

#include <n1n2/gnb/xn.h>
#include <n1n2/security/types.h>

namespace n1n2::ran::detail {

/// What a target tells the UE.
struct PreparedCommand {
  std::uint32_t attempt = 0;
  radio::HandoverCommand command{};
  /// Only for a UE that comes from EPS: as in radio::MobilityCommand.
  Bytes nas_container{};
  Bytes items{};
};

/// The choices and presence bits before an octet string, which holds the next layer or the facts.
struct Layer {
  std::uint32_t head;
  unsigned bits;
};

/// HandoverPreparationInformation, and HandoverCommand.
inline constexpr Layer nr_preparation[] = {{0x100, 12}, {0x02, 8}};
/// With its empty extension, this one is also a spare message of E-UTRA to a reader of N26.
inline constexpr Layer nr_command[] = {{0x1, 4}, {0x02, 8}};
inline constexpr Layer eutra_preparation[] = {{0x0106, 16}, {0x2, 2}};
inline constexpr Layer eutra_command[] = {{0x0, 5}, {0x10006, 19}, {0x2, 2}};

/// The lengths that take one octet, and two (X.691 §11.9.3.6, §11.9.3.7).
inline constexpr std::size_t short_lengths = 0x80;
inline constexpr std::size_t long_lengths = 0x4000;

class BitWriter {
 public:
  void put(std::uint64_t value, unsigned bits) {
    for (; bits > 0; --bits, ++size_bits_) {
      if (size_bits_ % 8 == 0) octets_.push_back(0);
      if ((value >> (bits - 1) & 1) != 0)
        octets_.back() = static_cast<std::uint8_t>(octets_.back() | 0x80 >> size_bits_ % 8);
    }
  }
  void put(ByteSpan octets) {
    for (const std::uint8_t octet : octets) put(octet, 8);
  }
  /// The octets are fewer than `long_lengths`.
  void put_with_length(ByteSpan octets) {
    octets.size() < short_lengths ? put(octets.size(), 8) : put(0x8000 | octets.size(), 16);
    put(octets);
  }
  // With `arena.copy`, g++ 12 supposes that the vector frees the mark of an overflow.
  Bytes keep(Arena& arena) const {
    const MutableBytes kept = arena.make_list<std::uint8_t>(octets_.size());
    std::copy_n(octets_.begin(), kept.size(), kept.begin());
    return kept;
  }

 private:
  std::vector<std::uint8_t> octets_;
  std::size_t size_bits_ = 0;
};

/// Past the end it reads zeros, and is then not done.
class BitReader {
 public:
  explicit BitReader(Bytes in) : in_(in) {}

  std::uint32_t take(unsigned bits) {
    std::uint32_t value = 0;
    for (; bits > 0; --bits, ++at_)
      value = value << 1 | (at_ / 8 < in_.size() ? unsigned{in_[at_ / 8]} >> (7 - at_ % 8) & 1 : 0);
    return value;
  }
  Bytes take_with_length(Arena& arena) {
    std::size_t size = take(8);
    if (size >= short_lengths) size = (size << 8 | take(8)) % long_lengths;
    const MutableBytes octets = arena.make_list<std::uint8_t>(size);
    for (std::uint8_t& octet : octets) octet = static_cast<std::uint8_t>(take(8));
    return octets;
  }
  bool is_done() const { return (at_ + 7) / 8 == in_.size(); }

 private:
  Bytes in_;
  std::size_t at_ = 0;
};

/// Empty if the facts are too long.
inline Bytes wrap(std::span<const Layer> layers, Bytes contents, Arena& arena) {
  for (std::size_t i = layers.size(); i-- > 0;) {
    if (contents.size() >= long_lengths) return {};
    BitWriter writer;
    writer.put(layers[i].head, layers[i].bits);
    writer.put_with_length(contents);
    contents = writer.keep(arena);
  }
  return contents;
}

/// Empty if it is not such a message.
inline Bytes unwrap(std::span<const Layer> layers, Bytes container, Arena& arena) {
  for (const Layer& layer : layers) {
    BitReader reader(container);
    if (reader.take(layer.bits) != layer.head) return {};
    container = reader.take_with_length(arena);
    if (!reader.is_done()) return {};
  }
  return container;
}

inline std::span<const Layer> preparation_in(security::System system) {
  if (system == security::System::eps) return eutra_preparation;
  return nr_preparation;
}

inline std::span<const Layer> command_in(security::System system) {
  if (system == security::System::eps) return eutra_command;
  return nr_command;
}

inline Bytes write_preparation(security::System system, const xn::HandoverId& id, Arena& arena) {
  BitWriter facts;
  for (const std::uint32_t fact : {id.ue, id.connection, id.attempt}) facts.put(fact, 32);
  return wrap(preparation_in(system), facts.keep(arena), arena);
}

inline Opt<xn::HandoverId> read_preparation(security::System system, Bytes container,
                                            Arena& arena) {
  BitReader facts(unwrap(preparation_in(system), container, arena));
  const xn::HandoverId id = {facts.take(32), facts.take(32), facts.take(32)};
  return facts.is_done() && id.ue != 0 ? id : Opt<xn::HandoverId>();
}

inline Bytes write_prepared(security::System system, const PreparedCommand& prepared,
                            Arena& arena) {
  const radio::HandoverCommand& command = prepared.command;
  if (prepared.nas_container.size() + prepared.items.size() >= long_lengths) return {};
  BitWriter facts;
  facts.put(prepared.attempt, 32);
  facts.put(command.connection, 32);
  facts.put(command.tai.plmn.octets);
  facts.put(command.tai.tac, 24);
  facts.put(command.pci, 16);
  facts.put(command.arfcn, 24);
  facts.put(command.ncc, 8);
  // Each octet of the bitmap has its lowest ID in its lowest bit.
  for (unsigned bit = 0; bit < SessionSet::id_count; ++bit)
    facts.put(command.bearers.contains(static_cast<std::uint8_t>(bit ^ 7)) ? 1 : 0, 1);
  if (!prepared.nas_container.empty()) {
    facts.put_with_length(prepared.nas_container);
    facts.put_with_length(prepared.items);
  }
  return wrap(command_in(system), facts.keep(arena), arena);
}

inline Opt<PreparedCommand> read_prepared(security::System system, Bytes container, Arena& arena) {
  BitReader facts(unwrap(command_in(system), container, arena));
  PreparedCommand prepared = {.attempt = facts.take(32)};
  radio::HandoverCommand& command = prepared.command;
  command.connection = facts.take(32);
  for (std::uint8_t& octet : command.tai.plmn.octets)
    octet = static_cast<std::uint8_t>(facts.take(8));
  command.tai.tac = facts.take(24);
  command.pci = static_cast<std::uint16_t>(facts.take(16));
  command.arfcn = facts.take(24);
  command.ncc = static_cast<std::uint8_t>(facts.take(8) & 7);
  for (unsigned bit = 0; bit < SessionSet::id_count; ++bit) {
    if (facts.take(1) != 0) command.bearers.insert(static_cast<std::uint8_t>(bit ^ 7));
  }
  if (!facts.is_done()) {
    prepared.nas_container = facts.take_with_length(arena);
    prepared.items = facts.take_with_length(arena);
  }
  return facts.is_done() ? prepared : Opt<PreparedCommand>();
}

}  // namespace n1n2::ran::detail
