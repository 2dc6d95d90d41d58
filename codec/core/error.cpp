#include <n1n2/core/error.h>

namespace n1n2 {
namespace {

struct Wording {
  std::string_view name;
  std::string_view reason;
};

Wording wording_of(ErrorCode code) {
  switch (code) {
    case ErrorCode::truncated: return {"truncated", "the input ends early"};
    case ErrorCode::out_of_range: return {"out_of_range", "the value is out of range"};
    case ErrorCode::malformed: return {"malformed", "the encoding is invalid"};
    case ErrorCode::missing: return {"missing", "a mandatory IE is missing"};
    case ErrorCode::unsupported: return {"unsupported", "this is not supported"};
    case ErrorCode::limit_exceeded: return {"limit_exceeded", "a limit is exceeded"};
    case ErrorCode::arena_exhausted: return {"arena_exhausted", "the arena is too small"};
    case ErrorCode::buffer_too_small: return {"buffer_too_small", "the buffer is too small"};
    case ErrorCode::invalid_argument: return {"invalid_argument", "the argument is invalid"};
    case ErrorCode::invalid_state: return {"invalid_state", "this is not possible now"};
    case ErrorCode::not_found: return {"not_found", "it was not found"};
    case ErrorCode::integrity_failure: return {"integrity_failure", "the integrity check failed"};
    case ErrorCode::replayed: return {"replayed", "it has been received before"};
  }
  return {"unknown", "an unknown error"};
}

}  // namespace

std::string_view to_string(ErrorCode code) { return wording_of(code).name; }

std::string_view Error::reason() const {
  return reason_ != nullptr ? reason_ : wording_of(code_).reason;
}

std::string Error::path() const {
  std::string path = cut_ ? ".." : "";
  for (std::size_t step = steps_; step-- > 0;) {
    if (names_[step] == nullptr) {
      path.append("[").append(std::to_string(indices_[step])).append("]");
    } else {
      path.append(path.empty() ? "" : ".").append(names_[step]);
    }
  }
  return path;
}

std::string Error::message() const {
  std::string message = path();
  message.append(message.empty() ? "" : ": ").append(reason());
  if (offset_bits_ != no_offset) message.append(", at bit ").append(std::to_string(offset_bits_));
  return message;
}

Error& Error::inside(const char* name) {
  if (steps_ == max_path_steps) {
    cut_ = true;
  } else {
    names_[steps_++] = name;
  }
  return *this;
}

Error& Error::inside_element(std::size_t index) {
  if (steps_ < max_path_steps) indices_[steps_] = static_cast<std::uint32_t>(index);
  return inside(nullptr);
}

}  // namespace n1n2
