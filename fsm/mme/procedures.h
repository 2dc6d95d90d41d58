// The MME's transition tables, and what their files offer each other.
#pragma once

#include "step.h"

namespace n1n2::mme::detail {

// Of an eNB.
extern const fsm::Procedure s1_setup;
extern const fsm::Procedure s1_reset;
// Of a connection.
extern const fsm::Procedure context_setup;
extern const fsm::Procedure connection_release;
// Of a PDN connection, and of a bearer.
extern const fsm::Procedure pdn_connection;
extern const fsm::Procedure eps_bearer;
// Of a UE.
extern const fsm::Procedure attach;
extern const fsm::Procedure identification;
extern const fsm::Procedure authentication;
extern const fsm::Procedure security_mode;
extern const fsm::Procedure location_update;
extern const fsm::Procedure tracking_area_update;
extern const fsm::Procedure service_request;
extern const fsm::Procedure detach;
extern const fsm::Procedure paging;
extern const fsm::Procedure reachability;
extern const fsm::Procedure s11_request;
extern const fsm::Procedure gateway_request;
extern const fsm::Procedure departure;
extern const fsm::Procedure arrival;
// Of an IMSI.
extern const fsm::Procedure restoration;

// mme.cpp

/// Whether any table has a row for it.
bool is_handled(const reflect::Type& trigger);
void end_link(fsm::Step& step, Node& mme, fsm::LinkId link);

// commands.cpp

/// False if it is none of ours.
bool obey(fsm::Step& step, Node& mme, const fsm::Input& command);
/// Forgets every UE, and tells no peer.
void forget_ues(fsm::Step& step, Node& mme, bool keep_identities);
void reset_enbs(fsm::Step& step, Node& mme);

// config.cpp

/// None unless NAS has a unit that holds it exactly.
Opt<nas::GprsTimer> t3412_of(const Config& config);

// s1.cpp

void receive_s1ap(EnbStep& enb, const fsm::BytesReceived& input);
/// Releases locally whichever of the eNB's connections has either of the IDs.
void lose(EnbStep& enb, const s1ap::UeIds& ids);
void lose_connections(EnbStep& enb);
/// Does nothing for none.
void send(EnbStep& enb, std::uint16_t stream, AnyValue message);
template <Record Message>
void send(EnbStep& enb, const Message& message) {
  send(enb, 0, fsm::trigger(message));
}
/// Fills in the connection's two IDs.
template <Record Message>
void send(UeStep& s, const Connection& connection, Message message) {
  if constexpr (requires { message.mme_ue_s1ap_id; }) message.mme_ue_s1ap_id = connection.id;
  if constexpr (requires { message.enb_ue_s1ap_id; })
    message.enb_ue_s1ap_id = connection.enb_ue_s1ap_id.value_or(0);
  const Enb* enb = s.mme.enbs.find(connection.link);
  if (enb != nullptr && enb->state == EnbState::set_up)
    s.step.send({connection.link, s.imsi()}, connection.stream, message);
}

// connection_release.cpp

EncodedCause encoded(const s1ap::Cause& cause);
void release_serving(UeStep& s, s1ap::CauseNas cause);
/// Makes a new connection the serving one, and ends what ran on the last.
void serve_on(UeStep& s, const Connection& connection);

// radio_bearers.cpp

s1ap::UeAggregateMaximumBitrate ran_ambr(UeStep& s);
s1ap::UeSecurityCapabilities ran_capabilities(const Ue& ue);
s1ap::ERabLevelQosParameters ran_qos(UeStep& s, const gtpv2::BearerQos& qos);
bool is_guaranteed(const gtpv2::BearerQos& qos);
/// What asks an eNB for one bearer's E-RAB.
template <class Item>
Item e_rab_of(UeStep& s, const Bearer& bearer) {
  Item item = {.e_rab_id = bearer.ebi};
  item.e_rab_level_qos_parameters = ran_qos(s, bearer.qos);
  item.transport_layer_address = bearer.sgw.address.to_bits(s.step.arena);
  item.gtp_teid = bearer.sgw.teid;
  return item;
}
/// None if the item has no address that can be used.
template <class Item>
Opt<fsm::TunnelEndpoint> tunnel_in(const Item& item) {
  const auto address = TransportAddress::from_bits(item.transport_layer_address);
  return address ? fsm::TunnelEndpoint{*address, item.gtp_teid} : Opt<fsm::TunnelEndpoint>();
}
/// Each is for the serving connection. `nas` is in plain form.
void set_up_e_rab(UeStep& s, const Bearer& bearer, Bytes nas);
void modify_e_rab(UeStep& s, const Bearer& bearer, Bytes nas);
void release_e_rabs(UeStep& s, const SessionSet& ebis, Bytes nas = {});
/// False if it is no message about E-RABs.
bool take_e_rab_message(UeStep& s, AnyValue message);

// nas_transport.cpp

void receive_initial_nas(EnbStep& enb, std::uint16_t stream, const s1ap::InitialUeMessage& message);
void receive_nas(UeStep& s, Bytes wire);
/// None if it is dropped, or breaks the error rules, which has been answered.
AnyValue read_nas(UeStep& s, const fsm::Received& received);
template <Record Message>
Bytes encode_nas(UeStep& s, const Message& message) {
  return s.step.encode(s.party(), message);
}
/// Protects a message as the serving connection requires. Empty if that cannot be done.
Bytes protect(UeStep& s, Bytes plain);
void send_plain(UeStep& s, Bytes plain);
template <Record Message>
void send_nas(UeStep& s, const Message& message) {
  send_plain(s, encode_nas(s, message));
}
/// Keeps a message that has been sent, and starts its timer.
void await_answer(UeStep& s, Retransmission& pending, Bytes plain, fsm::Duration interval);
/// Sends an EMM procedure's message, and awaits its answer.
template <Record Message>
void ask(UeStep& s, const Message& message, fsm::Duration interval) {
  const Bytes plain = encode_nas(s, message);
  send_plain(s, plain);
  await_answer(s, s.ue.pending, plain, interval);
}
void stop_awaiting(UeStep& s, Retransmission& pending);
/// Sends it again after an expiry. False when it has been sent often enough.
bool retransmit(UeStep& s, Retransmission& pending, unsigned limit = max_nas_retransmissions);

// esm.cpp

/// False if it is no ESM message that fits now.
bool take_esm(UeStep& s, AnyValue message);
/// Starts a PDN connection, or answers as PdnRefused or a reject does.
void open_pdn(UeStep& s, const nas::PdnConnectivityRequest& request);
void refuse_pdn(UeStep& s, const nas::PdnConnectivityReject& reject);
Dnn apn_of(const UeStep& s, const Pdn& pdn);
/// With the Operator Identifier, as GTPv2-C has it (TS 29.274 §8.6).
Dnn full_apn_of(const UeStep& s, const Pdn& pdn);
/// Null if the UE has no EBI left.
Bearer* add_bearer(UeStep& s, Opt<std::uint8_t> linked_ebi);
/// Keeps what a TFT operation leaves of the bearer's filters.
void apply_tft(UeStep& s, Bearer& bearer, Bytes operation);
/// The UE or the eNB no longer has it. A default bearer takes its PDN connection along.
void lose_bearer(UeStep& s, std::uint64_t ebi);
/// Loses the active bearers that are not in the UE's EPS bearer context status.
void keep_only(UeStep& s, const SessionSet& status);
/// How many are active, or are on their way there.
std::size_t live_pdn_count(const UeStep& s);
bool is_last_pdn(const UeStep& s, const Pdn& pdn);
nas_common::WithExtension<nas::EpsQos, nas::ExtendedEpsQos> nas_qos(const gtpv2::BearerQos& qos);
nas_common::WithExtension<nas::ApnAmbr, nas::ExtendedApnAmbr> nas_ambr(const gtpv2::Ambr& ambr);

/// A PCO or an ePCO on its way through.
struct OptionsView {
  Bytes value{};
  bool extended = false;
};
/// Of an ESM message, a GTP message or a bearer context. The ePCO wins.
template <class Holder>
OptionsView options_in(const Holder& holder) {
  const auto of = [](const auto& plain, const auto& extended) -> OptionsView {
    if (extended) return {extended->bytes(), true};
    return {plain ? plain->bytes() : Bytes()};
  };
  if constexpr (requires { holder.epco; }) {
    return of(holder.pco, holder.epco);
  } else {
    return of(holder.protocol_configuration_options,
              holder.extended_protocol_configuration_options);
  }
}
template <class Holder>
void put_options(Holder& holder, const OptionsView& options) {
  if (options.value.empty()) return;
  if constexpr (requires { holder.epco; }) {
    (options.extended ? holder.epco : holder.pco) = options.value;
  } else {
    (options.extended ? holder.extended_protocol_configuration_options
                      : holder.protocol_configuration_options) = options.value;
  }
}
void keep_options(UeStep& s, Options& kept, const OptionsView& options);
inline OptionsView view_of(const UeStep& s, const Options& kept) {
  return {s.bytes(kept.value), kept.extended};
}

// s11.cpp

void take_gtp(fsm::Step& step, Node& mme, const GtpArrival& arrival);
/// Gives the UE a tunnel to an S-GW, unless it has one. False if none serves it.
bool open_tunnel(UeStep& s, std::uint16_t tac);
void close_tunnel(UeStep& s);
/// Null if there is none for the APN.
const PgwRoute* select_pgw(const UeStep& s, const Dnn& apn);
inline fsm::TunnelEndpoint tunnel_in(const gtpv2::FTeid& f_teid) {
  return {gtpv2::address_of(f_teid), f_teid.teid};
}
inline gtpv2::FTeid f_teid(gtpv2::InterfaceType type, const fsm::TunnelEndpoint& tunnel) {
  return gtpv2::f_teid(type, tunnel.address, tunnel.teid);
}

// s11_request.cpp

/// Makes the request that is due next, if none is open. False if it makes none.
bool send_next_request(UeStep& s);

// gateway_request.cpp

void queue_order(UeStep& s, const GtpArrival& request);
/// False if there is none, or if it must wait.
bool start_next_order(UeStep& s);
/// Keeps what the UE has said of a bearer, for the response to the order that runs.
void note_options(UeStep& s, std::uint8_t ebi, const OptionsView& options);
/// Of those that have not begun.
void refuse_orders(UeStep& s, CauseValue cause);

// identity.cpp

/// Begins to serve an Attach Request or a Tracking Area Update Request. False if it is too long.
bool begin_request(UeStep& s, AnyValue message);
/// The same for a truer copy of the request that is being served.
bool keep_request(UeStep& s, AnyValue message);
/// Whether the message that has come is the kept request again.
bool is_repeat(UeStep& s);
/// Gives the context the IMSI that it has proved. If another context has it, that one takes the
/// connection and the request, and finishes the step: then this one is gone, and it gives false.
bool claim_imsi(UeStep& s);
nas::EpsGuti assign_guti(UeStep& s);
/// The UE has shown which of its M-TMSIs it holds, so any other goes.
void settle_m_tmsi(UeStep& s, std::uint32_t held);
void forget_m_tmsis(UeStep& s);
/// Gives the UE the tracking areas around the one that it is in.
nas::TaiList assign_area(UeStep& s);
Opt<nas::NetworkFeatureSupport> features_for(const Ue& ue);
/// For a request that names no context here: #10 if we know whose it was, and else #9.
nas::EmmCause cause_for_stranger(const UeStep& s);

// hss.cpp

template <Record Question>
void call_hss(UeStep& s, const Question& question) {
  Call& call = s.ue.call;
  if (call.token == 0) call.token = fsm::Token{s.ue.id} << 32 | ++s.ue.serial;
  call.guard.restart(s.step.now, s.config.call_guard);
  s.step.call(s.config.hss, call.token, question);
}
inline bool may_call_again(const UeStep& s) {
  return s.ue.call.guard.expiries < s.config.call_attempts;
}
Failed failure_for(const services::Problem& problem);
void purge(UeStep& s);
void receive_call(fsm::Step& step, Node& mme, const fsm::CallReceived& call);
void receive_reply(fsm::Step& step, Node& mme, const fsm::ReplyReceived& reply);

// detach.cpp

/// The UE is no longer attached, and its PDN connections go. What runs on its connection goes on.
void end_attachment(UeStep& s, DetachReason reason);
/// The same, and all else ends too. The UE is told nothing.
void detach_locally(UeStep& s, DetachReason reason);

// paging.cpp

/// One round. Without an M-TMSI it is by IMSI, and without tracking areas it is everywhere.
void page(fsm::Step& step, const Node& mme, const Supi& imsi, const Opt<std::uint32_t>& m_tmsi,
          std::span<const std::uint16_t> tacs);

// restoration.cpp

/// For a Downlink Data Notification with TEID 0.
void take_restoring_notification(fsm::Step& step, Node& mme, const GtpArrival& arrival);
/// Makes a record, if there is none.
void note_reattach(fsm::Step& step, Node& mme, const Supi& imsi, const Reattached& news);
/// False if the M-TMSI is in use, or the UE has attached since.
bool recall(fsm::Step& step, Node& mme, const Recall& command);
void expire(fsm::Step& step, Node& mme, RestorationRecord& record);
void schedule(Node& mme, const RestorationRecord& record);
void erase(Node& mme, RestorationRecord& record);

// n26.cpp

/// Which of a UE's procedures a request on GTPv2-C is for. Nothing awaits the response to a notice.
enum class Errand : std::uint8_t { s11, departure, arrival, notice };
fsm::detail::Owner owner_for(const Ue& ue, Errand errand);
template <class Request>
void notify(UeStep& s, fsm::LinkId link, const Request& request) {
  s.mme.gtp.send_request(s.step, {link, s.imsi()}, owner_for(s.ue, Errand::notice), request);
}
void close_request(UeStep& s, Crossing& crossing);
/// False if it is one for the UE's S11 request.
bool take_n26_answer(fsm::Step& step, Node& mme, const GtpArrival& arrival);
void take_n26_request(fsm::Step& step, Node& mme, const GtpArrival& arrival);
/// Null unless it is the mapped form of a GUTI that one of our AMFs may have given.
const AmfPeer* amf_named_by(const Config& config, const nas::EpsGuti& guti);
/// Marks the PDN connections of combined gateways as foreign.
void disown_pdns(UeStep& s);
List<gtpv2::RelocationPdnConnection> pdn_connections_of(UeStep& s);
/// Adds one for the S-GW to be told of, unless it cannot be used.
void adopt(UeStep& s, const gtpv2::RelocationPdnConnection& connection);
/// Takes the keys and what is known of the device. False if they are of no use.
bool take_mm_context(UeStep& s, const Opt<gtpv2::EpsMmContext>& context);

// agenda.cpp

/// Starts one thing that is due. False if nothing is.
bool start_what_is_due(UeStep& s);
/// Whether the UE is attached, and no procedure of EMM stands in the way of ESM.
bool is_settled(const UeStep& s);

}  // namespace n1n2::mme::detail
