// Keeps a server's machines from one run to the next, in one file of snapshots.
//
// The file says whether it was written at a stop. Only then are its keys used again, so a server
// must replace it with one that says otherwise before it sends anything.
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include <n1n2/net/descriptor.h>
#include <n1n2/reflect/parsed.h>

#include "node.h"

namespace n1n2::serve {

class StateFile {
 public:
  enum class Run : std::uint8_t { none, running, stopped };

  /// Makes the directory if need be, keeps other servers out of it, and reads what is there.
  std::optional<reflect::ReadError> open(const std::string& directory);

  /// How far the last run had come when it wrote the file.
  Run last_run() const { return last_run_; }
  /// For the SMF and the UPF. It is the last run's if nothing has been lost.
  std::uint32_t recovery_time_stamp() const { return recovery_time_stamp_; }

  /// What the machines have to say then is in their outboxes.
  std::optional<reflect::ReadError> restore(std::span<Node* const> nodes);
  std::optional<reflect::ReadError> save(std::span<Node* const> nodes, Run run) const;

 private:
  std::optional<reflect::ReadError> read();
  reflect::ReadError fault(std::string reason) const;

  net::Descriptor directory_;
  std::string path_;
  Run last_run_ = Run::none;
  std::uint32_t recovery_time_stamp_ = 0;
  std::vector<std::vector<std::uint8_t>> snapshots_;
};

/// The present, in seconds since 1900.
std::uint32_t time_stamp_now();

}  // namespace n1n2::serve
