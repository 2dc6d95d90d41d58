#include <cstdint>

#include <n1n2/naseps/conversions.h>

#include "../nas_common/tai_lists.h"

namespace n1n2::naseps {
namespace {

constexpr std::uint32_t max_tac = 0xffff;

Result<Supi> supi_of(const Imsi* imsi) {
  if (imsi == nullptr) return Error(ErrorCode::invalid_argument, "this is not an IMSI");
  return to_supi(*imsi);
}

}  // namespace

Result<Supi> to_supi(const EpsMobileIdentity& identity) { return supi_of(identity.as_imsi()); }
Result<Supi> to_supi(const MobileIdentity& identity) { return supi_of(identity.as_imsi()); }

SmallList<Tai, max_tais> to_tais(TaiList list) {
  return nas_common::detail::to_tais(list, max_tac);
}

Result<TaiList> to_tai_list(std::span<const Tai> tais, Arena& arena) {
  return nas_common::detail::to_tai_list<PartialTaiList, EpsTai>(tais, max_tac, arena);
}

}  // namespace n1n2::naseps
