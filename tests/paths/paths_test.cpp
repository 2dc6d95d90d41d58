// Every protocol's straight-line code against its tables: the same values, findings, errors and
// bytes, on generated, real and damaged input. The subjects are found in the tables, so whatever
// joins a hot list is tested here.
#include <n1n2/detail/aper.h>
#include <n1n2/detail/fields.h>
#include <n1n2/random.h>

#include "tlv/checks.h"

// Their headers are slow to compile, and only their tables are needed.
namespace n1n2 {
// clang-format off
namespace gtpv2 { extern const reflect::Protocol protocol; }
namespace nas5gs { extern const reflect::Protocol protocol; }
namespace nas_common { extern const reflect::Protocol protocol; }
namespace naseps { extern const reflect::Protocol protocol; }
namespace ngap { extern const reflect::Protocol protocol; }
namespace pfcp { extern const reflect::Protocol protocol; }
namespace s1ap { extern const reflect::Protocol protocol; }
// clang-format on
}  // namespace n1n2

namespace n1n2::test {
namespace {

namespace aper = detail::aper;
using reflect::Kind;
using reflect::Protocol;
using reflect::Type;

constexpr const Protocol* protocols[] = {
    &ngap::protocol,       &s1ap::protocol,  &nas5gs::protocol, &naseps::protocol,
    &nas_common::protocol, &gtpv2::protocol, &pfcp::protocol};
constexpr Registry registry = {.protocols = protocols};

bool is_aper(const Type& type) { return type.protocol->decode == aper::decode; }
const aper::Layout& layout_of(const Type& type) {
  return *static_cast<const aper::Layout*>(type.wire);
}

bool has_straight_line(const Type* type) {
  if (type->kind == Kind::family || type->wire == nullptr) return false;
  return is_aper(*type) ? layout_of(*type).read != nullptr : tlv::root_of(*type).decode != nullptr;
}

std::vector<const Protocol*> hot_protocols() {
  std::vector<const Protocol*> hot;
  for (const Protocol* protocol : protocols) {
    if (std::ranges::any_of(protocol->types, has_straight_line)) hot.push_back(protocol);
  }
  return hot;
}

/// Whether the straight-line code alone takes a value both ways. Without some that it does, the
/// tests would compare the tables with themselves.
bool takes_alone(AnyValue value, const Wire& wire, Arena& arena) {
  if (!is_aper(value.type())) return goes_straight(value.type(), wire);
  const aper::Layout& layout = layout_of(value.type());
  Wire buffer(wire.size() + 256);
  detail::Encoder encoder(buffer, detail::default_encode_options);
  const std::uint8_t* end = layout.write(encoder, value.address(), buffer.data());
  detail::Decoder decoder(buffer, arena, detail::default_decode_options);
  return end != nullptr && layout.read(decoder, buffer.data(), end, decoder.make(value.type()));
}

/// The integers and enumerations in a value.
void find_numbers(const Type& type, const void* value, std::vector<AnyValue>& numbers) {
  if (type.kind == Kind::integer || type.kind == Kind::enumeration)
    numbers.emplace_back(type, value);
  if (type.kind == Kind::list && type.holding == reflect::Holding::view) {
    const auto list = detail::load<detail::RawView>(value);
    for (std::size_t i = 0; i < list.size; ++i) {
      find_numbers(*type.element, detail::advance(list.data, i * type.element->size), numbers);
    }
  }
  for (const reflect::Field& field : type.fields) {
    if (const reflect::Ref member = reflect::Ref(type, value).member(field)) {
      find_numbers(*field.type, member.address(), numbers);
    }
  }
}

class Paths : public testing::TestWithParam<const Protocol*> {
 protected:
  /// Straight-line code takes only values with few optional members.
  AnyValue some_value(const Type& type, unsigned round) {
    constexpr unsigned percentages[] = {0, 5, 15, 40};
    values_.reset();
    const RandomOptions options = {.percent_present = percentages[round % std::size(percentages)],
                                   .longest_list = 6,
                                   .longest_string = 140,
                                   .beyond_bounds = round % 3 == 2,
                                   .registry = &registry};
    return generator_.make(type, values_, options).value_or({});
  }

