// An endpoint's own state: who it is, who its peers are, and what it remembers for them.
#pragma once

#include <atomic>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include <n1n2/sbi.h>

#include "memory.h"
#include "uri.h"

namespace n1n2::sbi::detail {

/// A function whose settings have been checked.
struct Party {
  fsm::PeerId id{};
  NfType type{};
  /// Its path has no slash at the end.
  Uri root{};
  std::string instance_id{};
  bool ours = false;
  /// It is neither empty nor assumed.
  bool is_id_known = false;
};

struct Site {
  /// The configuration must have passed `check`.
  explicit Site(const Config& config);

  const Party* find(fsm::PeerId id) const;
  /// The peer that a URI leads to. Of several at one address, that with the longest prefix.
  const Party* owner_of(const Uri& uri) const;
  /// "AMF-" and the instance ID (TS 29.500 §5.2.2.2).
  std::string user_agent() const;
  const Party* named_by(std::string_view user_agent) const;

  Party self;
  std::vector<Party> peers;
  const Registry* registry;
  Memory memory;
  std::atomic<std::uint32_t> registrations = 0;
};

std::optional<reflect::ReadError> check(const Config& config);

}  // namespace n1n2::sbi::detail
