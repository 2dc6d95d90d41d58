// The parts of aligned PER that NGAP does not use, on Sample.asn, and the changes between releases
// that it has not had, on First.asn and Second.asn.
#include <n1n2/merged/messages.h>
#include <n1n2/sample/messages.h>

#include "agreement.h"

namespace n1n2::test {
namespace {

using namespace sample;

template <class T>
Reading read(std::string_view hex, DecodeOptions options = {}) {
  return {reflect::type_of<T>(), octets(hex), options};
}

// X.691 §11.1.3.
TEST(Sample, AValueOfNoBitsIsOneZeroOctet) {
  EXPECT_EQ(hex_of(Empty{}), "00");
  EXPECT_EQ(read<Empty>("00").summary(), "");
  EXPECT_EQ(hex_of(Shape::blank({})), "800100");
}

// X.691 §13.2.1.
TEST(Sample, AnIntegerWithOneValueTakesNoBits) {
  EXPECT_EQ(hex_of(Constant{.seven = 7, .flag = true}), "80");
  EXPECT_EQ(read<Constant>("80").as<Constant>().seven, 7);
  EXPECT_EQ(hex_of(Constant{.seven = 8}),
            "out_of_range: Constant.seven: the value is out of range");
}

// X.691 §11.9.3.3.
TEST(Sample, AnEmptyStringAddsNoPadding) {
  EXPECT_EQ(hex_of(Brief{.flag = true}), "10");
  EXPECT_TRUE(read<Brief>("10").as<Brief>().flag);
}

// X.691 §19.7 to 19.9.
TEST(Sample, AnOlderReleaseKeepsAdditionsThroughAnEdit) {
  const std::string wire = hex_of(New{.size = 5, .flag = true, .shape = Shape::radius(3)});
  EXPECT_EQ(wire, packed("d054 0180 012c"));
  const Reading old = read<Old>(wire);
  ASSERT_OK(old);
  EXPECT_EQ(old.summary(), "unknown_extension 0, unknown_extension 2");
  Old edited = old.as<Old>();
  edited.size = 1;
  EXPECT_EQ(hex_of(edited), packed("9054 0180 012c"));
}

TEST(Sample, ANewerReleaseKeepsTheSendersCountOfAdditions) {
  const Reading value = read<New>("d010 0180");
  ASSERT_OK(value);
  EXPECT_TRUE(*value.as<New>().flag);
  EXPECT_EQ(value.encoded_again(), "d0100180");
  New edited = value.as<New>();
  edited.shape = Shape::radius(3);
  EXPECT_EQ(hex_of(edited), packed("d054 0180 012c"));
}

// X.691 §23.8, §11.6.
TEST(Sample, AnUnknownAlternativeIsKept) {
  for (const char* wire : {"8902cafe", "c0014002cafe"}) {
    const Reading shape = read<Shape>(wire);
    ASSERT_OK(shape);
    EXPECT_EQ(shape.as<Shape>().which(), Shape::Which::unlisted);
    EXPECT_EQ(shape.encoded_again(), wire);
  }
}

// X.691 §20.6, §11.9.3.8.
TEST(Sample, ALongListIsFragmented) {
  InlineArena<16400> arena;
  const std::span<bool> flags = arena.make_list<bool>(16385);
  flags.back() = true;
  const std::string wire = "00c1" + std::string(4096, '0') + "0180";
  EXPECT_EQ(hex_of(Sparse{.any = flags}), wire);
  const Reading sparse = read<Sparse>(wire);
  ASSERT_OK(sparse);
  EXPECT_EQ(sparse.as<Sparse>().any.size(), 16385U);
  EXPECT_TRUE(sparse.as<Sparse>().any.back());
}

TEST(Sample, ACountIsCheckedAgainstTheInputBeforeAnythingIsAllocated) {
  const Wire wire = octets("00 c4 ff");
  InlineArena<256> arena;
  EXPECT_EQ(decode<Sparse>(wire, arena).error().code(), ErrorCode::truncated);
}

TEST(Sample, ContainersNestOnlyToTheLimit) {
  std::string wire = "00";
  for (std::uint8_t level = 0; level <= max_container_depth; ++level) {
    wire.insert(0, to_hex(Wire{0x02, static_cast<std::uint8_t>(wire.size() / 2)}));
  }
  const Reading deep = read<Holder>(wire, {.nested = true});
  ASSERT_OK(deep);
  ASSERT_EQ(deep.summary(), "malformed_ie");
  EXPECT_EQ(deep.findings()[0].cause->code(), ErrorCode::limit_exceeded);
  EXPECT_EQ(deep.encoded_again(), wire);

  Holder cycle;
  cycle.inner = Encoded<Holder>(cycle);
  EXPECT_TRUE(hex_of(cycle).starts_with("limit_exceeded: Holder.inner.Holder.inner"));
}

TEST(Merged, AnAppendedIeIsLastInTheStructAndInItsPlaceOnTheWire) {
  const merged::Hello hello = {.id = 1, .count = 2, .early = 3, .middle = 4};
  const std::string wire = packed("00010017 000004 0005400103 0001000101 0003400104 0002000102");
  EXPECT_EQ(hex_of(hello), wire);
  EXPECT_EQ(read<merged::Hello>(wire).summary(), "");
  EXPECT_EQ(hex_of(hello, {.peer_release = 1, .unknown_to_peer = UnknownToPeer::leave_out}),
            packed("0001000d 000002 0001000101 0002000102"));
}

TEST(Merged, AnIeThatTurnedOptionalIsAskedForWithHas) {
  const Reading hello = read<merged::Hello>("00010008 000001 0001000101");
  ASSERT_OK(hello);
  EXPECT_EQ(hello.summary(), "");
  EXPECT_FALSE(has(hello.as<merged::Hello>(), &merged::Hello::count));
  EXPECT_EQ(hello.encoded_again(), "000100080000010001000101");
  EXPECT_EQ(read<merged::Hello>("00010008 000001 0002000102").error().code(), ErrorCode::missing);
}

TEST(Merged, APduThatIsNotExtensibleHasItsKindInTheFirstTwoBits) {
  const std::string wire = packed("40024008 000001 0001000107");
  EXPECT_EQ(hex_of(merged::Wave{.identity = 7}), wire);
  EXPECT_EQ(Reading(*merged::protocol.pdu, octets(wire)).value().name(), "Wave");
  const Reading unknown(*merged::protocol.pdu, octets("8009400100"));
  EXPECT_EQ(unknown.as<merged::UnknownMessage>().kind, merged::MessageKind::unsuccessful_outcome);
  EXPECT_EQ(unknown.encoded_again(), "8009400100");
  EXPECT_FALSE(Reading(*merged::protocol.pdu, octets("c002400100")));
}

// F1AP has four such records.
TEST(Merged, AMandatoryContainerOfExtensionsHasNoPresenceBitAndIsNeverEmpty) {
  EXPECT_EQ(hex_of(merged::Odd{.flag = true, .level = 5}), packed("40 0000 0009400105"));
  EXPECT_EQ(*read<merged::Odd>("40 0000 0009400105").as<merged::Odd>().level, 5);
  EXPECT_EQ(hex_of(merged::Odd{}), "missing: Odd: this needs an extension");
}

}  // namespace
}  // namespace n1n2::test
