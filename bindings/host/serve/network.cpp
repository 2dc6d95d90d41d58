#include "network.h"

#include <algorithm>
#include <utility>

namespace n1n2::serve {
namespace {

/// For a gNB to agree to the shutdown.
constexpr fsm::Duration patience = fsm::seconds(2);

/// PFCP is read until a queue is so many times its limit: it mostly ends work, and UDP does not
/// wait.
constexpr std::size_t pfcp_headroom = 16;

/// No action spares the requests of registered UEs (TS 38.413 §9.3.1.105), so half get through.
/// Without a back-off, the AMF itself refuses nobody for it.
constexpr amf::StartOverload start_overload = {.action = amf::OverloadAction::reject_signalling,
                                               .traffic_reduction = 50};
constexpr amf::StopOverload stop_overload;

}  // namespace

Network::Network(std::unique_ptr<net::Loop> own_loop, Commons& commons,
                 std::function<std::string()> metrics)
    : Station("network", std::move(own_loop), commons),
      mailbox_(loop(), [this] { read_mail(); }),
      turn_end_(loop(), [this] { end_turn(); }),
      throttle_(commons.plan.limits),
      n4_(commons, [this](const fsm::BytesReceived& received) { deliver(Role::smf, received); }),
      scrapes_(loop(), std::move(metrics)) {
  commons.layout.network = &mailbox_;
}

Parsed<Endpoints> Network::open(const settings::File& file) {
  const Plan& plan = commons().plan;
  const auto unbound = [&](const char* setting, const net::Address& address, const Error& error) {
    return file.blame(setting, "cannot listen on " + to_string(address) + ": " + error.message());
  };
  Endpoints endpoints;
  if (plan.peers.runs_amf) {
    auto sctp = net::Sctp::open(loop(), *this,
                                {.kind = plan.sctp,
                                 .max_queued_octets = plan.limits.send_queue,
                                 .max_associations = plan.limits.gnbs,
                                 .max_associations_per_host = plan.limits.gnbs,
                                 .patience = patience});
    if (!sctp) return file.blame("ngap.sctp", sctp.error().message());
    sctp_ = std::move(*sctp);
    const Result<net::Address> ngap = sctp_->listen(plan.ngap);
    if (!ngap) return unbound("ngap.address", plan.ngap, ngap.error());
    endpoints = {.sctp = sctp_->kind(), .ngap = *ngap};
  }
  if (plan.peers.runs_smf && !plan.upfs.empty()) {
    const Result<net::Address> pfcp = n4_.open(loop());
    if (!pfcp) return unbound("pfcp.address", plan.pfcp, pfcp.error());
    endpoints.pfcp = *pfcp;
  }
  if (plan.metrics) {
    const Result<net::Address> metrics = scrapes_.listen(*plan.metrics);
    if (!metrics) return unbound("metrics.address", *plan.metrics, metrics.error());
    endpoints.metrics = *metrics;
  }
  return endpoints;
}

void Network::keep_in_store(const store::Membership& member,
                            std::unique_ptr<security::Provider> crypto,
                            std::function<void(const store::Fault&)> fail) {
  keeping_ = std::make_unique<Keeping>(
      loop(), commons(), member, std::move(crypto),
      Keeping::Ports{[this](Role to, const fsm::Input& input) { deliver(to, input); },
                     [this](const fsm::SendBytes& message) { send_ngap(message); },
                     std::move(fail)});
}

void Network::on_up(const net::Association& association) {
  commons().log.write(Level::info, "host", "AssociationUp",
                      {{"link", std::to_string(association.id)},
                       {"from", to_string(association.remote)},
                       {"streams", std::to_string(association.streams)}});
  gnbs_.insert(association.id);
  const fsm::LinkUp up = {.link = association.id, .streams = association.streams};
  deliver(Role::amf, up);
}

void Network::on_message(net::AssociationId id, std::uint16_t stream, ByteSpan bytes) {
  commons().recorder.record_ngap(id, Heading::in, stream, bytes);
  const fsm::BytesReceived received = {.link = id, .stream = stream, .bytes = bytes};
  deliver(Role::amf, received);
}

void Network::on_down(net::AssociationId id, net::Ending ending) {
  const std::string_view why = stalled_.erase(id) != 0 ? "stalled" : to_string(ending);
  gnbs_.erase(id);
  ++endings_[why];
  commons().log.write(ending == net::Ending::closed ? Level::info : Level::warning, "host",
                      "AssociationDown",
                      {{"link", std::to_string(id)}, {"reason", std::string(why)}});
  commons().recorder.end_association(id);
  const fsm::LinkDown down = {.link = id};
  deliver(Role::amf, down);
}

void Network::on_refused(const net::Address& remote) {
  ++endings_["refused"];
  commons().log.write(Level::warning, "host", "AssociationRefused", {{"from", to_string(remote)}});
}

void Network::deliver(Role to, const fsm::Input& input) {
  if (closing_) return;
  post().deliver(to, input);
  if (intake_ == 0) turn_end_.set_soon();
  intake_ += load_of(input);
  // Thousands of gNBs may each have something in one turn.
  if (intake_ >= commons().plan.limits.queue) end_turn();
}

void Network::end_turn() {
  post().flush();
  intake_ = 0;
  if (!closing_) regulate();
}

void Network::regulate() {
  std::size_t longest = 0;
  for (const auto* mailbox : commons().layout.workers)
    longest = std::max(longest, mailbox->backlog().present);
  const Throttle before = throttle_;
  const fsm::Time now = net::clock_now();
  throttle_.update(now, longest);
  turn_end_.set(throttle_.next_look(now));

  n4_.pause(longest >= pfcp_headroom * commons().plan.limits.queue);
  if (!sctp_) return;
  if (throttle_.is_paused() != before.is_paused()) {
    sctp_->pause_all(throttle_.is_paused());
    pauses_ += throttle_.is_paused() ? 1 : 0;
  }
  if (const bool overloaded = throttle_.is_overloaded(); overloaded != before.is_overloaded()) {
    commons().log.write(Level::warning, "host", overloaded ? "OverloadStarted" : "OverloadStopped");
    post().deliver(Role::amf, overloaded ? fsm::Input(start_overload) : fsm::Input(stop_overload));
    post().flush();
  }
}

bool Network::read_mail() {
  const bool had_intake = intake_ != 0;
  if (had_intake) end_turn();
  const auto letters = mailbox_.take();
  for (const auto& [from, output] : letters) send(from, output);
  if (keeping_) keeping_->send_batch();
  return had_intake || !letters.empty();
}

void Network::send(Role from, const fsm::Output& output) {
  if (keeping_ && (from == Role::amf || store::Keeper::takes_event(output)) &&
      keeping_->take(output))
    return;
  if (const auto* message = output.as<fsm::SendBytes>())
    return from == Role::amf ? send_ngap(*message) : n4_.send(*message);
  if (!remote_) return;
  if (const auto* call = output.as<fsm::SendCall>()) remote_->send(*call);
  if (const auto* reply = output.as<fsm::SendReply>()) remote_->send(*reply);
}

// The AMF may write to a link before it has heard that the link is down.
void Network::send_ngap(const fsm::SendBytes& message) {
  const Status sent = sctp_->send(message.link, message.stream, message.bytes);
  if (sent) {
    commons().recorder.record_ngap(message.link, Heading::out, message.stream, message.bytes);
  } else if (sent.error().code() == ErrorCode::limit_exceeded) {
    // NGAP cannot lose one message and go on.
    stalled_.insert(message.link);
    sctp_->abort(message.link);
  }
}

void Network::close() {
  closing_ = true;
  remote_.reset();
  if (!sctp_) return;
  sctp_->close_all();
  while (sctp_->size() != 0) loop().turn();
}

void Network::report(Metrics& metrics) const {
  if (keeping_) keeping_->report(metrics);
  if (remote_) remote_->report(metrics);
  if (!sctp_) return;
  metrics.add({"n1n2_associations", "SCTP associations"}, sctp_->size(),
              {{"transport", to_string(sctp_->kind())}});
  std::size_t unsent = 0;
  for (const net::AssociationId id : gnbs_) unsent += sctp_->queued_octets(id);
  metrics.add({"n1n2_send_queue_bytes", "What waits for gNBs that are slow to read"}, unsent);
  for (const auto& [reason, count] : endings_) {
    metrics.add({"n1n2_associations_ended_total", "Associations that have ended or were refused"},
                count, {{"reason", reason}});
  }
  metrics.add({"n1n2_read_pauses_total", "How often a full queue has stopped reading"}, pauses_);
  metrics.add({"n1n2_overloaded", "1 while the queues keep filling"}, throttle_.is_overloaded());
}

}  // namespace n1n2::serve