  /// Under options that are drawn anew each time.
  void compare(const Type& type, const Wire& wire) {
    const auto one_in = [&](unsigned count) { return random_() % count == 0; };
    const DecodeOptions options = {.nested = !one_in(4),
                                   .allow_missing = one_in(2),
                                   .plmn_in_nas_order = one_in(4),
                                   .null_ciphering = one_in(2),
                                   .messages_only = one_in(3),
                                   .registry = one_in(2) ? &registry : nullptr};
    arena_.reset();
    const Decoded<AnyValue> decoded = decode_both_ways(type, wire, arena_, options);
    errors_ += decoded ? 0 : 1;
    findings_ += decoded.findings().size();
    if (decoded) (void)encode_both_ways(*decoded, {.plmn_in_nas_order = one_in(4)});
  }

  void expect_errors_and_findings() const {
    EXPECT_GT(errors_, 20U);
    EXPECT_GT(findings_, 20U);
  }

  static std::vector<const Type*> subjects() {
    std::vector<const Type*> types;
    std::ranges::copy_if(GetParam()->types, std::back_inserter(types), has_straight_line);
    return types;
  }

  std::mt19937 random_{7};
  HeapArena arena_;

 private:
  RandomValues generator_{7};
  HeapArena values_;
  std::size_t errors_ = 0;
  std::size_t findings_ = 0;
};

TEST_P(Paths, AgreeOnGeneratedAndDamagedMessages) {
  for (const Type* type : subjects()) {
    const bool is_message = type->family != nullptr && type->family == GetParam()->pdu;
    const Type& whole = is_message ? *type->family : *type;
    // Any first few values, and then more until some are of the kind that goes straight.
    constexpr unsigned any_rounds = 6;
    constexpr unsigned wanted_alone = 4;
    unsigned taken_alone = 0;
    for (unsigned round = 0; round < any_rounds || (taken_alone < wanted_alone && round < 1000);
         ++round) {
      const AnyValue value = some_value(*type, round);
      const Result<Wire> wire = encode_both_ways(value);
      ASSERT_OK(wire) << type->name;
      const bool alone = takes_alone(value, *wire, arena_);
      taken_alone += alone ? 1 : 0;
      if (!alone && round >= any_rounds) continue;
      compare(whole, *wire);
      for (int copy = 0; copy < 16; ++copy) compare(whole, damaged(*wire, random_));
      if (HasFailure()) return;
    }
    ASSERT_GE(taken_alone, wanted_alone) << type->name;
  }
  expect_errors_and_findings();
}

TEST_P(Paths, AgreeOnValuesWithANumberThatMayNotFit) {
  std::size_t refused = 0;
  for (const Type* type : subjects()) {
    for (unsigned round = 0; round < 16 && !HasFailure(); ++round) {
      const AnyValue value = some_value(*type, round);
      std::vector<AnyValue> numbers;
      find_numbers(*type, value.address(), numbers);
      if (numbers.empty()) continue;
      const AnyValue number = numbers[random_() % numbers.size()];
      const std::uint64_t edges[] = {number.type().min - 1, number.type().max + 1, UINT64_MAX,
                                     random_()};
      detail::store_number(number.type(), const_cast<void*>(number.address()),
                           edges[random_() % 4]);
      refused += encode_both_ways(value) ? 0 : 1;
    }
  }
  EXPECT_GT(refused, 0U);
}

TEST_P(Paths, AgreeOnRealAndDamagedMessages) {
  N1N2_NEEDS(traffic_dir);
  // What the two NAS protocols share travels inside their messages.
  const Protocol& protocol = GetParam()->pdu != nullptr ? *GetParam() : nas5gs::protocol;
  const std::filesystem::path file = traffic_dir() / "vectors" / protocol.name;
  for (const auto& row : read_rows(file.string() + ".tsv")) {
    const Wire wire = octets(row[0]);
    compare(*protocol.pdu, wire);
    compare(*protocol.pdu, damaged(wire, random_));
    if (HasFailure()) return;
  }
  expect_errors_and_findings();
}

INSTANTIATE_TEST_SUITE_P(Hot, Paths, testing::ValuesIn(hot_protocols()),
                         [](const auto& each) { return std::string(each.param->name); });

TEST(HotProtocols, AreAllFound) {
  EXPECT_THAT(hot_protocols(),
              testing::IsSupersetOf({&ngap::protocol, &s1ap::protocol, &nas5gs::protocol,
                                     &naseps::protocol, &nas_common::protocol}));
}

}  // namespace
}  // namespace n1n2::test
