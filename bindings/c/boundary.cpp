#include "boundary.h"

#include <cstring>

struct n1n2_error {
  static constexpr auto own_tag = n1n2::c::Tag::error;

  n1n2::c::Tag tag = own_tag;
  n1n2_status status = N1N2_OK;
  std::int64_t offset_bits = -1;
  std::string path;
  std::string reason;
  std::string message;
};

namespace n1n2::c {
namespace {

n1n2_status status_of(ErrorCode code) {
  switch (code) {
    case ErrorCode::truncated: return N1N2_TRUNCATED;
    case ErrorCode::out_of_range: return N1N2_OUT_OF_RANGE;
    case ErrorCode::malformed: return N1N2_MALFORMED;
    case ErrorCode::missing: return N1N2_MISSING;
    case ErrorCode::unsupported: return N1N2_UNSUPPORTED;
    case ErrorCode::limit_exceeded:
    case ErrorCode::buffer_too_small: return N1N2_LIMIT_EXCEEDED;
    case ErrorCode::arena_exhausted: return N1N2_NO_MEMORY;
    case ErrorCode::invalid_argument: return N1N2_INVALID_ARGUMENT;
    case ErrorCode::invalid_state: return N1N2_INVALID_STATE;
    case ErrorCode::not_found: return N1N2_NOT_FOUND;
    case ErrorCode::integrity_failure: return N1N2_INTEGRITY_FAILURE;
    case ErrorCode::replayed: return N1N2_REPLAYED;
  }
  return N1N2_INTERNAL;
}

n1n2_status describe(n1n2_error* error, n1n2_status status, std::string_view path,
                     std::string_view reason, std::size_t offset_bits) noexcept {
  if (error == nullptr) return status;
  error->status = status;
  error->offset_bits = static_cast<std::int64_t>(offset_bits);
  try {
    error->path = path;
    error->reason = reason;
    error->message.assign(path).append(path.empty() ? "" : ": ").append(reason);
    if (offset_bits != Error::no_offset) {
      error->message.append(", at bit ").append(std::to_string(offset_bits));
    }
  } catch (const std::bad_alloc&) {
    // Short enough for any string to hold without allocating.
    error->path.clear();
    error->message = error->reason = "out of memory";
  }
  return status;
}

const char* text_of(const n1n2_error* error, std::string n1n2_error::* member) {
  return has_tag(error, Tag::error) ? (error->*member).c_str() : "";
}

}  // namespace

void fail(ErrorCode code, std::string reason) {
  throw Failure(reflect::ReadError{.code = code, .reason = std::move(reason)});
}

n1n2_status left_out(n1n2_error* error, std::string_view what) noexcept {
  return guarded(error, [&]() -> n1n2_status {
    fail(ErrorCode::unsupported, std::string("this build of n1n2 has no ").append(what));
  });
}

n1n2_status report(n1n2_error* error, const Failure& failure) noexcept {
  const reflect::ReadError& what = failure.error;
  return describe(error, status_of(what.code), what.path, what.reason, failure.offset_bits);
}

n1n2_status report(n1n2_error* error, n1n2_status status, std::string_view path,
                   std::string_view reason) noexcept {
  return describe(error, status, path, reason, Error::no_offset);
}

bool has_tag(const void* handle, Tag tag) noexcept {
  return handle != nullptr && std::memcmp(handle, &tag, sizeof tag) == 0;
}

std::string_view text_argument(const char* text) {
  if (text == nullptr) fail(ErrorCode::invalid_argument, "expected a string, not null");
  return text;
}

ByteSpan bytes_argument(const std::uint8_t* bytes, std::size_t size) {
  if (bytes == nullptr && size != 0) fail(ErrorCode::invalid_argument, "expected octets, not null");
  return {bytes, size};
}

void check_flags(std::uint32_t flags, std::uint32_t allowed) {
  if ((flags & ~allowed) != 0) fail(ErrorCode::invalid_argument, "a flag does not apply here");
}

}  // namespace n1n2::c

using namespace n1n2::c;

uint32_t n1n2_abi_version(void) { return N1N2_ABI_MAJOR << 16 | N1N2_ABI_MINOR; }

const char* n1n2_version(void) { return N1N2_VERSION; }

n1n2_error* n1n2_error_new(void) { return new (std::nothrow) n1n2_error; }

void n1n2_error_free(n1n2_error* error) { free_handle(error); }

n1n2_status n1n2_error_status(const n1n2_error* error) {
  return has_tag(error, Tag::error) ? error->status : N1N2_INVALID_ARGUMENT;
}

const char* n1n2_error_path(const n1n2_error* error) { return text_of(error, &n1n2_error::path); }

const char* n1n2_error_reason(const n1n2_error* error) {
  return text_of(error, &n1n2_error::reason);
}

const char* n1n2_error_message(const n1n2_error* error) {
  return text_of(error, &n1n2_error::message);
}

int64_t n1n2_error_offset_bits(const n1n2_error* error) {
  return has_tag(error, Tag::error) ? error->offset_bits : -1;
}
