// The process's limit on descriptors. An association may take one, and the usual limit is 1,024.
//
//   int main() { net::allow_all_descriptors(); ... }
#pragma once

#include <sys/resource.h>

namespace n1n2::net {

/// Raises the soft limit to the hard one, if it can.
inline void allow_all_descriptors() {
  rlimit limit = {};
  if (getrlimit(RLIMIT_NOFILE, &limit) != 0) return;
  limit.rlim_cur = limit.rlim_max;
  setrlimit(RLIMIT_NOFILE, &limit);
}

}  // namespace n1n2::net
