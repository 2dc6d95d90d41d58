// Tells the story of a race from its flow: what gNB1 had, and in which order the SMFs were asked
// to activate and to deactivate each session.
#include <n1n2/ngap.h>
#include <n1n2/sim/scenarios.h>

namespace n1n2::sim {
namespace {

struct Story {
  /// The tunnels that gNB1 closed.
  SessionSet old;
  SessionSet activated;
  SessionSet deactivated;
  /// Those whose last request was a deactivation that followed an activation.
  SessionSet undone;
  /// Those that were activated after a deactivation.
  SessionSet redone;
  /// Those of `undone` that downlink data asked for again.
  SessionSet restored;
  SessionSet refused;
  /// A gNB other than gNB1 that released the UE, or 0.
  NodeId also_released = 0;
  bool completed = false;
  bool activated_before_complete = false;
};

void add(const services::SmContextUpdate& update, Story& story) {
  const std::uint8_t id = update.pdu_session_id;
  if (update.up_cnx_state == services::UpCnxState::activating) {
    story.activated.insert(id);
    story.undone.erase(id);
    if (story.deactivated.contains(id)) story.redone.insert(id);
    story.activated_before_complete |= !story.completed;
  } else if (update.up_cnx_state == services::UpCnxState::deactivated) {
    story.deactivated.insert(id);
    story.redone.erase(id);
    if (story.activated.contains(id)) story.undone.insert(id);
  }
}

Story read(std::span<const Entry> flow, NodeId old_gnb) {
  Story story;
  HeapArena arena;
  for (const Entry& entry : flow) {
    if (const auto* closed = entry.as<gnb::TunnelClosed>(); closed && entry.from == old_gnb) {
      story.old.insert(closed->tunnel.session);
    } else if (entry.as<gnb::UeReleased>() != nullptr && entry.from != old_gnb) {
      story.also_released = entry.from;
    } else if (const auto* refusal = entry.as<smf::UpdateRefused>()) {
      if (refusal->kind == smf::UpdateKind::activate) story.refused.insert(refusal->pdu_session_id);
    }
    if (!entry.is_message()) continue;
    if (const auto* sent = entry.as<fsm::BytesReceived>(); sent && entry.from == old_gnb) {
      const auto pdu = decode<ngap::Pdu>(sent->bytes, arena, {.allow_missing = true});
      story.completed |= pdu && pdu->as<ngap::UeContextReleaseComplete>() != nullptr;
    }
    const auto* call = entry.as<fsm::CallReceived>();
    if (const auto* updates = call ? call->request.as<services::UpdateSmContexts>() : nullptr) {
      for (const services::SmContextUpdate& update : updates->updates) add(update, story);
    }
    const auto* asked = call ? call->request.as<services::N1N2MessageTransfer>() : nullptr;
    if (asked != nullptr && story.undone.contains(asked->pdu_session_id))
      story.restored.insert(asked->pdu_session_id);
  }
  return story;
}

std::string tell_release(const Story& story, const std::string& gnb) {
  std::string text = gnb + " had " + (story.old.empty() ? "no session" : to_string(story.old));
  if (!story.completed) return text + " active, and no Release Complete came from it.";
  if (story.activated.empty()) return text + " active, and the SMFs were asked to activate none.";
  if (story.activated_before_complete) {
    return text + " active, and its Release Complete came after activation had begun.";
  }
  return text + " active, and nothing was activated before its Release Complete.";
}

}  // namespace

std::string explain_race(const Simulation& run, const Testbed& testbed) {
  const NodeId old_gnb = testbed.gnbs[0].node;
  const Story story = read(run.flow_after_set_up(), old_gnb);
  const SessionSet active = active_sessions(run.view(), testbed);
  const SessionSet refused = story.refused - active;
  const SessionSet lost = story.undone - active - refused;
  const SessionSet spared = (story.old & active) - story.deactivated;

  std::string text = tell_release(story, testbed.network.node(old_gnb).name);
  if (story.also_released != 0) {
    text += " " + testbed.network.node(story.also_released).name + " released a connection too.";
  }
  text += " The SMFs were told to deactivate " +
          (story.deactivated.empty() ? "nothing" : to_string(story.deactivated));
  if (!lost.empty()) text += ", which tore down " + to_string(lost) + " after their activation";
  if (!(story.redone & active).empty()) {
    text += ", and then to activate " + to_string(story.redone & active) + " again";
  }
  if (!spared.empty()) text += ", so " + to_string(spared) + " moved with the UE";
  const SessionSet restored = story.restored & active;
  const SessionSet ignored = (story.undone & active) - restored;
  if (!restored.empty()) text += "; downlink data brought " + to_string(restored) + " back";
  if (!ignored.empty()) text += "; they ignored that for " + to_string(ignored);
  if (!refused.empty()) text += "; they refused to activate " + to_string(refused);
  return text + ".";
}

}  // namespace n1n2::sim
