// Nsmf_PDUSession: creating, updating and releasing SM contexts (TS 29.502 §5.2.2).
#include "nsmf.h"

#include <algorithm>

namespace n1n2::sbi::detail {
namespace {

using namespace services;

constexpr std::string_view status_path = "/n1n2-callback/v1/{}/sessions/{}/status";

// The SMF has one status URI for each context, whichever AMF gave it, and one context for each URI.
Key status_key(SmContextRef reference) { return {0, reference}; }
Key status_owner(const Message& m) {
  return {m.peer.id, std::hash<std::string>()(m.transaction.callback)};
}

void keep_status_uri(Message& m, SmContextRef reference) {
  if (m.transaction.callback.empty()) return;
  m.site.memory.put(Topic::status_uri, status_key(reference), m.transaction.callback,
                    status_owner(m));
}

/// While a response is written at the SMF, or read at the AMF.
void forget_context(Message& m, SmContextRef reference) {
  m.writing ? m.site.memory.erase(Topic::status_uri, status_key(reference))
            : m.site.memory.erase(Topic::session_name, {m.peer.id, reference});
}

void serving_amf(Message& m, Guami& guami) {
  ignored(m.json["servingNfId"], m.site.self.instance_id);
  if (m.writing || m.json["guami"]) map(m.json["guami"], guami);
  Plmn network = guami.plmn;
  if (m.writing || m.json["servingNetwork"]) map(m.json["servingNetwork"], network);
  if (!m.json["guami"]) guami.plmn = network;
}

void create(Message& m) {
  m.passed = !m.writing && !m.json["n1SmMsg"];
  if (m.passed) return;
  auto& call = m.request<CreateSmContext>();
  map(m.json["pduSessionId"], call.pdu_session_id);
  creation(m, call.supi, call.guami, status_path, call.pdu_session_id);
  omissible(m.json["unauthenticatedSupi"], call.unauthenticated);
  pei(m.json["pei"], call.pei);
  omissible(m.json["dnn"], call.dnn);
  map(m.json["sNssai"], call.s_nssai);
  flag(m.json["requestType"], call.emergency, "INITIAL_EMERGENCY_REQUEST");
  if (!call.emergency) fixed(m.json["requestType"], "INITIAL_REQUEST");
  nas_part(m.json["n1SmMsg"], call.n1_sm_message);
  optional(m.json["ueLocation"]["nrLocation"], call.ue_location);
  flag(m.json["epsInterworkingInd"], call.eps_interworking, "WITH_N26");
  // The context that it replaces is not reported under the new one's URI (§5.2.2.2.1).
  if (!m.writing && !m.error) m.site.memory.erase_owned(Topic::status_uri, status_owner(m));
}

void created(Message& m) {
  const auto& call = m.call<CreateSmContext>();
  auto* context = m.reply_as<SmContextCreated>(http::created);
  if (context == nullptr) return creation_failure(m);
  new_context(m, context->sm_context_ref, call.supi, call.pdu_session_id);
  if (m.writing) m.json.put(Node::Kind::object);
}

// Updates

std::size_t update_count(const fsm::Request& request, const Party& peer) {
  const std::size_t sessions = request.as<UpdateSmContexts>()->updates.size();
  return peer.ours ? std::min<std::size_t>(sessions, 1) : sessions;
}

bool carries(const SmContextUpdate& update, N2SmInfoType type) {
  return update.n2_sm_info && update.n2_sm_info->type == type;
}

template <class T>
List<T> joined(Arena& arena, const T& first, List<T> others) {
  std::vector<T> all = {first};
  all.insert(all.end(), others.begin(), others.end());
  return arena.list(std::span<const T>(all));
}

/// A transfer that we do not know would be answered as done. A report of usage asks for nothing.
void refuse_unknown_transfer(Place type) {
  if (!type.is("SECONDARY_RAT_USAGE") && type.take(Node::Kind::string) != nullptr)
    type.fail("is no transfer that we know", ErrorCode::unsupported);
}

void update(Message& m) {
  auto& call = m.request<UpdateSmContexts>();
  SmContextUpdate one = m.writing ? call.updates[m.part] : SmContextUpdate{};
  m.resource(m.path.element(0), Topic::session_name, one.sm_context_ref);
  if (m.writing) m.json.put(Node::Kind::object);
  optional(m.json["upCnxState"], one.up_cnx_state);
  optional(m.json["hoState"], one.ho_state);
  target_id(m.json["targetId"], one.target_id);
  optional(m.json["n1SmMsg"], one.n1_sm_message, nas_part);
  ngap_part(m.json["n2SmInfo"], m.json["n2SmInfoType"], one.n2_sm_info);
  if (m.json["n2SmInfo"] && !one.n2_sm_info) refuse_unknown_transfer(m.json["n2SmInfoType"]);
  if (carries(one, N2SmInfoType::path_switch_req)) fixed_json(m.json["toBeSwitched"], "true");
  if (carries(one, N2SmInfoType::path_switch_setup_fail))
    fixed_json(m.json["failedToBeSwitched"], "true");
  omissible(m.json["release"], one.release);
  if (one.ho_state == HoState::cancelled) fixed(m.json["cause"], "HO_CANCEL");
  if (one.release) fixed(m.json["cause"], "REL_DUE_TO_SLICE_NOT_AVAILABLE");
  if (m.json["servingNfId"] || m.json["guami"]) one.guami.emplace();
  if (one.guami) serving_amf(m, *one.guami);
  if (const Place uri = m.json["smContextStatusUri"]; m.writing ? one.guami.has_value() : !!uri)
    m.callback(uri, status_path, {to_string(call.supi), std::to_string(one.pdu_session_id)});
  m.added(one, {"pdu_session_id", "sequence"});
  // The UE has been reached, so no transfer that waited for it can still fail.
  if (m.writing && (one.up_cnx_state == UpCnxState::activating || one.n1_sm_message))
    m.site.memory.erase(Topic::failure_uri, m.key(call.supi, one.pdu_session_id));
  // The other sessions ride with the first.
  if (m.writing) call.updates = call.updates.from(1);
  m.added(call, {"supi", "form", "delete_an_tunnel", "updates"});
  if (!m.writing) call.updates = joined(m.arena, one, call.updates);
}

/// TS 29.502 §6.1.7.3.
std::uint16_t status_of(const SmContextUpdated& result) {
  if (!result.problem) return http::ok;
  switch (*result.problem) {
    case ProblemCause::context_not_found: return http::not_found;
    case ProblemCause::insufficient_resources:
    case ProblemCause::insufficient_up_resources: return http::server_error;
    case ProblemCause::upf_not_responding: return http::gateway_timeout;
    default: return http::forbidden;
  }
}

/// A standard SMF need not say that it has done as it was asked (§5.2.2.3.2).
Opt<UpCnxState> implied_state(const SmContextUpdate& asked) {
  if (carries(asked, N2SmInfoType::pdu_res_setup_rsp)) return UpCnxState::activated;
  return asked.up_cnx_state == UpCnxState::deactivated ? asked.up_cnx_state : Opt<UpCnxState>();
}

/// The SMF takes a new AMF as the serving one even if it then refuses what that asks for.
bool has_taken_amf(const SmContextUpdate& asked, const SmContextUpdated& result) {
  return !result.problem ||
         (asked.guami && !asked.ho_state && result.problem != ProblemCause::context_not_found &&
          result.problem != ProblemCause::not_serving_amf &&
          result.problem != ProblemCause::late_overlapping_request);
}

void updated(Message& m) {
  const SmContextUpdate& asked = m.call<UpdateSmContexts>().updates[m.part];
  const bool failed = !http::is_success(m.status);
  // A plain Problem is about the request, and one in `error` about the session.
  auto* all = m.reply_as<SmContextsUpdated>(m.status, !failed || m.json["error"]);
  if (all == nullptr) {
    m.problem({http::not_found});
    if (m.status == http::not_found) forget_context(m, asked.sm_context_ref);
    return;
  }
  SmContextUpdated one = {.pdu_session_id = asked.pdu_session_id};
  if (m.writing) {
    if (all->results.empty()) return m.json.fail("has no result");
    one = all->results.front();
    all->results = all->results.from(1);
    m.status = status_of(one);
    m.json.put(Node::Kind::object);
  } else if (failed) {
    one.problem.emplace();
  }
  if (one.problem) m.details(m.json["error"], *one.problem);
  optional(m.json["upCnxState"], one.up_cnx_state);
  one.problem ? m.added(one, {"ho_state"}) : optional(m.json["hoState"], one.ho_state);
  optional(m.json["n1SmMsg"], one.n1_sm_message, nas_part);
  ngap_part(m.json["n2SmInfo"], m.json["n2SmInfoType"], one.n2_sm_info);
  m.added(*all, {"results"});
  if (!one.problem && !one.up_cnx_state && !m.peer.ours) one.up_cnx_state = implied_state(asked);
  if (!m.writing) all->results = joined(m.arena, one, all->results);
  if (m.writing && has_taken_amf(asked, one)) keep_status_uri(m, asked.sm_context_ref);
  if (one.problem == ProblemCause::context_not_found) forget_context(m, asked.sm_context_ref);
}

/// The call has failed only if all its requests have. It may then be made again as it was.
fsm::Response join_updates(const fsm::Request& call, std::span<const fsm::Response> replies,
                           Arena& arena) {
  const auto is_problem = [](const fsm::Response& each) { return each.as<Problem>() != nullptr; };
  if (replies.size() == 1 || std::ranges::all_of(replies, is_problem)) return replies.front();
  const std::span<SmContextUpdated> results = arena.make_list<SmContextUpdated>(replies.size());
  for (std::size_t i = 0; i < results.size(); ++i) {
    if (const auto* problem = replies[i].as<Problem>()) {
      results[i] = {.pdu_session_id = call.as<UpdateSmContexts>()->updates[i].pdu_session_id,
                    .problem = problem->cause};
    } else {
      results[i] = replies[i].as<SmContextsUpdated>()->results.front();
    }
  }
  return arena.keep(SmContextsUpdated{.results = results});
}

// Release

void release(Message& m) {
  auto& call = m.request<ReleaseSmContext>();
  m.resource(m.path.element(0), Topic::session_name, call.sm_context_ref);
  if (m.writing) m.json.put(Node::Kind::object);
  m.added(call, {"only_if_serving"});
}

void released(Message& m) {
  no_content(m);
  if (m.replied || m.status == http::not_found)
    forget_context(m, m.call<ReleaseSmContext>().sm_context_ref);
}

void status_notice(Message& m) {
  auto& call = m.request<SmContextReleased>();
  map(m.path.element(0), call.supi);
  call.pdu_session_id =
      static_cast<std::uint8_t>(decimal(m.path.element(1), call.pdu_session_id, UINT8_MAX));
  m.call_back(Topic::status_uri, status_key(call.sm_context_ref));
  released_status(m);
  m.added(call, {"sm_context_ref"});
  if (m.writing || m.acknowledged) return;
  m.site.memory.erase_owned(Topic::session_name, m.key(call.supi, call.pdu_session_id));
  m.site.memory.erase(Topic::failure_uri, m.key(call.supi, call.pdu_session_id));
}

void status_noticed(Message& m) {
  no_content(m);
  if (!m.writing && m.is_settled())
    m.site.memory.erase(Topic::status_uri, status_key(m.call<SmContextReleased>().sm_context_ref));
}

using reflect::type_of;
constexpr Operation operations[] = {
    {"POST", sm_contexts_path, &type_of<CreateSmContext>(), NfType::amf, create, created},
    {"POST", "/nsmf-pdusession/v1/sm-contexts/{}/modify", &type_of<UpdateSmContexts>(), NfType::amf,
     update, updated, update_count, join_updates},
    {"POST", "/nsmf-pdusession/v1/sm-contexts/{}/release", &type_of<ReleaseSmContext>(),
     NfType::amf, release, released},
    {"POST", status_path, &type_of<SmContextReleased>(), NfType::smf, status_notice,
     status_noticed},
};

}  // namespace

std::span<const Operation> nsmf_operations() { return operations; }

void creation(Message& m, Supi& supi, Guami& guami, std::string_view status_path, std::uint8_t id) {
  m.body.multipart = true;
  map(m.json["supi"], supi);
  serving_amf(m, guami);
  fixed(m.json["anType"], three_gpp_access);
  fixed(m.json["ratType"], "NR");
  m.callback(m.json["smContextStatusUri"], status_path, {to_string(supi), std::to_string(id)});
}

void new_context(Message& m, SmContextRef& reference, const Supi& supi, std::uint8_t id) {
  if (m.writing) {
    m.location = m.own_uri(sm_context_path, {std::to_string(reference)});
    keep_status_uri(m, reference);
  } else {
    reference = m.number_of(m.peer, Topic::session_name, m.location, sm_contexts, m.key(supi, id));
  }
}

void creation_failure(Message& m) {
  m.problem({http::bad_request, http::forbidden, http::not_found, http::server_error,
             http::unavailable, http::gateway_timeout});
}

void released_status(Message& m) {
  const Place status = m.json["statusInfo"]["resourceStatus"];
  if (!m.writing && !status) status.take(Node::Kind::string);
  fixed(status, "RELEASED");
  m.acknowledged = !status.is("RELEASED");
}

}  // namespace n1n2::sbi::detail
