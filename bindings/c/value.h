// A value that owns its memory, and keeps that bounded however long it is reused or edited.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include <n1n2/reflect/ref.h>

#include "boundary.h"

namespace n1n2::c {

class Store {
 public:
  explicit Store(const reflect::Type& type);

  const reflect::Type& type() const { return *type_; }
  reflect::Ref ref() const { return {*type_, address_}; }
  /// The record, if the value is one of a family; else the value.
  AnyValue content() const;

  /// An empty value in a spare arena, which becomes the value only by `commit`.
  reflect::Mut draft();
  Arena& draft_arena() { return *spare_; }
  /// `wire` is what the draft was decoded from, in which case it may share parts with constants.
  void commit(reflect::Mut draft, ByteSpan wire = {});
  /// Empty once the value has been edited.
  ByteSpan wire() const { return wire_; }

  /// The value, to be written in place. This may move it.
  reflect::Mut edit();
  Arena& arena() { return *live_; }

 private:
  void compact();

  const reflect::Type* type_;
  void* address_ = nullptr;
  ByteSpan wire_;
  std::unique_ptr<HeapArena> live_;
  std::unique_ptr<HeapArena> spare_;
  /// The end of the arena's block when it was last looked at, and how often that has changed.
  const std::byte* block_end_ = nullptr;
  unsigned growths_ = 0;
};

/// Copies into an empty value of the same type, or puts a record into or takes it out of a family
/// or a container. `depth` is how far down `to` lies.
void assign(reflect::Ref from, reflect::Mut to, std::size_t depth = 0);

/// Grows the buffer until the value fits.
Bytes encode_into(AnyValue value, std::vector<std::uint8_t>& buffer, const EncodeOptions& options);

const reflect::Type& type_named(const char* name);

}  // namespace n1n2::c

struct n1n2_value {
  static constexpr auto own_tag = n1n2::c::Tag::value;
  static constexpr const char* name = "n1n2_value";

  struct Finding {
    std::string code;
    std::string text;
    std::int64_t id;
    std::size_t offset_bits;
  };

  explicit n1n2_value(const n1n2::reflect::Type& type) : store(type) {}

  /// Gives it new contents, unless `fill` throws.
  template <class Fill>
  void replace(const Fill& fill) {
    const n1n2::reflect::Mut draft = store.draft();
    fill(draft, store.draft_arena());
    store.commit(draft);
    findings.clear();
  }

  n1n2::c::Tag tag = own_tag;
  n1n2::c::Store store;
  std::vector<Finding> findings;
  /// For containers that a path opens, and the memory that reading through one takes.
  n1n2::DecodeOptions decoding{.allow_missing = true, .registry = &n1n2::c::registry()};
  n1n2::HeapArena opened{N1N2_MAX_VALUE_BYTES};
  /// What the caller was last handed. Nothing that takes input writes these, so a result may be
  /// passed straight back.
  std::string text;
  std::vector<std::uint8_t> bytes;
};
