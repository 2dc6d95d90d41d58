// NFProfile, NefInfo and SearchResult, as the OpenAPI files of TS 29.510 define them.
#include <algorithm>
#include <charconv>
#include <vector>

#include <n1n2/detail/digits.h>
#include <n1n2/nef_json.h>

#include "../json/document.h"

namespace n1n2::nef {
namespace {

using json::detail::Node;
using n1n2::detail::is_digits;
using Kind = Node::Kind;

constexpr std::uint32_t max_three_octets = 0xffffff;

/// A value and the way to it, or an absent one.
struct Place {
  const Node* node = nullptr;
  std::string path{};

  explicit operator bool() const { return node != nullptr; }
};

/// After a fault it goes on with empty values, and keeps the first.
class Reader {
 public:
  explicit Reader(Arena& arena) : arena_(arena) {}

  json::Parsed<List<Profile>> read(const Node& root) {
    const Place whole = {&root};
    std::vector<Profile> profiles;
    const auto add = [&](const Place& each) {
      if (text(needed(each, "nfType")).view() == "NEF") profiles.push_back(profile(each));
    };
    if (root.is(Kind::array)) {
      for_each(whole, add);
    } else if (root.find("nfInstances") != nullptr) {
      for_each(member(whole, "nfInstances"), add);
      for_each(member(whole, "completeNfInstances"), add);
    } else {
      add(whole);
    }
    const List<Profile> kept = keep(profiles);
    if (error_) return *error_;
    return kept;
  }

 private:
  void fail(const Place& at, std::string reason, ErrorCode code = ErrorCode::malformed) {
    if (!error_) error_ = {.code = code, .path = at.path, .reason = std::move(reason)};
  }
  void expected(const Place& at, std::string_view what) {
    if (at) fail(at, std::string("expected ").append(what) + ", not " + at.node->describe());
  }

  Place member(const Place& object, std::string_view key) {
    Place found = {nullptr, (object.path.empty() ? "" : object.path + ".").append(key)};
    if (!object) return found;
    if (!object.node->is(Kind::object)) return expected(object, "an object"), found;
    if (std::ranges::count(object.node->children, key, &Node::key) > 1)
      fail(found, "it is given twice");
    const Node* node = object.node->find(key);
    if (node != nullptr && !node->is(Kind::null)) found.node = node;
    return found;
  }
  Place needed(const Place& object, std::string_view key) {
    Place found = member(object, key);
    if (!found) fail(found, "it is missing");
    return found;
  }

  template <class Visit>
  void for_each(const Place& array, const Visit& visit) {
    if (!array) return;
    if (!array.node->is(Kind::array)) return expected(array, "an array");
    for (std::size_t i = 0; i < array.node->children.size() && !error_; ++i)
      visit(Place{&array.node->children[i], array.path + "[" + std::to_string(i) + "]"});
  }
  /// An empty one would match anything, which is not what it says.
  template <class Visit>
  void for_each_listed(const Place& array, const Visit& visit) {
    if (array && array.node->is(Kind::array) && array.node->children.empty())
      fail(array, "a list needs an entry; leave it out to match anything");
    for_each(array, visit);
  }

  template <class T>
  List<T> keep(const std::vector<T>& values) {
    const List<T> kept = arena_.list(std::span(values));
    if (!kept.overflowed()) return kept;
    fail({}, "the arena is full", ErrorCode::limit_exceeded);
    return {};
  }
  template <class T>
  List<T> list(const Place& array, T (Reader::*read_one)(const Place&)) {
    std::vector<T> values;
    for_each_listed(array, [&](const Place& each) { values.push_back((this->*read_one)(each)); });
    return keep(values);
  }

  Text text(const Place& at) {
    if (!at) return {};
    if (!at.node->is(Kind::string) || at.node->text.empty())
      return expected(at, "a string that is not empty"), Text();
    const List<char> kept = keep(std::vector(at.node->text.begin(), at.node->text.end()));
    return std::string_view(kept.data(), kept.size());
  }

  static Opt<std::uint32_t> parse_number(std::string_view digits, int base) {
    std::uint32_t value = 0;
    const auto [end, fault] = std::from_chars(digits.begin(), digits.end(), value, base);
    return fault == std::errc() && end == digits.end() ? value : Opt<std::uint32_t>();
  }
  template <class T>
  Opt<T> number(const Place& at, T most) {
    if (!at) return {};
    const Opt<std::uint32_t> value = parse_number(at.node->text, 10);
    if (at.node->is(Kind::number) && value && *value <= most) return static_cast<T>(*value);
    expected(at, "a whole number from 0 to " + std::to_string(most));
    return {};
  }
  std::uint32_t hexadecimal(const Place& at, bool may_have_four) {
    const std::string_view digits = text(at).view();
    const Opt<std::uint32_t> value = parse_number(digits, 16);
    if (value && (digits.size() == 6 || (may_have_four && digits.size() == 4))) return *value;
    expected(at, may_have_four ? "4 or 6 hexadecimal digits" : "6 hexadecimal digits");
    return 0;
  }

  template <class T>
  T parsed(const Place& at) {
    const Result<T> value = T::parse(text(at).view());
    if (!value) fail(at, std::string(value.error().reason()));
    return value ? *value : T();
  }

