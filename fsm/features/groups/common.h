// What the roles' parts have in common.
#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

#include <n1n2/groups.h>
#include <n1n2/groups/detail/contexts.h>
#include <n1n2/private_ie.h>

namespace n1n2::groups::detail {

/// In every token of a feature.
inline constexpr fsm::Token feature_bit = fsm::Token{1} << 63;

inline constexpr services::Problem bad_request = {.status = 400};
inline constexpr services::Problem not_found = {.status = 404,
                                                .cause = services::ProblemCause::context_not_found};

/// NGAP's, in bits a second.
inline constexpr std::uint64_t max_bit_rate = 4'000'000'000'000;

inline bool is_usable(const SharedState& shared) {
  return shared.shared_id != 0 && shared.mode <= TunnelMode::dedicated &&
         std::max(shared.group_ambr.uplink, shared.group_ambr.downlink) <= max_bit_rate;
}

inline bool is_within_ngap(const Opt<services::Ambr>& ambr) {
  return !ambr || std::max(ambr->uplink, ambr->downlink) <= max_bit_rate;
}

inline bool is_rate(const Opt<services::Ambr>& ambr) {
  return !ambr || (std::min(ambr->uplink, ambr->downlink) != 0 && is_within_ngap(ambr));
}

inline bool is_usable(const MobilityPolicy& mobility) {
  return static_cast<bool>(fsm::check_bounds(reflect::ref(mobility)));
}

inline bool is_passing(const services::Problem& problem) { return problem.status >= 500; }

inline bool includes(const Peers& peers, std::uint32_t peer) {
  return peers.all || std::ranges::count(peers.some, peer) != 0;
}

inline Error invalid(const char* member, const char* reason) {
  return Error(ErrorCode::invalid_argument, reason).inside(member);
}

Status check(const Carriers& carriers);
Status check(const Repeat& repeat);
/// Whether NGAP's PrintableString can carry it.
bool is_application_id(const ApplicationId& id);

inline Error whole_only() {
  return Error(ErrorCode::unsupported,
               "what is kept of groups is saved only with the whole machine");
}

template <class T>
const T* request_in(const fsm::Input& input) {
  const auto* call = input.as<fsm::CallReceived>();
  return call != nullptr ? call->request.as<T>() : nullptr;
}

/// Frees and removes each element for which `test` holds. False if there is none.
template <class T, class Test>
bool erase_where(Pool& pool, Pooled<T>& list, const Test& test) {
  const std::size_t before = list.size;
  for (std::size_t i = before; i-- > 0;) {
    if (!test(pool.get(list)[i])) continue;
    if constexpr (std::is_class_v<T>) reflect::release(pool.get(list)[i], pool);
    pool.erase(list, i);
  }
  return list.size != before;
}

/// Keeps a list in rising order, so that equal sets are equal states.
template <class T>
void insert_once(Pool& pool, Pooled<T>& list, T value) {
  if (std::ranges::binary_search(pool.get(list), value)) return;
  pool.push_back(list, value);
  const std::span<T> all = pool.get(list);
  std::rotate(std::upper_bound(all.begin(), all.end() - 1, value), all.end() - 1, all.end());
}

/// Null if there is none.
template <class Range, class Test>
auto* find_where(Range&& range, const Test& test) {
  const auto found = std::ranges::find_if(range, test);
  return found != std::ranges::end(range) ? &*found : nullptr;
}

/// For a hook: the message with a private IE, or as it was if that cannot be added.
template <Record Message, class T>
AnyValue with_ie(const Message& message, const PrivateIeKey<T>& key,
                 const std::type_identity_t<T>& value, Arena& arena) {
  auto* copy = arena.make<Message>();
  if (copy == nullptr) return fsm::trigger(message);
  *copy = message;
  return set(*copy, key, value, arena) ? fsm::trigger(*copy) : fsm::trigger(message);
}

/// Null also if it is malformed, as befits an IE whose criticality is ignore.
template <Record Message, class T>
const T* ie_of(const Message& message, const PrivateIeKey<T>& key, Arena& arena) {
  const Result<const T*> value = get(message, key, arena);
  return value ? *value : nullptr;
}

}  // namespace n1n2::groups::detail
