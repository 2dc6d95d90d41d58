// What the procedures of a session in EPS share.
//
// A PDN connection has QoS flows and rules like any session, and each bearer stands for one flow.
// So the UPF's rules, and the checks on a change, are those of 5GS.
#pragma once

#include <span>
#include <vector>

#include <n1n2/interworking/mapping.h>

#include "core.h"
#include "n4.h"

namespace n1n2::smf::detail {

using fsm::detail::GtpArrival;
using fsm::detail::GtpUnanswered;
using gtpv2::CauseValue;
using interworking::ebi_bit;
using interworking::EbiSet;
using interworking::Mapping;

inline constexpr gtpv2::Cause accepted = {CauseValue::request_accepted};

inline std::span<EpsBearer> bearers_of(const SessionStep& scope) {
  return scope.core.pool.get(scope.eps().bearers);
}

// bearers.cpp

/// Null if there is none, or if it is pending.
EpsBearer* find_bearer(const SessionStep& scope, std::uint8_t ebi);
const EpsBearer* bearer_of_flow(std::span<const EpsBearer> bearers, std::uint8_t qfi);
/// Also for a session that has no part for EPS.
inline const EpsBearer* bearer_of_flow(const SessionStep& scope, std::uint8_t qfi) {
  return scope.session.eps ? bearer_of_flow(bearers_of(scope), qfi) : nullptr;
}
EpsBearer& add_bearer(const SessionStep& scope, EpsBearer bearer);
/// Deletes whatever of the UE has this EBI. True if that is a whole session.
bool free_ebi(fsm::Step& step, Core& core, const Supi& supi, std::uint8_t ebi);
/// Enters a bearer in the index. Whatever else of the UE has this EBI is stale, and goes.
void claim_ebi(const SessionStep& scope, std::uint8_t ebi);
/// Forgets one, and leaves its flow.
void unlink_bearer(const SessionStep& scope, const EpsBearer& bearer);
/// Deletes a dedicated one with its flow, without a word to anyone but the UPF and the host.
void remove_bearer(const SessionStep& scope, const EpsBearer& bearer);
void assign_teid(const SessionStep& scope);
void index_eps(Core& core, const Session& session);

/// Of this QoS, with the session's bearers or with these.
Mapping mapping_of(const SessionStep& scope, const Qos& qos);
Mapping mapping_of(const SessionStep& scope, const Qos& qos, std::span<const EpsBearer> bearers);
/// The settled QoS of a mapping that has the rule which matches all.
Verdict<Qos> qos_of(const SessionStep& scope, const Mapping& mapping);

BearerQos from_gtp(const gtpv2::BearerQos& qos);
gtpv2::BearerQos to_gtp(const interworking::Bearer& bearer);
gtpv2::Ambr to_gtp(const services::Ambr& ambr);
/// With the operation "create", which replaces any TFT that the bearer has.
const nas_common::Tft& tft_of(const interworking::Bearer& bearer, Arena& arena);
gtpv2::FTeid uplink_f_teid(const EpsBearer& bearer);
gtpv2::PdnType to_pdn_type(nas5gs::PduSessionType type);
/// With the UE's interface identifier.
Opt<Ipv6Address> ipv6_address_of(const SessionStep& scope);

/// Without a SUPI, those of all UEs.
std::vector<PdnView> describe_connections(const Core& core, const Opt<Supi>& supi);

// installation.cpp

/// Call it before changing what decides the UPF's rules. The UPF is told when it is free.
void note_installed(const SessionStep& scope);
/// The UPF has taken the session's new QoS from a procedure of 5GS.
void note_installed_qos(const SessionStep& scope);
/// Asks the UPF for the bearer's tunnel, with the next change.
void open_uplink(const SessionStep& scope, EpsBearer& bearer);
/// The rules of the session, with this QoS and this tunnel to a gNB.
UpfRules rules_for(const SessionStep& scope, const Qos& qos,
                   const Opt<fsm::TunnelEndpoint>& an_tunnel);
/// What takes the UPF there from what it has been told, which is then no longer kept.
pfcp::SessionModificationRequest take_changes(const SessionStep& scope, const Qos& qos,
                                              const Opt<fsm::TunnelEndpoint>& an_tunnel);
/// False unless each tunnel that was asked for is there now.
bool note_tunnels(const SessionStep& scope, List<pfcp::CreatedPdr> created);

// s5.cpp

/// False if the input is neither of an S-GW's link nor a command about bearers.
bool on_s5_input(fsm::Step& step, Core& core, const fsm::Input& input);
void tick_s5(fsm::Step& step, Core& core);
bool dispatch_to_eps(SessionStep& scope, Part part, AnyValue trigger);
/// Starts what waited for the user plane. False if the procedures of 5GS may have their turn.
bool go_on_in_eps(const SessionStep& scope);

// connection.cpp

void on_create_session(fsm::Step& step, Core& core, const GtpArrival& arrival,
                       const gtpv2::CreateSessionRequest& request);
/// Answers what the S-GW waits for, since the session is leaving EPS.
void end_requests_of_sgw(const SessionStep& scope);
/// At the start of a release: tells the S-GW, and gives what is left to do in 5GS.
ReleaseWanted release_bearers(const SessionStep& scope, ReleaseWanted wanted);
/// At its end.
void end_connection(const SessionStep& scope);

// bearer_change.cpp

/// Each returns why it cannot be done, or null.
const char* obey(const SessionStep& scope, const CreateBearer& command);
const char* obey(const SessionStep& scope, const ModifyBearer& command);
const char* obey(const SessionStep& scope, const DeleteBearer& command);
void on_delete_command(const SessionStep& scope, const gtpv2::DeleteBearerCommand& command);
/// Ends the change that is under way, as if the MME had not answered.
void abandon_bearer_change(const SessionStep& scope);

// mapping.cpp

/// Notes what the UE says of 5GS. False if the connection cannot move there.
bool note_wishes(const SessionStep& scope, const gtpv2::CreateSessionRequest& request,
                 const nas_common::UplinkPco& options);
/// Of a dedicated bearer.
bool may_map(const SessionStep& scope, const interworking::Bearer& bearer);

struct Options {
  List<nas_common::DownlinkPcoItem> items{};
  bool is_extended = false;
  /// False if a mapping has been left out for its length.
  bool is_whole = false;

