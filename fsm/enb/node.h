// What the eNB's procedures share: the node, the scope of a handler, and each other's services.
#pragma once

#include <cstdint>

#include <n1n2/enb.h>
#include <n1n2/enb/detail/contexts.h>
#include <n1n2/s1ap.h>

#include "../ran/admission.h"
#include "../ran/handover.h"

namespace n1n2::enb::detail {

using namespace ran::detail;

using RadioCause = s1ap::CauseRadioNetwork;

inline s1ap::Cause to_cause(RadioCause cause) { return s1ap::Cause::radio_network(cause); }
inline s1ap::Cause to_cause(s1ap::CauseProtocol cause) { return s1ap::Cause::protocol(cause); }

class Node;

/// What the code in ../ran needs to know of S1AP and of an eNB.
struct S1 {
  using Settings = Config;
  using Link = LinkContext;
  using Ue = UeContext;
  using Tunnel = enb::Tunnel;
  using Pdu = s1ap::Pdu;
  using Cause = s1ap::Cause;
  using CauseProtocol = s1ap::CauseProtocol;
  using RadioCause = s1ap::CauseRadioNetwork;
  using Diagnostics = s1ap::CriticalityDiagnostics;
  using Verdict = s1ap::Verdict;
  using ErrorIndication = s1ap::ErrorIndication;
  using UnknownMessage = s1ap::UnknownMessage;
  using SetupResponse = s1ap::S1SetupResponse;
  using SetupFailure = s1ap::S1SetupFailure;
  using ReleaseCommand = s1ap::UeContextReleaseCommand;
  using HandoverCancel = s1ap::HandoverCancel;
  using HandoverFailure = s1ap::HandoverFailure;
  using PreparationFailure = s1ap::HandoverPreparationFailure;

  static constexpr security::System system = security::System::eps;
  static constexpr auto preparation_timer = &Config::ts1_reloc_prep;
  static constexpr auto requested_id = &s1ap::HandoverRequest::mme_ue_s1ap_id;
  static constexpr auto core_id = &UeContext::mme_id;
  static constexpr auto tunnel_id = &Tunnel::bearer;
  static constexpr auto tunnel_address = &Config::s1u_address;
  static constexpr std::uint32_t max_ran_id = 0xff'ffff;
  static constexpr unsigned turn_bits = 6;
  static constexpr RadioCause unknown_ran_id = RadioCause::unknown_enb_ue_s1ap_id;
  static constexpr RadioCause unknown_core_id = RadioCause::unknown_mme_ue_s1ap_id;
  static constexpr RadioCause inconsistent_ids = RadioCause::unknown_pair_ue_s1ap_id;

  static constexpr Verdict (&check)(AnyValue, List<Finding>, Arena&) = s1ap::check;
  static constexpr auto& refuse = s1ap::refuse;
  static constexpr auto& judge = s1ap::judge;
  static constexpr auto& request_in = s1ap::request_in;

  static Ids ids_of(AnyValue message) {
    const s1ap::UeIds ids = s1ap::ue_ids_of(message);
    return to_ids(ids.mme, ids.enb);
  }
  static bool is_request(Bytes wire) {
    return s1ap::read_header(wire)->kind == s1ap::MessageKind::initiating_message;
  }
  static ErrorIndication indication(const Ids& ids, const Cause& cause) {
    ErrorIndication error = {.enb_ue_s1ap_id = ids.ran, .cause = cause};
    if (ids.core) error.mme_ue_s1ap_id = static_cast<std::uint32_t>(*ids.core);
    return error;
  }
  template <class Message>
  static void address(Message& message, const UeContext& ue) {
    message.mme_ue_s1ap_id = *ue.mme_id;
    message.enb_ue_s1ap_id = ue.id;
  }

  /// Whether a procedure takes it in any state.
  static bool is_handled(AnyValue message);
  /// Whether a procedure takes it, in a context that the eNB has.
  static bool concerns_ue(AnyValue message);
  static bool ends_unassociated(AnyValue /*message*/) { return false; }
  /// Takes a message that asks for a new context. False for any other.
  static bool opens_context(LinkScope<Node>& scope, AnyValue message);
  static UeContext& expect_through_core(Node& node, const xn::HandoverId& id,
                                        const LinkContext& link);
};

class Node : public Station<S1> {
 public:
  using Station::Station;

  s1ap::Tai tai() const { return {config.tai.plmn, static_cast<std::uint16_t>(config.tai.tac)}; }
  s1ap::EutranCgi cell() const { return {config.tai.plmn, config.id << 8 | config.cell}; }
};

using LinkStep = LinkScope<Node>;
using UeStep = UeScope<Node>;

extern const fsm::Procedure s1_setup;
extern const fsm::Procedure mme_status;
extern const fsm::Procedure s1_reset;
extern const fsm::Procedure nas_transport;
extern const fsm::Procedure context_setup;
extern const fsm::Procedure bearer_management;
extern const fsm::Procedure context_release;
extern const fsm::Procedure rrc;
extern const fsm::Procedure handover;

// node.cpp

/// Gives a trigger to each of a UE's or a link's procedures. False if none of them took it.
bool offer(UeStep& scope, AnyValue trigger);
bool offer(LinkStep& scope, AnyValue trigger);
Opt<fsm::Time> earliest_timer(const UeContext& ue);
Opt<fsm::Time> earliest_timer(const LinkContext& link);
/// Stops one timer that is due, and gives its signal.
AnyValue fire(UeContext& ue, fsm::Time now);
AnyValue fire(LinkContext& link, fsm::Time now);
/// False if the message is not meant for an eNB.
bool receive_radio(fsm::Step& step, Node& node, const fsm::RadioReceived& input);

// s1_setup.cpp

void send_setup_request(LinkStep& scope);
void learn_core(LinkStep& scope, const s1ap::S1SetupResponse& response);
void forget_core(LinkStep& scope);

// mme_status.cpp

void set_gummeis(LinkStep& scope, s1ap::ServedGummeis items);
/// The MME for a new connection. Null if none is ready, or its overload bars the UE.
const LinkContext* select_core(const fsm::Step& step, const Node& node, fsm::PeerId peer,
                               const radio::Setup& setup);

// handover.cpp

/// Stops the timer and tells the host.
HandoverState end_handover(UeStep& scope, HandoverOutcome outcome, std::string_view cause = {});
/// Whether a UE that arrives has derived the context's key.
bool has_key(security::Provider& crypto, const UeContext& ue, const Octets<4>& key_check);

// nr_containers.cpp

Bytes container_for_gnb(UeStep& scope, const Neighbour& gnb);
/// None if the gNB's container is faulty.
Opt<PreparedCommand> command_from_gnb(UeStep& scope, const s1ap::HandoverCommand& command);
/// What the MME's private IE holds for the UE.
Bytes items_alongside(UeStep& scope, const s1ap::HandoverCommand& command);

// rrc.cpp

/// Passes NAS to the UE, or reports that it was not delivered.
void deliver(UeStep& scope, Bytes nas);
/// The same, together with a change of bearers.
void reconfigure(UeStep& scope, List<Bytes> nas);

}  // namespace n1n2::enb::detail
