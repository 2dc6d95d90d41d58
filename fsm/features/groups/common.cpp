#include "common.h"

#include <string_view>

#include <n1n2/groups/nas.h>
#include <n1n2/groups/ngap.h>

namespace n1n2::groups::detail {
namespace {

template <class T>
bool is_free(const PrivateIeKey<T>& key, std::uint32_t id) {
  return std::ranges::all_of(
      key.carriers, [&](const reflect::Type* message) { return key.with_id(id).suits(*message); });
}

}  // namespace

Status check(const Carriers& carriers) {
  // TS 24.007 §11.2.4 gives any other IEI another format, or makes it comprehension required.
  if (carriers.nas_iei < 0x10 || carriers.nas_iei > 0x6f)
    return invalid("carriers", "nas_iei is 0x10 to 0x6f");
  if (!is_free(group_nas::membership, carriers.nas_iei))
    return invalid("carriers", "nas_iei is that of a standard IE in one of its messages");
  const std::uint16_t ie = carriers.ngap_ie;
  if (!is_free(group_ngap::hint, ie) || !is_free(group_ngap::binding, ie) ||
      !is_free(group_ngap::binding_answer, ie))
    return invalid("carriers", "ngap_ie is that of a standard IE in one of its messages");
  // TS 29.281 §6.1.
  constexpr std::uint8_t standard_types[] = {0, 1, 2, 26, 31, 253, 254, 255};
  if (std::ranges::count(standard_types, carriers.gtpu_type) != 0)
    return invalid("carriers", "gtpu_type is that of a standard message");
  const std::uint16_t ids[] = {carriers.modify_request, carriers.modify_response,
                               carriers.switch_request, carriers.switch_response};
  const auto is_repeated = [&](std::uint16_t id) { return std::ranges::count(ids, id) > 1; };
  if (std::ranges::any_of(ids, is_repeated))
    return invalid("carriers", "each Private Message needs an ID of its own");
  return {};
}

Status check(const Repeat& repeat) {
  if (repeat.timeout > fsm::Duration::zero() && repeat.retries != UINT8_MAX) return {};
  return invalid("repeat", "it needs a timeout, and at most 254 retries");
}

bool is_application_id(const ApplicationId& id) {
  return std::ranges::all_of(id, [](char c) {
    return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || (c >= '0' && c <= '9') ||
           std::string_view("+-./:=").find(c) != std::string_view::npos;
  });
}

}  // namespace n1n2::groups::detail
