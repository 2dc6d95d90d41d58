// A GUTI or an S-TMSI of either system.
#pragma once

#include <cstdint>

#include <n1n2/core/identity.h>
#include <n1n2/core/opt.h>
#include <n1n2/security/types.h>

namespace n1n2::analysis::detail {

struct Temporary {
  security::System system{};
  /// The AMF's set and pointer, or the MME's code.
  std::uint16_t node{};
  std::uint32_t tmsi{};
  /// The whole of it, where that is given; that of EPS in its mapped form (TS 23.003 §2.10.2.2).
  Opt<Guti> guti{};

  static Temporary of_5gs(std::uint64_t set, std::uint64_t pointer, std::uint32_t tmsi) {
    return {security::System::five_gs, static_cast<std::uint16_t>(set << 6 | pointer), tmsi};
  }
  static Temporary of(security::System system, const Guti& guti) {
    Temporary identity = of_5gs(guti.guami.amf_set_id, guti.guami.amf_pointer, guti.tmsi);
    if (system == security::System::eps) identity.node &= 0xff;
    return {system, identity.node, guti.tmsi, guti};
  }
};

}  // namespace n1n2::analysis::detail
