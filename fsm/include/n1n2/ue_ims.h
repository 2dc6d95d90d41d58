// Runs <n1n2/ims.h> on a UE, from its NAS messages and the advertisements on its bearers.
//
// The UE owns the feature, which copies its configuration. It then asks for a P-CSCF with each IMS
// session, takes SetConditions, ApplyPolicy and RegisterAnswered, and gives the events of `ims`.
// Only the thread that uses the UE may query it.
//
//   if (const Status attached = ue_ims::attach(phone, {}); !attached) return report(attached);
//   phone.handle(now, ue::EstablishSession{.id = 1, .dnn = ims, .type = ipv6}, outbox);
#pragma once

#include <n1n2/ims.h>
#include <n1n2/ue.h>

namespace n1n2::ue_ims {

/// Before the UE's first input. Fails if `ims::check` does, or if the UE has the feature already.
Status attach(ue::Ue& phone, const ims::Config& config);

/// Empty for a UE without the feature.
ims::Steering steering_of(const ue::Ue& phone);

}  // namespace n1n2::ue_ims
