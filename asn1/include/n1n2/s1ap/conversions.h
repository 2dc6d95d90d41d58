// Between S1AP's wire shapes and plain values, which borrow nothing.
//
//   if (failure.time_to_wait) retry_after(to_seconds(*failure.time_to_wait));
#pragma once

#include <n1n2/s1ap/messages.h>

namespace n1n2::s1ap {

/// A value of a later release counts as the longest that we know.
unsigned to_seconds(TimeToWait wait);

}  // namespace n1n2::s1ap
