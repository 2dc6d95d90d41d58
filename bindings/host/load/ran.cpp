#include "ran.h"

#include <algorithm>

#include <n1n2/ngap.h>

#include "words.h"

namespace n1n2::load {
namespace {

/// Then the loop reads its sockets again.
constexpr std::size_t timers_per_turn = 256;

/// Never 0.
std::uint64_t paging_identity(std::uint16_t set, std::uint8_t pointer, std::uint32_t tmsi) {
  return (std::uint64_t{1} << 16 | std::uint64_t{set} << 6 | pointer) << 32 | tmsi;
}

void set_if_earlier(net::Alarm& alarm, Opt<fsm::Time> deadline) {
  if (deadline && *deadline < alarm.deadline().value_or(fsm::Time::max())) alarm.set(deadline);
}

Opt<fsm::PeerId> ue_named_in(const fsm::Output& event) {
  if (const auto* released = event.as<gnb::UeReleased>()) return released->ue;
  if (const auto* handover = event.as<gnb::HandoverEnded>()) return handover->ue;
  if (const auto* refusal = event.as<gnb::UeTurnedAway>()) return refusal->ue;
  return {};
}

}  // namespace

Ran::Ran(const Plan& plan, net::Loop& loop, Listener& listener)
    : plan_(plan),
      loop_(loop),
      listener_(listener),
      phones_(plan.settings.ues),
      alarm_(loop, [this] { serve_agenda(); }),
      links_(plan, loop, [this](CellIndex cell, const fsm::Input& input) {
        now_ = net::clock_now();
        give_gnb({.cell = cell}, input);
        settle();
      }) {
  for (UeIndex ue = 0; ue < phones_.size(); ++ue) phones_[ue].peer = ue + 1;
}

std::optional<ReadError> Ran::start(const Options& options) {
  auto crypto = security::make_provider();
  if (!crypto) return ReadError::of(crypto.error());
  crypto_ = *std::move(crypto);
  for (CellIndex cell = 0; cell < plan_.settings.gnbs; ++cell) {
    const auto tick = [this, cell] {
      constexpr fsm::Tick input;
      now_ = net::clock_now();
      give_gnb({.cell = cell}, input);
      settle();
    };
    cells_.emplace_back(new Cell{{plan_.gnb_config(cell), {*crypto_, random_}}, {loop_, tick}});
    cells_.back()->machine.add_hooks(*this);
  }
  if (const Status opened = links_.open(); !opened)
    return ReadError{ErrorCode::invalid_argument, "sctp", opened.error().message()};

  const fsm::Time end = last_served_ + plan_.settings.patience;
  fsm::Time next_look = last_served_ + progress_interval;
  for (CellIndex cell = 0; cell < cells_.size(); ++cell) {
    while (ready_links(cell) < plan_.amfs.size() && loop_.now() < end) {
      loop_.turn(std::min(end, next_look) - loop_.now());
      if (loop_.now() < next_look) continue;
      next_look = loop_.now() + progress_interval;
      if (options.on_progress && !options.on_progress({}))
        return ReadError{.code = ErrorCode::not_found, .reason = "interrupted before NG Setup"};
    }
  }
  if (std::string reason = outage(); !reason.empty())
    return ReadError{.code = ErrorCode::not_found, .reason = std::move(reason)};
  return {};
}

std::size_t Ran::ready_links(CellIndex cell) const {
  std::size_t count = 0;
  for (fsm::LinkId link = 1; link <= plan_.amfs.size(); ++link)
    count += gnb(cell).link_state(link) == gnb::LinkState::ready ? 1 : 0;
  return count;
}

std::string Ran::outage() {
  std::string reason = absence();
  if (reason.empty()) {
    last_served_ = loop_.now();
    setup_failure_.clear();
  }
  return loop_.now() < last_served_ + plan_.settings.patience ? std::string() : reason;
}

std::string Ran::absence() const {
  CellIndex cell = 0;
  while (cell < cells_.size() && ready_links(cell) != 0) ++cell;
  if (cell == cells_.size()) return {};

  std::string where;
  bool is_up = false;
  for (fsm::LinkId link = 1; link <= plan_.amfs.size(); ++link) {
    where += (link > 1 ? " or " : "") + to_string(plan_.amfs[link - 1]);
    is_up |= links_.is_up(cell, link);
  }
  if (!setup_failure_.empty()) {
    return "the AMF at " + where + " refuses NG Setup: " + setup_failure_ +
           "; check plmn, tac and slice";
  }
  if (is_up) return "the AMF at " + where + " takes the association, but does not answer NG Setup";
  where += " over " + std::string(to_string(links_.kind()));
  if (links_.obstacle().empty()) return "no AMF answers at " + where;
  return "cannot begin an association to " + where + ": " + links_.obstacle();
}

AnyValue Ran::on_message(const fsm::Passage& passage, AnyValue message, Arena& /*arena*/) {
  if (passage.heading == fsm::Passage::Heading::out) return message;
  if (passage.supi) {
    listener_.on_nas_received(running_, message);
  } else if (const auto* failure = message.as<ngap::NgSetupFailure>()) {
    setup_failure_ = name_of(reflect::ref(failure->cause));
  }
  return message;
}

ue::Ue& Ran::machine(UeIndex ue) {
  Phone& phone = phones_[ue];
  if (phone.machine) return *phone.machine;
  phone.machine = std::make_unique<ue::Ue>(plan_.ue_config(ue), fsm::Host{*crypto_, random_});
  phone.machine->add_hooks(*this);
  if (phone.ticket != 0) {
    parking_.fetch(std::exchange(phone.ticket, 0), *phone.machine);
  } else {
    move(ue, ue % plan_.settings.gnbs, {});
  }
  return *phone.machine;
}

void Ran::move(UeIndex ue, CellIndex cell, const SessionSet& data) {
  phones_[ue].cell = cell;
  tell_ue(ue, ue::Camp{.gnb = cell + 1, .tai = plan_.settings.gnb.tai, .data = data});
}

void Ran::park(UeIndex ue) {
  Phone& phone = phones_[ue];
  if (!phone.machine) return;
  phone.ticket = parking_.park(*phone.machine);
  phone.machine.reset();
}

void Ran::switch_off(UeIndex ue) {
  Phone& phone = phones_[ue];
  if (phone.ticket != 0) machine(ue);
  send_withheld(ue);
  if (gnb(phone.cell).ue(phone.peer)) {
    const gnb::RequestRelease lost = {phone.peer, gnb::ReleaseReason::radio_connection_lost};
    give_gnb({.cell = phone.cell}, lost);
  }
  set_paging_identity(ue, {});
  const std::uint32_t ues = plan_.settings.ues;
  phone = {.peer = phone.peer <= UINT32_MAX - ues ? phone.peer + ues : ue + 1,
           .awaits_review = phone.awaits_review,
           .appointment = phone.appointment};
}

Opt<UeIndex> Ran::ue_of(fsm::PeerId peer) const {
  const UeIndex ue = (peer - 1) % plan_.settings.ues;
  return phones_[ue].peer == peer ? ue : Opt<UeIndex>();
}

void Ran::give_ue(UeIndex ue, const fsm::Input& input) {
  ue::Ue& phone = machine(ue);
  running_ = ue;
  phone.handle(now_, input, filling_->outputs);
  filling_->senders.resize(filling_->outputs.size(), {.ue = ue});
  phones_[ue].deadline = phone.next_deadline().value_or(fsm::Time::max());
  schedule(ue);
  review_soon(ue);
}

void Ran::give_gnb(const Sender& sender, const fsm::Input& input) {
  Cell& cell = *cells_[*sender.cell];
  cell.machine.handle(now_, input, filling_->outputs);
  filling_->senders.resize(filling_->outputs.size(), sender);
  set_if_earlier(cell.alarm, cell.machine.next_deadline());
}

void Ran::review_soon(UeIndex ue) {
  if (!std::exchange(phones_[ue].awaits_review, true)) to_review_.push_back(ue);
}

void Ran::settle() {
  for (;;) {
    while (!filling_->outputs.empty()) {
      Batch& full = *std::exchange(filling_, &batches_[filling_ == batches_.data() ? 1 : 0]);
      for (std::size_t i = 0; i < full.outputs.size(); ++i) {
        const Sender& sender = full.senders[i];
        sender.cell ? route_from_gnb(sender, full.outputs[i])
                    : route_from_ue(*sender.ue, full.outputs[i]);
      }
      full.outputs.clear();
      full.senders.clear();
    }
    if (to_review_.empty()) return;
    const UeIndex ue = to_review_.back();
    to_review_.pop_back();
    phones_[ue].awaits_review = false;
    now_ = net::clock_now();
    listener_.review(ue);
  }
}

void Ran::route_from_ue(UeIndex ue, const fsm::Output& output) {
  Phone& phone = phones_[ue];
  if (const auto* radio = output.as<fsm::SendRadio>()) {
    const fsm::RadioReceived received = {phone.peer, radio->message};
    if (!phone.is_muted) give_gnb({.cell = radio->peer - 1}, received);
    return;
  }
  if (const auto* handover = output.as<ue::HandedOver>()) {
    phone.cell = handover->cell.gnb - 1;
  } else if (const auto* registered = output.as<ue::Registered>()) {
    set_paging_identity(ue, registered->guti);
  } else if (const auto* update = output.as<ue::ConfigurationUpdated>(); update && update->guti) {
    set_paging_identity(ue, update->guti);
  }
  listener_.on_event(ue, output);
}

void Ran::route_from_gnb(const Sender& sender, const fsm::Output& output) {
  const CellIndex cell = *sender.cell;
  if (const auto* message = output.as<fsm::SendBytes>()) return send_bytes(cell, *message);
  if (const auto* radio = output.as<fsm::SendRadio>()) return send_radio(cell, *radio);
  if (const auto* call = output.as<fsm::SendCall>()) {
    const fsm::CallReceived received = {cell + 1, call->token, call->request};
    return give_gnb({.cell = call->peer - 1}, received);
  }
  if (const auto* reply = output.as<fsm::SendReply>()) {
    const fsm::ReplyReceived received = {cell + 1, reply->token, reply->response};
    return give_gnb({.cell = reply->peer - 1}, received);
  }
  if (const auto* change = output.as<gnb::LinkChanged>()) {
    if (change->state == gnb::LinkState::failed) links_.restart(cell, change->link);
    return;
  }
  Opt<UeIndex> ue = output.as<fsm::CommandRefused>() != nullptr ? sender.ue : Opt<UeIndex>();
  if (const Opt<fsm::PeerId> peer = ue_named_in(output)) ue = ue_of(*peer);
  if (!ue) return;
  if (const auto* released = output.as<gnb::UeReleased>()) {
    const auto withheld = withheld_.find(*ue);
    if (released->origin == gnb::ReleaseOrigin::command && withheld != withheld_.end() &&
        withheld->second.cell == cell)
      withholds_next_ = ue;
  }
  listener_.on_event(*ue, output);
  review_soon(*ue);
}

void Ran::send_radio(CellIndex cell, const fsm::SendRadio& radio) {
  Opt<UeIndex> ue;
  if (const auto* page = radio.message.as<radio::CorePaging>()) {
    const auto paged =
        by_paging_identity_.find(paging_identity(page->amf_set_id, page->amf_pointer, page->tmsi));
    if (paged != by_paging_identity_.end() && cell_of(paged->second) == cell) ue = paged->second;
  } else if (radio.peer != 0) {
    ue = ue_of(radio.peer);
  }
  const fsm::RadioReceived received = {cell + 1, radio.message};
  if (ue) give_ue(*ue, received);
}

void Ran::send_bytes(CellIndex cell, const fsm::SendBytes& message) {
  if (tap_) tap_(message.bytes);
  const Opt<UeIndex> ue = std::exchange(withholds_next_, {});
  if (!ue) return links_.send(cell, message);
  withheld_[*ue] = {
      cell, message.link, message.stream, {message.bytes.begin(), message.bytes.end()}};
}

void Ran::send_withheld(UeIndex ue) {
  const auto entry = withheld_.extract(ue);
  if (!entry) return;
  const auto& [cell, link, stream, bytes] = entry.mapped();
  if (!bytes.empty()) return links_.send(cell, {link, stream, ByteSpan(bytes)});
  const gnb::RequestRelease request = {peer(ue), gnb::ReleaseReason::unreachable};
  give_gnb({.cell = cell}, request);
}

void Ran::set_paging_identity(UeIndex ue, Opt<Guti> guti) {
  std::uint64_t& identity = phones_[ue].paging_identity;
  by_paging_identity_.erase(std::exchange(identity, 0));
  if (!guti) return;
  identity = paging_identity(guti->guami.amf_set_id, guti->guami.amf_pointer, guti->tmsi);
  by_paging_identity_[identity] = ue;
}

void Ran::remind(UeIndex ue, Opt<fsm::Time> when) {
  phones_[ue].reminder = when.value_or(fsm::Time::max());
  schedule(ue);
}

// Most timers are stopped or put off, so an appointment moves only to an earlier time.
void Ran::schedule(UeIndex ue) {
  Phone& phone = phones_[ue];
  const fsm::Time due = std::min(phone.deadline, phone.reminder);
  if (due >= phone.appointment) return;
  agenda_.erase({phone.appointment, ue});
  agenda_.emplace(phone.appointment = due, ue);
  set_if_earlier(alarm_, due);
}

void Ran::serve_agenda() {
  now_ = net::clock_now();
  for (std::size_t i = 0; i < timers_per_turn && !agenda_.empty(); ++i) {
    const auto [due, ue] = *agenda_.begin();
    if (due > now_) break;
    agenda_.erase(agenda_.begin());
    Phone& phone = phones_[ue];
    phone.appointment = fsm::Time::max();
    if (phone.reminder <= now_) {
      phone.reminder = fsm::Time::max();
      review_soon(ue);
    }
    if (phone.deadline <= now_) tell_ue(ue, fsm::Tick{});
    schedule(ue);
    settle();
  }
  alarm_.set(agenda_.empty() ? Opt<fsm::Time>() : agenda_.begin()->first);
}

}  // namespace n1n2::load
