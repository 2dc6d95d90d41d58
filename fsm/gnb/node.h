// What the gNB's procedures share: the contexts, their indexes, and the scope of a handler.
#pragma once

#include <cstdint>
#include <set>
#include <tuple>
#include <vector>

#include <absl/container/flat_hash_map.h>
#include <absl/container/flat_hash_set.h>

#include <n1n2/fsm/contexts.h>
#include <n1n2/fsm/procedure.h>
#include <n1n2/gnb.h>
#include <n1n2/gnb/detail/contexts.h>
#include <n1n2/ngap.h>

namespace n1n2::gnb::detail {

inline constexpr std::uint16_t common_stream = 0;

class Node {
 public:
  explicit Node(const Config& given) : config(given) {}

  bool plmn_in_nas_order(fsm::LinkId link) const;

  template <Record T>
  void send(fsm::Step& step, fsm::LinkId link, std::uint16_t stream, const T& message) const {
    step.send({.link = link}, stream, message, plmn_in_nas_order(link));
  }

  UeContext* ue_of(fsm::PeerId peer) const;
  UeContext* ue_on(fsm::LinkId link, std::uint32_t ran_id) const;
  /// The RAN IDs of the contexts on this link that have this AMF ID, in rising order.
  std::vector<std::uint32_t> ran_ids_of(fsm::LinkId link, std::uint64_t amf_id) const;

  UeContext& admit(fsm::PeerId peer, radio::ConnectionNumber number, const LinkContext& link);
  /// Brings the indexes and the schedule up to date with a context, or frees one that is released.
  void settle(UeContext& ue);
  void settle(LinkContext& link);
  /// Enters a context that has been loaded.
  void adopt(UeContext& ue);

  SessionSet sessions_of(const UeContext& ue) const;
  Tunnel open_tunnel(UeContext& ue, std::uint8_t session, const Endpoint& uplink);
  Opt<Tunnel> close_tunnel(UeContext& ue, std::uint8_t session);

  const Config config;
  Pool pool;
  fsm::Contexts<LinkContext> links{pool};
  fsm::Contexts<UeContext> ues{pool};

 private:
  absl::flat_hash_map<fsm::PeerId, std::uint32_t> by_peer_;
  std::set<std::tuple<fsm::LinkId, std::uint64_t, std::uint32_t>> by_amf_id_;
  absl::flat_hash_set<std::uint32_t> teids_;
};

struct LinkStep {
  fsm::Step& step;
  Node& node;
  LinkContext& link;
};

struct UeStep {
  fsm::Step& step;
  Node& node;
  UeContext& ue;
  /// What the response must report about the request (TS 38.413 §10.3.4.2).
  Opt<ngap::CriticalityDiagnostics> diagnostics{};

  template <Record T>
  void send(const T& message) const {
    node.send(step, ue.link, ue.stream, message);
  }
  /// A message that has both IDs as members.
  template <Record T>
  void send_with_ids(T message) const {
    message.amf_ue_ngap_id = *ue.amf_id;
    message.ran_ue_ngap_id = ue.id;
    send(message);
  }
  ngap::UserLocationInformation location() const;
};

extern const fsm::Procedure ng_setup;
extern const fsm::Procedure nas_transport;
extern const fsm::Procedure context_setup;
extern const fsm::Procedure context_release;
extern const fsm::Procedure rrc;

/// Gives a trigger to a UE's procedures and runs all that follows. The context may be gone
/// afterwards. False if none of them took it.
bool run_procedures(UeStep scope, AnyValue trigger);

/// The link for a new connection; null if none is ready.
const LinkContext* select_amf(const Node& node, const Opt<Guti>& guti);

/// Passes NAS to the UE, holds it while the UE is paged, or reports that it was not delivered.
void deliver(UeStep& scope, Bytes nas);
/// The same, together with a change of bearers.
void reconfigure(UeStep& scope, List<Bytes> nas);

/// Checks an AMF's message against TS 38.413 §10, and takes it to its context.
void receive_ngap(fsm::Step& step, Node& node, LinkContext& link, const fsm::BytesReceived& input);

}  // namespace n1n2::gnb::detail
