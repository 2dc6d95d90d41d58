// The edge of the C ABI: checking what comes in, and turning every failure into a status.
//
// Inside it a failure is an exception, which `guarded` stops. An absent part is common, and so is
// returned and never thrown.
#pragma once

#include <cstdint>
#include <exception>
#include <new>
#include <string>
#include <string_view>

#include <n1n2/c.h>
#include <n1n2/core/codec.h>
#include <n1n2/reflect/parsed.h>

namespace n1n2::c {

/// The first word of every handle, by which one of another kind is refused.
enum class Tag : std::uint64_t {
  error = 0x6e316e3265727200,
  value = 0x6e316e3276616c00,
  path = 0x6e316e3270617400,
  machine = 0x6e316e326d616300,
};

struct Failure {
  Failure(reflect::ReadError what) : error(std::move(what)) {}
  Failure(const Error& what)
      : error(reflect::ReadError::of(what)), offset_bits(what.offset_bits()) {}

  reflect::ReadError error;
  std::size_t offset_bits = Error::no_offset;
};

[[noreturn]] void fail(ErrorCode code, std::string reason);
/// For an optional library that this build lacks.
n1n2_status left_out(n1n2_error* error, std::string_view what) noexcept;

/// Each fills `error`, if there is one, and returns the status.
n1n2_status report(n1n2_error* error, const Failure& failure) noexcept;
n1n2_status report(n1n2_error* error, n1n2_status status, std::string_view path,
                   std::string_view reason) noexcept;

bool has_tag(const void* handle, Tag tag) noexcept;

template <class Body>
n1n2_status guarded(n1n2_error* error, const Body& body) noexcept {
  if (error != nullptr && !has_tag(error, Tag::error)) return N1N2_INVALID_ARGUMENT;
  try {
    return body();
  } catch (const Failure& failure) {
    return report(error, failure);
  } catch (const std::bad_alloc&) {
    return report(error, N1N2_NO_MEMORY, "", "out of memory");
  } catch (const std::exception& other) {
    return report(error, N1N2_INTERNAL, "", other.what());
  } catch (...) {
    return report(error, N1N2_INTERNAL, "", "an unknown exception");
  }
}

template <class Handle>
Handle& checked(Handle* handle) {
  if (has_tag(handle, Handle::own_tag)) return *handle;
  fail(ErrorCode::invalid_argument,
       std::string("expected an ").append(Handle::name).append(handle ? "" : ", not null"));
}

template <class Handle>
void free_handle(Handle* handle) noexcept {
  if (has_tag(handle, Handle::own_tag)) delete handle;
}

/// The value of a Result or a Parsed.
template <class Outcome>
auto or_fail(Outcome outcome) {
  if (!outcome) throw Failure(outcome.error());
  return *std::move(outcome);
}
inline void or_fail(const Status& status) {
  if (!status) throw Failure(status.error());
}

template <class T>
T& out_argument(T* pointer) {
  if (pointer == nullptr) fail(ErrorCode::invalid_argument, "the place for the result is null");
  return *pointer;
}
std::string_view text_argument(const char* text);
ByteSpan bytes_argument(const std::uint8_t* bytes, std::size_t size);
void check_flags(std::uint32_t flags, std::uint32_t allowed);

/// Every schema of this build.
const Registry& registry();
/// Those whose types a caller may name: all but the machines' own state.
const Registry& named_schemas();

}  // namespace n1n2::c
