// Which functions run here, and where the others are: the settings `function` and `sbi`, checked.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include <n1n2/sbi.h>
#include <n1n2/serve.h>

#include "role.h"

namespace n1n2::serve {

class TlsContext;

struct RemotePeer {
  sbi::Peer peer{};
  net::Address address{};
  /// Of its API root, as a certificate would have it.
  std::string host{};
};

struct Peers {
  bool runs_amf = true;
  bool runs_smf = true;
  bool runs_udm = true;
  /// For the machines' configurations.
  fsm::PeerId ausf = peer_of(Role::udm);
  fsm::PeerId udm = peer_of(Role::udm);
  decltype(amf::Config::smfs) smfs{};
  decltype(amf::Config::amfs) amfs{};

  /// Set if one function runs alone. The rest is for that case.
  Opt<net::Address> address{};
  /// What is empty follows from the address once that is bound: see `completed`.
  sbi::Function self{};
  /// Numbered from `first_remote_peer`.
  std::vector<RemotePeer> remote{};
  std::shared_ptr<const TlsContext> tls{};
  fsm::Duration timeout{};
  std::size_t max_calls{};
  std::size_t max_connections{};
};

std::optional<ReadError> plan_peers(const Settings& settings, const settings::File& file,
                                    Peers& peers);

/// Our function, with the API root and the instance ID that it has by default.
sbi::Function completed(const Peers& peers, const net::Address& bound);

}  // namespace n1n2::serve
