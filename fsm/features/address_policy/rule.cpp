// A steering rule as text: "media=video;use=2001:db8:2::/64".
#include <algorithm>
#include <charconv>
#include <vector>

#include <n1n2/address_policy.h>

namespace n1n2::address_policy {
namespace {

constexpr std::pair<std::string_view, std::uint8_t> protocols[] = {
    {"tcp", packets::tcp}, {"udp", packets::udp}, {"sctp", packets::sctp}};

template <std::size_t Capacity>
bool read_word(std::string_view text, SmallList<char, Capacity>& into) {
  return std::ranges::all_of(text, [](char c) { return c > ' ' && c <= '~'; }) && into.assign(text);
}

template <class Number>
bool read_number(std::string_view text, Opt<Number>& into) {
  const char* first = text.data();
  const char* end = first + text.size();
  const auto [stop, error] = std::from_chars(first, end, into.emplace());
  return error == std::errc() && stop == end;
}

bool read_prefix(std::string_view text, packets::Prefix& into) {
  into = packets::parse_prefix(text).value_or({});
  return is_valid(into);
}

bool read_protocol(std::string_view text, Opt<std::uint8_t>& into) {
  for (const auto& [name, number] : protocols) {
    if (name == text) into = number;
  }
  return into || read_number(text, into);
}

bool read_term(std::string_view key, std::string_view value, Rule& rule) {
  if (key == "method") return read_word(value, rule.method);
  if (key == "media") return read_word(value, rule.media);
  if (key == "service") return read_word(value, rule.service);
  if (key == "dst") return read_prefix(value, rule.destination.emplace());
  if (key == "proto") return read_protocol(value, rule.protocol);
  if (key == "sport") return read_number(value, rule.source_port);
  if (key == "dport") return read_number(value, rule.destination_port);
  if (key == "use") return read_prefix(value, rule.use);
  if (key != "dir" || (value != "in" && value != "out")) return false;
  rule.direction = value == "in" ? Direction::in : Direction::out;
  return true;
}

}  // namespace

// An unknown key fails the rule: to skip a condition would widen it.
Result<Rule> parse_rule(std::string_view text) {
  Rule rule;
  std::vector<std::string_view> keys;
  for (bool more = true; more;) {
    const std::string_view term = text.substr(0, text.find(';'));
    const std::string_view key = term.substr(0, term.find('='));
    if (key.size() + 1 >= term.size())
      return Error(ErrorCode::malformed, "a rule is terms such as media=video, with ';' between");
    if (std::ranges::count(keys, key) != 0) return Error(ErrorCode::malformed, "a key comes twice");
    if (!read_term(key, term.substr(key.size() + 1), rule))
      return Error(ErrorCode::malformed, "a rule has an unknown key or a wrong value");
    keys.push_back(key);
    more = term.size() < text.size();
    if (more) text.remove_prefix(term.size() + 1);
  }
  if (!is_valid(rule.use)) return Error(ErrorCode::missing, "a rule needs the key 'use'");
  return rule;
}

std::string to_string(const Rule& rule) {
  std::string text;
  const auto add = [&](std::string_view key, const auto& value) {
    if (!value.empty()) text.append(key).append("=").append(value.begin(), value.end()).append(";");
  };
  add("method", rule.method);
  add("media", rule.media);
  add("service", rule.service);
  if (rule.destination) add("dst", to_string(*rule.destination));
  if (rule.protocol) add("proto", std::to_string(*rule.protocol));
  if (rule.source_port) add("sport", std::to_string(*rule.source_port));
  if (rule.destination_port) add("dport", std::to_string(*rule.destination_port));
  if (rule.direction) add("dir", std::string_view(*rule.direction == Direction::in ? "in" : "out"));
  return text + "use=" + to_string(rule.use);
}

bool is_valid(const Rule& rule) {
  const Result<Rule> again = parse_rule(to_string(rule));
  return again && *again == rule;
}

}  // namespace n1n2::address_policy
