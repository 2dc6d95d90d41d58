// What the gNB's procedures share: the contexts, their indexes, and the scope of a handler.
#pragma once

#include <cstdint>
#include <set>
#include <tuple>
#include <utility>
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
inline constexpr fsm::PeerId whole_cell = 0;

using RadioCause = ngap::CauseRadioNetwork;

inline ngap::Cause to_cause(RadioCause cause) { return ngap::Cause::radio_network(cause); }
inline ngap::Cause to_cause(ngap::CauseProtocol cause) { return ngap::Cause::protocol(cause); }

template <class Item>
void append(Opt<List<Item>>& list, const Item& item, Arena& arena) {
  if (!list) list.emplace();
  list->append(arena, item);
}

class Node {
 public:
  explicit Node(const Config& given) : config(given), served(configured()) {}

  Served configured() const { return {config.tai, config.name, config.slices}; }
  const Neighbour* neighbour(fsm::PeerId peer) const;
  bool plmn_in_nas_order(fsm::LinkId link) const;

  template <class T>
  void send(fsm::Step& step, fsm::LinkId link, std::uint16_t stream, const T& message) const {
    step.send({.link = link}, stream, message, plmn_in_nas_order(link));
  }

  /// The context of a UE that is in this cell.
  UeContext* ue_of(fsm::PeerId peer) const;
  /// The RAN IDs of that context, and then of those where the UE is expected or has departed.
  std::vector<std::uint32_t> contexts_of(fsm::PeerId peer) const;
  UeContext* ue_on(fsm::LinkId link, std::uint32_t ran_id) const;
  /// The RAN IDs of the contexts on this link that have this AMF ID, in rising order.
  std::vector<std::uint32_t> ran_ids_of(fsm::LinkId link, std::uint64_t amf_id) const;

  /// The RAN IDs of the contexts that an AMF means by either ID.
  std::vector<std::uint32_t> named_by(fsm::LinkId link, const ngap::UeIds& ids) const;

  bool is_full() const { return ues.size() >= config.max_ues; }
  /// `origin.attempt` is 0 for a UE that sets up in this cell.
  UeContext& admit(const xn::HandoverId& origin, const LinkContext& link);
  void set_amf_id(UeContext& ue, std::uint64_t amf_id);
  /// Brings the indexes and the schedule up to date with a context, or frees one that is released.
  void settle(UeContext& ue);
  void settle(LinkContext& link);
  /// Enters a context that has been loaded.
  void adopt(UeContext& ue);

  SessionSet sessions_of(const UeContext& ue) const;
  Tunnel* tunnel_of(const UeContext& ue, std::uint8_t session);
  /// Gives the tunnel its downlink endpoint.
  Tunnel open_tunnel(UeContext& ue, Tunnel tunnel);
  Opt<Tunnel> close_tunnel(UeContext& ue, std::uint8_t session);

  const Config config;
  Served served;
  Pool pool;
  fsm::Contexts<LinkContext> links{pool};
  fsm::Contexts<UeContext> ues{pool};

 private:
  absl::flat_hash_map<fsm::PeerId, std::uint32_t> by_peer_;
  std::set<std::pair<fsm::PeerId, std::uint32_t>> in_transit_;
  std::set<std::tuple<fsm::LinkId, std::uint64_t, std::uint32_t>> by_amf_id_;
  absl::flat_hash_set<std::uint32_t> teids_;
};

struct LinkStep {
  fsm::Step& step;
  Node& node;
  LinkContext& link;
  /// What the response must report about the request (TS 38.413 §10.3.4.2).
  Opt<ngap::CriticalityDiagnostics> diagnostics{};

  template <Record T>
  void send(const T& message) const {
    node.send(step, link.id, common_stream, message);
  }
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
  /// A transfer or a transparent container.
  template <Record T>
  Bytes encode(const T& transfer) const {
    return step.encode({.link = ue.link}, transfer, node.plmn_in_nas_order(ue.link));
  }
  ngap::UserLocationInformation location() const;
};

