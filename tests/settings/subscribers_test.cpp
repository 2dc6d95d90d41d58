#include <gmock/gmock.h>

#include <n1n2/reflect.h>
#include <n1n2/settings/subscribers.h>

#include "support/data.h"

namespace n1n2::settings {
namespace {

using testing::ElementsAre;

// TS 35.208, test set 1.
const std::string k = "465b5ce8b199b49faa5f0a2ee238a6bc";
const std::string op = "cdc202d5123e20f62b6d676ac72cb318";
const std::string opc = "cd63cb71954a9f4e48a5994e37a02baf";
const std::string keys = k + "," + opc;

reflect::Parsed<std::vector<udm::Subscriber>> read(const std::string& text,
                                                   const udm::Subscriber& defaults = {}) {
  capture::Input input = capture::Input::of(text);
  return read_subscribers(input, "sims.csv", defaults);
}

TEST(Subscribers, HoweverTheTableWasSavedItReadsTheSame) {
  const std::string texts[] = {
      "001010000000001," + keys,
      "imsi,k,op_type,op\n001010000000001," + k + ",OPc," + opc,
      "imsi,k,OP_Type,OP/OPc\n001010000000001," + k + ",op," + op,
      "imsi,k,opc,op\n001010000000001," + keys + "," + op,
      "\xef\xbb\xbfIMSI;Ki;OP\r\n'001010000000001;" + k + ";" + op + "\r\n;;\r\n",
      "Our SIMs\n\nname\tOPc\tkey\tSUPI\n\"Lab, 1\"\t0x" + opc + "\t" + k +
          "\timsi-001010000000001\n"};
  for (const std::string& text : texts) {
    const auto subscribers = read(text);
    ASSERT_OK(subscribers) << text;
    ASSERT_EQ(subscribers->size(), 1U);
    EXPECT_EQ(to_string(subscribers->front().supi), "imsi-001010000000001");
    EXPECT_EQ(to_hex(subscribers->front().credentials.k), k);
    EXPECT_EQ(to_hex(subscribers->front().credentials.opc), opc);
  }
}

TEST(Subscribers, AnEmptyCellLeavesTheDefault) {
  const auto subscribers =
      read("imsi,k,opc,SST,SD,APN,AMF,SQN,5QI\n001010000000001," + keys +
               ",2,00000A,\"a, b.c\",9001,0x40,5\n001010000000002," + keys + ",,,",
           {.five_qi = 7});
  ASSERT_OK(subscribers);
  const udm::Subscriber& first = subscribers->at(0);
  EXPECT_THAT(first.slices, ElementsAre(Snssai{2, 10}));
  EXPECT_THAT(first.dnns, ElementsAre(*Dnn::parse("a"), *Dnn::parse("b.c")));
  EXPECT_EQ(first.management_field, 0x9001);
  EXPECT_EQ(first.sqn, 64U);
  EXPECT_EQ(first.five_qi, 5);
  EXPECT_TRUE(subscribers->at(1).slices.empty());
  EXPECT_EQ(subscribers->at(1).five_qi, 7);
}

TEST(Subscribers, WhatIsWrittenReadsBack) {
  udm::Subscriber subscriber = read("001010000000001," + keys)->front();
  subscriber.slices = {Snssai{1}, Snssai{2, 10}};
  subscriber.dnns = {*Dnn::parse("internet"), *Dnn::parse("ims")};
  subscriber.authentication_method = udm::AuthenticationMethod::eap_aka_prime;
  subscriber.uplink_session_ambr = 5;
  const std::string row = subscriber_row(subscriber);
  EXPECT_THAT(subscriber_heading(),
              testing::StartsWith("supi,k,opc,sqn,management_field,slices,dnns,"));
  EXPECT_THAT(row, testing::StartsWith("imsi-001010000000001," + keys +
                                       ",32,32768,1 2-00000a,internet ims,"));
  const auto again = read(subscriber_heading() + row);
  ASSERT_OK(again);
  EXPECT_TRUE(reflect::equal(reflect::ref(again->front()), reflect::ref(subscriber)));
}

TEST(Subscribers, ADoubtfulKeyOrSdIsRefused) {
  const std::string start = "\n001010000000001," + keys;
  const std::pair<std::string, std::string> cases[] = {
      {"opc,op" + start + "," + opc, "OPc does not follow from K and OP"},
      {"op/opc" + start, "op_type must say whether that is OP or OPc"},
      {"op,op_type" + start + ",1", "op_type is neither op nor opc"},
      {"opc,sst,sd" + start + ",1,1",
       "the SD has lost its leading zeros; format the column as text"}};
  for (const auto& [rest, expected] : cases) {
    const auto subscribers = read("imsi,k," + rest);
    ASSERT_FALSE(subscribers) << rest;
    EXPECT_EQ(subscribers.error().message(), "sims.csv:2: " + expected);
  }
}

TEST(Subscribers, AWrongRowHasItsLineAndNoKey) {
  const std::string start = "imsi,k,opc,slices\n001010000000001," + keys + "\n";
  const std::pair<std::string, std::string> cases[] = {
      {"001010000000001," + keys, "imsi-001010000000001 is given twice, first on line 2"},
      {"1010000000002," + keys, "the IMSI has lost its leading zeros; format the column as text"},
      {"1.01E+12," + keys,
       "an IMSI is 6 to 15 digits; a spreadsheet has rounded it, so format the column as text"},
      {"," + keys, "the IMSI is missing"},
      {"001010000000002", "K is missing"},
      {"001010000000002," + k, "K needs OPc or OP"},
      {"001010000000002,0" + keys, "K is not 32 hex digits"},
      {"001010000000002," + keys + ",x",
       R"(slices: expected a slice such as 1 or 1-0a0b0c, not "x")"},
      {"001010000000002," + keys + "," + k,
       "slices: this is not a valid value, and it looks like a key"},
      {"001010000000002," + keys + ",1,2",
       "there are more cells than columns; put a list in quotes"},
      {"imsi,k,ki", R"(the column "ki" repeats an earlier one)"}};
  for (const auto& [row, expected] : cases) {
    const auto subscribers = read(start + row);
    ASSERT_FALSE(subscribers) << row;
    EXPECT_EQ(subscribers.error().message(), "sims.csv:3: " + expected);
  }
  EXPECT_EQ(read("imsi,k,opc\n").error().message(), "sims.csv: there are no subscribers in it");
}

}  // namespace
}  // namespace n1n2::settings