  Plmn plmn(const Place& at) {
    const std::string_view mcc = text(needed(at, "mcc")).view();
    const std::string_view mnc = text(needed(at, "mnc")).view();
    const Result<Plmn> value = Plmn::parse(std::string(mcc).append(mnc));
    if (mcc.size() == 3 && is_digits(mcc) && is_digits(mnc) && value) return *value;
    fail(at, "expected an MCC of 3 digits, and an MNC of 2 or 3");
    return {};
  }

  Text pattern(const Place& range) {
    const Place at = member(range, "pattern");
    const Text given = text(at);
    if (at && (member(range, "start") || member(range, "end")))
      fail(range, "a range has a pattern, or a start and an end");
    if (at && !is_pattern(given.view()))
      fail(at, "this regular expression is wrong or not supported", ErrorCode::unsupported);
    return given;
  }

  IdentityRange identities(const Place& at) {
    if (const Text given = pattern(at); !given.empty()) return {.pattern = given};
    const auto digits = [&](std::string_view key) {
      const Text given = text(needed(at, key));
      if (!is_digits(given.view())) expected(member(at, key), "digits");
      return given;
    };
    return {digits("start"), digits("end")};
  }

  void add_slice(const Place& at, std::vector<SliceRange>& slices) {
    const std::uint8_t sst = number<std::uint8_t>(needed(at, "sst"), UINT8_MAX).value_or(0);
    const Place wildcard = member(at, "wildcardSd");
    const Place sd = member(at, "sd");
    if (wildcard && !wildcard.node->is(Kind::boolean)) expected(wildcard, "true");
    if (wildcard && wildcard.node->text == "true")
      return slices.push_back({sst, 0, max_three_octets});
    const std::uint32_t own = sd ? hexadecimal(sd, false) : Snssai::no_sd;
    slices.push_back({sst, own, own});
    for_each_listed(member(at, "sdRanges"), [&](const Place& range) {
      slices.push_back({sst, hexadecimal(needed(range, "start"), false),
                        hexadecimal(needed(range, "end"), false)});
    });
  }

  List<SliceRange> slices(const Place& profile) {
    std::vector<SliceRange> all;
    const auto add = [&](const Place& each) { add_slice(each, all); };
    for_each_listed(member(profile, "sNssais"), add);
    for_each_listed(member(profile, "perPlmnSnssaiList"),
                    [&](const Place& each) { for_each_listed(needed(each, "sNssaiList"), add); });
    return keep(all);
  }

  List<AreaRange> areas(const Place& info) {
    std::vector<AreaRange> all;
    for_each_listed(member(info, "taiList"), [&](const Place& tai) {
      const std::uint32_t tac = hexadecimal(needed(tai, "tac"), true);
      all.push_back({plmn(needed(tai, "plmnId")), tac, tac});
    });
    for_each_listed(member(info, "taiRangeList"), [&](const Place& tais) {
      const Plmn network = plmn(needed(tais, "plmnId"));
      for_each_listed(needed(tais, "tacRangeList"), [&](const Place& range) {
        if (const Text given = pattern(range); !given.empty())
          return all.push_back({.plmn = network, .pattern = given});
        all.push_back({network, hexadecimal(needed(range, "start"), true),
                       hexadecimal(needed(range, "end"), true)});
      });
    });
    return keep(all);
  }

  /// One of a later release is not known to be usable.
  NfStatus status(const Place& at) {
    const std::string_view name = text(at).view();
    if (name == "REGISTERED") return NfStatus::registered;
    if (name == "UNDISCOVERABLE") return NfStatus::undiscoverable;
    return name == "CANARY_RELEASE" ? NfStatus::canary_release : NfStatus::suspended;
  }

  Profile profile(const Place& at) {
    constexpr std::uint8_t full_load = 100;
    const Place info = member(at, "nefInfo");
    const Place pfd = member(info, "pfdData");
    const Place custom = member(at, "customInfo");
    return {.instance_id = text(needed(at, "nfInstanceId")),
            .fqdn = text(member(at, "fqdn")),
            .status = status(needed(at, "nfStatus")),
            .priority = number<std::uint16_t>(member(at, "priority"), UINT16_MAX),
            .load = number(member(at, "load"), full_load),
            .plmns = list(member(at, "plmnList"), &Reader::plmn),
            .slices = slices(at),
            .slice_instances = list(member(at, "nsiList"), &Reader::text),
            .applications = list(member(pfd, "appIds"), &Reader::text),
            .af_ids = list(member(pfd, "afIds"), &Reader::text),
            .gpsis = list(member(info, "gpsiRanges"), &Reader::identities),
            .external_groups =
                list(member(info, "externalGroupIdentifiersRanges"), &Reader::identities),
            .dnais = list(member(info, "dnaiList"), &Reader::text),
            .areas = areas(info),
            .dnns = list(member(custom, "dnnList"), &Reader::parsed<Dnn>),
            .af_services = list(member(custom, "afServiceIds"), &Reader::text),
            .groups = list(member(custom, "groupIds"), &Reader::text),
            .supis = list(member(custom, "supis"), &Reader::parsed<Supi>),
            .zones = list(member(custom, "zoneIds"), &Reader::text),
            .nodes = list(member(custom, "associatedNodes"), &Reader::text)};
  }

  Arena& arena_;
  std::optional<json::ReadError> error_;
};

}  // namespace

json::Parsed<List<Profile>> read_profiles(std::string_view text, Arena& arena) {
  Node root;
  if (std::optional<json::ReadError> error = json::detail::parse(text, 1, root)) return *error;
  return Reader(arena).read(root);
}

}  // namespace n1n2::nef
