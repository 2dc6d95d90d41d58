// The conversions of <n1n2/nas_common/network_name.h>, under the name of 5GS NAS.
//
//   command.full_name_for_network = *to_network_name("Example", arena);
#pragma once

#include <n1n2/nas5gs/messages.h>
#include <n1n2/nas_common/network_name.h>

namespace n1n2::nas5gs {

using nas_common::to_network_name;
using nas_common::to_utf8;

}  // namespace n1n2::nas5gs
