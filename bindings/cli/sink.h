// Where a command's messages go: hex lines, a capture or a corpus, as a given peer would get them.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include <n1n2/capture/writer.h>
#include <n1n2/core/codec.h>

#include "command.h"

namespace n1n2::cli {

class Sink {
 public:
  Option pcap_option();
  Option corpus_option();
  Option release_option(std::string help);

  /// Call it once the options are read. Throws Unusable for a bad release or path.
  void open();

  bool is_capture() const { return pcap_.has_value(); }

  /// What is returned is valid until the next call. Throws Unusable if the release is too old.
  Result<Bytes> encode(AnyValue value);
  /// `bytes` are those of a value of `type`.
  Status write(const reflect::Type& type, Bytes bytes);
  /// The good messages of a failed run make a new capture, but never replace an old one.
  void finish(bool succeeded);

  /// `open` sets the release.
  EncodeOptions options;

 private:
  void add_to_corpus(Bytes bytes) const;

  std::string pcap_path_;
  std::string corpus_path_;
  std::optional<std::uint64_t> release_;
  std::optional<capture::PduWriter> pcap_;
  std::vector<std::uint8_t> buffer_;
  bool wrote_any_ = false;
};

}  // namespace n1n2::cli
