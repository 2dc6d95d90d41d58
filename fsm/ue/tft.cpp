// A bearer's traffic flow template: how it is checked, changed and kept. The cases that comments
// name are those of TS 24.301 §6.4.3.4, and an activation has the same (§6.4.2.4).
#include <algorithm>
#include <vector>

#include "eps.h"
#include "packet_filter.h"

namespace n1n2::ue::detail {
namespace {

using naseps::EsmCause;
using naseps::TftOperation;
using Filter = naseps::TftPacketFilter;

/// What one TFT IE can hold.
constexpr std::size_t max_filters = 15;
constexpr std::size_t max_encoded_octets = 4096;

// Cases a 4 and b 1, 2, and case d 1 within the request.
Opt<EsmCause> fault_in_operation(const naseps::Tft& tft, const BearerContext& bearer,
                                 bool activating) {
  using enum TftOperation;
  if ((activating && tft.operation != create) ||
      (tft.operation == delete_tft && !bearer.is_default))
    return EsmCause::semantic_error_in_the_tft_operation;
  const bool has_filters = !tft.packet_filters.empty() || !tft.deleted_filter_ids.empty();
  const bool takes_none = is_one_of(tft.operation, {ignore, delete_tft, no_operation});
  if (tft.operation > no_operation || has_filters == takes_none)
    return EsmCause::syntactical_error_in_the_tft_operation;
  for (const Filter& filter : tft.packet_filters) {
    if (std::ranges::count(tft.packet_filters, filter.id, &Filter::id) > 1)
      return EsmCause::syntactical_errors_in_packet_filters;
    if (matches_nothing(filter)) return EsmCause::semantic_errors_in_packet_filters;
  }
  return {};
}

// A filter that is added replaces one with its ID, and one that is replaced or deleted need not be
// there (cases a 1, a 2, b 3, b 4 and d 1).
std::vector<Filter> result_of(const naseps::Tft& tft, List<Filter> old) {
  std::vector<Filter> filters(tft.packet_filters.begin(), tft.packet_filters.end());
  if (tft.operation != TftOperation::create && tft.operation != TftOperation::delete_tft) {
    for (const Filter& filter : old) {
      if (std::ranges::count(tft.packet_filters, filter.id, &Filter::id) == 0 &&
          std::ranges::count(tft.deleted_filter_ids, filter.id) == 0) {
        filters.push_back(filter);
      }
    }
  }
  std::ranges::sort(filters, {}, &Filter::id);
  return filters;
}

// Case d 2. The UE cannot ask for the older filter's deletion, so it refuses the newer.
bool repeats_a_precedence(UeStep& scope, const BearerContext& bearer,
                          const std::vector<Filter>& filters) {
  std::vector<Filter> all = filters;
  for (const BearerContext& other : scope.device.eps_bearers()) {
    if (other.session != bearer.session || other.id == bearer.id) continue;
    const List<Filter> theirs = stored_filters(scope.device.pool, other, scope.step.arena);
    all.insert(all.end(), theirs.begin(), theirs.end());
  }
  std::ranges::sort(all, {}, &Filter::precedence);
  return std::ranges::adjacent_find(all, {}, &Filter::precedence) != all.end();
}

// Cases a 3, c 2 and d 2.
Opt<EsmCause> fault_in_result(UeStep& scope, const BearerContext& bearer,
                              const std::vector<Filter>& filters) {
  const auto is_downlink = [](const Filter& filter) {
    return filter.direction == naseps::PacketFilterDirection::downlink;
  };
  if (filters.size() > max_filters) return EsmCause::insufficient_resources;
  if (!bearer.is_default && filters.empty()) return EsmCause::semantic_error_in_the_tft_operation;
  if (!bearer.is_default && std::ranges::all_of(filters, is_downlink))
    return EsmCause::semantic_errors_in_packet_filters;
  if (repeats_a_precedence(scope, bearer, filters))
    return EsmCause::syntactical_errors_in_packet_filters;
  return {};
}

}  // namespace

TftVerdict apply_tft(UeStep& scope, const BearerContext& bearer, const Encoded<naseps::Tft>& tft,
                     bool activating) {
  Arena& arena = scope.step.arena;
  const auto decoded = decode(tft, arena);
  if (!decoded) return {EsmCause::syntactical_error_in_the_tft_operation};
  if (const Opt<EsmCause> fault = fault_in_operation(*decoded, bearer, activating)) return {fault};
  const std::vector<Filter> filters =
      result_of(*decoded, stored_filters(scope.device.pool, bearer, arena));
  if (const Opt<EsmCause> fault = fault_in_result(scope, bearer, filters)) return {fault};
  if (filters.empty()) return {};
  const Result<Bytes> whole =
      encode(naseps::Tft{.operation = TftOperation::create, .packet_filters = filters},
             scope.step.scratch(max_encoded_octets));
  if (!whole) return {EsmCause::insufficient_resources};
  return {.tft = *whole};
}

List<nas_common::TftPacketFilter> stored_filters(const Pool& pool, const BearerContext& bearer,
                                                 Arena& arena) {
  return decode_stored<naseps::Tft>(pool, bearer.tft, arena).packet_filters;
}

}  // namespace n1n2::ue::detail
