// The capture of a server's NGAP and PFCP. Any thread may record; without a file that costs
// nothing.
//
// Each node has a made-up address, since on the loopback they would all have the same.
#pragma once

#include <cstdint>
#include <mutex>
#include <optional>
#include <string>

#include <n1n2/capture/writer.h>
#include <n1n2/fsm/host.h>

namespace n1n2::serve {

/// As the AMF or the SMF sees it.
using Heading = fsm::Passage::Heading;

class Recorder {
 public:
  /// Before the threads start.
  Status open(const std::string& path);

  void record_ngap(fsm::LinkId gnb, Heading heading, std::uint16_t stream, ByteSpan bytes);
  void record_pfcp(fsm::LinkId upf, Heading heading, ByteSpan bytes);
  void end_association(fsm::LinkId gnb);

  /// After they have ended.
  Status commit() { return writer_ ? writer_->commit() : Status(); }

 private:
  void record(capture::NetworkWriter::Envelope outward, Heading heading, ByteSpan bytes);

  std::mutex mutex_;
  std::optional<capture::NetworkWriter> writer_;
};

}  // namespace n1n2::serve