  /// Sets the PCO or the extended PCO of a message or a bearer context.
  template <class Record>
  void put_in(Record& record, Arena& arena) const {
    if (!items.empty())
      (is_extended ? record.epco : record.pco) =
          arena.keep(nas_common::DownlinkPco{.items = items});
  }
};
/// Those `others`, and the bearer's part of a change if the UE is to be told it now.
Options options_with_mapping(const SessionStep& scope, List<nas_common::DownlinkPcoItem> others,
                             const Mapping& before, const Mapping& after, const EpsBearer& bearer);
/// Tells the host too.
bool has_refused_mapping(const SessionStep& scope, const Opt<Encoded<nas_common::UplinkPco>>& pco,
                         const Opt<Encoded<nas_common::UplinkPco>>& extended, std::uint8_t ebi);

/// Gives a new session of 5GS its part for EPS.
void allow_move_to_eps(const SessionStep& scope, const Plmn& plmn);
/// Whether the AMF is to be asked for the EBIs of new flows.
bool lacks_ebis(const SessionStep& scope, const Qos& wanted);
void ask_for_ebis(const SessionStep& scope, OpenCall& call, const Qos& wanted);
void take_ebis(const SessionStep& scope, const Qos& wanted, const services::EbisAssigned& assigned);
/// At the end of a modification.
void forget_unused_bearers(const SessionStep& scope);
/// For a command that has these `parts` of `wanted`, or without them for an Accept.
Opt<Encoded<nas5gs::MappedEpsBearerContexts>> mapped_contexts(const SessionStep& scope,
                                                              const Qos& wanted,
                                                              const Opt<QosParts>& parts);
/// For the command that gives a UE its whole mapping.
Opt<Encoded<nas_common::DownlinkPco>> late_options(const SessionStep& scope, const Qos& wanted);

// move.cpp

void on_create_from_eps(fsm::Step& step, Core& core, const Caller& caller,
                        const services::CreateSmContextFromEps& call);
void on_retrieve(fsm::Step& step, Core& core, const Caller& caller,
                 const services::RetrieveSmContext& call);
/// What a gNB is to have. During a handover from EPS, that is only the flows that move.
Qos five_gs_qos(const SessionStep& scope);
void commit_to_five_gs(const SessionStep& scope, std::uint64_t refused_flows);
/// Whether a procedure of 5GS has a PFCP request open. Neither of the next two may be called then.
bool awaits_upf_for_five_gs(const SessionStep& scope);
void commit_to_eps(const SessionStep& scope);
/// Ends all that the session does in 5GS, without a word to the UE or the gNB.
void remove_five_gs(const SessionStep& scope);
/// Fails the call that waits.
void abandon_move(const SessionStep& scope);

}  // namespace n1n2::smf::detail
