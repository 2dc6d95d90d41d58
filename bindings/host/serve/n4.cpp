#include "n4.h"

#include <algorithm>
#include <utility>

#include <n1n2/pfcp/header.h>

namespace n1n2::serve {
namespace {

bool is_response(ByteSpan bytes) {
  const Result<pfcp::Header> header = pfcp::read_header(bytes);
  return header && pfcp::is_response(header->message_type);
}

}  // namespace

N4::N4(Commons& commons, Receiver receiver)
    : commons_(commons), receiver_(std::move(receiver)), askers_(commons.plan.upfs) {}

Result<net::Address> N4::open(net::Loop& loop) {
  auto socket =
      net::Udp::open(loop, commons_.plan.pfcp,
                     [this](const net::Address& from, ByteSpan bytes) { receive(from, bytes); });
  if (!socket) return socket.error();
  socket_ = std::move(*socket);
  return socket_->address();
}

void N4::pause(bool paused) {
  if (socket_) socket_->pause(paused);
}

// A response goes to the port that its request came from (TS 29.244 §4.2.2).
void N4::send(const fsm::SendBytes& message) {
  const auto& addresses = is_response(message.bytes) ? askers_ : commons_.plan.upfs;
  // A restored SMF may know a UPF that the settings no longer have.
  if (message.link > addresses.size()) return;
  const net::Address& to = addresses[message.link - 1];
  commons_.recorder.record_pfcp(message.link, Heading::out, message.bytes);
  if (const Status sent = socket_->send(to, message.bytes); !sent) {
    commons_.log.write(Level::warning, "host", "DatagramNotSent",
                       {{"to", to_string(to)}, {"reason", sent.error().message()}});
  }
}

void N4::receive(const net::Address& from, ByteSpan bytes) {
  const auto& upfs = commons_.plan.upfs;
  auto upf = std::ranges::find(upfs, from);
  if (upf == upfs.end()) upf = std::ranges::find(upfs, from.ip, &net::Address::ip);
  if (upf == upfs.end())
    return commons_.log.write(Level::warning, "host", "UnknownUpf", {{"from", to_string(from)}});
  const auto link = static_cast<fsm::LinkId>(upf - upfs.begin() + 1);
  if (!is_response(bytes)) askers_[link - 1] = from;
  commons_.recorder.record_pfcp(link, Heading::in, bytes);
  receiver_({.link = link, .bytes = bytes});
}

}  // namespace n1n2::serve
