// Settings that have been checked, in the form in which a server uses them. It borrows nothing.
#pragma once

#include <string>
#include <vector>

#include <n1n2/serve.h>

#include "directory.h"
#include "peers.h"

namespace n1n2::serve {

struct Plan {
  net::Address ngap{};
  net::SctpKind sctp{};
  net::Address pfcp{};
  /// Their links count from 1. Without any, the model UPF serves.
  std::vector<net::Address> upfs{};
  Opt<net::Address> metrics{};
  /// Of the first shard.
  amf::Config amf{};
  smf::Config smf{};
  udm::Config udm{};
  Directory subscribers{};
  bool has_test_subscribers{};
  std::string state_directory{};
  Limits limits{};
  Logging log{};
  /// Null if the UEs are only in the shards' memory.
  std::shared_ptr<store::Store> store{};
  std::uint8_t instance{};
  std::uint8_t instances{};
  Peers peers{};
};

Parsed<Plan> plan_of(const Settings& settings, const settings::File& file,
                     std::shared_ptr<store::Store> store = {});

}  // namespace n1n2::serve
