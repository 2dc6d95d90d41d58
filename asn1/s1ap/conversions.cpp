#include <n1n2/s1ap/conversions.h>

#include "../shared/time_to_wait.h"

namespace n1n2::s1ap {

unsigned to_seconds(TimeToWait wait) { return ran::detail::seconds_to_wait(wait); }

}  // namespace n1n2::s1ap
