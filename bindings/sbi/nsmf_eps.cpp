// Nsmf_PDUSession for a session that moves from or to EPS (TS 29.502 §5.2.2.2.2, §5.2.2.6).
#include <n1n2/gtpv2.h>

#include "nsmf.h"

namespace n1n2::sbi::detail {
namespace {

using namespace services;

/// The AMF does not yet know the session's ID, so the URI has the default bearer's.
constexpr std::string_view status_path = "/n1n2-callback/v1/{}/connections/{}/status";

void pdn_connection(Place at, Bytes& value) {
  whole_ie(at, value, [](std::size_t octets) {
    constexpr char type = 109;
    return std::string{type, static_cast<char>(octets >> 8), static_cast<char>(octets), 0};
  });
}

/// Empty if the call has none that can be read.
gtpv2::RelocationPdnConnection connection_in(const CreateSmContextFromEps& call, Arena& arena) {
  const auto decoded =
      decode<gtpv2::RelocationPdnConnection>(call.ue_eps_pdn_connection.value_or({}), arena);
  return decoded ? *decoded : gtpv2::RelocationPdnConnection{};
}

/// An MME adds the operator identifier to an APN (TS 23.003 §9.1.2).
Dnn network_identifier(const Dnn& apn) {
  const std::string name = to_string(apn);
  if (!name.ends_with(".gprs")) return apn;
  return Dnn::parse(name.substr(0, name.rfind(".mnc"))).value_or(apn);
}

/// The octet of EBIs 0 to 7 comes first (TS 24.301 §9.9.2.1).
void bearer_status(Place at, EbiSet& ebis) {
  const auto swapped = [](std::uint64_t set) { return static_cast<EbiSet>(set << 8 | set >> 8); };
  ebis = swapped(hex(at, swapped(ebis), 4));
}

void create(Message& m) {
  auto& call = m.request<CreateSmContextFromEps>();
  const Place connection = m.json["ueEpsPdnConnection"];
  optional(connection, call.ue_eps_pdn_connection, pdn_connection);
  if (!m.peer.ours && !call.ue_eps_pdn_connection) {
    m.writing ? connection.fail("is needed by a standard SMF", ErrorCode::unsupported)
              : m.json["n1SmMsg"].fail("is missing", ErrorCode::missing);
  }
  creation(m, call.supi, call.guami, status_path,
           connection_in(call, m.arena).linked_eps_bearer_id);
  fixed(m.json["epsInterworkingInd"], "WITH_N26");
  optional(m.json["epsBearerCtxStatus"], call.ebis, bearer_status);
  flag(m.json["hoState"], call.handover, "PREPARING");
  target_id(m.json["targetId"], call.target_id);
  m.added(call, {"linked_ebi", "flows", "delivers_context"});
}

void allocated_ebis(Place at, EbiSet& ebis, const gtpv2::RelocationPdnConnection& connection) {
  for (std::size_t i = 0; i < at.size(); ++i) {
    ebis |= static_cast<EbiSet>(1U << number(at.element(i)["epsBearerId"], 0, 0, 15));
    at.element(i)["arp"].skip();
  }
  std::size_t count = 0;
  for (const auto& bearer : connection.bearer_contexts) {
    if (!at.writing() || (ebis >> bearer.eps_bearer_id & 1) == 0) continue;
    const Place mapping = at.element(count++);
    std::uint8_t priority_level = bearer.bearer_qos.arp.priority_level;
    number(mapping["epsBearerId"], bearer.eps_bearer_id, 0, 15);
    arp(mapping["arp"], priority_level);
  }
}

void created(Message& m) {
  auto* context = m.reply_as<SmContextFromEpsCreated>(http::created);
  if (context == nullptr) return creation_failure(m);
  const auto& call = m.call<CreateSmContextFromEps>();
  const gtpv2::RelocationPdnConnection connection = connection_in(call, m.arena);
  map(m.json["pduSessionId"], context->pdu_session_id);
  map(m.json["sNssai"], context->s_nssai);
  new_context(m, context->sm_context_ref, call.supi, context->pdu_session_id);
  allocated_ebis(m.json["allocatedEbiList"], context->ebis, connection);
  ngap_part(m.json["n2SmInfo"], m.json["n2SmInfoType"], context->n2_sm_info);
  if (call.handover) fixed(m.json["hoState"], "PREPARING");
  m.added(*context, {"dnn", "ebis", "qfis", "context"});
  if (m.writing || m.peer.ours || m.error) return;
  context->dnn = network_identifier(connection.apn);
  m.site.memory.put(Topic::session_of_connection, m.key(call.supi, connection.linked_eps_bearer_id),
                    std::to_string(context->pdu_session_id));
}

void status_notice(Message& m) {
  auto& call = m.request<SmContextReleased>();
  map(m.path.element(0), call.supi);
  const Key key = m.key(call.supi, static_cast<std::uint8_t>(decimal(m.path.element(1), 0, 15)));
  const std::string id = m.site.memory.get(Topic::session_of_connection, key).value_or("");
  call.pdu_session_id = static_cast<std::uint8_t>(number_in(id).value_or(0));
  released_status(m);
  if (m.acknowledged) return;
  m.site.memory.erase(Topic::session_of_connection, key);
  m.site.memory.erase_owned(Topic::session_name, m.key(call.supi, call.pdu_session_id));
}

void retrieve(Message& m) {
  m.resource(m.path.element(0), Topic::session_name, m.request<RetrieveSmContext>().sm_context_ref);
  fixed(m.json["smContextType"], "EPS_PDN_CONNECTION");
  if (const Place type = m.json["smContextType"]; type && !type.is("EPS_PDN_CONNECTION"))
    type.fail("is not EPS_PDN_CONNECTION", ErrorCode::unsupported);
}

void retrieved(Message& m) {
  if (auto* context = m.reply_as<SmContextRetrieved>(http::ok))
    pdn_connection(m.json["ueEpsPdnConnection"], context->ue_eps_pdn_connection);
}

using reflect::type_of;
constexpr Operation operations[] = {
    {"POST", sm_contexts_path, &type_of<CreateSmContextFromEps>(), NfType::amf, create, created},
    {"POST", status_path, &type_of<SmContextReleased>(), NfType::smf, status_notice, no_content,
     never},
    {"POST", "/nsmf-pdusession/v1/sm-contexts/{}/retrieve", &type_of<RetrieveSmContext>(),
     NfType::amf, retrieve, retrieved},
};

}  // namespace

std::span<const Operation> nsmf_eps_operations() { return operations; }

}  // namespace n1n2::sbi::detail
