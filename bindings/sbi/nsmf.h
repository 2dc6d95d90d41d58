// What the operations on SM contexts share.
#pragma once

#include "message.h"

namespace n1n2::sbi::detail {

inline constexpr std::string_view sm_contexts_path = "/nsmf-pdusession/v1/sm-contexts";
inline constexpr std::string_view sm_context_path = "/nsmf-pdusession/v1/sm-contexts/{}";
inline constexpr std::string_view sm_contexts = "/sm-contexts/";

/// What any request to create one says of the UE, the AMF and the access.
void creation(Message& m, Supi& supi, Guami& guami, std::string_view status_path, std::uint8_t id);
/// The Location of a new one.
void new_context(Message& m, services::SmContextRef& reference, const Supi& supi, std::uint8_t id);
void creation_failure(Message& m);
/// The body of a notification about its status.
void released_status(Message& m);

}  // namespace n1n2::sbi::detail
