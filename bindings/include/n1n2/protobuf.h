// Any generated value as Protobuf, and back, and the .proto files by which other programs read it.
// docs/protobuf.md describes the mapping.
//
// What is written reads back to an equal value, and equal values give the same bytes. What is read
// borrows from the arena and the pool alone. Nothing is compiled per type, and no call keeps any
// state, so threads may run them at once.
//
//   Result<std::vector<std::uint8_t>> bytes = protobuf::write(*pdu);
//   Result<ngap::Pdu> again = protobuf::read<ngap::Pdu>(*bytes, arena);
//   if (!again) return report(again.error().message());
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

#include <n1n2/core/codec.h>
#include <n1n2/reflect/ref.h>

namespace n1n2::protobuf {

/// What one message may be: its length, and the levels of messages inside it.
inline constexpr std::size_t max_message_bytes = std::size_t{64} << 20;
inline constexpr std::size_t max_depth = 100;
/// The memory that reading one message may ask for, besides that of its strings.
inline constexpr std::size_t max_storage_bytes = std::size_t{256} << 20;

struct WriteOptions {
  /// Needed for a family with no protocol, such as fsm::Input. It must have the record's schema.
  const Registry* registry = nullptr;
  /// Needed if the value holds handles, unless its Ref has the pool.
  const Pool* pool = nullptr;
  /// Writes members that are marked `secret`. Turn it off for a log or an export: a message that
  /// lacks a secret says so, and cannot be read back.
  bool secrets = true;
};

/// What becomes of a field that the reader's schema does not have. A value has no room to keep it.
enum class UnknownFields : std::uint8_t {
  refuse,
  /// Drops it, unless a choice or a family would be left with nothing.
  skip,
};

struct ReadOptions {
  /// Needed for a family with no protocol, and for a container that holds another protocol's value.
  const Registry* registry = nullptr;
  /// Needed if the value holds handles. A failed read leaves nothing in it.
  Pool* pool = nullptr;
  UnknownFields unknown_fields = UnknownFields::refuse;
  /// Takes a mandatory IE that is not there as missing, even if the side record does not say so.
  bool allow_missing = false;
};

/// Appends the value's message, with no length before it. A failure leaves `out` as it was.
Status append(reflect::Ref value, std::vector<std::uint8_t>& out, const WriteOptions& options = {});

/// Fills an empty value, whose arena is `arena`. A protocol's bounds are checked when it is
/// encoded.
Status read_into(ByteSpan bytes, reflect::Mut value, Arena& arena, const ReadOptions& options = {});

template <reflect::Reflected T>
Result<std::vector<std::uint8_t>> write(const T& value, const WriteOptions& options = {}) {
  std::vector<std::uint8_t> out;
  const Status written = append({reflect::type_of<T>(), &value}, out, options);
  if (!written) return written.error();
  return out;
}

template <reflect::Reflected T>
Result<T> read(ByteSpan bytes, Arena& arena, const ReadOptions& options = {}) {
  T value{};
  const Status filled = read_into(bytes, reflect::mut(value, &arena), arena, options);
  if (!filled) return filled.error();
  return value;
}

struct ProtoFile {
  /// As other files import it: "n1n2_proto/ngap.proto".
  std::string path{};
  std::string text{};
};

/// The .proto files of the core and of the registry's schemas, which must include all that they
/// import. Fails if two records of a family get the same number; one of them needs another name.
Result<std::vector<ProtoFile>> proto_files(const Registry& registry);

}  // namespace n1n2::protobuf
