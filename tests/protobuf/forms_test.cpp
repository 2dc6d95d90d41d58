// Each shape's bytes, worked out from Protobuf's encoding rules; what other libraries may write
// instead; and what is refused.
#include <gmock/gmock.h>

#include <n1n2/grown/messages.h>
#include <n1n2/ngap.h>
#include <n1n2/protobuf.h>
#include <n1n2/reflect.h>
#include <n1n2/sample/messages.h>

#include "schemas.h"
#include "support/data.h"

namespace n1n2 {
namespace {

using protobuf::UnknownFields;
using sample::Note;
using sample::Place;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::StartsWith;

class Forms : public testing::Test {
 protected:
  /// Or why there is none. What is written must read back.
  template <class T>
  std::string hex_of(const T& value) {
    const auto bytes = protobuf::write(value, {.registry = options_.registry, .pool = &pool_});
    if (!bytes) return bytes.error().message();
    const Result<T> again = protobuf::read<T>(*bytes, arena_, options_);
    if (!again) return again.error().message();
    EXPECT_TRUE(reflect::equal({reflect::type_of<T>(), &value, &pool_},
                               {reflect::type_of<T>(), &*again, &pool_}));
    return to_hex(*bytes);
  }
  template <class T>
  T read(std::string_view hex) {
    const Result<T> value = protobuf::read<T>(test::octets(hex), arena_, options_);
    EXPECT_OK(value);
    return value.value_or({});
  }
  template <class T>
  std::string refusal(std::string_view hex) {
    const Result<T> value = protobuf::read<T>(test::octets(hex), arena_, options_);
    return value ? "accepted" : value.error().message();
  }
  static std::string plain(std::string_view hex) { return to_hex(test::octets(hex)); }

