// The part of a testbed that is EPS.
#pragma once

#include <cassert>

#include <n1n2/sim/testbed.h>

namespace n1n2::sim::detail {

template <class List, class Element>
void append(List& list, const Element& element) {
  [[maybe_unused]] const bool fits = list.push_back(element);
  assert(fits);
}

inline bool is_in_eps(const ue::Summary& phone) {
  return phone.cell && phone.cell->system == security::System::eps;
}

/// Configures and links the eNBs, MMEs and S-GWs, and N26. The first `smfs` P-GWs are SMFs too.
void join_eps(Testbed& bed, const Plmn& plmn, std::size_t smfs,
              security::CipheringAlgorithm cipher);
/// Has each packet that a UPF forwards to an S-GW arrive there, and the HSS's vectors noted.
void watch_eps(const Testbed& bed, Network& network);
/// The subject of the story that has a letter for each.
inline std::string vectors_of(const Supi& supi) { return "vectors of " + to_string(supi); }

/// By the UE's session IDs, those whose default bearer has a tunnel to the UE's eNB.
SessionSet active_connections(const View& view, const Testbed& bed, std::size_t ue);

}  // namespace n1n2::sim::detail
