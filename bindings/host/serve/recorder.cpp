#include "recorder.h"

#include <utility>

#include <n1n2/net/loop.h>

namespace n1n2::serve {
namespace {

constexpr Ipv4Address amf_address = Ipv4Address::of(0x0a000001);
constexpr Ipv4Address smf_address = Ipv4Address::of(0x0a000002);

Ipv4Address upf_address(fsm::LinkId link) { return Ipv4Address::of(0x0a000100 + link); }
Ipv4Address gnb_address(fsm::LinkId link) { return Ipv4Address::of(0x0a010000 + link); }

}  // namespace

Status Recorder::open(const std::string& path) {
  // NGAP carries each UE's KgNB in the clear.
  auto writer = capture::NetworkWriter::create(path, capture::Readers::owner);
  if (!writer) return writer.error();
  writer_.emplace(std::move(*writer));
  return {};
}

void Recorder::record(capture::NetworkWriter::Envelope outward, Heading heading, ByteSpan bytes) {
  if (!writer_) return;
  if (heading == Heading::in) std::swap(outward.from, outward.to);
  const std::scoped_lock lock(mutex_);
  outward.time = net::clock_now().time_since_epoch();
  // It refuses only an empty datagram. `commit` reports what the file refuses.
  (void)writer_->write(outward, bytes);
}

void Recorder::record_ngap(fsm::LinkId gnb, Heading heading, std::uint16_t stream, ByteSpan bytes) {
  record({.from = amf_address, .to = gnb_address(gnb), .protocol = "ngap", .stream = stream},
         heading, bytes);
}

void Recorder::record_pfcp(fsm::LinkId upf, Heading heading, ByteSpan bytes) {
  record({.from = smf_address, .to = upf_address(upf), .protocol = "pfcp"}, heading, bytes);
}

void Recorder::end_association(fsm::LinkId gnb) {
  if (!writer_) return;
  const std::scoped_lock lock(mutex_);
  writer_->end_association(amf_address, gnb_address(gnb));
}

}  // namespace n1n2::serve
