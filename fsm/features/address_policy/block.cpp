// A block of TLVs, each with a type and a length of one octet.
#include <algorithm>
#include <bitset>
#include <vector>

#include <n1n2/address_policy.h>

namespace n1n2::address_policy {
namespace {

enum class Type : std::uint8_t {
  padding,
  scope,
  marker,
  directive,
  mode,
  primary,
  anchor,
  p_cscf,
  rule
};

constexpr std::size_t max_value_octets = 255;

template <std::size_t Size>
bool read_octets(ByteSpan value, Octets<Size>& into) {
  if (value.size() != Size) return false;
  std::ranges::copy(value, into.begin());
  return true;
}

template <class Enumeration>
bool read_choice(ByteSpan value, Enumeration first, Enumeration last, Opt<Enumeration>& into) {
  if (value.size() != 1 || value[0] < static_cast<unsigned>(first) ||
      value[0] > static_cast<unsigned>(last)) {
    return false;
  }
  into = static_cast<Enumeration>(value[0]);
  return true;
}

bool read_value(Type type, ByteSpan value, Block& block) {
  switch (type) {
    case Type::scope: return read_octets(value, block.scope.emplace());
    case Type::marker: block.marker = value.size() == 1 && value[0] == 1; return block.marker;
    case Type::directive:
      return read_choice(value, Directive::skip, Directive::register_address, block.directive);
    case Type::mode: return read_choice(value, Mode::parallel, Mode::replace, block.mode);
    case Type::primary:
      return read_choice(value, Primary::oldest, Primary::added_address, block.primary);
    case Type::anchor:
      return read_choice(value, AnchorKind::central, AnchorKind::local, block.anchor);
    case Type::p_cscf: return read_octets(value, block.p_cscf.emplace().octets);
    case Type::rule: {
      const Result<Rule> rule = parse_rule(std::string(value.begin(), value.end()));
      return rule && block.rules.push_back(*rule);
    }
    default: return true;
  }
}

class Writer {
 public:
  template <class Value>
  void put(Type type, const Value& value) {
    octets.push_back(static_cast<std::uint8_t>(type));
    octets.push_back(static_cast<std::uint8_t>(value.size()));
    for (const auto octet : value) octets.push_back(static_cast<std::uint8_t>(octet));
  }
  template <class Enumeration>
  void put(Type type, const Opt<Enumeration>& choice) {
    if (choice) put(type, Octets<1>{static_cast<std::uint8_t>(*choice)});
  }

  std::vector<std::uint8_t> octets;
};

}  // namespace

Result<Block> read_block(ByteSpan wire) {
  Block block;
  std::bitset<static_cast<std::size_t>(Type::rule)> seen;
  for (std::size_t offset = 0; offset < wire.size() && wire[offset] != 0;) {
    const ByteSpan rest = wire.subspan(offset);
    if (rest.size() < 2 || rest[1] > rest.size() - 2)
      return Error(ErrorCode::truncated, "a policy TLV passes the end of its block", offset * 8);
    if (rest[0] < seen.size()) {
      if (seen[rest[0]]) return Error(ErrorCode::malformed, "a policy TLV comes twice", offset * 8);
      seen[rest[0]] = true;
    }
    if (!read_value(static_cast<Type>(rest[0]), rest.subspan(2, rest[1]), block))
      return Error(ErrorCode::malformed, "a policy TLV has a wrong length or value", offset * 8);
    offset += 2 + std::size_t{rest[1]};
  }
  return block;
}

Result<Bytes> write_block(const Block& block, Arena& arena) {
  Writer out;
  if (block.scope) out.put(Type::scope, *block.scope);
  if (block.marker) out.put(Type::marker, Octets<1>{1});
  out.put(Type::directive, block.directive);
  out.put(Type::mode, block.mode);
  out.put(Type::primary, block.primary);
  out.put(Type::anchor, block.anchor);
  if (block.p_cscf) out.put(Type::p_cscf, block.p_cscf->octets);
  for (const Rule& rule : block.rules) {
    const std::string text = to_string(rule);
    if (!is_valid(rule) || text.size() > max_value_octets)
      return Error(ErrorCode::invalid_argument,
                   "a rule cannot be written in 255 octets of its syntax");
    out.put(Type::rule, text);
  }
  if (const Result<Block> again = read_block(out.octets); !again) return again.error();
  const Bytes kept = arena.copy(out.octets);
  if (kept.overflowed()) return Error(ErrorCode::arena_exhausted);
  return kept;
}

}  // namespace n1n2::address_policy
