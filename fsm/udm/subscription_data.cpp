// Nudm_SDM_Get (TS 29.503 §5.2.2.2). It changes no state.
#include <algorithm>

#include "database.h"

namespace n1n2::udm::detail {
namespace {

using services::ProblemCause;

constexpr Snssai default_slices[] = {{.sst = 1}};

List<Snssai> slices_of(const Subscriber& subscriber) {
  return subscriber.slices.empty() ? List<Snssai>(default_slices) : List<Snssai>(subscriber.slices);
}

services::Ambr session_ambr_of(const Subscriber& subscriber) {
  return {.uplink = subscriber.uplink_session_ambr.value_or(subscriber.session_ambr),
          .downlink = subscriber.session_ambr};
}

template <class Range, class Value>
bool contains(const Range& range, const Value& value) {
  return std::ranges::find(range, value) != range.end();
}

}  // namespace

s6a::SubscriptionData eps_data_of(const Subscriber& subscriber) {
  return {.ue_ambr = {subscriber.ue_ambr, subscriber.ue_ambr},
          .apns = subscriber.dnns,
          .apn_ambr = session_ambr_of(subscriber),
          .qci = subscriber.five_qi,
          .arp_priority_level = subscriber.arp_priority_level};
}

void get_data(const Database& database, const Call& call,
              const services::GetAccessAndMobilityData& request) {
  const SubscriberContext* context = database.find(request.supi);
  if (context == nullptr) return call.refuse(not_found, ProblemCause::user_not_found);
  const Subscriber& subscriber = context->subscriber;
  const List<Snssai> slices = slices_of(subscriber);
  call.answer(services::AccessAndMobilityData{
      .subscribed_ue_ambr = {subscriber.ue_ambr, subscriber.ue_ambr},
      .default_single_nssais = slices.first(1),
      .single_nssais = slices.from(1),
      .default_dnn = subscriber.dnns.empty() ? Opt<Dnn>() : subscriber.dnns[0]});
}

void get_data(const Database& database, const Call& call,
              const services::GetSessionManagementData& request) {
  const SubscriberContext* context = database.find(request.supi);
  if (context == nullptr) return call.refuse(not_found, ProblemCause::user_not_found);
  const Subscriber& subscriber = context->subscriber;
  if (!contains(slices_of(subscriber), request.s_nssai) ||
      (!subscriber.dnns.empty() && !contains(subscriber.dnns, request.dnn))) {
    return call.refuse(forbidden, ProblemCause::dnn_denied);
  }
  call.answer(services::SessionManagementData{.session_ambr = session_ambr_of(subscriber),
                                              .five_qi = subscriber.five_qi,
                                              .arp_priority_level = subscriber.arp_priority_level});
}

}  // namespace n1n2::udm::detail
