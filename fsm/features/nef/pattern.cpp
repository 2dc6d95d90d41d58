// The regular expressions of TS 29.510's ranges. A pattern is read as it is applied, to the set of
// all places in the text that a match may have reached, so nothing is ever tried again.
#include <algorithm>
#include <bitset>

#include <n1n2/nef/selection.h>

namespace n1n2::nef {
namespace {

using Places = std::bitset<ExternalId::capacity() + 1>;
using Letters = std::bitset<256>;

constexpr unsigned max_nesting = 8;
constexpr std::size_t max_atoms = 20'000;
constexpr std::size_t unbounded = SIZE_MAX;

constexpr bool is_digit(char letter) { return letter >= '0' && letter <= '9'; }

Letters between(unsigned char first, unsigned char last) {
  Letters letters;
  for (unsigned each = first; each <= last; ++each) letters.set(each);
  return letters;
}

class Matcher {
 public:
  Matcher(std::string_view pattern, std::string_view text) : pattern_(pattern), text_(text) {}

  /// None if the pattern is wrong, or takes too long.
  Opt<bool> run() {
    if (pattern_.size() > max_pattern_length) return {};
    const Places ends = alternatives(Places(1), 0);
    if (failed_ || at_ != pattern_.size()) return {};
    return static_cast<bool>(ends[text_.size()]);
  }

 private:
  bool more() const { return !failed_ && at_ < pattern_.size(); }
  bool sees(char letter) const { return more() && pattern_[at_] == letter; }
  bool take(char letter) { return sees(letter) && ++at_ != 0; }
  void need(bool condition) { failed_ = failed_ || !condition; }

  Places alternatives(const Places& from, unsigned depth) {
    Places ends;
    do {
      Places reached = from;
      while (more() && !sees('|') && !sees(')')) reached = repeated(reached, depth);
      ends |= reached;
    } while (take('|'));
    return ends;
  }

  Places repeated(const Places& from, unsigned depth) {
    const std::size_t start = at_;
    Places reached = atom(from, depth);
    const auto [least, most] = quantifier();
    const std::size_t end = at_;
    Places ends = least == 0 ? from : Places();
    for (std::size_t count = 1; count <= most && !failed_ && reached.any(); ++count) {
      if (count >= least) {
        reached &= ~ends;
        ends |= reached;
      }
      if (count == most) break;
      at_ = start;
      reached = atom(reached, depth);
    }
    at_ = end;
    return ends;
  }

  std::pair<std::size_t, std::size_t> quantifier() {
    std::pair<std::size_t, std::size_t> bounds = {1, 1};
    if (take('*')) {
      bounds = {0, unbounded};
    } else if (take('+')) {
      bounds = {1, unbounded};
    } else if (take('?')) {
      bounds = {0, 1};
    } else if (take('{')) {
      bounds.first = bounds.second = number();
      if (take(',')) bounds.second = sees('}') ? unbounded : number();
      need(take('}') && bounds.first <= bounds.second);
    } else {
      return bounds;
    }
    // A lazy one matches the same texts.
    take('?');
    return bounds;
  }

  std::size_t number() {
    need(more() && is_digit(pattern_[at_]));
    std::size_t value = 0;
    while (more() && is_digit(pattern_[at_])) {
      value = value * 10 + static_cast<std::size_t>(pattern_[at_++] - '0');
      need(value <= max_pattern_length);
    }
    return value;
  }

  Places atom(const Places& from, unsigned depth) {
    need(++atoms_ <= max_atoms);
    if (take('^')) return from & Places(1);
    if (take('$')) return from & Places().set(text_.size());
    if (take('(')) {
      need(depth < max_nesting && (!take('?') || take(':')));
      const Places ends = alternatives(from, depth + 1);
      need(take(')'));
      return ends;
    }
    need(!sees('*') && !sees('+') && !sees('?') && !sees('{'));
    const Letters letters = take('.') ? ~Letters() : take('[') ? letter_class() : letter();
    Places ends;
    for (std::size_t place = 0; place < text_.size(); ++place)
      ends[place + 1] = from[place] && letters[static_cast<unsigned char>(text_[place])];
    return ends;
  }

  Letters letter_class() {
    const bool is_negated = take('^');
    Letters letters;
    while (more() && !sees(']')) {
      const Letters first = letter();
      const auto low = static_cast<unsigned char>(pattern_[at_ - 1]);
      letters |= first;
      if (first.count() != 1 || !sees('-') || pattern_.substr(at_).starts_with("-]")) continue;
      ++at_;
      need(letter().count() == 1 && low <= static_cast<unsigned char>(pattern_[at_ - 1]));
      letters |= between(low, static_cast<unsigned char>(pattern_[at_ - 1]));
    }
    need(take(']'));
    return is_negated ? ~letters : letters;
  }

  Letters letter() {
    static const Letters digits = between('0', '9');
    static const Letters words = digits | between('a', 'z') | between('A', 'Z').set('_');
    static const Letters spaces = between('\t', '\r').set(' ');
    const bool is_escaped = take('\\');
    need(more());
    if (failed_) return {};
    const auto given = static_cast<unsigned char>(pattern_[at_++]);
    if (!is_escaped || !words[given] || given == '_') return Letters().set(given);
    switch (given) {
      case 'd': return digits;
      case 'D': return ~digits;
      case 'w': return words;
      case 'W': return ~words;
      case 's': return spaces;
      case 'S': return ~spaces;
      default: need(false); return {};
    }
  }

  std::string_view pattern_;
  std::string_view text_;
  std::size_t at_ = 0;
  std::size_t atoms_ = 0;
  bool failed_ = false;
};

}  // namespace

bool is_pattern(std::string_view pattern) { return Matcher(pattern, "").run().has_value(); }

bool matches_pattern(std::string_view pattern, std::string_view text) {
  return text.size() <= ExternalId::capacity() && Matcher(pattern, text).run().value_or(false);
}

}  // namespace n1n2::nef
