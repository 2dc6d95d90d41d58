#include "value.h"

#include <algorithm>
#include <cstring>

#include <n1n2/catalog.h>
#include <n1n2/detail/fields.h>
#include <n1n2/reflect/algorithms.h>
#ifdef N1N2_HAS_PROTOBUF
#include <n1n2/protobuf.h>
#endif

namespace n1n2::c {
namespace {

using reflect::Kind;
using reflect::Mut;
using reflect::Ref;
using reflect::Type;

std::unique_ptr<HeapArena> new_arena() { return std::make_unique<HeapArena>(N1N2_MAX_VALUE_BYTES); }

bool is_holder(const Type& type) { return type.kind == Kind::family || type.kind == Kind::encoded; }

bool can_hold(const Type& holder, const Type& type) {
  if (holder.kind == Kind::family) return type.family == &holder;
  if (holder.kind != Kind::encoded) return false;
  const Type* held =
      holder.element != nullptr ? holder.element : registry().find(holder.foreign)->pdu;
  return held->kind == Kind::family ? type.family == held : &type == held;
}

/// A value can be put inside itself again and again, and all that reads one is recursive.
bool fits_in_depth(Ref value, std::size_t levels) {
  if (!value) return true;
  if (levels == 0) return false;
  if (is_holder(value.type())) return fits_in_depth(value.content(), levels - 1);
  for (std::size_t i = 0; value.kind() == Kind::list && i < value.size(); ++i) {
    if (!fits_in_depth(value[i], levels - 1)) return false;
  }
  return std::ranges::all_of(value.type().fields, [&](const reflect::Field& field) {
    return fits_in_depth(value.member(field), levels - 1);
  });
}

std::string name_of(const Type& type) {
  return type.name != nullptr ? reflect::qualified_name(type, &registry()) : "this part's type";
}

DecodeOptions decode_options(std::uint32_t flags) {
  check_flags(flags, N1N2_NESTED | N1N2_ALLOW_MISSING | N1N2_PLMN_IN_NAS_ORDER |
                         N1N2_NULL_CIPHERING |
                         ((flags & N1N2_UPLINK) ? N1N2_UPLINK : N1N2_DOWNLINK));
  DecodeOptions options = {.registry = &registry()};
  options.nested = (flags & N1N2_NESTED) != 0;
  options.allow_missing = (flags & N1N2_ALLOW_MISSING) != 0;
  options.plmn_in_nas_order = (flags & N1N2_PLMN_IN_NAS_ORDER) != 0;
  options.null_ciphering = (flags & N1N2_NULL_CIPHERING) != 0;
  if ((flags & N1N2_UPLINK) != 0) options.nas_direction = NasDirection::uplink;
  if ((flags & N1N2_DOWNLINK) != 0) options.nas_direction = NasDirection::downlink;
  return options;
}

std::vector<n1n2_value::Finding> copy_of(List<Finding> findings) {
  std::vector<n1n2_value::Finding> kept;
  for (const Finding& finding : findings) {
    kept.push_back({.code = std::string(to_string(finding.code)),
                    .text = finding.message(),
                    .id = finding.id != reflect::Field::no_id ? std::int64_t{finding.id} : -1,
                    .offset_bits = finding.offset_bits});
  }
  return kept;
}

}  // namespace

Store::Store(const Type& type) : type_(&type), live_(new_arena()), spare_(new_arena()) {
  commit(draft());
}

AnyValue Store::content() const {
  return type_->kind == Kind::family ? detail::load<AnyValue>(address_)
                                     : AnyValue(*type_, address_);
}

Mut Store::draft() {
  spare_->reset();
  return or_fail(Mut::make(*type_, *spare_));
}

void Store::commit(Mut draft, ByteSpan wire) {
  live_.swap(spare_);
  address_ = draft.address();
  wire_ = wire;
  block_end_ = live_->mark().end;
  growths_ = 0;
}

/// Into a new arena, since one that is reset keeps its largest block.
void Store::compact() {
  spare_ = new_arena();
  const Mut copy = draft();
  or_fail(reflect::copy(ref(), copy));
  commit(copy);
  spare_ = new_arena();
}

Mut Store::edit() {
  if (const std::byte* end = live_->mark().end; end != block_end_) {
    block_end_ = end;
    ++growths_;
  }
  // Each block is larger than all before it. So once edits have filled a whole one, copying what
  // is alive costs less than they did, and memory stays within a fixed multiple of that.
  if (!wire_.empty() || growths_ >= 2 || live_->exhausted()) compact();
  return {*type_, address_, live_.get()};
}

void assign(Ref from, Mut to, std::size_t depth) {
  if (!fits_in_depth(from, N1N2_MAX_VALUE_DEPTH - depth)) {
    fail(ErrorCode::limit_exceeded, "the value would be nested too deeply");
  }
  if (&from.type() != &to.type() && is_holder(from.type()) && from.content()) from = from.content();
  if (can_hold(to.type(), from.type())) to = or_fail(to.content(from.type()));
  if (&from.type() != &to.type()) {
    fail(ErrorCode::invalid_argument,
         name_of(from.type()).append(" does not fit ").append(name_of(to.type())));
  }
  or_fail(reflect::copy(from, to));
}

Bytes encode_into(AnyValue value, std::vector<std::uint8_t>& buffer, const EncodeOptions& options) {
  constexpr std::size_t first_buffer_bytes = 2048;
  buffer.resize(std::max(buffer.size(), first_buffer_bytes));
  while (true) {
    const Result<Bytes> wire = encode(value, buffer, options);
    if (wire) return *wire;
    if (wire.error().code() != ErrorCode::buffer_too_small) throw Failure(wire.error());
    if (buffer.size() >= N1N2_MAX_WIRE_BYTES) {
      fail(ErrorCode::limit_exceeded, "the encoding is too long");
    }
    buffer.resize(std::min<std::size_t>(buffer.size() * 2, N1N2_MAX_WIRE_BYTES));
  }
}

const Type& type_named(const char* name) {
  return *or_fail(catalog::find_type(text_argument(name), nullptr, named_schemas()));
}

}  // namespace n1n2::c

