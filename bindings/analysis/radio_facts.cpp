#include "radio_facts.h"

#include <algorithm>

#include <n1n2/detail/aper.h>
#include <n1n2/ngap.h>
#include <n1n2/s1ap.h>

#include "scene.h"

namespace n1n2::analysis::detail {

enum class RadioReader::Tag : std::uint8_t {
  none,
  radio_id,
  core_id,
  source_core_id,
  new_core_id,
  reset_list,
  nas,
  s_tmsi,
  imsi,
  domain,
  non_3gpp,
  cause,
  node_id,
  node_name,
  handover_container,
  security_container,
  enb_key,
  other_list,
  failed_list,
  released_list,
  session_id,
  session_cause,
  core_tunnel,
  radio_tunnel,
  address,
  teid,
};

namespace {

using reflect::Ref;
using Event = RadioMessage::Event;
using Tag = RadioReader::Tag;

template <class T>
constexpr const reflect::Type* type = &reflect::type_of<T>();

struct EventRow {
  const reflect::Type* ngap;
  const reflect::Type* s1ap;
  Event event;
};

constexpr EventRow events[] = {
    {type<ngap::NgSetupRequest>, type<s1ap::S1SetupRequest>, Event::setup_request},
    {type<ngap::NgSetupResponse>, type<s1ap::S1SetupResponse>, Event::setup_response},
    {type<ngap::NgReset>, type<s1ap::Reset>, Event::reset},
    {type<ngap::ErrorIndication>, type<s1ap::ErrorIndication>, Event::error},
    {type<ngap::Paging>, type<s1ap::Paging>, Event::paging},
    {type<ngap::InitialUeMessage>, type<s1ap::InitialUeMessage>, Event::initial},
    {type<ngap::InitialContextSetupRequest>, type<s1ap::InitialContextSetupRequest>,
     Event::context_setup},
    {type<ngap::InitialContextSetupResponse>, type<s1ap::InitialContextSetupResponse>,
     Event::context_setup_response},
    {type<ngap::NasNonDeliveryIndication>, type<s1ap::NasNonDeliveryIndication>,
     Event::returned_nas},
    {type<ngap::UeContextReleaseRequest>, type<s1ap::UeContextReleaseRequest>,
     Event::release_request},
    {type<ngap::UeContextReleaseCommand>, type<s1ap::UeContextReleaseCommand>,
     Event::release_command},
    {type<ngap::UeContextReleaseComplete>, type<s1ap::UeContextReleaseComplete>,
     Event::release_complete},
    {type<ngap::HandoverRequired>, type<s1ap::HandoverRequired>, Event::handover_required},
    {type<ngap::HandoverRequest>, type<s1ap::HandoverRequest>, Event::handover_request},
    {type<ngap::HandoverFailure>, type<s1ap::HandoverFailure>, Event::handover_failure},
    {type<ngap::HandoverCancel>, type<s1ap::HandoverCancel>, Event::handover_cancel},
    {type<ngap::RerouteNasRequest>, type<s1ap::RerouteNasRequest>, Event::reroute},
    {type<ngap::PathSwitchRequest>, type<s1ap::PathSwitchRequest>, Event::path_switch_request},
    {type<ngap::PathSwitchRequestAcknowledge>, type<s1ap::PathSwitchRequestAcknowledge>,
     Event::path_switch_acknowledge},
    {type<ngap::PathSwitchRequestFailure>, type<s1ap::PathSwitchRequestFailure>,
     Event::path_switch_failure},
};

// Who starts a procedure, by the name of its first message in either protocol (TS 38.413 §9.2).
// The core starts those that are not listed.
constexpr std::string_view started_by_either[] = {"NgReset", "Reset", "ErrorIndication",
                                                  "PrivateMessage"};
constexpr std::string_view radio_prefixes[] = {"Uplink",    "Enb",       "Ran",      "Distribution",
                                               "InitialUe", "NgRemoval", "S1Removal"};
constexpr std::string_view started_by_radio[] = {"AiotSessionReleaseRequest",
                                                 "BroadcastSessionReleaseRequired",
                                                 "BroadcastSessionTransportRequest",
                                                 "CellTrafficTrace",
                                                 "ERabModificationIndication",
                                                 "ERabReleaseIndication",
                                                 "HandoverCancel",
                                                 "HandoverNotify",
                                                 "HandoverRequired",
                                                 "InventoryReport",
                                                 "LocationReport",
                                                 "LocationReportingFailureIndication",
                                                 "MtCommunicationHandlingRequest",
                                                 "NasDeliveryIndication",
                                                 "NasNonDeliveryIndication",
                                                 "NgSetupRequest",
                                                 "PathSwitchRequest",
                                                 "PduSessionResourceModifyIndication",
                                                 "PduSessionResourceNotify",
                                                 "PwsFailureIndication",
                                                 "PwsRestartIndication",
                                                 "RetrieveUeInformation",
                                                 "RrcInactiveTransitionReport",
                                                 "S1SetupRequest",
                                                 "SecondaryRatDataUsageReport",
                                                 "TimingSynchronisationStatusReport",
                                                 "TraceFailureIndication",
                                                 "UeCapabilityInfoIndication",
                                                 "UeContextModificationIndication",
                                                 "UeContextReleaseRequest",
                                                 "UeContextResumeRequest",
                                                 "UeContextSuspendRequest",
                                                 "UeRadioCapabilityIdMappingRequest",
                                                 "UeRadioCapabilityInfoIndication"};

bool is_started_by_radio(std::string_view name) {
  const auto starts = [&](std::string_view prefix) { return name.starts_with(prefix); };
  // The AMF asks for RAN paging.
  return std::ranges::count(started_by_radio, name) != 0 ||
         (std::ranges::any_of(radio_prefixes, starts) && name != "RanPagingRequest");
}

RadioMessage kind_of(const reflect::Type& message) {
  using n1n2::detail::aper::message_kinds;
  RadioMessage kind;
  if (message.id == reflect::Field::no_id) return kind;
  for (const EventRow& row : events) {
    if (row.ngap == &message || row.s1ap == &message) kind.event = row.event;
  }
  kind.part = RadioMessage::Part{static_cast<std::uint8_t>(message.id % message_kinds)};
  const reflect::Type* first = nullptr;
  bool has_answer = false;
  for (const reflect::Type* other : message.family->members) {
    if (other->id / message_kinds != message.id / message_kinds) continue;
    if (other->id % message_kinds == 0) {
      first = other;
    } else {
      has_answer = true;
    }
  }
  if (has_answer) kind.request = first;
  if (first != nullptr &&
      std::ranges::count(started_by_either, std::string_view(first->name)) == 0) {
    kind.direction = is_started_by_radio(first->name) == (first == &message) ? Direction::uplink
                                                                             : Direction::downlink;
  }
  return kind;
}

Tag list_tag(std::string_view name) {
  const auto has = [&](std::string_view part) { return name.find(part) != name.npos; };
  if (has("failed")) return Tag::failed_list;
  // The list of a Handover Command names what the target has not admitted.
  if (has("_ho_cmd")) return Tag::other_list;
  return has("release") ? Tag::released_list : Tag::other_list;
}

struct Named {
  std::string_view name;
  Tag tag;
};

constexpr Named members_of_messages[] = {
    {"ran_ue_ngap_id", Tag::radio_id},
    {"enb_ue_s1ap_id", Tag::radio_id},
    {"amf_ue_ngap_id", Tag::core_id},
    {"mme_ue_s1ap_id", Tag::core_id},
    {"source_amf_ue_ngap_id", Tag::source_core_id},
    {"source_mme_ue_s1ap_id", Tag::source_core_id},
    {"new_amf_ue_ngap_id", Tag::new_core_id},
    {"five_g_s_tmsi", Tag::s_tmsi},
    {"s_tmsi", Tag::s_tmsi},
    {"imsi", Tag::imsi},
    {"cn_domain", Tag::domain},
    {"nasc", Tag::security_container},
    {"cause", Tag::cause},
    {"global_ran_node_id", Tag::node_id},
    {"global_enb_id", Tag::node_id},
    {"ran_node_name", Tag::node_name},
    {"enb_name", Tag::node_name},
    {"amf_name", Tag::node_name},
    {"mme_name", Tag::node_name},
    {"source_to_target_transparent_container", Tag::handover_container},
};

constexpr Named members_at_any_depth[] = {
    {"nas_pdu", Tag::nas},
    {"pdu_session_nas_pdu", Tag::nas},
    {"part_of_ng_interface", Tag::reset_list},
    {"part_of_s1_interface", Tag::reset_list},
    {"pdu_session_id", Tag::session_id},
    {"cause", Tag::session_cause},
    {"ul_ngu_up_tnl_information", Tag::core_tunnel},
    {"dl_ngu_up_tnl_information", Tag::radio_tunnel},
    {"dl_qos_flow_per_tnl_information", Tag::radio_tunnel},
};

constexpr Named members_in_s1ap[] = {{"security_key", Tag::enb_key},
                                     {"next_hop_parameter", Tag::enb_key},
                                     {"e_rab_id", Tag::session_id},
                                     {"transport_layer_address", Tag::address},
                                     {"gtp_teid", Tag::teid}};

Tag tag_in(std::span<const Named> table, std::string_view name) {
  const auto found = std::ranges::find(table, name, &Named::name);
  return found != table.end() ? found->tag : Tag::none;
}

Tag choose(const reflect::Type& owner, const reflect::Field& field) {
  const std::string_view name = field.name;
  const bool is_message = owner.family != nullptr;
  if (is_message && field.type->kind == reflect::Kind::list &&
      (name.starts_with("pdu_session_resource") || name.starts_with("e_rab"))) {
    return list_tag(name);
  }
  if (is_any<ngap::UserLocationInformation>(owner) && !name.ends_with("_nr") &&
      !name.ends_with("_eutra"))
    return Tag::non_3gpp;
  const bool names_ue = is_any<ngap::UeNgapIds, ngap::UeNgapIdPair, ngap::UePagingIdentity,
                               s1ap::UeS1apIds, s1ap::UeS1apIdPair, s1ap::UePagingId>(owner);
  Tag tag = is_message || names_ue ? tag_in(members_of_messages, name) : Tag::none;
  if (tag == Tag::none) tag = tag_in(members_at_any_depth, name);
  if (tag == Tag::none && owner.protocol == &s1ap::protocol) tag = tag_in(members_in_s1ap, name);
  return tag;
}

/// TBCD, with a filler after an odd number of digits.
Supi read_imsi(ByteSpan octets) {
  std::string digits;
  for (const std::uint8_t octet : octets) {
    for (const int digit : {octet & 0x0f, octet >> 4}) {
      if (digit != 0x0f) digits += static_cast<char>('0' + digit);
    }
  }
  const Result<Supi> supi = Supi::parse(digits);
  return supi ? *supi : Supi();
}

Key ngap_tunnel(Ref member) {
  const auto* per_flow = as<ngap::QosFlowPerTnlInformation>(member);
  const auto* end = per_flow != nullptr ? &per_flow->up_transport_layer_information
                                        : as<ngap::UpTransportLayerInformation>(member);
  const ngap::GtpTunnel* tunnel = end != nullptr ? end->as_gtp_tunnel() : nullptr;
  if (tunnel == nullptr) return 0;
  const Result<TransportAddress> address =
      TransportAddress::from_bits(tunnel->transport_layer_address);
  return address ? tunnel_key(*address, tunnel->gtp_teid) : 0;
}

ConnectionIds ids_of_reset_item(Ref item) {
  const auto id = [&](std::string_view in_ngap, std::string_view in_s1ap) {
    const Ref member = member_of(item, item.type().protocol == &s1ap::protocol ? in_s1ap : in_ngap);
    return member ? Opt(member.number()) : Opt<std::uint64_t>();
  };
  return {id("ran_ue_ngap_id", "enb_ue_s1ap_id"), id("amf_ue_ngap_id", "mme_ue_s1ap_id")};
}

bool is_plmn(const reflect::Type& /*owner*/, const reflect::Field& field) {
  const reflect::Type& held =
      field.type->kind == reflect::Kind::list ? *field.type->element : *field.type;
  return held.notation == &n1n2::detail::plmn_notation;
}

}  // namespace

RadioReader::RadioReader() : selector_(choose), plmn_selector_(is_plmn) {}

const RadioFacts& RadioReader::read(AnyValue message) {
  const auto [kind, is_new] = kinds_.try_emplace(&message.type());
  if (is_new) kind->second = kind_of(message.type());
  // The lists keep their memory.
  facts_ = {.system = message.type().protocol == &s1ap::protocol ? System::eps : System::five_gs,
            .kind = kind->second,
            .nas = std::move(facts_.nas),
            .sessions = std::move(facts_.sessions)};
  facts_.nas.clear();
  facts_.sessions.clear();
  list_ = {};
  selector_.each(reflect::ref(message), [this](Tag tag, Ref member) { take(tag, member); });
  return facts_;
}

void RadioReader::take(Tag tag, Ref member) {
  switch (tag) {
    case Tag::radio_id: facts_.ids.radio = member.number(); return;
    case Tag::core_id: facts_.ids.core = member.number(); return;
    case Tag::source_core_id: facts_.source_core_id = member.number(); return;
    case Tag::new_core_id: facts_.new_core_id = member.number(); return;
    case Tag::nas: return facts_.nas.push_back(member);
    case Tag::imsi: facts_.paged_imsi = read_imsi(member.octets()); return;
    case Tag::domain:
      facts_.is_circuit_switched = member.number() == static_cast<unsigned>(s1ap::CnDomain::cs);
      return;
    case Tag::non_3gpp: facts_.is_non_3gpp = true; return;
    case Tag::cause: facts_.cause = member; return;
    case Tag::node_id: facts_.node_id = member; return;
    case Tag::node_name: facts_.node_name = member.text(); return;
    case Tag::handover_container: facts_.handover_container = member.octets(); return;
    case Tag::security_container: facts_.security_container = member.octets(); return;
    case Tag::enb_key:
      static_assert(
          std::is_same_v<decltype(s1ap::SecurityContext::next_hop_parameter), security::Key256>);
      facts_.enb_key = static_cast<const security::Key256*>(member.address());
      return;
    case Tag::other_list: list_ = SessionItem::List::other; return;
    case Tag::failed_list: list_ = SessionItem::List::failed; return;
    case Tag::released_list: list_ = SessionItem::List::released; return;
    case Tag::session_id:
      return facts_.sessions.push_back({static_cast<std::uint8_t>(member.number()), list_});
    case Tag::reset_list:
      for (std::size_t i = 0; i < member.size(); ++i)
        facts_.resets.push_back(ids_of_reset_item(member[i]));
      return;
    case Tag::s_tmsi:
      if (const auto* eps = as<s1ap::STmsi>(member)) {
        facts_.s_tmsi = Temporary{System::eps, eps->mmec, eps->m_tmsi};
      } else if (const auto* id = as<ngap::FiveGSTmsi>(member)) {
        facts_.s_tmsi = Temporary::of_5gs(id->amf_set_id, id->amf_pointer, id->five_g_tmsi);
      }
      return;
    default:
      if (!facts_.sessions.empty()) take_for_session(tag, member);
  }
}

/// An item's ID comes before all else in it. Of several tunnels, the first is the session's own.
void RadioReader::take_for_session(Tag tag, Ref member) {
  SessionItem& item = facts_.sessions.back();
  if (tag == Tag::session_cause && !item.cause) item.cause = member;
  if (item.tunnel != 0) return;
  const bool is_uplink = facts_.kind.direction == Opt(Direction::uplink);
  if (tag == (is_uplink ? Tag::radio_tunnel : Tag::core_tunnel)) {
    item.tunnel = ngap_tunnel(member);
  } else if (tag == Tag::address) {
    const Result<TransportAddress> address = TransportAddress::from_bits(member.bits());
    address_ = address ? *address : TransportAddress();
  } else if (tag == Tag::teid) {
    item.tunnel = tunnel_key(address_, static_cast<std::uint32_t>(member.number()));
  }
}

std::vector<Plmn> RadioReader::plmns_in(AnyValue message) {
  std::vector<Plmn> plmns;
  const auto add = [&](Ref plmn) { plmns.push_back(*static_cast<const Plmn*>(plmn.address())); };
  plmn_selector_.each(reflect::ref(message), [&](bool, Ref member) {
    if (member.kind() != reflect::Kind::list) return add(member);
    for (std::size_t i = 0; i < member.size(); ++i) add(member[i]);
  });
  return plmns;
}

}  // namespace n1n2::analysis::detail
