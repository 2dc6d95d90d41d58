// The names of a UE, and finding a UE by any of them.
//
// A follower numbers each UE that it meets, and may learn later that two numbers are one UE. So
// which messages are a UE's is known only at the end, and a filter needs a pass of its own.
//
//   UeFilter filter({"imsi-001010000000001"});
//   follow_all(capture, {.on_identity = filter.identity_handler(), .on_merge = ...});
//   if (filter.selects(message.ue)) show(message);  // in a second pass
#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <string_view>
#include <unordered_map>
#include <unordered_set>
#include <vector>

#include <n1n2/core/opt.h>

namespace n1n2::analysis {

/// From 1; 0 is no UE. The same messages, options and keys give the same numbers.
using UeId = std::uint64_t;

struct Identity {
  /// From the one that names a UE best to the one that does so least.
  enum class Kind : std::uint8_t {
    imsi,
    five_g_guti,
    guti,
    suci,
    tmsi,
    imeisv,
    imei,
    address,
    amf_ue_ngap_id,
    mme_ue_s1ap_id,
    ran_ue_ngap_id,
    enb_ue_s1ap_id,
    seid,
    teid,
  };

  Kind kind{};
  std::string value{};
  /// The value, where it is a number.
  Opt<std::uint64_t> number{};

  friend bool operator==(const Identity&, const Identity&) = default;
};

/// "imsi-001010000000001", "10.45.0.2" or "amf_ue_ngap_id=7". A UeFilter takes each.
std::string to_string(const Identity& identity);

/// Whether `text` is the identity or its bare value. Case does not matter, and a number may be
/// decimal or start with "0x".
bool matches(const Identity& identity, std::string_view text);

using IdentityHandler = std::function<void(UeId ue, const Identity& identity)>;
/// `from` has turned out to be `into`, which is the lower number, and is not used again.
using MergeHandler = std::function<void(UeId from, UeId into)>;

/// Which numbers are one UE.
class UeNumbers {
 public:
  void merge(UeId from, UeId into) { merged_[from] = into; }
  /// The lowest of the UE's numbers.
  UeId first_of(UeId ue) const;

 private:
  std::unordered_map<UeId, UeId> merged_;
};

/// Selects every UE that has ever had one of some identities. Its handlers borrow it.
class UeFilter {
 public:
  explicit UeFilter(std::vector<std::string> identities);

  IdentityHandler identity_handler();
  MergeHandler merge_handler();

  bool selects(UeId ue) const { return selected_.contains(numbers_.first_of(ue)); }
  /// Those of the identities that no UE has had.
  std::vector<std::string> unmatched() const;

 private:
  std::vector<std::string> identities_;
  std::vector<bool> is_matched_;
  UeNumbers numbers_;
  std::unordered_set<UeId> selected_;
};

}  // namespace n1n2::analysis
