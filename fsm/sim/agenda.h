// What is in flight in a run, and what is due. No step looks at more than it changes.
#pragma once

#include <algorithm>
#include <compare>
#include <cstdint>
#include <map>
#include <memory>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include <n1n2/reflect/algorithms.h>

#include "rules.h"

namespace n1n2::sim::detail {

/// Things that each fall due at some time.
template <class Key>
class Calendar {
 public:
  void add(const Key& key, fsm::Time time) { later_.emplace(time, key); }
  void remove(const Key& key, fsm::Time time) {
    if (later_.erase({time, key}) == 0) due_.erase(std::ranges::lower_bound(due_, key));
  }

  /// In the order of their keys. The time never goes back.
  const std::vector<Key>& due(fsm::Time now) {
    for (; !later_.empty() && later_.begin()->first <= now; later_.erase(later_.begin())) {
      const Key& key = later_.begin()->second;
      due_.insert(std::ranges::upper_bound(due_, key), key);
    }
    return due_;
  }

  /// Until the next one is due, or `never`.
  fsm::Duration wait(fsm::Time now) const {
    if (!due_.empty()) return {};
    return later_.empty() ? never : std::max(later_.begin()->first - now, fsm::Duration());
  }

 private:
  std::set<std::pair<fsm::Time, Key>> later_;
  std::vector<Key> due_;
};

class Agenda {
 public:
  struct Flight {
    Lane lane;
    fsm::Time sent{};
    fsm::Time due{};
    std::shared_ptr<const Owned<fsm::Input>> input{};
    std::string text{};
  };
  /// Names a flight. Numbers rise in the order of posting.
  struct Ticket {
    Lane lane;
    std::uint64_t number{};

    friend auto operator<=>(const Ticket&, const Ticket&) = default;
  };

  explicit Agenda(const Network& network) : network_(network) {}

  void post(Flight flight) {
    const Ticket ticket = {flight.lane, ++posted_};
    patient_ += ticket.lane.is_patient() ? 1 : 0;
    admit(flights_.emplace(ticket, Held{std::move(flight)}).first);
  }

  void erase(Ticket ticket) {
    const Lane& lane = ticket.lane;
    auto next = drop(flights_.find(ticket));
    // The last change of a link lets all its lanes go.
    for (; next != flights_.end() && next->first.lane.shares_end(lane); ++next) {
      admit(next);
      if (!lane.is_control()) break;
    }
  }

  /// Removes all that is on its way to one end of a link, and returns it.
  std::vector<Flight> clear(NodeId end, fsm::LinkId link) {
    std::vector<Flight> lost;
    const Lane first = {end, link};
    auto each = flights_.lower_bound({first});
    for (; each != flights_.end() && each->first.lane.shares_end(first); each = drop(each)) {
      lost.push_back(each->second.flight);
    }
    return lost;
  }

  const Flight& operator[](const Ticket& ticket) const { return flights_.at(ticket).flight; }
  bool empty() const { return flights_.empty(); }
  bool is_drained() const { return flights_.size() == patient_; }
  /// Of an agenda that is drained.
  Ticket next_turn() const {
    const auto slot = [](const auto& each) { return each.first.lane.slot; };
    return std::ranges::min_element(flights_, {}, slot)->first;
  }

  /// Sorted, as the rules take them.
  std::vector<Ticket> all() const {
    std::vector<Ticket> tickets;
    tickets.reserve(flights_.size());
    for (const auto& each : flights_) tickets.push_back(each.first);
    return tickets;
  }

  /// Those that `for_each_head` would visit, by when they are due.
  Calendar<Ticket>& heads() { return heads_; }
  const Calendar<Ticket>& heads() const { return heads_; }

  friend bool is_changing(const Agenda& agenda, NodeId node, fsm::LinkId link) {
    const Lane control = {node, link, Lane::control};
    const auto found = agenda.flights_.lower_bound({control});
    return found != agenda.flights_.end() && found->first.lane == control;
  }

 private:
  struct Held {
    Flight flight;
    bool is_head = false;
  };
  using Place = std::map<Ticket, Held>::iterator;

  // A head stays one: a link's changes are posted only when nothing else is on it.
  void admit(Place place) {
    const Lane& lane = place->first.lane;
    const bool follows = place != flights_.begin() && std::prev(place)->first.lane == lane;
    if (place->second.is_head || lane.is_patient() || (follows && keeps_order(network_, lane)) ||
        (lane.is_message() && is_changing(*this, lane.to, lane.link))) {
      return;
    }
    place->second.is_head = true;
    heads_.add(place->first, place->second.flight.due);
  }

  Place drop(Place place) {
    patient_ -= place->first.lane.is_patient() ? 1 : 0;
    if (place->second.is_head) heads_.remove(place->first, place->second.flight.due);
    return flights_.erase(place);
  }

  const Network& network_;
  std::map<Ticket, Held> flights_;
  Calendar<Ticket> heads_;
  std::size_t patient_ = 0;
  std::uint64_t posted_ = 0;
};

}  // namespace n1n2::sim::detail