using namespace n1n2;
using namespace n1n2::c;

n1n2_status n1n2_value_new(const char* type, n1n2_value** value, n1n2_error* error) {
  return guarded(error, [&] {
    out_argument(value) = nullptr;
    *value = new n1n2_value(type_named(type));
    return N1N2_OK;
  });
}

void n1n2_value_free(n1n2_value* value) { free_handle(value); }

n1n2_status n1n2_value_clear(n1n2_value* value, n1n2_error* error) {
  return guarded(error, [&] {
    checked(value).replace([](reflect::Mut, Arena&) {});
    value->decoding = decode_options(N1N2_ALLOW_MISSING);
    return N1N2_OK;
  });
}

n1n2_status n1n2_decode(n1n2_value* value, const uint8_t* wire, size_t size, uint32_t flags,
                        n1n2_error* error) {
  return guarded(error, [&]() -> n1n2_status {
    Store& store = checked(value).store;
    const DecodeOptions options = decode_options(flags);
    if (size > N1N2_MAX_WIRE_BYTES) fail(ErrorCode::limit_exceeded, "the input is too long");
    const reflect::Mut draft = store.draft();
    const Bytes kept = store.draft_arena().copy(bytes_argument(wire, size));
    if (kept.overflowed()) throw std::bad_alloc();
    const Decoded<AnyValue> decoded = decode(store.type(), kept, store.draft_arena(), options);
    // A peer can cause this at will, so it is not thrown.
    if (!decoded) return report(error, decoded.error());
    if (draft.kind() == reflect::Kind::family) {
      detail::store(draft.address(), 0, *decoded);
    } else {
      std::memcpy(draft.address(), decoded->address(), store.type().size);
    }
    value->findings = copy_of(decoded.findings());
    value->decoding = options;
    store.commit(draft, kept);
    return N1N2_OK;
  });
}

n1n2_status n1n2_encode(n1n2_value* value, uint32_t flags, const uint8_t** wire, size_t* size,
                        n1n2_error* error) {
  return guarded(error, [&] {
    check_flags(flags, N1N2_PLMN_IN_NAS_ORDER | N1N2_LEAVE_OUT_UNKNOWN | N1N2_PEER_RELEASE(0xff));
    const EncodeOptions options = {
        .plmn_in_nas_order = (flags & N1N2_PLMN_IN_NAS_ORDER) != 0,
        .peer_release = static_cast<std::uint8_t>(flags / N1N2_PEER_RELEASE(1)),
        .unknown_to_peer = (flags & N1N2_LEAVE_OUT_UNKNOWN) != 0 ? UnknownToPeer::leave_out
                                                                 : UnknownToPeer::refuse};
    const AnyValue message = checked(value).store.content();
    const Bytes encoded = encode_into(message, value->bytes, options);
    out_argument(wire) = encoded.data();
    out_argument(size) = encoded.size();
    return N1N2_OK;
  });
}

n1n2_status n1n2_finding(n1n2_value* value, size_t index, const char** code, int64_t* id,
                         size_t* offset_bits, const char** text, n1n2_error* error) {
  return guarded(error, [&]() -> n1n2_status {
    if (index >= checked(value).findings.size()) {
      return report(error, N1N2_ABSENT, "", "there are no more findings");
    }
    const n1n2_value::Finding& finding = value->findings[index];
    if (code != nullptr) *code = finding.code.c_str();
    if (id != nullptr) *id = finding.id;
    if (offset_bits != nullptr) *offset_bits = finding.offset_bits;
    if (text != nullptr) *text = finding.text.c_str();
    return N1N2_OK;
  });
}

#ifdef N1N2_HAS_PROTOBUF

n1n2_status n1n2_to_protobuf(n1n2_value* value, uint32_t flags, const uint8_t** bytes, size_t* size,
                             n1n2_error* error) {
  return guarded(error, [&] {
    check_flags(flags, 0);
    checked(value).bytes.clear();
    or_fail(protobuf::append(value->store.ref(), value->bytes, {.registry = &registry()}));
    out_argument(bytes) = value->bytes.data();
    out_argument(size) = value->bytes.size();
    return N1N2_OK;
  });
}

n1n2_status n1n2_from_protobuf(n1n2_value* value, const uint8_t* bytes, size_t size, uint32_t flags,
                               n1n2_error* error) {
  return guarded(error, [&] {
    check_flags(flags, N1N2_ALLOW_MISSING | N1N2_SKIP_UNKNOWN);
    protobuf::ReadOptions options = {.registry = &registry()};
    options.allow_missing = (flags & N1N2_ALLOW_MISSING) != 0;
    if ((flags & N1N2_SKIP_UNKNOWN) != 0) options.unknown_fields = protobuf::UnknownFields::skip;
    checked(value).replace([&](reflect::Mut empty, Arena& arena) {
      or_fail(protobuf::read_into(bytes_argument(bytes, size), empty, arena, options));
    });
    return N1N2_OK;
  });
}

#else

n1n2_status n1n2_to_protobuf(n1n2_value*, uint32_t, const uint8_t**, size_t*, n1n2_error* error) {
  return left_out(error, "Protobuf");
}

n1n2_status n1n2_from_protobuf(n1n2_value*, const uint8_t*, size_t, uint32_t, n1n2_error* error) {
  return left_out(error, "Protobuf");
}

#endif
