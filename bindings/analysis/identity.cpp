#include <algorithm>
#include <charconv>

#include <absl/strings/ascii.h>

#include <n1n2/analysis/identity.h>
#include <n1n2/core/address.h>

namespace n1n2::analysis {
namespace {

/// By Identity::Kind. Those with "=" are as `to_summary` prints them.
constexpr std::string_view prefixes[] = {
    "imsi-", "5g-guti-", "guti-",           "suci-",           "tmsi-",           "imeisv-",
    "imei-", "",         "amf_ue_ngap_id=", "mme_ue_s1ap_id=", "ran_ue_ngap_id=", "enb_ue_s1ap_id=",
    "seid=", "teid="};

std::string_view prefix_of(const Identity& identity) {
  return prefixes[static_cast<std::size_t>(identity.kind)];
}

Opt<std::uint64_t> read_number(std::string_view text) {
  const bool is_hex = text.starts_with("0x");
  text.remove_prefix(is_hex ? 2 : 0);
  std::uint64_t number = 0;
  const auto [end, error] =
      std::from_chars(text.data(), text.data() + text.size(), number, is_hex ? 16 : 10);
  return error == std::errc() && end == text.data() + text.size() ? Opt(number)
                                                                  : Opt<std::uint64_t>();
}

/// In lower case, and an address in its usual form.
std::string normalised(std::string_view given) {
  std::string text(given);
  absl::StripAsciiWhitespace(&text);
  absl::AsciiStrToLower(&text);
  const Result<Ipv6Address> address = Ipv6Address::parse(text);
  return address ? to_string(*address) : text;
}

bool matches_normalised(const Identity& identity, std::string_view text) {
  // Either separator will do.
  const std::string_view prefix = prefix_of(identity);
  const std::string_view name = prefix.substr(0, prefix.size() - 1);
  if (!name.empty() && text.starts_with(name) &&
      text.find_first_of("-=", name.size()) == name.size())
    text.remove_prefix(prefix.size());
  // An IMSI starts with zeros, and is not the number that it spells.
  const bool is_padded = text.size() > 1 && text[0] == '0' && text[1] != 'x';
  return text == identity.value ||
         (identity.number && !is_padded && read_number(text) == identity.number);
}

}  // namespace

std::string to_string(const Identity& identity) {
  return std::string(prefix_of(identity)) + identity.value;
}

bool matches(const Identity& identity, std::string_view text) {
  return matches_normalised(identity, normalised(text));
}

UeId UeNumbers::first_of(UeId ue) const {
  for (auto into = merged_.find(ue); into != merged_.end(); into = merged_.find(ue))
    ue = into->second;
  return ue;
}

UeFilter::UeFilter(std::vector<std::string> identities)
    : identities_(std::move(identities)), is_matched_(identities_.size()) {
  for (std::string& identity : identities_) identity = normalised(identity);
}

IdentityHandler UeFilter::identity_handler() {
  return [this](UeId ue, const Identity& identity) {
    for (std::size_t i = 0; i < identities_.size(); ++i) {
      if (!matches_normalised(identity, identities_[i])) continue;
      is_matched_[i] = true;
      selected_.insert(ue);
    }
  };
}

MergeHandler UeFilter::merge_handler() {
  return [this](UeId from, UeId into) {
    numbers_.merge(from, into);
    if (selected_.erase(from) != 0) selected_.insert(into);
  };
}

std::vector<std::string> UeFilter::unmatched() const {
  std::vector<std::string> left;
  for (std::size_t i = 0; i < identities_.size(); ++i) {
    if (!is_matched_[i]) left.push_back(identities_[i]);
  }
  return left;
}

}  // namespace n1n2::analysis
