// Nausf_UEAuthentication (TS 29.509 §5.2.2.2).
#include "message.h"

namespace n1n2::sbi::detail {
namespace {

using namespace services;

constexpr std::string_view confirmation_path =
    "/nausf-auth/v1/ue-authentications/{}/5g-aka-confirmation";
constexpr std::string_view eap_session_path = "/nausf-auth/v1/ue-authentications/{}/eap-session";
constexpr std::string_view success = "AUTHENTICATION_SUCCESS";
constexpr std::string_view failure = "AUTHENTICATION_FAILURE";

/// The link to the next step, which names the challenge.
void next_step(Message& m, std::string_view relation, std::string_view path, std::uint64_t& id) {
  Place link = m.json["_links"][relation];
  if (link && link.node()->is(Node::Kind::array)) link = link.element(0);
  m.body.type = "application/3gppHal+json";
  spelled(
      link["href"], "a URI", [&] { return m.own_uri(path, {std::to_string(id)}); },
      [&](std::string_view uri) {
        id = m.number_of(m.peer, Topic::challenge_name, uri, "/ue-authentications/");
        return true;
      });
}

void authenticate(Message& m) {
  auto& call = m.request<Authenticate>();
  const Place identity = m.json["supiOrSuci"];
  if (!m.writing) {
    const bool concealed = identity && identity.node()->text.starts_with("suci-");
    concealed ? map(identity, call.suci.emplace()) : map(identity, call.supi.emplace());
  } else if (call.supi) {
    map(identity, *call.supi);
  } else {
    call.suci ? map(identity, *call.suci) : identity.fail("is missing");
  }
  map(m.json["servingNetworkName"], call.serving_network_name);
  optional(m.json["resynchronizationInfo"], call.resynchronization_info,
           [](Place at, ResynchronizationInfo& info) {
             map(at["rand"], info.rand);
             map(at["auts"], info.auts);
           });
}

void challenge(Message& m) {
  const Place type = m.json["authType"];
  const Place data = m.json["5gAuthData"];
  std::uint64_t id = 0;
  if (auto* aka = m.reply_as<AuthenticationChallenge>(http::created, type.is("5G_AKA"))) {
    fixed(type, "5G_AKA");
    map(data["rand"], aka->rand);
    map(data["hxresStar"], aka->hxres_star);
    map(data["autn"], aka->autn);
    next_step(m, "5g-aka", confirmation_path, aka->auth_ctx_id);
    id = aka->auth_ctx_id;
  } else if (auto* eap = m.reply_as<EapChallenge>(http::created)) {
    fixed(type, "EAP_AKA_PRIME");
    base64(data, eap->eap_payload);
    next_step(m, "eap-session", eap_session_path, eap->auth_ctx_id);
    id = eap->auth_ctx_id;
  }
  if (m.writing && m.replied)
    m.location = m.own_uri("/nausf-auth/v1/ue-authentications/{}", {std::to_string(id)});
}

void confirm(Message& m) {
  auto& call = m.request<ConfirmAuthentication>();
  m.resource(m.path.element(0), Topic::challenge_name, call.auth_ctx_id);
  map(m.json["resStar"], call.res_star);
}

/// A UE that has failed is no failure of the request, so both results have the status 200.
void result(Message& m, std::uint64_t id, bool is_eap) {
  const Place verdict = m.json["authResult"];
  const Place packet = m.json["eapPayload"];
  const auto eap_payload = [&](Opt<Bytes>& payload) {
    if (!is_eap) return;
    if (!payload) fixed_json(packet, "null");
    optional(packet, payload, base64);
    packet.skip();
  };
  const Problem* given = m.reply.as<Problem>();
  if (auto* confirmed = m.reply_as<AuthenticationConfirmed>(http::ok, verdict.is(success))) {
    fixed(verdict, success);
    omissible(m.json["supi"], confirmed->supi);
    map(m.json[is_eap ? "kSeaf" : "kseaf"], confirmed->kseaf);
    eap_payload(confirmed->eap_payload);
  } else if (given == nullptr || given->cause == ProblemCause::authentication_rejected) {
    if (auto* rejected = m.reply_as<Problem>(http::ok, verdict.is(failure))) {
      fixed(verdict, failure);
      rejected->status = http::forbidden;
      rejected->cause = ProblemCause::authentication_rejected;
      eap_payload(rejected->eap_payload);
    }
  }
  if (!m.writing && m.is_settled()) m.site.memory.erase(Topic::challenge_name, {m.peer.id, id});
}

void confirmed(Message& m) { result(m, m.call<ConfirmAuthentication>().auth_ctx_id, false); }

void continue_eap(Message& m) {
  auto& call = m.request<ContinueEap>();
  m.resource(m.path.element(0), Topic::challenge_name, call.auth_ctx_id);
  base64(m.json["eapPayload"], call.eap_payload);
}

void eap_continued(Message& m) {
  const std::uint64_t id = m.call<ContinueEap>().auth_ctx_id;
  const Place verdict = m.json["authResult"];
  auto* next = m.reply_as<EapChallenge>(http::ok, !verdict.is(success) && !verdict.is(failure));
  if (next == nullptr) return result(m, id, true);
  base64(m.json["eapPayload"], next->eap_payload);
  if (!m.writing) next->auth_ctx_id = id;
  if (m.writing || m.json["_links"]["eap-session"])
    next_step(m, "eap-session", eap_session_path, next->auth_ctx_id);
}

using reflect::type_of;
constexpr Operation operations[] = {
    {"POST", "/nausf-auth/v1/ue-authentications", &type_of<Authenticate>(), NfType::amf,
     authenticate, challenge},
    {"PUT", confirmation_path, &type_of<ConfirmAuthentication>(), NfType::amf, confirm, confirmed},
    {"POST", eap_session_path, &type_of<ContinueEap>(), NfType::amf, continue_eap, eap_continued},
};

}  // namespace

std::span<const Operation> nausf_operations() { return operations; }

}  // namespace n1n2::sbi::detail
