// Why a call failed, and for a codec where: a field path and a bit offset.
//
// An Error owns no memory and points only at constants, so it outlives its input.
//
//   if (!pdu) std::puts(pdu.error().message().c_str());
//   // "Paging.tai_list_for_paging[0].tai.tac: the input ends early, at bit 208"
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>

namespace n1n2 {

enum class ErrorCode : std::uint8_t {
  truncated,          ///< The input ends inside a value.
  out_of_range,       ///< A number or a size is outside its bounds.
  malformed,          ///< The input breaks its encoding rules in some other way.
  missing,            ///< A mandatory IE or alternative is absent.
  unsupported,        ///< Valid, but not implemented or not built in.
  limit_exceeded,     ///< Past one of our own stated limits.
  arena_exhausted,    ///< The arena is too small.
  buffer_too_small,   ///< The output buffer is too small.
  invalid_argument,   ///< The caller's value cannot be used.
  invalid_state,      ///< The call makes no sense at this time.
  not_found,          ///< No such name, identifier or key.
  integrity_failure,  ///< A MAC or a tag does not verify.
  replayed,           ///< A counter that has been used before.
};

std::string_view to_string(ErrorCode code);

class Error {
 public:
  /// Steps of a path that are kept. A deeper path loses its outermost ones.
  static constexpr std::size_t max_path_steps = 20;
  static constexpr std::size_t no_offset = ~std::size_t{0};

  /// `reason` is a string literal. Without one, the code speaks for itself.
  explicit Error(ErrorCode code, const char* reason = nullptr, std::size_t offset_bits = no_offset)
      : reason_(reason), offset_bits_(offset_bits), code_(code) {}

  ErrorCode code() const { return code_; }
  std::string_view reason() const;
  /// From the start of the input, or `no_offset`.
  std::size_t offset_bits() const { return offset_bits_; }
  /// The members from the message down to the fault, spelled as in C++ and JSON.
  std::string path() const;
  /// Path, reason and offset in one line.
  std::string message() const;

  /// Each extends the path outwards, as a failure unwinds. `name` is a constant.
  Error& inside(const char* name);
  Error& inside_element(std::size_t index);

 private:
  const char* reason_;
  std::size_t offset_bits_;
  ErrorCode code_;
  std::uint8_t steps_ = 0;
  bool cut_ = false;
  // Innermost first; a null name marks a list element. Only `steps_` entries are ever read.
  std::uint32_t indices_[max_path_steps];
  const char* names_[max_path_steps];
};

}  // namespace n1n2
