// The NGAP transfers that the SMF reads and writes. Encoded ones are in the step's arena.
#pragma once

#include "core.h"

namespace n1n2::smf::detail {

Bytes encode_setup_request(const SessionStep& scope);
/// Tells the gNB these parts of `wanted`.
Bytes encode_modify_request(const SessionStep& scope, const Qos& wanted, const QosParts& parts);
/// A Modify Request Transfer with the first UPF's tunnel, for a session that has a gNB's.
Bytes encode_uplink_switch(const SessionStep& scope);
Bytes encode_resource_release(const SessionStep& scope);
/// The HandoverCommandTransfer for a valid HandoverRequestAcknowledgeTransfer.
Bytes encode_handover_command(const SessionStep& scope, Bytes acknowledge, bool direct_forwarding);
/// The transfer that goes with the answer to an update. Empty if there is none.
Bytes encode_transfer(const SessionStep& scope, const Answer& answer);

/// Whether a gNB sends such a transfer.
bool is_from_gnb(N2SmInfoType type);
GnbReport read_transfer(const SessionStep& scope, N2SmInfoType type, Bytes transfer);

}  // namespace n1n2::smf::detail
