// The outermost message, `saved::Snapshot`, one field at a time. Whole, it could pass every limit
// that Protobuf and an arena have.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <vector>

#include <n1n2/reflect/ref.h>
#include <n1n2/snapshot/detail/records.h>

struct evp_md_ctx_st;

namespace n1n2::snapshot::detail {

class Checksum {
 public:
  using Digest = decltype(fsm::saved::Snapshot::checksum);

  Checksum();
  void add(ByteSpan octets);
  Result<Digest> finish();

 private:
  std::unique_ptr<evp_md_ctx_st, void (*)(evp_md_ctx_st*)> context_;
  bool works_;
};

/// After a failure it writes nothing more, and `finish` reports that.
class Writer {
 public:
  /// It borrows `write`.
  Writer(const fsm::saved::Header& header, const std::function<bool(ByteSpan)>& write);

  void add(std::uint32_t type, reflect::Ref record);
  void fail(const Error& error);
  Status finish();

 private:
  void put_message(unsigned field, reflect::Ref message);
  void flush();

  const std::function<bool(ByteSpan)>& write_;
  Checksum checksum_;
  std::vector<std::uint8_t> pending_;
  std::vector<std::uint8_t> record_;
  std::vector<std::uint8_t> message_;
  Status status_;
};

/// A snapshot that is whole and has the right checksum. It borrows the bytes and an arena.
struct Envelope {
  static Result<Envelope> open(ByteSpan snapshot, Arena& arena);

  /// Stops at a failure. An entry lasts until `take` returns.
  Status each_entry(const std::function<Status(const fsm::saved::Entry&)>& take) const;

  std::uint32_t version{};
  fsm::saved::Header header{};
  ByteSpan entries{};
  std::uint64_t entry_count{};
};

}  // namespace n1n2::snapshot::detail
