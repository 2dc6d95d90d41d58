// The state of one decode or encode call, shared by the encodings and by generated code.
//
// An encoding offers two functions in its reflect::Protocol. `decode` makes a value of the type in
// the arena; for a family or a message it reads a whole PDU. `encode` writes at `out` and returns
// the end. They report a failure here and return false or null, and each caller on the way out
// adds its step to the error's path.
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>

#include <n1n2/core/arena.h>
#include <n1n2/core/encoded.h>
#include <n1n2/core/family.h>
#include <n1n2/core/findings.h>
#include <n1n2/core/options.h>
#include <n1n2/core/result.h>

namespace n1n2::detail {

/// Room for an Error that costs nothing until there is one.
class Failure {
 public:
  Failure() {}

  Error& error() { return error_; }
  /// Each returns false, for the caller to pass on.
  [[gnu::cold]] bool fail(const Error& error);
  [[gnu::cold]] bool fail_for_encoding();
  [[gnu::cold]] bool inside(const char* name);
  [[gnu::cold]] bool inside_element(std::size_t index);

 private:
  union {
    Error error_;
  };
};

class Decoder : public Failure {
 public:
  Decoder(Bytes input, Arena& into, const DecodeOptions& how)
      : arena(into), options(how), origin(reinterpret_cast<std::uintptr_t>(input.data())) {}

  /// All of one call but its error, which `report` hands over.
  bool read_whole(const reflect::Type& type, Bytes wire, AnyValue& out) {
    if (type.protocol == nullptr) [[unlikely]]
      return fail_for_encoding();
    return type.protocol->decode(*this, type, wire, out);
  }
  [[gnu::cold]] void report(Status& status);

  std::size_t offset_bits(const std::uint8_t* at, unsigned bit = 0) const {
    return (reinterpret_cast<std::uintptr_t>(at) - origin) * 8 + bit;
  }

  using Failure::fail;
  [[gnu::cold]] bool fail(ErrorCode code, const char* reason, const std::uint8_t* at,
                          unsigned bit = 0);
  [[gnu::cold]] bool fail_for_room(const std::uint8_t* at);

  /// Default-constructed values in the arena, or null. The caller reports the failure.
  void* make(const reflect::Type& type, std::size_t count = 1);

  /// Adds a finding at a place in the input. False, with the error set, if there is no room.
  [[gnu::cold]] bool note(Finding finding, const std::uint8_t* at);
  /// Goes on after the current error, which becomes the cause of a `malformed_ie` finding.
  /// False if the error is not the input's fault.
  [[gnu::cold]] bool tolerate(Finding finding, const std::uint8_t* at);
  List<Finding> findings() const { return List<Finding>(findings_.data, findings_.size); }

  /// Turns a container's bytes into its value where the options ask for that and it is possible.
  /// Malformed contents stay bytes, with a finding.
  [[gnu::always_inline]] bool open_container(const reflect::Type& type, RawEncoded& container) {
    if (!options.nested) return true;
    if (type.element != nullptr) return open_as(*type.element, container);
    return options.registry == nullptr || open_foreign(type, container);
  }
  /// The same where the options say `nested`, and the type of the contents is known.
  bool open_as(const reflect::Type& content, RawEncoded& container);

  // Aligned, so that it is first written as one word, which a checkpoint can read without a stall.
  struct alignas(16) Findings {
    Finding* data = nullptr;
    std::size_t size = 0;
  };
  /// A point to go back to, dropping the values and findings that were made since.
  struct Checkpoint {
    Arena::Mark mark;
    Findings findings;
  };
  Checkpoint checkpoint() const { return {arena.mark(), findings_}; }
  void restore(const Checkpoint& checkpoint) {
    arena.rewind(checkpoint.mark);
    findings_ = checkpoint.findings;
  }

  Arena& arena;
  const DecodeOptions& options;
  /// The address of offset 0. An encoding moves it while it reads a reassembled copy.
  std::uintptr_t origin;

 private:
  bool open_foreign(const reflect::Type& type, RawEncoded& container);

  Findings findings_;
  unsigned depth_ = 0;
};

class Encoder : public Failure {
 public:
  Encoder(MutableBytes buffer, const EncodeOptions& how)
      : begin(buffer.data()), end(buffer.data() + buffer.size()), options(how) {}

  using Failure::fail;
  [[gnu::cold]] bool fail(ErrorCode code, const char* reason = nullptr);

  /// All of one call. Returns the end, or null; `failure` then has the error.
  std::uint8_t* write_whole(AnyValue value) {
    if (!value || value.type().protocol == nullptr || begin == end) [[unlikely]]
      return refuse(value);
    return value.type().protocol->encode(*this, value.type(), value.address(), begin);
  }
  [[gnu::cold]] Result<Bytes> failure();

  /// Writes a container's bytes or its value, in whichever protocol. Returns the end, or null.
  std::uint8_t* write_container(const RawEncoded& container, std::uint8_t* out);

  std::uint8_t* const begin;
  std::uint8_t* const end;
  const EncodeOptions& options;

 private:
  [[gnu::cold]] std::uint8_t* refuse(AnyValue value);

  unsigned depth_ = 0;
};

}  // namespace n1n2::detail
