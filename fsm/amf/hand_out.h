// For a feature that gives away, or takes, several UEs at once.
#pragma once

#include "step.h"

namespace n1n2::amf::detail {

/// Whether its record has all that there is to know of it.
inline bool can_export(const Ue& ue, const Pool& pool) {
  return ue.registered && ue.security.full && !is_busy(ue, pool);
}
/// Once the host has its record. The connection goes too, without a word to the gNB.
void forget_exported(UeStep& s);
/// In ue_record.cpp: why the record cannot become a context here, or null.
const char* objection_to(const Node& amf, const UeRecord& ue);

}  // namespace n1n2::amf::detail
