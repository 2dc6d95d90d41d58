// What a NAS message's findings mean to its receiver (TS 24.501 clause 7). Nothing here borrows.
//
//   if (nas5gs::has_invalid_mandatory_information(pdu.findings())) send_status(96);
#pragma once

#include <algorithm>

#include <n1n2/core.h>

namespace n1n2::nas5gs {

/// A mandatory IE is missing, or an unknown one must be comprehended (§7.5.1).
inline bool has_invalid_mandatory_information(List<Finding> findings) {
  return std::ranges::any_of(findings, [](const Finding& finding) {
    return finding.code == FindingCode::missing_ie ||
           (finding.code == FindingCode::unknown_ie && finding.criticality == Criticality::reject);
  });
}

}  // namespace n1n2::nas5gs
