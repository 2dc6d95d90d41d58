// What an NRF or an NSSF knows of groups, and of the functions that could serve one.
#pragma once

#include "run.h"

namespace n1n2::nef::detail {

struct GroupRegistry {
  /// False if the request is none of its own.
  bool serve(Run& run, const Caller& caller, AnyValue request) const;

  fsm::Contexts<RegisteredGroup>& groups;
  fsm::Contexts<RegisteredMember>& members;
  fsm::Contexts<ListedFunction>& functions;
  std::size_t max_records;
};

}  // namespace n1n2::nef::detail
