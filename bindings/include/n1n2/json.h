// Any generated value as JSON, and back. docs/json.md describes the form.
//
// What is written reads back to an equal value, which encodes to the same bytes. What is read
// borrows from the arena alone, so the text need not outlive it. Nothing is compiled per type, and
// no call keeps any state, so threads may run them at once, each with its own arena.
//
//   std::string text = json::write(*pdu);
//   json::Parsed<ngap::Pdu> again = json::read<ngap::Pdu>(text, arena);
//   if (!again) return report(again.error().message());
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>

#include <n1n2/core/codec.h>
#include <n1n2/reflect/parsed.h>
#include <n1n2/reflect/ref.h>

namespace n1n2::json {

/// What one text may hold: bytes, levels of objects and arrays, and values of any kind.
inline constexpr std::size_t max_text_bytes = std::size_t{32} << 20;
inline constexpr std::size_t max_depth = 128;
inline constexpr std::size_t max_values = std::size_t{1} << 20;

struct WriteOptions {
  /// Writes members that are marked `secret`. Without them the text cannot be read back.
  bool secrets = false;
  /// As the message was decoded.
  bool plmn_in_nas_order = false;
  /// Needed if the value holds handles.
  const Pool* pool = nullptr;
  /// For the values of private IEs, which are otherwise bytes in the side record, and for the
  /// schema in the name of a machine's input or output: "amf.Deregister".
  const Registry* registry = nullptr;
};

struct ReadOptions {
  /// For `read_message`, containers that hold another protocol's message, private IEs, and the
  /// records that join a family of another schema.
  const Registry* registry = nullptr;
  /// The protocol of a message that does not name its own.
  const reflect::Protocol* protocol = nullptr;
  /// As the message will be encoded.
  bool plmn_in_nas_order = false;
  /// Needed if the value holds handles. A failed read leaves nothing in it.
  Pool* pool = nullptr;
  /// The line of its file on which the text starts.
  std::uint64_t first_line = 1;
};

using reflect::Parsed;
using reflect::ReadError;

/// Appends one line of JSON, without its end.
void append(reflect::Ref value, std::string& out, const WriteOptions& options = {});

/// Fills an empty value. Protocol bounds on sizes are checked when it is encoded.
Parsed<void> read_into(std::string_view text, reflect::Mut value, Arena& arena,
                       const ReadOptions& options = {});

template <reflect::Reflected T>
std::string write(const T& value, const WriteOptions& options = {}) {
  std::string out;
  append({reflect::type_of<T>(), &value, options.pool}, out, options);
  return out;
}

template <reflect::Reflected T>
Parsed<T> read(std::string_view text, Arena& arena, const ReadOptions& options = {}) {
  T value{};
  const Parsed<void> filled =
      read_into(text, reflect::mut(value, &arena, options.pool), arena, options);
  if (!filled) return filled.error();
  return value;
}

/// A message, or a bare transfer or IE, of any protocol.
struct Message {
  AnyValue value{};
  List<Finding> findings{};
  /// What the value was decoded from. Given this, a container that would encode differently
  /// keeps its bytes in the JSON, and gets them back as long as it is not edited.
  ByteSpan wire{};
  /// In a capture; 0 for none.
  std::uint64_t frame = 0;
  /// What following the capture has shown of its NAS, such as "verified"; empty for nothing.
  std::string_view nas{};
};

/// {"frame": ..., "protocol": ..., "message": ..., "value": ..., "nas": ..., "findings": ...}
std::string write_message(const Message& message, const WriteOptions& options = {});

/// Reads what `write_message` writes, ignoring the frame, `nas` and the findings.
Parsed<AnyValue> read_message(std::string_view text, Arena& arena, const ReadOptions& options);

/// A JSON Schema (2020-12) for what `append` writes of a type, with this registry.
std::string schema(const reflect::Type& type, const Registry* registry = nullptr);
/// The same for what `write_message` writes of a protocol's messages and bare values.
std::string schema(const reflect::Protocol& protocol, const Registry* registry = nullptr);

}  // namespace n1n2::json
