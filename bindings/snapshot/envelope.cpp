#include "envelope.h"

#include <algorithm>

#include <openssl/evp.h>

#include <n1n2/protobuf.h>
#include <n1n2/snapshot.h>

namespace n1n2::snapshot::detail {
namespace {

namespace saved = fsm::saved;

// Each field's number and wire type, which together take one octet.
constexpr std::uint8_t version_tag = 1 << 3;
constexpr std::uint8_t header_tag = 2 << 3 | 2;
constexpr std::uint8_t entry_tag = 3 << 3 | 2;
constexpr std::uint8_t checksum_tag = 4 << 3 | 2;

constexpr std::size_t piece_octets = std::size_t{1} << 16;

Error cut_short() { return Error(ErrorCode::truncated, "the snapshot is cut short"); }
Error damaged() { return Error(ErrorCode::malformed, "the snapshot is damaged"); }

void put_field(std::vector<std::uint8_t>& out, unsigned tag, std::uint64_t number) {
  out.push_back(static_cast<std::uint8_t>(tag));
  for (; number >= 0x80; number >>= 7) out.push_back(static_cast<std::uint8_t>(number | 0x80));
  out.push_back(static_cast<std::uint8_t>(number));
}

/// Takes a tag, and the version or the length that follows it.
Result<std::uint32_t> take_number(ByteSpan& rest, std::uint8_t tag) {
  constexpr std::size_t max_octets = 4;
  if (!rest.empty() && rest[0] != tag) return damaged();
  std::uint32_t number = 0;
  for (std::size_t i = 0; i < max_octets; ++i) {
    if (i + 1 >= rest.size()) return cut_short();
    number |= (rest[i + 1] & 0x7fU) << 7 * i;
    if (rest[i + 1] >= 0x80) continue;
    rest = rest.subspan(i + 2);
    return number;
  }
  return damaged();
}

Result<ByteSpan> take_field(ByteSpan& rest, std::uint8_t tag) {
  const Result<std::uint32_t> length = take_number(rest, tag);
  if (!length) return length.error();
  if (*length > max_record_octets) return damaged();
  if (*length > rest.size()) return cut_short();
  return std::exchange(rest, rest.subspan(*length)).first(*length);
}

Status verify(ByteSpan covered, ByteSpan rest) {
  const Result<ByteSpan> stated = take_field(rest, checksum_tag);
  if (!stated) return stated.error();
  if (!rest.empty()) return Error(ErrorCode::malformed, "something follows the snapshot's end");
  Checksum checksum;
  checksum.add(covered);
  const Result<Checksum::Digest> digest = checksum.finish();
  if (!digest) return digest.error();
  if (std::ranges::equal(*digest, *stated)) return {};
  return Error(ErrorCode::integrity_failure, "the snapshot is damaged: its checksum is wrong");
}

}  // namespace

Checksum::Checksum()
    : context_(EVP_MD_CTX_new(), EVP_MD_CTX_free),
      works_(context_ && EVP_DigestInit_ex(context_.get(), EVP_sha256(), nullptr) == 1) {}

void Checksum::add(ByteSpan octets) {
  works_ = works_ && EVP_DigestUpdate(context_.get(), octets.data(), octets.size()) == 1;
}

Result<Checksum::Digest> Checksum::finish() {
  Digest digest{};
  if (works_ && EVP_DigestFinal_ex(context_.get(), digest.data(), nullptr) == 1) return digest;
  return Error(ErrorCode::unsupported, "OpenSSL gives no SHA-256");
}

Writer::Writer(const saved::Header& header, const std::function<bool(ByteSpan)>& write)
    : write_(write) {
  put_field(pending_, version_tag, format_version);
  put_message(header_tag, reflect::ref(header));
}

void Writer::fail(const Error& error) {
  if (status_) status_ = error;
}

void Writer::add(std::uint32_t type, reflect::Ref record) {
  if (!status_) return;
  record_.clear();
  if (const Status written = protobuf::append(record, record_); !written)
    return fail(written.error());
  const saved::Entry entry = {.type = type, .value = ByteSpan(record_)};
  put_message(entry_tag, reflect::ref(entry));
  if (pending_.size() < piece_octets) return;
  checksum_.add(pending_);
  flush();
}

void Writer::put_message(unsigned field, reflect::Ref message) {
  message_.clear();
  if (const Status written = protobuf::append(message, message_); !written)
    return fail(written.error());
  if (message_.size() > max_record_octets)
    return fail(Error(ErrorCode::limit_exceeded, "a record is longer than 16 MiB"));
  put_field(pending_, field, message_.size());
  pending_.insert(pending_.end(), message_.begin(), message_.end());
}

void Writer::flush() {
  if (status_ && !write_(pending_))
    fail(Error(ErrorCode::invalid_state, "the snapshot could not be written"));
  pending_.clear();
}

Status Writer::finish() {
  checksum_.add(pending_);
  const Result<Checksum::Digest> digest = checksum_.finish();
  if (!digest) return digest.error();
  put_field(pending_, checksum_tag, digest->size());
  pending_.insert(pending_.end(), digest->begin(), digest->end());
  flush();
  return status_;
}

Result<Envelope> Envelope::open(ByteSpan snapshot, Arena& arena) {
  ByteSpan rest = snapshot;
  if (!rest.empty() && rest[0] != version_tag)
    return Error(ErrorCode::malformed, "this is not a snapshot");
  // A later format may differ in all that follows.
  const Result<std::uint32_t> version = take_number(rest, version_tag);
  if (!version) return version.error();
  if (*version == 0) return damaged();
  if (*version > format_version)
    return Error(ErrorCode::unsupported, "the snapshot has the format of a later release");
  const Result<ByteSpan> header = take_field(rest, header_tag);
  if (!header) return header.error();

  Envelope envelope = {.version = *version, .entries = rest};
  for (; !rest.empty() && rest[0] == entry_tag; ++envelope.entry_count) {
    if (const Result<ByteSpan> entry = take_field(rest, entry_tag); !entry) return entry.error();
  }
  envelope.entries = envelope.entries.first(envelope.entries.size() - rest.size());
  if (const Status whole = verify(snapshot.first(snapshot.size() - rest.size()), rest); !whole)
    return whole.error();
  const Status read = protobuf::read_into(*header, reflect::mut(envelope.header, &arena), arena);
  if (!read) return read.error();
  return envelope;
}

Status Envelope::each_entry(const std::function<Status(const saved::Entry&)>& take) const {
  HeapArena arena(2 * max_record_octets);
  for (ByteSpan rest = entries; !rest.empty(); arena.reset()) {
    const Result<ByteSpan> field = take_field(rest, entry_tag);
    if (!field) return field.error();
    saved::Entry entry;
    Status taken = protobuf::read_into(*field, reflect::mut(entry, &arena), arena);
    if (taken) taken = take(entry);
    if (!taken) return taken;
  }
  return {};
}

}  // namespace n1n2::snapshot::detail
