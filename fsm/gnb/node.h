// What the gNB's procedures share: the node, the scope of a handler, and each other's services.
#pragma once

#include <cstdint>

#include <n1n2/fsm/user_plane.h>
#include <n1n2/gnb.h>
#include <n1n2/ngap.h>

#include "../ran/admission.h"
#include "../ran/handover.h"

namespace n1n2::gnb::detail {

using namespace ran::detail;

using RadioCause = ngap::CauseRadioNetwork;

inline ngap::Cause to_cause(RadioCause cause) { return ngap::Cause::radio_network(cause); }
inline ngap::Cause to_cause(ngap::CauseProtocol cause) { return ngap::Cause::protocol(cause); }

class Node;

/// What the code in ../ran needs to know of NGAP and of a gNB.
struct Ng {
  using Settings = Config;
  using Link = LinkContext;
  using Ue = UeContext;
  using Tunnel = gnb::Tunnel;
  using Pdu = ngap::Pdu;
  using Cause = ngap::Cause;
  using CauseProtocol = ngap::CauseProtocol;
  using RadioCause = ngap::CauseRadioNetwork;
  using Diagnostics = ngap::CriticalityDiagnostics;
  using Verdict = ngap::Verdict;
  using ErrorIndication = ngap::ErrorIndication;
  using UnknownMessage = ngap::UnknownMessage;
  using SetupResponse = ngap::NgSetupResponse;
  using SetupFailure = ngap::NgSetupFailure;
  using ReleaseCommand = ngap::UeContextReleaseCommand;
  using HandoverCancel = ngap::HandoverCancel;
  using HandoverFailure = ngap::HandoverFailure;
  using PreparationFailure = ngap::HandoverPreparationFailure;

  static constexpr security::System system = security::System::five_gs;
  static constexpr auto preparation_timer = &Config::tng_reloc_prep;
  static constexpr auto requested_id = &ngap::HandoverRequest::amf_ue_ngap_id;
  static constexpr auto core_id = &UeContext::amf_id;
  static constexpr auto tunnel_id = &Tunnel::session;
  static constexpr auto tunnel_address = &Config::n3_address;
  static constexpr std::uint32_t max_ran_id = UINT32_MAX;
  /// The low bits of a RAN ID, which tell one UE's connections apart.
  static constexpr unsigned turn_bits = 8;
  static constexpr RadioCause unknown_ran_id = RadioCause::unknown_local_ue_ngap_id;
  static constexpr RadioCause unknown_core_id = RadioCause::unknown_local_ue_ngap_id;
  static constexpr RadioCause inconsistent_ids = RadioCause::inconsistent_remote_ue_ngap_id;

  static constexpr Verdict (&check)(AnyValue, List<Finding>, Arena&) = ngap::check;
  static constexpr auto& refuse = ngap::refuse;
  static constexpr auto& judge = ngap::judge;
  static constexpr auto& request_in = ngap::request_in;

  static Ids ids_of(AnyValue message) {
    const ngap::UeIds ids = ngap::ue_ids_of(message);
    return {ids.amf, ids.ran};
  }
  static bool is_request(Bytes wire) {
    return ngap::read_header(wire)->kind == ngap::MessageKind::initiating_message;
  }
  static ErrorIndication indication(const Ids& ids, const Cause& cause) {
    return {.amf_ue_ngap_id = ids.core, .ran_ue_ngap_id = ids.ran, .cause = cause};
  }
  template <class Message>
  static void address(Message& message, const UeContext& ue) {
    message.amf_ue_ngap_id = *ue.amf_id;
    message.ran_ue_ngap_id = ue.id;
  }

  /// Whether a procedure takes it in any state.
  static bool is_handled(AnyValue message);
  /// Whether a procedure takes it, in a context that the gNB has.
  static bool concerns_ue(AnyValue message);
  static bool ends_unassociated(AnyValue message) {
    return is_any<ngap::PathSwitchRequestFailure>(message);
  }
  /// Takes a message that asks for a new context. False for any other.
  static bool opens_context(LinkScope<Node>& scope, AnyValue message);
  static UeContext& expect_through_core(Node& node, const xn::HandoverId& id,
                                        const LinkContext& link);
};

class Node : public Station<Ng> {
 public:
  explicit Node(const Config& given) : Station(given), served(configured()) {}

  Served configured() const { return {config.tai, config.name, config.slices}; }
  const Neighbour* neighbour(fsm::PeerId peer) const { return find_neighbour(config, peer); }
  ngap::UserLocationInformation location(Arena& arena) const;

  Served served;
};

using LinkStep = LinkScope<Node>;
using UeStep = UeScope<Node>;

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

/// Gives a trigger to each of a UE's or a link's procedures. False if none of them took it.
bool offer(UeStep& scope, AnyValue trigger);
bool offer(LinkStep& scope, AnyValue trigger);
void tell_features(const UeStep& scope);
Opt<fsm::Time> earliest_timer(const UeContext& ue);
Opt<fsm::Time> earliest_timer(const LinkContext& link);
/// Stops one timer that is due, and gives its signal.
AnyValue fire(UeContext& ue, fsm::Time now);
AnyValue fire(LinkContext& link, fsm::Time now);

void send_setup_request(LinkStep& scope);
void learn_core(LinkStep& scope, const ngap::NgSetupResponse& response);
void forget_core(LinkStep& scope);

/// What NG Setup and RAN Configuration Update announce.
List<ngap::SupportedTaItem> supported_areas(const Served& served, Arena& arena);
void set_amf_name(LinkContext& link, Text name);
void set_guamis(LinkStep& scope, List<ngap::ServedGuamiItem> items);

/// The AMF for a new connection. Null if none is ready, or its overload bars the UE.
const LinkContext* select_core(const fsm::Step& step, const Node& node, fsm::PeerId peer,
                               const radio::Setup& setup);
/// The AMF that has this GUAMI; null if none can take a new connection.
const LinkContext* amf_with(const Node& node, const Guami& guami);
/// Whether a UE that arrives by handover has derived the context's key.
bool has_key(security::Provider& crypto, const UeContext& ue, const Octets<4>& key_check);

/// Passes NAS to the UE, holds it while the UE is paged or expected, or reports that it was not
/// delivered.
void deliver(UeStep& scope, Bytes nas);
/// The same, together with a change of bearers.
void reconfigure(UeStep& scope, List<Bytes> nas);
/// False if the context holds as many messages as it may, or if NGAP could not carry this one.
bool hold(UeStep& scope, Bytes nas);
/// Gives each held message to `dispose`.
void empty_hold(UeStep& scope, void (*dispose)(UeStep&, Bytes));

/// Each takes its input to its context, and is false if it is not meant for a gNB.
bool receive_radio(fsm::Step& step, Node& node, const fsm::RadioReceived& input);
bool receive_call(fsm::Step& step, Node& node, const fsm::CallReceived& call);
void carry_downlink(fsm::Step& step, Node& node, Bytes datagram);
void carry_uplink(fsm::Step& step, Node& node, fsm::PeerId peer,
                  const user_plane::RadioPacket& carried);
/// Drops a reply that is not awaited.
void receive_reply(fsm::Step& step, Node& node, const fsm::ReplyReceived& reply);

}  // namespace n1n2::gnb::detail