/// A transfer or a container that has been decoded and judged, or else why it cannot be used.
template <Record T>
struct Opened {
  const T* value = nullptr;
  ngap::Cause fault{};
};

template <Record T>
Opened<T> open_transfer(fsm::Step& step, const Node& node, fsm::LinkId link, Bytes bytes) {
  const fsm::Received received =
      step.receive<T>({.link = link}, bytes, node.plmn_in_nas_order(link));
  if (!received) return {.fault = to_cause(ngap::CauseProtocol::transfer_syntax_error)};
  const ngap::Judgement judgement = ngap::judge(received.message, received.findings, step.arena);
  if (!judgement.proceed)
    return {.fault = judgement.cause.value_or(to_cause(ngap::CauseProtocol::unspecified))};
  return {.value = received.message.template as<T>()};
}

/// Of this gNB or a neighbour.
ngap::GlobalRanNodeId node_id_of(const Neighbour& gnb, Arena& arena);
ngap::NrCgi cell_of(const Neighbour& gnb);
Neighbour self(const Node& node);

extern const fsm::Procedure ng_setup;
extern const fsm::Procedure ran_update;
extern const fsm::Procedure amf_status;
extern const fsm::Procedure ng_reset;
extern const fsm::Procedure nas_transport;
extern const fsm::Procedure context_setup;
extern const fsm::Procedure session_management;
extern const fsm::Procedure context_release;
extern const fsm::Procedure rrc;
extern const fsm::Procedure xn_handover;
extern const fsm::Procedure n2_handover;

/// Gives a trigger to a UE's procedures and runs all that follows. The context may be gone
/// afterwards. False if none of them took it.
bool run_procedures(UeStep scope, AnyValue trigger);
/// The same for a link. Its procedures raise no signals, since they run those of UEs.
bool run_procedures(LinkStep scope, AnyValue trigger);

/// Releases every context of the link, or those that have either ID, and tells the AMF nothing.
void release_all(LinkStep& scope, ReleaseOrigin origin);
void release_named(LinkStep& scope, const ngap::UeIds& ids, ReleaseOrigin origin);

/// What NG Setup and RAN Configuration Update announce.
List<ngap::SupportedTaItem> supported_areas(const Served& served, Arena& arena);
void set_amf_name(LinkContext& link, Text name);
void set_guamis(LinkStep& scope, List<ngap::ServedGuamiItem> items);

/// The AMF for a new connection. Null if none is ready, or its overload bars the UE.
const LinkContext* select_amf(const Node& node, fsm::PeerId peer, const radio::Setup& setup);
/// The AMF that has this GUAMI; null if none can take a new connection.
const LinkContext* amf_with(const Node& node, const Guami& guami);
bool takes_connections(const LinkContext& link);

/// Passes NAS to the UE, holds it while the UE is paged or expected, or reports that it was not
/// delivered.
void deliver(UeStep& scope, Bytes nas);
/// The same, together with a change of bearers.
void reconfigure(UeStep& scope, List<Bytes> nas);
/// False if the context holds as many messages as it may, or if NGAP could not carry this one.
bool hold(UeStep& scope, Bytes nas);
/// Gives each held message to `dispose`.
void empty_hold(UeStep& scope, void (*dispose)(UeStep&, Bytes));

/// Checks an AMF's message against TS 38.413 §10, and takes it to its context.
void receive_ngap(fsm::Step& step, Node& node, LinkContext& link, const fsm::BytesReceived& input);
/// Each takes its input to its context, and is false if it is not meant for a gNB.
bool receive_radio(fsm::Step& step, Node& node, const fsm::RadioReceived& input);
bool receive_call(fsm::Step& step, Node& node, const fsm::CallReceived& call);
/// Drops a reply that is not awaited.
void receive_reply(fsm::Step& step, Node& node, const fsm::ReplyReceived& reply);

}  // namespace n1n2::gnb::detail
