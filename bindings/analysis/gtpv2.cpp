// GTPv2-C names its UE when a tunnel begins, and its F-TEIDs say what each node is.
#include <algorithm>

#include <n1n2/gtpv2.h>

#include "datagram.h"
#include "sessions.h"

namespace n1n2::analysis::detail {
namespace {

using namespace gtpv2;
using reflect::Ref;

struct Interface {
  InterfaceType type;
  Role own;
  Role peer;
};

constexpr Interface interfaces[] = {
    {InterfaceType::s11_mme_gtpc, Role::mme, Role::sgw},
    {InterfaceType::s11_s4_sgw_gtpc, Role::sgw, Role::mme},
    {InterfaceType::s5_s8_sgw_gtpc, Role::sgw, Role::pgw},
    {InterfaceType::s5_s8_pgw_gtpc, Role::pgw, Role::sgw},
    {InterfaceType::s10_n26_mme_gtpc, Role::mme, Role::unknown},
    {InterfaceType::n26_amf_gtpc, Role::amf, Role::mme},
};

Opt<DatagramHeader> header_of(ByteSpan wire) {
  const Result<Header> header = read_header(wire);
  if (!header) return {};
  const std::uint8_t type = header->message_type;
  // A command that succeeds is answered by a request of the peer's (TS 29.274 §7.6).
  const bool is_command = type == reflect::type_of<ModifyBearerCommand>().id ||
                          type == reflect::type_of<DeleteBearerCommand>().id ||
                          type == reflect::type_of<BearerResourceCommand>().id;
  return DatagramHeader{
      type, is_response(type) ? Opt(static_cast<std::uint8_t>(type - 1)) : Opt<std::uint8_t>(),
      !is_command && !is_response(type) && response_type(type).has_value(), header->sequence_number,
      header->teid.value_or(0)};
}

Key tunnel_of(const FTeid& end) { return tunnel_key({end.ipv4, end.ipv6}, end.teid); }

void note_recovery(Scene& scene, std::uint64_t counter) {
  const NodeId node = scene.message.from;
  const std::uint64_t before = std::exchange(scene.notes[key_of('V', node)], counter + 1);
  if (before != 0 && before != counter + 1)
    scene.notes[restart_key(scene.nodes[node].address)] = scene.now.frame;
}

void claim(Scene& scene, const capture::Pdu& pdu, const FTeid& own) {
  const auto* known = std::ranges::find(interfaces, own.interface_type, &Interface::type);
  if (known != std::end(interfaces)) cast(scene, known->own, known->peer);
  scene.give(session_key(gtpv2_dialect, pdu.source.address, own.teid));
  scene.give(session_key(gtpv2_dialect, {own.ipv4, own.ipv6}, own.teid));
  scene.name(Identity::Kind::teid, own.teid);
}

/// A gateway with a user plane of its own has given PFCP the same tunnel.
void claim_uplink(Scene& scene, const FTeid& end) {
  Ue* holder = scene.holder_of(tunnel_of(end));
  if (holder != nullptr && holder->connections.empty() && holder->supi.empty()) scene.merge(holder);
  scene.give(tunnel_of(end));
}

/// Where the capture lacks the session's creation, the eNB's tunnel tells whose it is.
template <class Bearers>
void join_by_downlink(Scene& scene, const Bearers& bearers) {
  for (const auto& bearer : bearers) {
    if (bearer.s1_u_enodeb_f_teid && scene.ue->connections.empty())
      scene.merge(holder_of_radio_tunnel(scene, tunnel_of(*bearer.s1_u_enodeb_f_teid)));
  }
}

void identify(Scene& scene, const capture::Pdu& pdu, const DatagramHeader& header) {
  const AnyValue message = scene.message.value;
  if (is_any<ReleaseAccessBearersRequest, DownlinkDataNotificationAcknowledge>(message.type()))
    cast(scene, Role::mme, Role::sgw);
  const auto ie = [&](std::string_view name) { return member_of(reflect::ref(message), name); };
  const Ref imsi = ie("imsi");
  const Ref recovery = ie("recovery");
  const Ref sender = ie("sender_f_teid_for_control_plane");
  const Ref guti = message.as<ContextRequest>() != nullptr ? ie("guti") : Ref();
  if (recovery) note_recovery(scene, recovery.number());
  if (scene.ue == nullptr && !imsi && !sender && header.session == 0) return;

  const Result<Supi> supi = Supi::parse(imsi ? imsi.text() : "");
  // A TEID may have gone to another UE unseen.
  if (scene.ue == nullptr || (supi && !scene.ue->supi.empty() && scene.ue->supi != *supi)) {
    scene.add_ue();
    if (!imsi && !sender) scene.doubt(Doubt::Kind::starts_late, pdu.frame);
    if (header.session != 0) {
      scene.give(session_key(gtpv2_dialect, pdu.destination.address, header.session));
      scene.name(Identity::Kind::teid, header.session);
    }
  }
  if (supi) scene.identify(*supi);
  if (const auto* old = as<nas_common::EpsGuti>(guti))
    scene.present(Temporary::of(System::eps, nas_common::to_guti(*old)));
  if (const auto* own = as<FTeid>(sender)) claim(scene, pdu, *own);
  if (const auto* request = message.as<ModifyBearerRequest>())
    join_by_downlink(scene, request->bearer_contexts_to_be_modified);
  if (const auto* request = message.as<ModifyAccessBearersRequest>())
    join_by_downlink(scene, request->bearer_contexts_to_be_modified);
  // After a move, the new S-GW is told the P-GW's TEID.
  if (const auto* request = message.as<CreateSessionRequest>()) {
    const Opt<FTeid>& pgw = request->pgw_s5_s8_f_teid_for_control_plane;
    if (pgw && pgw->teid != 0)
      scene.give(session_key(gtpv2_dialect, {pgw->ipv4, pgw->ipv6}, pgw->teid));
  }
  if (const auto* response = message.as<CreateSessionResponse>()) {
    // On S5 this is the sender's. On S11 it is passed on.
    if (const Opt<FTeid>& pgw = response->pgw_s5_s8_f_teid_for_control_plane) {
      scene.give(session_key(gtpv2_dialect, {pgw->ipv4, pgw->ipv6}, pgw->teid));
      if (scene.nodes[scene.message.from].role == Role::pgw) claim(scene, pdu, *pgw);
    }
    for (const auto& bearer : response->bearer_contexts_created) {
      if (bearer.s1_u_sgw_f_teid) claim_uplink(scene, *bearer.s1_u_sgw_f_teid);
    }
    if (response->paa) scene.name_address({response->paa->ipv4, response->paa->ipv6});
  }
}

bool has_effect(AnyValue request) {
  return is_any<ModifyBearerRequest, ModifyAccessBearersRequest, CreateBearerRequest,
                ReleaseAccessBearersRequest, DeleteSessionRequest, DeleteBearerRequest>(
      request.type());
}

template <class Bearers>
void set_downlinks(Scene& scene, const Bearers& bearers, const Moment& asked) {
  for (const auto& bearer : bearers) {
    if (!bearer.s1_u_enodeb_f_teid) continue;
    const Key tunnel = tunnel_of(*bearer.s1_u_enodeb_f_teid);
    if (Session* session = session_with(*scene.ue, tunnel)) {
      set_downlink(scene, *session, tunnel, asked);
    } else if (Session* unseen = scene.ue->session(System::eps, bearer.eps_bearer_id)) {
      forget_downlink(scene, *unseen);
    }
  }
}

void accept(Scene& scene, const capture::Pdu& /*response*/, AnyValue request, const Moment& asked) {
  if (const auto* modify = request.as<ModifyBearerRequest>())
    return set_downlinks(scene, modify->bearer_contexts_to_be_modified, asked);
  if (const auto* modify = request.as<ModifyAccessBearersRequest>())
    return set_downlinks(scene, modify->bearer_contexts_to_be_modified, asked);
  if (const auto* created = scene.message.value.as<CreateBearerResponse>())
    return set_downlinks(scene, created->bearer_contexts, scene.now);
  // A deletion names only a default bearer, and takes its dedicated ones with it.
  for (Session& session : scene.ue->sessions) {
    if (session.system != System::eps || !session.has_downlink) continue;
    if (request.as<ReleaseAccessBearersRequest>() != nullptr) {
      set_downlink(scene, session, 0, asked);
    } else {
      forget_downlink(scene, session);
    }
  }
}

}  // namespace

const Dialect gtpv2_dialect = {header_of, identify, has_effect, accept};

}  // namespace n1n2::analysis::detail
