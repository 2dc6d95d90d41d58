// What decode, flow and check share: the options for following a capture, and its passes.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include <n1n2/analysis.h>

#include "command.h"
#include "source.h"

namespace n1n2::cli {

class FollowSettings {
 public:
  /// The options point into this object.
  void add_to(std::vector<Option>& options);

  /// Each throws Unusable for an option that makes no sense, and never quotes a key.
  capture::CaptureOptions capture_options() const;
  analysis::FollowOptions follow_options() const;

  const std::vector<std::string>& ues() const { return ues_; }
  bool has_keys() const;
  bool null_ciphering() const { return null_ciphering_; }
  bool plmn_in_nas_order() const { return plmn_in_nas_order_; }

 private:
  analysis::Keys keys() const;

  std::vector<std::string> ues_;
  std::vector<std::string> key_files_;
  std::string supi_;
  std::string k_;
  std::string opc_;
  std::string op_;
  std::string kamf_;
  std::string kasme_;
  std::vector<std::string> suci_keys_;
  std::vector<std::string> ports_;
  std::optional<std::uint64_t> max_ues_;
  bool null_ciphering_ = false;
  bool plmn_in_nas_order_ = false;
};

analysis::Follower make_follower(analysis::FollowOptions options);

/// An input, and if it is a capture the following of it.
class Following {
 public:
  /// `protocol` is as for Messages. Without `takes_hex`, all but a capture is refused.
  Following(const std::string& argument, const FollowSettings& settings,
            const reflect::Protocol* protocol = nullptr, bool takes_hex = false);

  Messages& messages() { return *messages_; }
  /// Null without --ue. It is complete after `start`.
  const analysis::UeFilter* filter() const { return filter_ ? &*filter_ : nullptr; }

  /// With --ue, this reads the whole capture to learn which messages are theirs.
  void start(analysis::FollowOptions options);

  struct Followed {
    const capture::Pdu* pdu = nullptr;
    const analysis::Message* message = nullptr;

    explicit operator bool() const { return pdu != nullptr; }
  };
  /// The next message that is wanted. At the end, the follower has finished.
  Followed next();
  const analysis::Follower& follower() const { return *follower_; }

 private:
  void survey(analysis::FollowOptions options);

  const FollowSettings& settings_;
  std::optional<Messages> messages_;
  /// The same bytes again, for the survey.
  std::optional<capture::Input> twin_;
  std::optional<analysis::UeFilter> filter_;
  std::optional<analysis::Follower> follower_;
};

}  // namespace n1n2::cli
