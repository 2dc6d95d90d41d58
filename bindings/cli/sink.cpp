#include "sink.h"

#include <filesystem>
#include <utility>

#include <n1n2/capture/output_file.h>
#include <n1n2/capture/pdu.h>
#include <n1n2/core/hex.h>
#include <n1n2/reflect/text.h>

#include "console.h"

namespace n1n2::cli {
namespace {

[[noreturn]] void fail_to_write(const std::string& path, std::string_view reason) {
  throw Unusable(escaped(path).append(": ").append(reason));
}

}  // namespace

Option Sink::pcap_option() {
  return {"--pcap", "FILE", "Write a capture instead of hex lines", &pcap_path_};
}

Option Sink::corpus_option() {
  return {"--corpus", "FOLDER", "Write a file of octets for each message, for a fuzzer",
          &corpus_path_};
}

Option Sink::release_option(std::string help) {
  return {"--release", "N", std::move(help), &release_};
}

void Sink::open() {
  if (release_ && (*release_ == 0 || *release_ > UINT8_MAX)) {
    throw Unusable("--release takes the number of a 3GPP release, such as 15");
  }
  options.peer_release = static_cast<std::uint8_t>(release_.value_or(0));
  buffer_.resize(capture::max_pdu_bytes);
  if (!corpus_path_.empty()) {
    if (!pcap_path_.empty()) throw Unusable("give --pcap or --corpus, not both");
    std::error_code failure;
    std::filesystem::create_directories(corpus_path_, failure);
    if (failure) fail_to_write(corpus_path_, failure.message());
  }
  if (pcap_path_.empty()) return;
  Result<capture::PduWriter> writer = capture::PduWriter::create(pcap_path_);
  if (!writer) fail_to_write(pcap_path_, writer.error().reason());
  pcap_.emplace(*std::move(writer));
}

Result<Bytes> Sink::encode(AnyValue value) {
  const reflect::Protocol* protocol = value.type().protocol;
  if (release_ && protocol != nullptr && *release_ < protocol->oldest_release) {
    throw Unusable(std::string("--release: the oldest that is known of ")
                       .append(protocol->name)
                       .append(" is ")
                       .append(std::to_string(protocol->oldest_release)));
  }
  return n1n2::encode(value, buffer_, options);
}

Status Sink::write(const reflect::Type& type, Bytes bytes) {
  if (!pcap_) {
    corpus_path_.empty() ? print_line(to_hex(bytes)) : add_to_corpus(bytes);
    return {};
  }
  if (type.family == nullptr || type.family != type.protocol->pdu) {
    return Error(ErrorCode::invalid_argument, "a capture cannot hold a bare transfer or IE");
  }
  const Status written = pcap_->write(type.protocol->name, bytes);
  wrote_any_ = wrote_any_ || written;
  return written;
}

void Sink::finish(bool succeeded) {
  if (!pcap_) return;
  std::error_code ignored;
  if (!succeeded && std::filesystem::is_regular_file(pcap_path_, ignored)) {
    return report_warning(escaped(pcap_path_), "left as it was");
  }
  if (!succeeded && !wrote_any_) return;
  if (const Status committed = pcap_->commit(); !committed)
    fail_to_write(pcap_path_, committed.error().reason());
}

/// A file is named after its contents, so a message comes once and replaces no other.
void Sink::add_to_corpus(Bytes bytes) const {
  const std::string path =
      corpus_path_ + '/' + std::to_string(std::hash<std::string>()(to_hex(bytes)));
  std::error_code ignored;
  if (std::filesystem::exists(path, ignored)) return;
  Result<capture::OutputFile> file = capture::OutputFile::create(path);
  if (!file) fail_to_write(path, file.error().reason());
  file->write(bytes);
  if (const Status done = file->commit(); !done) fail_to_write(path, done.error().reason());
}

}  // namespace n1n2::cli
