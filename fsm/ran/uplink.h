// Takes what a UE sends by radio to its context, or makes one.
#pragma once

#include "station.h"

namespace n1n2::ran::detail {

/// One UE's message on its way in.
template <class Node>
class Uplink {
  using Ue = typename Node::Ue;

 public:
  Uplink(fsm::Step& step, Node& node, fsm::PeerId peer) : step_(step), node_(node), peer_(peer) {}

  /// False if the message is none of these.
  template <class... Messages>
  bool take_any(const fsm::RadioMessage& message) {
    const auto take_known = [&](const auto* known) {
      if (known != nullptr) take(*known);
      return known != nullptr;
    };
    return (take_known(message.as<Messages>()) || ...);
  }

 private:
  void take(const radio::Setup& setup) {
    if (!on(setup.connection).empty())
      return step_.discard({}, "the radio connection is set up already");
    for (const std::uint32_t id : node_.contexts_of(peer_)) run(node_.ues.find(id), Superseded{});
    const auto* core = select_core(step_, node_, peer_, setup);
    // Without a time to wait, the UE would spend all its attempts at once.
    if (core == nullptr) {
      step_.transmit(peer_, radio::Reject{setup.connection, node_.config.reject_wait});
      return step_.emit(gnb::UeTurnedAway{peer_});
    }
    if (node_.is_full()) return turn_away(setup.connection, "the cell holds as many UEs as it may");
    run(&node_.admit({peer_, setup.connection}, *core), setup);
  }

  // NAS that the UE sent before it had the handover command still goes up from the source.
  void take(const radio::InformationTransfer& transfer) {
    const std::vector<Ue*> contexts = on(transfer.connection);
    if (contexts.empty())
      return turn_away(transfer.connection, "uplink NAS has no connection to the core");
    const auto found = std::ranges::find_if_not(contexts, is_expected);
    if (found == contexts.end() || !run(*found, transfer))
      step_.discard({}, "uplink NAS has no connection to the core");
  }

  void take(const radio::ResumeRequest& request) {
    const std::vector<Ue*> contexts = on(request.connection);
    if (contexts.empty() || !run(contexts.front(), request))
      step_.transmit(peer_, radio::ResumeFailed{request.connection, node_.config.resume_fallback});
  }

  void take(const radio::Release& release) {
    for (Ue* ue : on(release.connection)) run(ue, release);
  }

  // Several handovers may have been prepared, and the key tells which one the UE has followed.
  void take(const radio::HandoverComplete& complete) {
    std::vector<Ue*> contexts = on(complete.connection);
    const bool is_here = !contexts.empty() && contexts.front() == node_.ue_of(peer_);
    std::erase_if(contexts, [](const Ue* ue) { return !is_expected(ue); });
    Ue* chosen = nullptr;
    for (Ue* ue : contexts) {
      if (has_key(step_.crypto, *ue, complete.key_check) &&
          (chosen == nullptr || ue->attempt > chosen->attempt))
        chosen = ue;
    }
    if (chosen != nullptr) {
      run(node_.ue_of(peer_), Superseded{});
      run(chosen, complete);
    } else if (is_here) {
      step_.discard({}, "the UE has arrived already");
    } else {
      turn_away(complete.connection, contexts.empty() ? "no handover has been prepared for the UE"
                                                      : "the UE's key is not the cell's");
      for (Ue* ue : contexts) run(ue, radio::Release{complete.connection});
    }
  }

  static bool is_expected(const Ue* ue) { return ue->radio == RadioState::expected; }

  /// The contexts of one connection, beginning with the one that the UE is in.
  std::vector<Ue*> on(radio::ConnectionNumber number) const {
    std::vector<Ue*> contexts;
    for (const std::uint32_t id : node_.contexts_of(peer_)) {
      if (Ue* ue = node_.ues.find(id); ue->number == number) contexts.push_back(ue);
    }
    return contexts;
  }

  template <class Trigger>
  bool run(Ue* ue, const Trigger& trigger) {
    return ue != nullptr && run_procedures(UeScope<Node>{step_, node_, *ue}, fsm::trigger(trigger));
  }

  void turn_away(radio::ConnectionNumber number, std::string_view reason) {
    step_.discard({}, reason);
    step_.transmit(peer_, radio::Release{number});
  }

  fsm::Step& step_;
  Node& node_;
  fsm::PeerId peer_;
};

}  // namespace n1n2::ran::detail
