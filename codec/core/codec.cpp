#include <bit>

#include <n1n2/core/codec.h>
#include <n1n2/detail/codec_state.h>
#include <n1n2/detail/fields.h>
#include <n1n2/private_ie.h>

namespace n1n2 {

const reflect::Protocol* Registry::find(std::string_view name) const {
  for (const reflect::Protocol* protocol : protocols) {
    if (name.starts_with(protocol->name[0]) && protocol->name == name) return protocol;
  }
  return nullptr;
}

namespace detail {

bool Failure::fail(const Error& error) {
  new (&error_) Error(error);
  return false;
}

bool Failure::fail_for_encoding() {
  return fail(Error(ErrorCode::unsupported, "this type has no wire encoding"));
}

bool Failure::inside(const char* name) {
  error_.inside(name);
  return false;
}

bool Failure::inside_element(std::size_t index) {
  error_.inside_element(index);
  return false;
}

void Decoder::report(Status& status) { status = error(); }

bool Decoder::fail(ErrorCode code, const char* reason, const std::uint8_t* at, unsigned bit) {
  return fail(Error(code, reason, offset_bits(at, bit)));
}

bool Decoder::fail_for_room(const std::uint8_t* at) {
  return fail(ErrorCode::arena_exhausted, nullptr, at);
}

void* Decoder::make(const reflect::Type& type, std::size_t count) {
  void* values = arena.allocate(type.size * count);
  if (values == nullptr) return nullptr;
  if (type.initial == nullptr) return std::memset(values, 0, type.size * count);
  for (std::size_t i = 0; i < count; ++i) initialise(type, advance(values, i * type.size));
  return values;
}

bool Decoder::note(Finding finding, const std::uint8_t* at) {
  if (finding.code == FindingCode::unknown_ie && options.registry != nullptr &&
      find_private_ie(*options.registry, *finding.within, finding.id) != nullptr) {
    return true;
  }
  // The array doubles whenever its size reaches a power of two.
  if (findings_.size == 0 || std::has_single_bit(findings_.size)) {
    const std::span<Finding> longer =
        arena.make_list<Finding>(findings_.size == 0 ? 1 : findings_.size * 2);
    if (longer.empty()) return fail_for_room(at);
    for (std::size_t i = 0; i < findings_.size; ++i) longer[i] = findings_.data[i];
    findings_.data = longer.data();
  }
  finding.offset_bits = offset_bits(at);
  findings_.data[findings_.size++] = finding;
  return true;
}

bool Decoder::tolerate(Finding finding, const std::uint8_t* at) {
  if (error().code() == ErrorCode::arena_exhausted) return false;
  void* cause = arena.allocate(sizeof(Error));
  if (cause == nullptr) return fail_for_room(at);
  finding.code = FindingCode::malformed_ie;
  finding.cause = new (cause) Error(error());
  return note(finding, at);
}

bool Decoder::open_foreign(const reflect::Type& type, RawEncoded& container) {
  const reflect::Protocol* protocol = options.registry->find(type.foreign);
  return protocol == nullptr || open_as(*protocol->pdu, container);
}

bool Decoder::open_as(const reflect::Type& content, RawEncoded& container) {
  if (options.messages_only && content.kind != reflect::Kind::family) return true;
  const Bytes wire = container.bytes();
  if (depth_ == max_container_depth) [[unlikely]] {
    fail(ErrorCode::limit_exceeded, "containers are nested too deeply", wire.data());
    return tolerate({.within = &content}, wire.data());
  }
  const Checkpoint before = checkpoint();
  AnyValue value;
  ++depth_;
  const bool decoded = content.protocol->decode(*this, content, wire, value);
  --depth_;
  if (!decoded) [[unlikely]] {
    restore(before);
    return tolerate({.within = &content}, wire.data());
  }
  container = {.data = value.address(), .type = &value.type()};
  return true;
}

bool Encoder::fail(ErrorCode code, const char* reason) { return fail(Error(code, reason)); }

Result<Bytes> Encoder::failure() { return error(); }

std::uint8_t* Encoder::refuse(AnyValue value) {
  if (!value) return fail(ErrorCode::missing, "there is no message to encode"), nullptr;
  if (value.type().protocol == nullptr) return fail_for_encoding(), nullptr;
  return fail(ErrorCode::buffer_too_small), nullptr;
}

std::uint8_t* Encoder::write_container(const RawEncoded& container, std::uint8_t* out) {
  if (container.type == nullptr) {
    if (container.bytes().overflowed()) return fail(ErrorCode::arena_exhausted), nullptr;
    if (container.size > static_cast<std::size_t>(end - out)) {
      return fail(ErrorCode::buffer_too_small), nullptr;
    }
    if (container.size != 0) std::memcpy(out, container.data, container.size);
    return out + container.size;
  }
  if (container.type->protocol == nullptr) return fail_for_encoding(), nullptr;
  if (depth_ == max_container_depth) {
    return fail(ErrorCode::limit_exceeded, "containers are nested too deeply"), nullptr;
  }
  ++depth_;
  out = container.type->protocol->encode(*this, *container.type, container.data, out);
  --depth_;
  return out;
}

}  // namespace detail
}  // namespace n1n2
