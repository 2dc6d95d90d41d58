// Namf_Communication (TS 29.518 §5.2.2).
#include <algorithm>
#include <utility>

#include "nsmf.h"

namespace n1n2::sbi::detail {
namespace {

using namespace services;

constexpr std::string_view waiting_path = "/namf-comm/v1/ue-contexts/{}/n1-n2-messages/{}";
constexpr std::string_view failure_path =
    "/n1n2-callback/v1/{}/sessions/{}/contexts/{}/transfer-failure";

/// Any other class is for a function that our AMF does not serve.
void message_class(Place at, std::string_view name) {
  fixed(at, name);
  if (!at.writing() && !at.is(name))
    at.fail(std::string("is not ").append(name), ErrorCode::unsupported);
}

void n1_container(Place at, Bytes& message, std::string_view class_name) {
  message_class(at["n1MessageClass"], class_name);
  nas_part(at["n1MessageContent"], message);
}

// N1 and N2 messages

void transfer_message(Message& m) {
  auto& call = m.request<N1N2MessageTransfer>();
  map(m.path.element(0), call.supi);
  optional(m.json["n1MessageContainer"], call.n1_sm_message,
           [](Place at, Bytes& message) { n1_container(at, message, "SM"); });
  const Place n2 = m.json["n2InfoContainer"];
  if (n2 || call.n2_sm_info) {
    const Place info = n2["smInfo"];
    const Place content = info["n2InfoContent"];
    message_class(n2["n2InformationClass"], "SM");
    map(info["pduSessionId"], call.pdu_session_id);
    ngap_part(content["ngapData"], content["ngapIeType"], call.n2_sm_info);
    if (!call.n2_sm_info) content.fail("is no transfer that we know", ErrorCode::unsupported);
    optional(info["sNssai"], call.s_nssai);
  }
  if (!n2 || m.json["pduSessionId"]) map(m.json["pduSessionId"], call.pdu_session_id);
  omissible(m.json["skipInd"], call.skip_if_idle);
  if (const Place uri = m.json["n1n2FailureTxfNotifURI"]; uri || m.writing) {
    m.callback(uri, failure_path,
               {to_string(call.supi), std::to_string(call.pdu_session_id),
                std::to_string(call.sm_context_ref)});
  }
  m.added(call, {"sm_context_ref"});
}

void message_transferred(Message& m) {
  const auto& call = m.call<N1N2MessageTransfer>();
  const Place cause = m.json["cause"];
  if (m.reply_as<AttemptingToReachUe>(http::accepted, m.status == http::accepted) != nullptr) {
    fixed(cause, "ATTEMPTING_TO_REACH_UE");
    if (!m.writing) return;
    m.location =
        m.own_uri(waiting_path, {to_string(call.supi), std::to_string(call.pdu_session_id)});
    if (const std::string& uri = m.transaction.callback; !uri.empty())
      m.site.memory.put(Topic::failure_uri, m.key(call.supi, call.pdu_session_id), uri);
  } else if (m.reply_as<N1MessageNotTransferred>(http::ok, cause.is("N1_MSG_NOT_TRANSFERRED")) !=
             nullptr) {
    fixed(cause, "N1_MSG_NOT_TRANSFERRED");
  } else if (m.reply_as<NoContent>(http::ok) != nullptr) {
    fixed(cause, "N1_N2_TRANSFER_INITIATED");
  } else {
    m.problem({http::conflict, http::gateway_timeout});
  }
}

void transfer_failed(Message& m) {
  auto& call = m.request<N1N2TransferFailed>();
  map(m.path.element(0), call.supi);
  call.pdu_session_id =
      static_cast<std::uint8_t>(decimal(m.path.element(1), call.pdu_session_id, UINT8_MAX));
  call.sm_context_ref = decimal(m.path.element(2), call.sm_context_ref);
  m.call_back(Topic::failure_uri, m.key(call.supi, call.pdu_session_id));
  if (m.writing) m.site.memory.erase(Topic::failure_uri, m.key(call.supi, call.pdu_session_id));
  enumerator(m.json["cause"], call.cause);
  ignored(m.json["n1n2MsgDataUri"],
          m.own_uri(waiting_path, {to_string(call.supi), std::to_string(call.pdu_session_id)}));
}

// Context transfer

/// A UE that the new AMF has authenticated is named by its SUPI (§5.2.2.2.1).
template <class Call>
void ue_context_id(Message& m, Call& call) {
  const Place id = m.path.element(0);
  if (id && id.node()->text.starts_with("imsi-")) call.supi.emplace();
  if (!call.supi) return map(id, call.guti);
  map(id, *call.supi);
  m.added(call, {"guti"});
}

void transfer_context(Message& m) {
  auto& call = m.request<TransferUeContext>();
  ue_context_id(m, call);
  map(m.json["reason"], call.reason);
  fixed(m.json["accessType"], three_gpp_access);
  omissible(m.json["regRequest"], call.registration_request,
            [](Place at, Bytes& request) { n1_container(at, request, "5GMM"); });
  m.added(call, {"activates_wanted"});
}

/// The standard sends KAMF alone. The receiver derives the keys that follow from it.
void nas_context(Place seaf, Place mm, security::NasContext& context) {
  const Place mode = mm["nasSecurityMode"];
  if (seaf.writing() ? !context.full : !seaf || !mode) return;
  // The UE has yet to derive such a key. Without a context it is authenticated afresh.
  bool is_new_key = false;
  omissible(seaf["keyAmfHDerivationInd"], is_new_key);
  if (is_new_key) return seaf.skip();
  fixed(seaf["ngKsi"]["tsc"], "NATIVE");
  context.ksi = static_cast<std::uint8_t>(number(seaf["ngKsi"]["ksi"], context.ksi, 0, 6));
  fixed(seaf["keyAmf"]["keyType"], "KAMF");
  map(seaf["keyAmf"]["keyVal"], context.key);
  map(mode["integrityAlgorithm"], context.integrity);
  map(mode["cipheringAlgorithm"], context.ciphering);
  // An AMF stores the next downlink COUNT, but the last uplink one (TS 24.501 §4.4.3.1).
  const auto count = [&](std::string_view name, std::uint32_t value) {
    return static_cast<std::uint32_t>(number(mm[name], value, 0, security::max_nas_count + 1));
  };
  context.next_downlink_count = count("nasDownlinkCount", context.next_downlink_count);
  context.next_uplink_count = count("nasUplinkCount", context.next_uplink_count - 1) + 1;
  if (seaf.writing()) return;
  const auto provider = security::make_provider({.use_ipsec_mb = false});
  if (!provider) return seaf.fail("cannot be used without a crypto provider");
  context.ciphering_key = security::derive_nas_key(**provider, context.key, context.ciphering);
  context.integrity_key = security::derive_nas_key(**provider, context.key, context.integrity);
  context.side = security::Side::network;
  context.full = true;
}

void security_capability(Place at, Bytes& contents) {
  whole_ie(at, contents, [](std::size_t octets) {
    constexpr char iei = 0x2e;
    return std::string{iei, static_cast<char>(octets)};
  });
}

/// Each AMF has its own numbers for the SMFs. A session of an SMF that we do not know gets 0.
void session_context(Message& m, const Supi& supi, Place at, PduSessionContext& session) {
  map(at["pduSessionId"], session.pdu_session_id);
  const Place reference = at["smContextRef"];
  const auto print = [&] {
    const Party* smf = m.site.find(session.smf);
    if (smf == nullptr) {
      reference.fail("is at an SMF that is not a configured peer");
      return std::string();
    }
    const std::string name = m.name_of(*smf, Topic::session_name, session.sm_context_ref);
    return smf->root.text() + expand(sm_context_path, {&name, 1});
  };
  spelled(reference, "a URI", print, [&](std::string_view text) {
    const std::optional<Uri> uri = Uri::parse(text);
    if (const Party* smf = uri ? m.site.owner_of(*uri) : nullptr) {
      const Key holder = {smf->id, m.key(supi, session.pdu_session_id).second};
      session.smf = smf->id;
      session.sm_context_ref = m.number_of(*smf, Topic::session_name, text, sm_contexts, holder);
    }
    return true;
  });
  if (const Party* smf = m.site.find(session.smf);
      smf != nullptr && (smf->is_id_known || !m.writing))
    ignored(at["hsmfId"], smf->instance_id);
  map(at["sNssai"], session.s_nssai);
  map(at["dnn"], session.dnn);
  fixed(at["accessType"], three_gpp_access);
  m.added(at, session, {"emergency"});
}

void context_transferred(Message& m) {
  auto* context = m.reply_as<UeContextTransferred>(http::ok);
  if (context == nullptr) return;
  const Place ue = m.json["ueContext"];
  const Place accesses = ue["mmContextList"];
  const Place mm = accesses.element(accesses.element(1)["accessType"].is(three_gpp_access) ? 1 : 0);
  omissible(ue["supi"], context->supi);
  if (m.writing || ue["subUeAmbr"]) map(ue["subUeAmbr"], context->subscribed_ue_ambr);
  fixed(mm["accessType"], three_gpp_access);
  nas_context(ue["seafData"], mm, context->security);
  omissible(mm["ueSecurityCapability"], context->ue_security_capability, security_capability);
  list(mm["allowedNssai"], context->allowed_nssai);
  list(ue["sessionContextList"], context->sessions, [&](Place at, PduSessionContext& session) {
    session_context(m, context->supi, at, session);
  });
  m.added(*context, {"default_dnn", "overlap", "active"});
}

void update_status(Message& m) {
  auto& call = m.request<UpdateRegistrationStatus>();
  const Place status = m.json["transferStatus"];
  ue_context_id(m, call);
  spelled(
      status, "TRANSFERRED or NOT_TRANSFERRED",
      [&] { return call.transferred ? "TRANSFERRED" : "NOT_TRANSFERRED"; },
      [&](std::string_view word) {
        call.transferred = word == "TRANSFERRED";
        return call.transferred || word == "NOT_TRANSFERRED";
      });
}

void status_updated(Message& m) {
  if (m.reply_as<NoContent>(http::ok) != nullptr)
    fixed_json(m.json["regStatusTransferComplete"], "true");
}

// EBIs

void ebi(Place at, std::uint8_t& value) {
  value = static_cast<std::uint8_t>(number(at, value, 0, 15));
}

/// A standard SMF names the EBIs that it gives back, and ours those that it keeps.
void assign_ebis(Message& m) {
  auto& call = m.request<AssignEbis>();
  map(m.path.element(0), call.supi);
  map(m.json["pduSessionId"], call.pdu_session_id);
  list(m.json["arpList"], call.arp_priority_levels, arp);
  m.added(call, {"kept"});
  if (m.writing || m.peer.ours) return;
  List<std::uint8_t> released;
  list(m.json["releasedEbiList"], released, ebi);
  call.kept = UINT16_MAX;
  for (const std::uint8_t each : released) call.kept &= static_cast<EbiSet>(~(1U << each));
}

void ebis_assigned(Message& m) {
  auto* assigned = m.reply_as<EbisAssigned>(http::ok);
  if (assigned == nullptr) return;
  AssignEbis call = m.call<AssignEbis>();
  List<std::uint8_t> wanted = call.arp_priority_levels;
  map(m.json["pduSessionId"], call.pdu_session_id);
  const Place mappings = m.json["assignedEbiList"];
  if (assigned->ebis.empty()) fixed_json(mappings, "[]");
  std::vector<std::uint8_t> levels;
  list(mappings, assigned->ebis, [&](Place at, std::uint8_t& each) {
    if (wanted.empty()) return at.fail("was not asked for");
    ebi(at["epsBearerId"], each);
    arp(at["arp"], levels.emplace_back(wanted.front()));
    wanted = wanted.from(1);
  });
  list(m.json["failedArpList"], wanted, arp);
  if (m.writing || m.error) return;
  // A machine takes them in the order of its call, so they end at the first that is missing.
  const List<std::uint8_t> given = std::exchange(assigned->ebis, {});
  for (const std::uint8_t level : call.arp_priority_levels) {
    const auto found = std::ranges::find(levels, level);
    if (found == levels.end()) break;
    assigned->ebis.append(m.arena, given[found - levels.begin()]);
    *found = 0;
  }
}

using reflect::type_of;
constexpr Operation operations[] = {
    {"POST", "/namf-comm/v1/ue-contexts/{}/n1-n2-messages", &type_of<N1N2MessageTransfer>(),
     NfType::smf, transfer_message, message_transferred},
    {"POST", failure_path, &type_of<N1N2TransferFailed>(), NfType::amf, transfer_failed,
     no_content},
    {"POST", "/namf-comm/v1/ue-contexts/{}/transfer", &type_of<TransferUeContext>(), NfType::amf,
     transfer_context, context_transferred},
    {"POST", "/namf-comm/v1/ue-contexts/{}/transfer-update", &type_of<UpdateRegistrationStatus>(),
     NfType::amf, update_status, status_updated},
    {"POST", "/namf-comm/v1/ue-contexts/{}/assign-ebi", &type_of<AssignEbis>(), NfType::smf,
     assign_ebis, ebis_assigned},
};

}  // namespace

std::span<const Operation> namf_operations() { return operations; }

}  // namespace n1n2::sbi::detail
