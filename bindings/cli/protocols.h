// The protocols that the program has, and finding them and their types by what users type.
#pragma once

#include <span>
#include <string>
#include <string_view>

#include <n1n2/core/codec.h>

#include "command.h"

namespace n1n2::cli {

/// Those that have messages.
List<const reflect::Protocol*> protocols();

const Registry& registry();

/// Null for an empty name. Throws Unusable for one that is unknown.
const reflect::Protocol* find_protocol(std::string_view name);

/// Looks in every protocol if none is given. Throws Unusable unless there is exactly one.
const reflect::Type& find_type(const reflect::Protocol* protocol, std::string_view name);

/// How the tools decode: every container, and on past a missing IE.
DecodeOptions tool_decode_options();

Option protocol_option(std::string& target, std::string help, bool required = false);
Option plmn_order_option(bool& target);

/// "there is no command 'decod'; did you mean 'decode'?"
std::string no_such(std::string_view what, std::string_view given,
                    std::span<const std::string_view> names);

}  // namespace n1n2::cli
