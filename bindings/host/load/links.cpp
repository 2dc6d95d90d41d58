#include "links.h"

#include <utility>

namespace n1n2::load {
namespace {

constexpr fsm::Duration retry_interval = fsm::milliseconds(250);
constexpr fsm::Duration time_to_close = fsm::seconds(1);

}  // namespace

Links::Links(const Plan& plan, net::Loop& loop, Receiver receiver)
    : plan_(plan),
      loop_(loop),
      receiver_(std::move(receiver)),
      retry_(loop, [this] { connect(); }),
      losses_(plan.amfs.size()) {
  for (CellIndex cell = 0; cell < plan.settings.gnbs; ++cell) {
    for (fsm::LinkId id = 1; id <= plan.amfs.size(); ++id) links_.push_back({cell, id});
  }
}

Status Links::open() {
  constexpr net::SctpKind kinds[] = {net::SctpKind::automatic, net::SctpKind::kernel,
                                     net::SctpKind::udp};
  auto sctp = net::Sctp::open(loop_, *this,
                              {.kind = kinds[static_cast<std::size_t>(plan_.settings.sctp)],
                               .max_queued_octets = std::size_t{64} << 20,
                               .max_associations = links_.size(),
                               .heartbeat_interval = fsm::seconds(1)});
  if (!sctp) return sctp.error();
  sctp_ = *std::move(sctp);
  connect();
  return {};
}

void Links::close() {
  is_closing_ = true;
  retry_.set({});
  sctp_->close_all();
  const fsm::Time end = net::clock_now() + time_to_close;
  while (sctp_->size() != 0 && loop_.now() < end) loop_.turn(end - loop_.now());
}

void Links::connect() {
  obstacle_.clear();
  for (Link& link : links_) {
    if (link.association != 0) continue;
    if (const auto started = sctp_->connect(plan_.amfs[amf_of(link.cell, link.id)])) {
      link.association = *started;
      by_association_[*started] = &link;
    } else {
      obstacle_ = started.error().message();
      connect_soon();
    }
  }
}

void Links::connect_soon() {
  if (!retry_.deadline()) retry_.set(loop_.now() + retry_interval);
}

void Links::send(CellIndex cell, const fsm::SendBytes& message) {
  const net::AssociationId association = links_[place_of(cell, message.link)].association;
  const Status sent = sctp_->send(association, message.stream, message.bytes);
  if (sent) {
    ++sent_;
  } else if (sent.error().code() == ErrorCode::limit_exceeded) {
    sctp_->abort(association);
  }
}

void Links::restart(CellIndex cell, fsm::LinkId link) {
  sctp_->abort(links_[place_of(cell, link)].association);
}

void Links::on_up(const net::Association& association) {
  Link& link = *by_association_.at(association.id);
  link.is_up = true;
  const fsm::LinkUp up = {link.id, association.streams};
  receiver_(link.cell, up);
}

void Links::on_message(net::AssociationId id, std::uint16_t stream, ByteSpan bytes) {
  const Link& link = *by_association_.at(id);
  ++received_;
  speaker_ = amf_of(link.cell, link.id);
  const fsm::BytesReceived received = {link.id, stream, bytes};
  receiver_(link.cell, received);
  speaker_ = {};
}

void Links::on_down(net::AssociationId id, net::Ending /*ending*/) {
  Link& link = *by_association_.extract(id).mapped();
  link.association = 0;
  if (is_closing_) return;
  connect_soon();
  if (!std::exchange(link.is_up, false)) return;
  ++losses_[amf_of(link.cell, link.id)];
  const fsm::LinkDown down = {link.id};
  receiver_(link.cell, down);
}

}  // namespace n1n2::load
