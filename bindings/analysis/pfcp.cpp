// A PFCP session need not say whose it is. Its tunnels and its UE address do, once NGAP, S1AP or
// NAS names the same ones.
#include <algorithm>

#include <n1n2/pfcp.h>

#include "datagram.h"
#include "sessions.h"

namespace n1n2::analysis::detail {
namespace {

using namespace pfcp;

Opt<DatagramHeader> header_of(ByteSpan wire) {
  const Result<Header> header = read_header(wire);
  if (!header) return {};
  const std::uint8_t type = header->message_type;
  return DatagramHeader{
      type, is_response(type) ? Opt(static_cast<std::uint8_t>(type - 1)) : Opt<std::uint8_t>(),
      response_type(type).has_value(), header->sequence_number, header->seid.value_or(0)};
}

void claim(Scene& scene, const capture::Pdu& pdu, const FSeid& own) {
  // Behind NAT, the address that a node gives is not the one that its packets have.
  scene.give(session_key(pfcp_dialect, pdu.source.address, own.seid));
  scene.give(session_key(pfcp_dialect, {own.ipv4, own.ipv6}, own.seid));
  scene.name(Identity::Kind::seid, own.seid);
}

void claim(Scene& scene, const FTeid& tunnel) {
  if (const AssignedFTeid* end = tunnel.as_assigned())
    scene.give(tunnel_key({end->ipv4, end->ipv6}, end->teid));
}

void claim(Scene& scene, List<UeIpAddress> addresses, NodeId upf) {
  for (const UeIpAddress& given : addresses) {
    const TransportAddress address = {given.ipv4, given.ipv6};
    if (address_key(address) == 0 || (given.ipv4 && given.ipv4->number() == 0)) continue;
    // Another UPF may serve the same session. The same UPF gives the address to another.
    const Key key = ue_address_key(address);
    Ue* holder = scene.holder_of(key);
    const Moment* at = holder != nullptr ? &holder->last_addressed : nullptr;
    if (at != nullptr && holder->address_upf != upf && !scene.is_overdue(*at) &&
        scene.ue->connections.empty())
      scene.merge(holder);
    scene.ue->last_addressed = scene.now;
    scene.ue->address_upf = upf;
    scene.give(key);
    scene.name_address(address);
  }
}

template <class Request>
void claim_rules(Scene& scene, const Request& request) {
  for (const CreatePdr& rule : request.create_pdr) {
    if (rule.pdi.local_f_teid) claim(scene, *rule.pdi.local_f_teid);
    claim(scene, rule.pdi.ue_ip_address, scene.message.to);
  }
  for (const CreateTrafficEndpoint& end : request.create_traffic_endpoint) {
    if (end.local_f_teid) claim(scene, *end.local_f_teid);
  }
}

template <class Response>
void claim_created(Scene& scene, const Response& response) {
  for (const CreatedPdr& rule : response.created_pdr) {
    for (const FTeid& tunnel : rule.local_f_teid) claim(scene, tunnel);
    claim(scene, rule.ue_ip_address, scene.message.from);
  }
}

Key tunnel_of(const Opt<OuterHeaderCreation>& header) {
  return header && header->teid ? tunnel_key({header->ipv4, header->ipv6}, *header->teid) : 0;
}

/// Where the capture lacks the session's establishment, the radio node's tunnel tells whose it is.
void join_by_downlink(Scene& scene, const SessionModificationRequest& request) {
  for (const UpdateFar& far : request.update_far) {
    if (!far.update_forwarding_parameters || !scene.ue->connections.empty()) continue;
    const Key tunnel = tunnel_of(far.update_forwarding_parameters->outer_header_creation);
    if (tunnel != 0) scene.merge(holder_of_radio_tunnel(scene, tunnel));
  }
}

void identify(Scene& scene, const capture::Pdu& pdu, const DatagramHeader& header) {
  const AnyValue message = scene.message.value;
  if (is_any<AssociationSetupRequest, AssociationSetupResponse>(message.type())) {
    if (member_of(reflect::ref(message), "up_function_features")) cast(scene, Role::upf, Role::smf);
    if (member_of(reflect::ref(message), "cp_function_features")) cast(scene, Role::smf, Role::upf);
  }
  const bool is_from_control =
      is_any<SessionEstablishmentRequest, SessionModificationRequest, SessionDeletionRequest,
             SessionReportResponse>(message.type());
  if (!is_from_control && !is_any<SessionEstablishmentResponse, SessionModificationResponse,
                                  SessionDeletionResponse, SessionReportRequest>(message.type()))
    return;
  cast(scene, is_from_control ? Role::smf : Role::upf, is_from_control ? Role::upf : Role::smf);

  const auto* establishment = message.as<SessionEstablishmentRequest>();
  if (scene.ue == nullptr) {
    scene.add_ue();
    if (establishment == nullptr) scene.doubt(Doubt::Kind::starts_late, pdu.frame);
    if (header.session != 0) {
      scene.give(session_key(pfcp_dialect, pdu.destination.address, header.session));
      scene.name(Identity::Kind::seid, header.session);
    }
  }
  if (establishment != nullptr) {
    if (const Opt<UserId>& user = establishment->user_id; user && user->imsi) {
      if (const Result<Supi> supi = Supi::parse({user->imsi->data(), user->imsi->size()}))
        scene.identify(*supi);
    }
    claim(scene, pdu, establishment->cp_f_seid);
    claim_rules(scene, *establishment);
  } else if (const auto* response = message.as<SessionEstablishmentResponse>()) {
    if (response->up_f_seid) claim(scene, pdu, *response->up_f_seid);
    claim_created(scene, *response);
  } else if (const auto* modification = message.as<SessionModificationRequest>()) {
    join_by_downlink(scene, *modification);
    if (modification->cp_f_seid) claim(scene, pdu, *modification->cp_f_seid);
    claim_rules(scene, *modification);
  } else if (const auto* modified = message.as<SessionModificationResponse>()) {
    claim_created(scene, *modified);
  }
}

bool has_effect(AnyValue request) {
  return is_any<SessionEstablishmentRequest, SessionModificationRequest, SessionDeletionRequest>(
      request.type());
}

Anchor& anchor_of(Ue& ue, Key key) {
  const auto found = std::ranges::find(ue.anchors, key, &Anchor::key);
  if (found != ue.anchors.end()) return *found;
  if (ue.anchors.size() == Ue::max_anchors) ue.anchors.erase(ue.anchors.begin());
  return ue.anchors.emplace_back(Anchor{key});
}

Session* served_by(Ue& ue, const Anchor::Rule& rule) {
  return rule.session ? ue.session(rule.session->first, rule.session->second) : nullptr;
}

void set_rule(Scene& scene, Anchor& anchor, std::uint32_t far_id, const Opt<ApplyAction>& action,
              Key tunnel) {
  auto rule = std::ranges::find(anchor.rules, far_id, &Anchor::Rule::far_id);
  if (rule == anchor.rules.end()) {
    if (anchor.rules.size() == Anchor::max_rules) return;
    rule = anchor.rules.insert(rule, {.far_id = far_id, .forwards = true});
  }
  if (action) rule->forwards = action->forw;
  if (tunnel != 0) rule->tunnel = tunnel;
  if (const Session* session = tunnel != 0 ? session_with(*scene.ue, tunnel) : nullptr) {
    rule->session = std::pair(session->system, session->id);
  } else if (Session* left = served_by(*scene.ue, *rule); left != nullptr && tunnel != 0) {
    // It goes to another UPF now, or to a node that the capture does not show.
    rule->session.reset();
    forget_downlink(scene, *left);
  }
  // A session has downlink while any of its rules forwards. The last that was set counts most.
  std::rotate(rule, rule + 1, anchor.rules.end());
}

void show_downlinks(Scene& scene, const Anchor& anchor, const Moment& asked) {
  for (Session& session : scene.ue->sessions) {
    Opt<Key> downlink;
    for (const Anchor::Rule& rule : anchor.rules) {
      if (served_by(*scene.ue, rule) == &session && (rule.forwards || !downlink))
        downlink = rule.forwards ? rule.tunnel : 0;
    }
    if (downlink) set_downlink(scene, session, *downlink, asked);
  }
}

void create_rules(Scene& scene, Anchor& anchor, List<CreateFar> fars) {
  for (const CreateFar& far : fars) {
    set_rule(scene, anchor, far.far_id, far.apply_action,
             far.forwarding_parameters ? tunnel_of(far.forwarding_parameters->outer_header_creation)
                                       : 0);
  }
}

void remove_rules(Scene& scene, Anchor& anchor,
                  const std::function<bool(const Anchor::Rule&)>& goes) {
  std::vector<Session*> served;
  served.reserve(anchor.rules.size());
  for (const Anchor::Rule& rule : anchor.rules) served.push_back(served_by(*scene.ue, rule));
  std::erase_if(anchor.rules, goes);
  for (const Anchor::Rule& rule : anchor.rules) std::erase(served, served_by(*scene.ue, rule));
  for (Session* session : served) {
    if (session != nullptr) forget_downlink(scene, *session);
  }
}

void accept(Scene& scene, const capture::Pdu& pdu, AnyValue request, const Moment& asked) {
  const auto key_of_session = [&](std::uint64_t seid) {
    return session_key(pfcp_dialect, pdu.source.address, seid);
  };
  if (const auto* establishment = request.as<SessionEstablishmentRequest>()) {
    const auto* response = scene.message.value.as<SessionEstablishmentResponse>();
    if (response == nullptr || !response->up_f_seid) return;
    Anchor& anchor = anchor_of(*scene.ue, key_of_session(response->up_f_seid->seid));
    anchor.rules.clear();
    create_rules(scene, anchor, establishment->create_far);
    show_downlinks(scene, anchor, asked);
  } else if (const auto* modification = request.as<SessionModificationRequest>()) {
    Anchor& anchor = anchor_of(*scene.ue, key_of_session(modification->seid));
    create_rules(scene, anchor, modification->create_far);
    for (const UpdateFar& far : modification->update_far) {
      const auto& parameters = far.update_forwarding_parameters;
      set_rule(scene, anchor, far.far_id, far.apply_action,
               parameters ? tunnel_of(parameters->outer_header_creation) : 0);
    }
    remove_rules(scene, anchor, [&](const Anchor::Rule& rule) {
      return std::ranges::count(modification->remove_far, rule.far_id, &RemoveFar::far_id) != 0 &&
             std::ranges::count(modification->create_far, rule.far_id, &CreateFar::far_id) == 0;
    });
    show_downlinks(scene, anchor, asked);
  } else if (const auto* deletion = request.as<SessionDeletionRequest>()) {
    const Key key = key_of_session(deletion->seid);
    remove_rules(scene, anchor_of(*scene.ue, key), [](const Anchor::Rule&) { return true; });
    std::erase_if(scene.ue->anchors, [&](const Anchor& anchor) { return anchor.key == key; });
  }
}

}  // namespace

const Dialect pfcp_dialect = {header_of, identify, has_effect, accept};

}  // namespace n1n2::analysis::detail
