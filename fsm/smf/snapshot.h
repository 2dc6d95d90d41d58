// What restoring an SMF needs from its other files.
#pragma once

#include "core.h"

namespace n1n2::smf::detail {

/// TS 24.007 §11.2.3.1b.
inline constexpr std::uint8_t max_pdu_session_id = 15;
/// Of one session.
inline constexpr std::size_t max_addresses = 16;

/// What holds between the records whenever no step runs. The procedures rely on it unchecked.
Status check_consistency(const Core& core);

/// In smf.cpp: copies a session in, and enters it in the indexes. Its user plane must be there.
Status load_session(Core& core, reflect::Ref record);

}  // namespace n1n2::smf::detail