  test::WithVendor older_{sample::sample_schema};
  test::WithVendor newer_{grown::grown_schema};
  HeapArena arena_{std::size_t{1} << 30};
  Pool pool_;
  protobuf::ReadOptions options_ = {.registry = older_.get(), .pool = &pool_};
};

/// Writes nothing but `retries`, which is 2800.
constexpr Note bare = {.retries = 0, .weight = {}};

TEST_F(Forms, ScalarsHaveTheirPlacesAsNumbers) {
  Note note = bare;
  note.count = 300;
  note.label = "hi";
  note.level = sample::Level{9};
  note.offset = -2;
  EXPECT_EQ(hex_of(note), plain("08ac02 1204 0a026869 1809 2003 2800"));
  EXPECT_EQ(hex_of(sample::Awkward{.huge = sample::Huge::top}), plain("40 ffffffffffffffffff01"));
}

TEST_F(Forms, ADefaultIsWrittenAndFillsInForAnAbsentField) {
  EXPECT_EQ(hex_of(Note{}), plain("2803 3007"));
  EXPECT_EQ(read<Note>("").retries, 3);
  EXPECT_EQ(read<Note>("2800").retries, 0);
  EXPECT_FALSE(read<Note>("").weight);
  EXPECT_EQ(*read<Note>("5202 0801").slice, Snssai{.sst = 1});
}

TEST_F(Forms, ListsKeepTheirPresenceAndTheirNesting) {
  Note note = bare;
  note.ids = arena_.list<std::uint16_t>({1, 300});
  note.spare_ids = List<std::uint16_t>();
  note.grid = arena_.list<Bytes>({Bytes(), arena_.list<std::uint8_t>({7})});
  note.place = Place::path(Bytes());
  EXPECT_EQ(hex_of(note), plain("2800 3a0301ac02 4200 4a00 4a030a0107 5a021a00"));
}

TEST_F(Forms, BitsAreANumberOrOctetsWithNoStrayBits) {
  Note note = bare;
  note.mask = Bits::of(5, 22);
  EXPECT_EQ(hex_of(note), plain("2800 6204 0816 1005"));
  const auto ones = test::octets("ffffffffffffffffff");
  note.mask = Bits::leading(ones, 65);
  EXPECT_EQ(hex_of(note), plain("2800 620d 0841 1a09ffffffffffffffff80"));
  EXPECT_EQ(read<Note>("6205 0804 1a01a0").mask, Bits::of(10, 4));
  EXPECT_THAT(refusal<Note>("6204 0802 1005"), StartsWith("mask: the number has more bits"));
  EXPECT_THAT(refusal<Note>("6205 0841 1a01ff"), StartsWith("mask: expected as many octets"));
}

TEST_F(Forms, AStringIsReadableUnlessThatLosesSomething) {
  EXPECT_EQ(hex_of(sample::Addresses{.plmn = *Plmn::parse("001-01")}),
            plain("0a07 0a053030313031"));
  const auto no_digits = read<sample::Addresses>("0a05 1203abcdef 1a06 1204 0803 1005");
  EXPECT_EQ(hex_of(no_digits), plain("0a05 1203abcdef 1a06 1204 0803 1005"));
  Note note = bare;
  note.label = "\xff";
  EXPECT_EQ(hex_of(note), plain("1203 1201ff 2800"));
  EXPECT_THAT(refusal<Note>("1203 0a01ff"), StartsWith("label: the text is not UTF-8"));
  EXPECT_THAT(refusal<sample::Addresses>("0a03 0a0178"), StartsWith("plmn: "));
}

TEST_F(Forms, AContainerHoldsBytesOrAValue) {
  Note note = bare;
  note.attached = Encoded<sample::Event>();
  EXPECT_EQ(hex_of(note), plain("2800 6a02 0a00"));
  const sample::Addresses addresses;
  note.attached = Encoded<sample::Event>(addresses);
  // FNV-1a of "sample.Addresses" gives the number 240009717.
  EXPECT_EQ(hex_of(note), plain("2800 6a08 1206 aa9fc89307 00"));
}

TEST_F(Forms, FieldsComeInAnyOrderPackedOrNotAndMerge) {
  const Note note =
      read<Note>("3801 5202 0801 0805 3a020203 5202 1009 3804 0806 7203 0a0101 7202 0802");
  EXPECT_EQ(note.count, 6);
  EXPECT_THAT(note.ids, ElementsAre(1, 2, 3, 4));
  EXPECT_EQ(*note.slice, (Snssai{.sst = 1, .sd = 9}));
  EXPECT_EQ(note.sessions, (SessionSet{1, 2}));
  EXPECT_TRUE(equal(read<Note>("0800 1200 1800 3a00 5a00 6200 2800"), bare));
}

TEST_F(Forms, TheLastOfAOneofWins) {
  EXPECT_TRUE(equal(read<Place>("22020801 1005"), Place::code(5)));
  EXPECT_TRUE(equal(read<Place>("22020801 22021009"), Place::slice({.sst = 1, .sd = 9})));
  EXPECT_TRUE(equal(read<Place>("22020801 1005 22021009"), Place::slice({.sd = 9})));
}

TEST_F(Forms, ErrorsSayWhere) {
  EXPECT_EQ(refusal<Note>("4a00 4a05 0a03 07ac02"),
            "grid[1][1]: the value is out of range, at bit 56");
  EXPECT_THAT(refusal<Note>("0a0101"), StartsWith("count: the field has another wire type"));
  EXPECT_THAT(refusal<Note>("5203 0801"), HasSubstr("ends early"));
  EXPECT_THAT(refusal<Note>("0000"), HasSubstr("no field's tag"));
  EXPECT_THAT(refusal<Note>("7203 08ac02"), StartsWith("sessions: a PDU session ID"));
  EXPECT_THAT(refusal<Note>("7a01 00"), StartsWith("key: this is not the fixed size"));
}

TEST_F(Forms, ASchemaWithNoEncoderHasItsBoundsChecked) {
  EXPECT_THAT(refusal<sample::Context>("2000"), StartsWith("share: the value is out of range"));
  EXPECT_THAT(refusal<sample::Context>("2803"), StartsWith("mode: the value is out of range"));
  EXPECT_THAT(refusal<sample::Context>("1a03010203"), StartsWith("recent: this is more than fits"));
  EXPECT_THAT(refusal<Note>("20c901"), StartsWith("offset: the value is out of range"));
}

TEST_F(Forms, HandlesAreFollowedAndAFailureLeavesThePoolEmpty) {
  constexpr std::string_view hex = "0a030a0101 0a00 1200 2032";
  EXPECT_THAT(refusal<sample::Context>(std::string(hex) + "2809"), StartsWith("mode: "));
  EXPECT_EQ(pool_.bytes_in_use(), 0);
  const auto context = read<sample::Context>(hex);
  EXPECT_THAT(pool_.get(pool_.get(context.rules)[0].filters), ElementsAre(1));
  EXPECT_TRUE(context.current);
  EXPECT_EQ(hex_of(context), plain(hex));
  options_.pool = nullptr;
  EXPECT_THAT(refusal<sample::Context>(hex), StartsWith("rules: this needs a pool"));
}

TEST_F(Forms, AMessageWithoutItsSecretsCannotBeReadBack) {
  Note note = bare;
  note.key = Octets<2>{0xab, 0xcd};
  EXPECT_EQ(hex_of(note), plain("2800 7a02abcd"));
  const std::string hidden = to_hex(*protobuf::write(note, {.secrets = false}));
  EXPECT_EQ(hidden, plain("2800 88f10401"));
  EXPECT_THAT(refusal<Note>(hidden), HasSubstr("its secrets were left out"));
}

TEST_F(Forms, AMandatoryIeIsZeroOrMissing) {
  using Complete = ngap::UeContextReleaseComplete;
  EXPECT_EQ(hex_of(Complete{}), plain("0800 1000"));
  EXPECT_THAT(refusal<Complete>("1000"), StartsWith("amf_ue_ngap_id: a mandatory IE is missing"));
  constexpr std::string_view listed = "1000 82f10403 12010a";
  EXPECT_FALSE(has(read<Complete>(listed), &Complete::amf_ue_ngap_id));
  EXPECT_TRUE(has(read<Complete>(std::string(listed) + "0800"), &Complete::amf_ue_ngap_id));
  options_.allow_missing = true;
  EXPECT_EQ(hex_of(read<Complete>("1000")), plain(listed));
}

TEST_F(Forms, WhatAnArenaHadNoRoomForIsNotWritten) {
  InlineArena<8> full;
  Note note;
  note.ids = full.list<std::uint16_t>({1, 2, 3, 4, 5});
  std::vector<std::uint8_t> out = {1};
  EXPECT_EQ(protobuf::append(reflect::ref(note), out).error().message(),
            "ids: the arena is too small");
  EXPECT_THAT(out, ElementsAre(1));
}

TEST_F(Forms, AnOpenFamilyNeedsItsSchemas) {
  const fsm::Tick tick;
  const sample::Relay relay = {.input = tick};
  const std::string hex = hex_of(fsm::Input(relay));
  EXPECT_TRUE(read<fsm::Input>(hex).as<sample::Relay>()->input.as<fsm::Tick>());
  options_.registry = &catalog::machine_registry();
  EXPECT_EQ(hex_of(fsm::Input(relay)), "Relay: the registry lacks this record's schema");
  EXPECT_THAT(refusal<fsm::Input>(hex), HasSubstr("a field that this schema does not have"));
  options_.registry = nullptr;
  EXPECT_THAT(refusal<fsm::Input>(hex), HasSubstr("needs a registry"));
}

TEST_F(Forms, AGrownSchemaReadsTheOlderAndWritesTheSameNumbers) {
  const Note note = {
      .count = 1, .label = "a", .level = sample::Level::high, .place = Place::code(4)};
  const std::string before = hex_of(sample::Event(note));
  options_.registry = newer_.get();
  const grown::Note& same = *read<grown::Event>(before).as<grown::Note>();
  EXPECT_EQ(same.label, Text("a"));
  EXPECT_EQ(same.level, grown::Level::high);
  EXPECT_FALSE(same.early);
  EXPECT_EQ(same.patience, 9);
  grown::Note more = same;
  more.early = 8;
  EXPECT_EQ(hex_of(more), hex_of(note) + plain("800108 880109"));
}

TEST_F(Forms, UnknownFieldsAreRefusedOrSkippedButNeverChangeAnAlternative) {
  options_.registry = newer_.get();
  const std::string member = hex_of(grown::Note{.count = 1, .level = grown::Level::critical});
  const std::string alternative = hex_of(grown::Note{.place = grown::Place::name("a")});
  const grown::Alarm alarm;
  const std::string record = hex_of(grown::Event(alarm));

  options_.registry = older_.get();
  EXPECT_THAT(refusal<Note>(member), HasSubstr("a field that this schema does not have"));
  options_.unknown_fields = UnknownFields::skip;
  EXPECT_EQ(read<Note>(member + "f50101020304 f9010102030405060708").level, sample::Level{3});
  EXPECT_THAT(refusal<Note>(alternative), StartsWith("place: this schema does not have the alt"));
  EXPECT_THAT(refusal<sample::Event>(record), HasSubstr("does not have the alternative"));
}

TEST_F(Forms, DepthIsLimited) {
  std::vector<fsm::Input> inputs(1);
  while (inputs.size() <= protobuf::max_depth / 2 + 1) {
    auto* relay = arena_.make<sample::Relay>();
    relay->input = inputs.back();
    inputs.emplace_back(*relay);
  }
  EXPECT_THAT(hex_of(inputs.back()), HasSubstr("max_depth"));
  const std::string deepest = hex_of(inputs[protobuf::max_depth / 2]);
  ASSERT_THAT(deepest, testing::Not(HasSubstr("max_depth")));
  const std::size_t size = deepest.size() / 2;
  const std::uint8_t head[] = {0x0a, std::uint8_t(size | 0x80), std::uint8_t(size >> 7)};
  EXPECT_EQ(refusal<sample::Relay>(to_hex(head) + deepest), "accepted");
  const std::string one = hex_of(inputs[1]);
  std::string deeper = to_hex(head) + deepest;
  const std::uint8_t length[] = {std::uint8_t((size + 3) | 0x80), std::uint8_t((size + 3) >> 7)};
  deeper = one.substr(0, one.size() - 2) + to_hex(length) + deeper;
  EXPECT_THAT(refusal<fsm::Input>(deeper), HasSubstr("max_depth"));
}

TEST_F(Forms, SizeAndStorageAreLimited) {
  std::vector<std::uint8_t> bytes;
  while (bytes.size() / 2 <= protobuf::max_storage_bytes / sizeof(sample::Block)) {
    bytes.push_back(0x0a);
    bytes.push_back(0);
  }
  EXPECT_THAT(protobuf::read<sample::Wide>(bytes, arena_).error().message(),
              StartsWith("cells: the message needs more than max_storage_bytes"));

  // It is refused before it is looked at, so it need not be filled.
  const std::size_t size = protobuf::max_message_bytes + 1;
  const Bytes huge(static_cast<const std::uint8_t*>(arena_.allocate(size)), size);
  EXPECT_EQ(protobuf::read<Note>(huge, arena_).error().code(), ErrorCode::limit_exceeded);
  EXPECT_THAT(hex_of(fsm::SendBytes{.bytes = huge}), StartsWith("bytes: the message is longer"));
}

}  // namespace
}  // namespace n1n2
