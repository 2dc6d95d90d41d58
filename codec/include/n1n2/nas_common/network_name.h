// A network's name, between UTF-8 and the two codings of TS 24.008 §10.5.3.5a.
//
// A NetworkName borrows its text from the arena that it was made in.
//
//   command.full_name_for_network = *to_network_name("Example", arena);
#pragma once

#include <string>
#include <string_view>

#include <n1n2/core.h>
#include <n1n2/nas_common/types.h>

namespace n1n2::nas_common {

/// Fails for a reserved coding, or text that is not valid in its coding.
Result<std::string> to_utf8(const NetworkName& name);

/// In the GSM default alphabet if that has every letter, and otherwise in UCS2.
Result<NetworkName> to_network_name(std::string_view utf8, Arena& arena);

}  // namespace n1n2::nas_common
