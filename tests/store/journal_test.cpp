// Which writes the journal merges, judged by what a store makes of the batch.
#include "store/journal.h"

#include <gmock/gmock.h>

namespace n1n2::store {
namespace {

using testing::IsEmpty;

const Supi alice = *Supi::parse("001010000000001");
const Supi bob = *Supi::parse("001010000000002");

class Journal : public testing::Test {
 protected:
  void SetUp() override {
    ASSERT_THAT(refused_of({{alice, 0, true, "keys"},
                            {alice, 1, false, "qos", {"ipv4:a"}},
                            {bob, 0, true, "keys"},
                            {bob, 1, false, "qos", {"ipv4:b"}}}),
                IsEmpty());
  }

  std::vector<Supi> refused_of(const std::vector<Write>& writes) {
    for (const Write& write : writes) journal.add(write);
    ++batch.number;
    batch.writes = journal.next_batch(writes.size());
    return store->apply(batch).lost;
  }

  detail::Journal journal;
  std::unique_ptr<Store> store = make_memory();
  Batch batch = {.start = store->join(0, 16).start, .orphan_lifetime = fsm::minutes(60)};
};

TEST_F(Journal, KeepsTheLastOfAPartsWrites) {
  EXPECT_THAT(
      refused_of(
          {{bob, 1, false, "less", {"ipv4:b"}}, {alice, 1}, {bob, 1, false, "more", {"ipv4:b"}}}),
      IsEmpty());
  ASSERT_EQ(batch.writes.size(), 2U);
  EXPECT_EQ(batch.writes[0].value, "more");
}

TEST_F(Journal, ANameIsNotTakenAheadOfTheWriteThatFreesIt) {
  EXPECT_THAT(refused_of({{bob, 1}, {alice, 1}, {bob, 1, false, "qos", {"ipv4:a"}}}), IsEmpty());
}

TEST_F(Journal, AUeDoesNotGoAheadOfItsSessionsWrites) {
  ASSERT_THAT(refused_of({{bob, 1}}), IsEmpty());
  EXPECT_THAT(
      refused_of(
          {{bob, 0, false, "count"}, {bob, 1, false, "qos", {"ipv4:b"}}, {bob, 1}, {bob, 0}}),
      IsEmpty());
}

}  // namespace
}  // namespace n1n2::store
