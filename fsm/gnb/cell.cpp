// Takes what a UE sends by radio to its context, or makes one.
#include <algorithm>

#include <n1n2/fsm/key_check.h>

#include "admission.h"

namespace n1n2::gnb::detail {
namespace {

/// One UE's message on its way in.
class Uplink {
 public:
  Uplink(fsm::Step& step, Node& node, fsm::PeerId peer) : step_(step), node_(node), peer_(peer) {}

  void take(const radio::Setup& setup) {
    if (!on(setup.connection).empty())
      return step_.discard({}, "the radio connection is set up already");
    for (const std::uint32_t id : node_.contexts_of(peer_)) run(node_.ues.find(id), Superseded{});
    const LinkContext* amf = select_amf(node_, peer_, setup);
    // Without a time to wait, the UE would spend all its attempts at once.
    if (amf == nullptr) {
      step_.transmit(peer_, radio::Reject{setup.connection, node_.config.reject_wait});
      return step_.emit(UeTurnedAway{peer_});
    }
    if (node_.is_full()) return turn_away(setup.connection, "the gNB holds as many UEs as it may");
    run(&node_.admit({peer_, setup.connection}, *amf), setup);
  }

  // NAS that the UE sent before it had the handover command still goes up from the source.
  void take(const radio::InformationTransfer& transfer) {
    const std::vector<UeContext*> contexts = on(transfer.connection);
    if (contexts.empty()) return turn_away(transfer.connection, "uplink NAS has no N2 connection");
    const auto found = std::ranges::find_if_not(contexts, is_expected);
    if (found == contexts.end() || !run(*found, transfer))
      step_.discard({}, "uplink NAS has no N2 connection");
  }

  void take(const radio::ResumeRequest& request) {
    const std::vector<UeContext*> contexts = on(request.connection);
    if (contexts.empty() || !run(contexts.front(), request))
      step_.transmit(peer_, radio::ResumeFailed{request.connection, node_.config.resume_fallback});
  }

  void take(const radio::Release& release) {
    for (UeContext* ue : on(release.connection)) run(ue, release);
  }

  // Several handovers may have been prepared, and the key tells which one the UE has followed.
  void take(const radio::HandoverComplete& complete) {
    std::vector<UeContext*> contexts = on(complete.connection);
    const bool is_here = !contexts.empty() && contexts.front() == node_.ue_of(peer_);
    std::erase_if(contexts, [](const UeContext* ue) { return !is_expected(ue); });
    UeContext* chosen = nullptr;
    for (UeContext* ue : contexts) {
      if (has_key(*ue, complete) && (chosen == nullptr || ue->attempt > chosen->attempt))
        chosen = ue;
    }
    if (chosen != nullptr) {
      run(node_.ue_of(peer_), Superseded{});
      run(chosen, complete);
    } else if (is_here) {
      step_.discard({}, "the UE has arrived already");
    } else {
      turn_away(complete.connection, contexts.empty() ? "no handover has been prepared for the UE"
                                                      : "the UE's KgNB is not the gNB's");
      for (UeContext* ue : contexts) run(ue, radio::Release{complete.connection});
    }
  }

 private:
  static bool is_expected(const UeContext* ue) { return ue->radio == RadioState::expected; }

  bool has_key(const UeContext& ue, const radio::HandoverComplete& complete) const {
    return has_null_integrity(ue.security.capabilities) ||
           security::equal_in_constant_time(complete.key_check,
                                            radio::key_check(step_.crypto, ue.security.kgnb));
  }

  /// The contexts of one connection, beginning with the one that the UE is in.
  std::vector<UeContext*> on(radio::ConnectionNumber number) const {
    std::vector<UeContext*> contexts;
    for (const std::uint32_t id : node_.contexts_of(peer_)) {
      if (UeContext* ue = node_.ues.find(id); ue->number == number) contexts.push_back(ue);
    }
    return contexts;
  }

  template <class Trigger>
  bool run(UeContext* ue, const Trigger& trigger) {
    return ue != nullptr && run_procedures(UeStep{step_, node_, *ue}, fsm::trigger(trigger));
  }

  void turn_away(radio::ConnectionNumber number, std::string_view reason) {
    step_.discard({}, reason);
    step_.transmit(peer_, radio::Release{number});
  }

  fsm::Step& step_;
  Node& node_;
  fsm::PeerId peer_;
};

template <class... Messages>
bool take_any(Uplink uplink, const fsm::RadioMessage& message) {
  const auto take = [&](const auto* known) {
    if (known != nullptr) uplink.take(*known);
    return known != nullptr;
  };
  return (take(message.as<Messages>()) || ...);
}

}  // namespace

bool receive_radio(fsm::Step& step, Node& node, const fsm::RadioReceived& input) {
  if (input.peer == whole_cell) {
    step.discard({}, "a UE needs a peer number other than 0, which is the whole cell's");
    return true;
  }
  return take_any<radio::InformationTransfer, radio::Setup, radio::ResumeRequest, radio::Release,
                  radio::HandoverComplete>({step, node, input.peer}, input.message);
}

}  // namespace n1n2::gnb::detail
