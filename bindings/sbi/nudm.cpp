// Nudm_UECM and Nudm_SDM (TS 29.503 §5.2 and §5.3).
#include <algorithm>

#include <n1n2/core/hex.h>

#include "message.h"

namespace n1n2::sbi::detail {
namespace {

using namespace services;

constexpr std::string_view registration_path = "/nudm-uecm/v1/{}/registrations/amf-3gpp-access";
constexpr std::string_view am_data_path = "/nudm-sdm/v2/{}/am-data";
constexpr std::string_view deregistered_path =
    "/n1n2-callback/v1/{}/registrations/{}/deregistration";
constexpr std::string_view changed_path = "/n1n2-callback/v1/{}/registrations/{}/data-change";

// Registration

void offer_notice(Message& m, Place at, std::string_view path, const RegisterAmf& call) {
  m.callback(at, path, {to_string(call.supi), std::to_string(call.registration_ref)});
}

void forget_registration(Message& m, const Supi& supi) {
  for (const Topic topic : {Topic::registration, Topic::deregistration_uri, Topic::change_uri})
    m.site.memory.erase(topic, m.key(supi));
}

/// A new resource, of which the response repeats what the request said.
bool created(Message& m, std::string_view path, Topic callback) {
  if (m.reply_as<NoContent>(http::created) == nullptr) return false;
  m.json.skip();
  if (!m.writing) return false;
  const Supi& supi = m.call<RegisterAmf>().supi;
  m.body.json = m.transaction.echo;
  m.location = m.own_uri(path, {to_string(supi)});
  if (!m.peer.ours) m.site.memory.put(callback, m.key(supi), m.transaction.callback);
  return true;
}

void register_amf(Message& m) {
  auto& call = m.request<RegisterAmf>();
  map(m.path.element(0), call.supi);
  ignored(m.json["amfInstanceId"], m.site.self.instance_id);
  offer_notice(m, m.json["deregCallbackUri"], deregistered_path, call);
  map(m.json["guami"], call.guami);
  fixed(m.json["ratType"], "NR");
  omissible(m.json["initialRegistrationInd"], call.initial_registration);
  pei(m.json["pei"], call.pei);
  m.added(call, {"registration_ref"});
  if (m.writing) return;
  m.transaction.echo = m.body.json;
  // Each of a standard AMF's registrations is a new one.
  if (!m.peer.ours) call.registration_ref = ++m.site.registrations;
}

void registered(Message& m) {
  const auto& call = m.call<RegisterAmf>();
  if (created(m, registration_path, Topic::deregistration_uri) && !m.peer.ours)
    m.site.memory.put(Topic::registration, m.key(call.supi), std::to_string(call.registration_ref));
}

/// Our UDM tells the AMF that has registered, so its machine need not hear of this.
void subscribe(Message& m) {
  auto& call = m.request<RegisterAmf>();
  map(m.path.element(0), call.supi);
  ignored(m.json["nfInstanceId"], m.site.self.instance_id);
  offer_notice(m, m.json["callbackReference"], changed_path, call);
  const std::string supi = to_string(call.supi);
  ignored(m.json["monitoredResourceUris"].element(0),
          m.peer.root.text() + expand(am_data_path, {&supi, 1}));
  // It ends with the registration, and replaces an earlier one. So we need not keep its name.
  fixed_json(m.json["implicitUnsubscribe"], "true");
  fixed_json(m.json["uniqueSubscription"], "true");
  m.transaction.echo = m.body.json;
  m.acknowledged = true;
}

void subscribed(Message& m) {
  created(m, "/nudm-sdm/v2/{}/sdm-subscriptions/1", Topic::change_uri);
  if (!m.writing && !m.replied)
    m.fail({.reason = "the UDM will not report changes: status " + std::to_string(m.status)});
}

void unsubscribe(Message& m) {
  auto& call = m.request<RegisterAmf>();
  map(m.path.element(0), call.supi);
  m.site.memory.erase(Topic::change_uri, m.key(call.supi));
  m.acknowledged = true;
}

void deregister_amf(Message& m) {
  auto& call = m.request<DeregisterAmf>();
  bool purges = m.writing;
  m.body.type = "application/merge-patch+json";
  map(m.path.element(0), call.supi);
  map(m.json["guami"], call.guami);
  omissible(m.json["purgeFlag"], purges);
  m.added(call, {"registration_ref"});
  m.acknowledged = !purges;
  if (m.writing || m.peer.ours || !purges || m.error) return;
  const auto kept = m.site.memory.get(Topic::registration, m.key(call.supi));
  call.registration_ref = static_cast<RegistrationRef>(number_in(kept.value_or("")).value_or(0));
  m.acknowledged = !kept;
  forget_registration(m, call.supi);
}

template <class Notice>
Notice& notice(Message& m, Topic topic) {
  auto& call = m.request<Notice>();
  map(m.path.element(0), call.supi);
  call.registration_ref =
      static_cast<RegistrationRef>(decimal(m.path.element(1), call.registration_ref, UINT32_MAX));
  m.call_back(topic, m.key(call.supi));
  return call;
}

void deregistration_notice(Message& m) {
  auto& call = notice<DeregistrationNotice>(m, Topic::deregistration_uri);
  const Place reason = m.json["deregReason"];
  if (!reason) {
    map(reason, call.reason);
  } else if (!enumerator(reason, call.reason)) {
    call.reason = reason.is("5GS_TO_EPS_MOBILITY_UE_INITIAL_REGISTRATION")
                      ? DeregistrationReason::ue_initial_registration
                      : DeregistrationReason::subscription_withdrawn;
  }
  fixed(m.json["accessType"], three_gpp_access);
  m.acknowledged = m.json["accessType"].is("NON_3GPP_ACCESS");
}

void deregistration_noticed(Message& m) {
  no_content(m);
  const auto& call = m.call<DeregistrationNotice>();
  // The UE may have come back meanwhile.
  if (!m.writing && m.is_settled() &&
      m.site.memory.get(Topic::registration, m.key(call.supi)) ==
          std::to_string(call.registration_ref))
    forget_registration(m, call.supi);
}

/// Whatever has changed, our AMF fetches all the data again. Our UDM does not say what has.
void change_notice(Message& m) {
  const auto& call = notice<SubscriptionChanged>(m, Topic::change_uri);
  const Place item = m.json["notifyItems"].element(0);
  ignored(item["resourceId"], m.own_uri(am_data_path, {to_string(call.supi)}));
  fixed_json(item["changes"], R"([{"op":"REPLACE","path":""}])");
}

// Subscription data

void get_am_data(Message& m) { map(m.path.element(0), m.request<GetAccessAndMobilityData>().supi); }

void am_data(Message& m) {
  auto* data = m.reply_as<AccessAndMobilityData>(http::ok);
  if (data == nullptr) return;
  if (const Place ambr = m.json["subscribedUeAmbr"]; ambr || m.writing)
    map(ambr, data->subscribed_ue_ambr);
  list(m.json["nssai"]["defaultSingleNssais"], data->default_single_nssais);
  list(m.json["nssai"]["singleNssais"], data->single_nssais);
  m.added(*data, {"default_dnn"});
}

/// As the key of a map (TS 29.571 §5.4.4.2).
std::string key_of(const Snssai& slice) {
  const Octets<3> sd = {static_cast<std::uint8_t>(slice.sd >> 16),
                        static_cast<std::uint8_t>(slice.sd >> 8),
                        static_cast<std::uint8_t>(slice.sd)};
  return std::to_string(slice.sst) + (slice.has_sd() ? '-' + to_hex(sd) : "");
}

/// The machines have one default DNN: the first that a slice marks so, or else the first of all.
void read_default_dnn(Place slices, Opt<Dnn>& dnn) {
  std::optional<Place> first;
  for (std::size_t i = 0; i < slices.size(); ++i) {
    const Place infos = slices[slices.node()->children[i].key]["dnnInfos"];
    for (std::size_t k = 0; k < infos.size(); ++k) {
      const Place info = infos.element(k);
      if (info["dnn"].is("*")) continue;
      bool is_default = false;
      omissible(info["defaultDnnIndicator"], is_default);
      if (is_default) return optional(info["dnn"], dnn);
      if (!first) first = info["dnn"];
    }
  }
  if (first) optional(*first, dnn);
}

void smf_selection_data(Message& m) {
  auto* data = m.reply_as<AccessAndMobilityData>(http::ok);
  if (data == nullptr) return;
  const Place slices = m.json["subscribedSnssaiInfos"];
  if (!m.writing) return read_default_dnn(slices, data->default_dnn);
  m.json.put(Node::Kind::object);
  if (!data->default_dnn || data->default_single_nssais.empty()) return;
  const Place info = slices[key_of(data->default_single_nssais[0])]["dnnInfos"].element(0);
  optional(info["dnn"], data->default_dnn);
  fixed_json(info["defaultDnnIndicator"], "true");
}

fsm::Response join_data(const fsm::Request& /*call*/, std::span<const fsm::Response> replies,
                        Arena& arena) {
  const auto* data = replies.front().as<AccessAndMobilityData>();
  if (data == nullptr) return replies.front();
  if (const auto* problem = replies.back().as<Problem>())
    return problem->status >= http::server_error ? replies.back() : replies.front();
  AccessAndMobilityData joined = *data;
  joined.default_dnn = replies.back().as<AccessAndMobilityData>()->default_dnn;
  return arena.keep(joined);
}

void get_sm_data(Message& m) {
  auto& call = m.request<GetSessionManagementData>();
  map(m.path.element(0), call.supi);
  map(m.query["single-nssai"], call.s_nssai);
  map(m.query["dnn"], call.dnn);
}

/// The DnnConfiguration that the call asks for. A UDM may send others too.
std::optional<Place> configuration_for(Message& m, const GetSessionManagementData& call) {
  const std::string dnn = to_string(call.dnn);
  const bool is_extended = m.json && m.json.node()->is(Node::Kind::object);
  const Place entries = is_extended ? m.json["individualSmSubsData"] : m.json;
  for (std::size_t i = 0; i < (m.writing ? 1 : entries.size()); ++i) {
    Snssai slice = m.writing ? call.s_nssai : Snssai{};
    map(entries.element(i)["singleNssai"], slice);
    const Place all = entries.element(i)["dnnConfigurations"];
    if (m.writing) return all[dnn];
    if (slice != call.s_nssai || !all) continue;
    for (const Node& each : all.node()->children) {
      if (equal_ignoring_case(each.key, dnn)) return all[each.key];
    }
    if (all["*"]) return all["*"];
  }
  return {};
}

void sm_data(Message& m) {
  const bool has_data =
      m.writing ? m.reply.as<SessionManagementData>() != nullptr : http::is_success(m.status);
  if (!has_data) return;
  const std::optional<Place> found = configuration_for(m, m.call<GetSessionManagementData>());
  if (!found) {
    *m.reply_as<Problem>(http::ok) = {.status = http::forbidden, .cause = ProblemCause::dnn_denied};
    return m.json.skip();
  }
  SessionManagementData& data = *m.reply_as<SessionManagementData>(http::ok);
  const Place at = *found;
  fixed_json(at["pduSessionTypes"],
             R"({"defaultSessionType":"IPV4","allowedSessionTypes":["IPV6","IPV4V6"]})");
  fixed_json(at["sscModes"], R"({"defaultSscMode":"SSC_MODE_1"})");
  map(at["sessionAmbr"], data.session_ambr);
  if (const Place qos = at["5gQosProfile"]; qos || m.writing) {
    map(qos["5qi"], data.five_qi);
    arp(qos["arp"], data.arp_priority_level);
  }
}

using reflect::type_of;
constexpr Operation operations[] = {
    {"PUT", registration_path, &type_of<RegisterAmf>(), NfType::amf, register_amf, registered},
    {"POST", "/nudm-sdm/v2/{}/sdm-subscriptions", &type_of<RegisterAmf>(), NfType::other, subscribe,
     subscribed, if_standard},
    {"DELETE", "/nudm-sdm/v2/{}/sdm-subscriptions/{}", &type_of<RegisterAmf>(), NfType::other,
     unsubscribe, no_content, never},
    {"PATCH", registration_path, &type_of<DeregisterAmf>(), NfType::amf, deregister_amf,
     no_content},
    {"POST", deregistered_path, &type_of<DeregistrationNotice>(), NfType::udm,
     deregistration_notice, deregistration_noticed},
    {"POST", changed_path, &type_of<SubscriptionChanged>(), NfType::udm, change_notice, no_content},
    {"GET", am_data_path, &type_of<GetAccessAndMobilityData>(), NfType::amf, get_am_data, am_data,
     nullptr, join_data},
    {"GET", "/nudm-sdm/v2/{}/smf-select-data", &type_of<GetAccessAndMobilityData>(), NfType::amf,
     get_am_data, smf_selection_data, if_standard},
    {"GET", "/nudm-sdm/v2/{}/sm-data", &type_of<GetSessionManagementData>(), NfType::smf,
     get_sm_data, sm_data},
};

}  // namespace

std::span<const Operation> nudm_operations() { return operations; }

}  // namespace n1n2::sbi::detail
