// What an AMF says of itself or asks of the whole cell, and the choice of an AMF that follows.
#include <algorithm>
#include <tuple>

#include "extension.h"

namespace n1n2::gnb::detail {
namespace {

using enum LinkState;

void page(LinkStep& scope, const ngap::Paging& paging);
void update(LinkStep& scope, const ngap::AmfConfigurationUpdate& message);
void withdraw(LinkStep& scope, const ngap::AmfStatusIndication& indication);
void start_overload(LinkStep& scope, const ngap::OverloadStart& start);
void stop_overload(LinkStep& scope, const ngap::OverloadStop& stop);

// An AMF may announce an overload behind an NG Setup Response that has been lost.
constexpr fsm::Row rows[] = {
    fsm::row<page>({ready}),
    fsm::row<update>({ready}),
    fsm::row<withdraw>({ready}),
    fsm::row<start_overload>({setting_up, ready}),
    fsm::row<stop_overload>({setting_up, ready}),
};

void page(LinkStep& scope, const ngap::Paging& paging) {
  const ngap::FiveGSTmsi* identity = paging.ue_paging_identity.as_five_g_s_tmsi();
  const auto is_ours = [&](const ngap::TaiListForPagingItem& item) {
    return ngap::from_wire(item.tai) == scope.node.served.tai;
  };
  if (identity == nullptr || std::ranges::none_of(paging.tai_list_for_paging, is_ours)) return;
  scope.step.transmit(whole_cell, radio::CorePaging{identity->amf_set_id, identity->amf_pointer,
                                                    identity->five_g_tmsi});
}

void report(LinkStep& scope) {
  const LinkContext& link = scope.link;
  AmfChanged event = {.link = link.id,
                      .relative_capacity = link.relative_capacity,
                      .overloaded = link.overload.has_value()};
  for (const ServedGuami& served : scope.node.pool.get(link.guamis)) {
    if (!served.unavailable) event.guamis.append(scope.step.arena, served.guami);
  }
  scope.step.emit(event);
}

void update(LinkStep& scope, const ngap::AmfConfigurationUpdate& message) {
  if (message.amf_name) set_amf_name(scope.link, *message.amf_name);
  if (message.served_guami_list) set_guamis(scope, *message.served_guami_list);
  if (message.relative_amf_capacity) scope.link.relative_capacity = *message.relative_amf_capacity;
  ngap::AmfConfigurationUpdateAcknowledge answer = {.criticality_diagnostics = scope.diagnostics};
  // An AMF has one association here, and it is the host that opens it.
  for (const auto& wanted : message.amf_tnl_association_to_add_list.value_or({})) {
    append(answer.amf_tnl_association_failed_to_setup_list,
           {wanted.amf_tnl_association_address,
            ngap::Cause::transport(ngap::CauseTransport::transport_resource_unavailable)},
           scope.step.arena);
  }
  scope.send(answer);
  report(scope);
}

void set_name(decltype(LinkContext::amf_name)& name, Text text) {
  if (!name.assign(text.view())) name.clear();
}

void withdraw(LinkStep& scope, const ngap::AmfStatusIndication& indication) {
  for (const ngap::UnavailableGuamiItem& item : indication.unavailable_guami_list) {
    for (ServedGuami& served : scope.node.pool.get(scope.link.guamis)) {
      if (served.guami != ngap::from_wire(item.guami)) continue;
      served.unavailable = true;
      if (item.backup_amf_name) set_name(served.backup, *item.backup_amf_name);
    }
  }
  report(scope);
}

Barring barring_of(const ngap::OverloadStart& start) {
  const ngap::OverloadAction* action =
      start.amf_overload_response ? start.amf_overload_response->as_overload_action() : nullptr;
  if (action == nullptr) {
    return start.amf_traffic_load_reduction_indication ? Barring::data_and_signalling
                                                       : Barring::nothing;
  }
  return barring_for<Barring>(*action);
}

void start_overload(LinkStep& scope, const ngap::OverloadStart& start) {
  scope.link.overload = Overload{
      barring_of(start), start.amf_traffic_load_reduction_indication.value_or(everything_percent)};
  report(scope);
}

void stop_overload(LinkStep& scope, const ngap::OverloadStop& /*stop*/) {
  scope.link.overload.reset();
  report(scope);
}

/// How well an AMF suits a UE (TS 23.501 §6.3.5, §5.21.2.2).
enum class Affinity : std::uint8_t { unavailable, stranger, same_set, backup, own };

/// The name of the AMF that stands in for an unavailable GUAMI, or none.
std::string_view backup_for(const Node& node, const Guami& guami) {
  for (const fsm::LinkId id : node.links.ids()) {
    for (const ServedGuami& served : node.pool.get(node.links.find(id)->guamis)) {
      if (served.unavailable && served.guami == guami)
        return {served.backup.data(), served.backup.size()};
    }
  }
  return {};
}

Affinity affinity(const Node& node, const LinkContext& link, const Opt<Guami>& wanted) {
  Affinity best = Affinity::unavailable;
  if (!takes_connections(link)) return best;
  for (const ServedGuami& served : node.pool.get(link.guamis)) {
    if (served.unavailable) continue;
    const Guami& guami = served.guami;
    if (wanted == guami) return Affinity::own;
    const bool same_set = wanted && guami.plmn == wanted->plmn &&
                          guami.amf_region_id == wanted->amf_region_id &&
                          guami.amf_set_id == wanted->amf_set_id;
    best = std::max(best, same_set ? Affinity::same_set : Affinity::stranger);
  }
  if (best == Affinity::unavailable || !wanted || link.amf_name.empty()) return best;
  return std::ranges::equal(link.amf_name, backup_for(node, *wanted)) ? Affinity::backup : best;
}

}  // namespace

constexpr fsm::Procedure amf_status = fsm::procedure<LinkState>(
    "Paging and AMF status", "TS 38.413 §8.5.1, §8.7.3, §8.7.6 to §8.7.8", rows);

void set_amf_name(LinkContext& link, Text name) { set_name(link.amf_name, name); }

void set_guamis(LinkStep& scope, List<ngap::ServedGuamiItem> items) {
  Pool& pool = scope.node.pool;
  pool.free(scope.link.guamis);
  for (const ngap::ServedGuamiItem& item : items) {
    ServedGuami& served = pool.push_back(scope.link.guamis, {ngap::from_wire(item.guami)});
    if (item.backup_amf_name) set_name(served.backup, *item.backup_amf_name);
  }
}

// A UE whose own AMF bars it is not sent to another, which lacks its context (TS 23.501 §5.19.5.2).
const LinkContext* select_core(const fsm::Step& step, const Node& node, fsm::PeerId peer,
                               const radio::Setup& setup) {
  Opt<fsm::LinkId> preferred;
  fsm::any_feature<Extension>(step, [&](Extension& feature) {
    return (preferred = feature.prefer_link(peer)).has_value();
  });
  const Opt<Guami> wanted = setup.guti ? Opt<Guami>(setup.guti->guami) : Opt<Guami>();
  const LinkContext* best = nullptr;
  std::tuple<bool, bool, Affinity, bool, bool, int> best_rank;
  for (const fsm::LinkId id : node.links.ids()) {
    const LinkContext& link = *node.links.find(id);
    const Affinity fit = affinity(node, link, wanted);
    const decltype(best_rank) rank = {
        fit == Affinity::own, !bars(link, peer, setup), fit,
        preferred == id,      !link.overload,           link.relative_capacity};
    if (fit != Affinity::unavailable && (best == nullptr || rank > best_rank)) {
      best = &link;
      best_rank = rank;
    }
  }
  return best != nullptr && !bars(*best, peer, setup) ? best : nullptr;
}

// An AMF that is being taken out of service still has its UEs.
const LinkContext* amf_with(const Node& node, const Guami& guami) {
  for (const fsm::LinkId id : node.links.ids()) {
    const LinkContext* link = node.links.find(id);
    if (takes_connections(*link) &&
        std::ranges::count(node.pool.get(link->guamis), guami, &ServedGuami::guami) != 0) {
      return link;
    }
  }
  return nullptr;
}

}  // namespace n1n2::gnb::detail
