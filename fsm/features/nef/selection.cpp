// NEF selection over the attributes of TS 29.510's NFProfile and NefInfo, and the private ones.
#include <algorithm>
#include <string>
#include <tuple>

#include <n1n2/nef/selection.h>

namespace n1n2::nef {
namespace {

char lower(char letter) {
  return letter >= 'A' && letter <= 'Z' ? static_cast<char>(letter - 'A' + 'a') : letter;
}

/// For hexadecimal digits and host names.
bool same_in_any_case(std::string_view left, std::string_view right) {
  return std::ranges::equal(left, right, {}, lower, lower);
}

/// Digits of any length, in their numeric order.
std::pair<std::size_t, std::string_view> as_number(std::string_view digits) {
  digits.remove_prefix(std::min(digits.find_first_not_of('0'), digits.size()));
  return {digits.size(), digits};
}

bool is_within(const IdentityRange& range, std::string_view identity) {
  if (!range.pattern.empty()) return matches_pattern(range.pattern.view(), identity);
  constexpr std::string_view prefix = "msisdn-";
  if (identity.starts_with(prefix)) identity.remove_prefix(prefix.size());
  return !identity.empty() && identity.find_first_not_of("0123456789") == std::string_view::npos &&
         as_number(range.start.view()) <= as_number(identity) &&
         as_number(identity) <= as_number(range.end.view());
}

bool is_within(const AreaRange& range, const Tai& area) {
  if (range.plmn != area.plmn) return false;
  if (range.pattern.empty()) return range.first_tac <= area.tac && area.tac <= range.last_tac;
  const auto matches_in = [&](std::string_view digits) {
    std::string tac;
    for (int shift = 20; shift >= 0; shift -= 4) tac += digits[area.tac >> shift & 0xf];
    return matches_pattern(range.pattern.view(), tac);
  };
  return matches_in("0123456789abcdef") || matches_in("0123456789ABCDEF");
}

class Score {
 public:
  template <class T, class Fits>
  void weigh(bool is_asked, List<T> listed, const Fits& fits) {
    if (!is_asked || listed.empty()) return;
    contradicted_ = contradicted_ || std::ranges::none_of(listed, fits);
    ++matches_;
  }
  template <class T>
  void weigh(const Opt<T>& asked, List<T> listed) {
    weigh(asked.has_value(), listed, [&](const T& each) { return each == *asked; });
  }
  void weigh(const Name& asked, List<Text> listed) {
    weigh(!asked.empty(), listed, [&](Text each) { return each.view() == text_of(asked); });
  }
  void weigh_in_any_case(const Name& asked, List<Text> listed) {
    weigh(!asked.empty(), listed,
          [&](Text each) { return same_in_any_case(each.view(), text_of(asked)); });
  }
  void weigh(const ExternalId& asked, List<IdentityRange> listed) {
    weigh(!asked.empty(), listed,
          [&](const IdentityRange& range) { return is_within(range, text_of(asked)); });
  }

  Opt<unsigned> result() const { return contradicted_ ? Opt<unsigned>() : matches_; }

 private:
  unsigned matches_ = 0;
  bool contradicted_ = false;
};

/// The lowest is the best.
auto rank_of(const Profile& profile, unsigned matches) {
  constexpr unsigned last = UINT32_MAX;
  return std::tuple(last - matches, profile.priority ? unsigned{*profile.priority} : last,
                    profile.load ? unsigned{*profile.load} : last, profile.instance_id.view());
}

}  // namespace

Opt<unsigned> match(const Profile& profile, const Query& query) {
  Score score;
  score.weigh(query.application, profile.applications);
  score.weigh(query.af_id, profile.af_ids);
  score.weigh(query.plmn, profile.plmns);
  score.weigh(query.slice.has_value(), profile.slices, [&](const SliceRange& range) {
    const Snssai& slice = *query.slice;
    return range.sst == slice.sst && range.first_sd <= slice.sd && slice.sd <= range.last_sd;
  });
  score.weigh(query.slice_instance, profile.slice_instances);
  score.weigh(query.gpsi, profile.gpsis);
  score.weigh(query.external_group, profile.external_groups);
  score.weigh(query.dnai, profile.dnais);
  score.weigh(query.area.has_value(), profile.areas,
              [&](const AreaRange& range) { return is_within(range, *query.area); });
  score.weigh(query.dnn, profile.dnns);
  score.weigh(query.af_service, profile.af_services);
  score.weigh_in_any_case(query.group, profile.groups);
  score.weigh(query.supi, profile.supis);
  score.weigh(query.zone, profile.zones);
  score.weigh_in_any_case(query.node, profile.nodes);
  return score.result();
}

const Profile* select(std::span<const Profile> profiles, const Query& query,
                      const Permitted& permitted) {
  const Profile* best = nullptr;
  unsigned best_matches = 0;
  for (const Profile& profile : profiles) {
    const auto names_it = [&](const Name& id) {
      return same_in_any_case(text_of(id), profile.instance_id.view());
    };
    if (profile.status != NfStatus::registered) continue;
    if (permitted && std::ranges::none_of(*permitted, names_it)) continue;
    const Opt<unsigned> matches = match(profile, query);
    if (!matches) continue;
    if (best != nullptr && rank_of(*best, best_matches) <= rank_of(profile, *matches)) continue;
    best = &profile;
    best_matches = *matches;
  }
  return best;
}

}  // namespace n1n2::nef
