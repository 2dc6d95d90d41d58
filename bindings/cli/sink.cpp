#include "sink.h"

#include <filesystem>
#include <utility>

#include <n1n2/capture/pdu.h>
#include <n1n2/core/hex.h>
#include <n1n2/reflect/text.h>

#include "console.h"

namespace n1n2::cli {

Option Sink::pcap_option() {
  return {"--pcap", "FILE", "Write a capture instead of hex lines", &pcap_path_};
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
  if (pcap_path_.empty()) return;
  Result<capture::PduWriter> writer = capture::PduWriter::create(pcap_path_);
  if (!writer) fail_to_write(writer.error());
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
    print_line(to_hex(bytes));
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
  if (const Status committed = pcap_->commit(); !committed) fail_to_write(committed.error());
}

void Sink::fail_to_write(const Error& error) const {
  throw Unusable(escaped(pcap_path_).append(": ").append(error.reason()));
}

}  // namespace n1n2::cli
