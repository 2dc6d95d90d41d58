// What is written once over the tables: equality, copies, edits and freeing.
#include <n1n2/reflect.h>
#include <n1n2/specimen/messages.h>

#include "support/data.h"

namespace n1n2::test {
namespace {

using namespace specimen;

/// A report with every member, which borrows from `arena` alone.
Report full_report(Arena& arena) {
  const auto note = [&](std::string_view text) { return Note{.text = arena.copy_text(text)}; };
  auto* extras = arena.make<Extras>();
  extras->ies =
      arena.list<WireIe>({{.id = 9, .role = IeRole::unknown, .value = arena.copy(octets("cafe"))}});
  return {.count = 1,
          .digest = arena.copy(octets("0102")),
          .mask = Bits::leading(arena.copy(octets("00112233445566778899")), 75),
          .note = arena.keep(note("optional")),
          .notes = arena.list({note("first"), note("second")}),
          .place = Place::note(arena.keep(note("chosen"))),
          .attached = Encoded<Note>(arena.keep(note("attached"))),
          .extras = extras};
}

const reflect::Field& field_of(reflect::Ref owner, std::string_view name) {
  return *owner.type().find_field(name);
}

TEST(Equal, ComparesValuesAndNotAddresses) {
  InlineArena<4096> arena;
  const Report report = full_report(arena);
  EXPECT_TRUE(equal(report, full_report(arena)));

  using Change = void (*)(Report&, Arena&);
  const Change changes[] = {
      [](Report& it, Arena&) { it.count = 2; },
      [](Report& it, Arena& room) { it.digest.edit(room)[1] = 0; },
      [](Report& it, Arena&) { it.mask = Bits::leading(it.mask.borrowed(), 74); },
      [](Report& it, Arena&) { it.note.reset(); },
      [](Report& it, Arena& room) { it.note.edit(room)->weight.reset(); },
      [](Report& it, Arena&) { it.notes = it.notes.first(1); },
      [](Report& it, Arena& room) { it.notes.edit(room)[1].text = "other"; },
      [](Report& it, Arena&) { it.place = Place::name("chosen"); },
      [](Report& it, Arena& room) { it.attached->edit(room)->text = "other"; },
      [](Report& it, Arena&) { it.attached = Encoded<Note>(); },
      [](Report& it, Arena&) { it.extras = nullptr; },
  };
  for (const Change& change : changes) {
    Report changed = report;
    change(changed, arena);
    EXPECT_FALSE(equal(report, changed)) << "change " << &change - changes;
  }
  // An edit copies first, so the original has seen none of them.
  EXPECT_TRUE(equal(report, full_report(arena)));
}

TEST(Clone, BorrowsNothingFromItsOriginal) {
  std::vector<std::byte> memory(2048);
  Arena original(memory);
  InlineArena<4096> arena;
  const Report report = full_report(original);
  const Result<Report> copy = clone(report, arena);
  Result<Owned<Event>> owned = Owned<Event>::copy_of(report);
  memory.assign(memory.size(), std::byte{0xff});

  ASSERT_OK(copy);
  ASSERT_OK(owned);
  const Owned<Event> moved = std::move(*owned);
  EXPECT_TRUE(equal(*copy, full_report(arena)));
  EXPECT_TRUE(equal(*moved->as<Report>(), *copy));
}

TEST(Clone, KeepsAnAbsentMemberAbsentThoughItHasADefault) {
  InlineArena<64> arena;
  Note note;
  ASSERT_EQ(*note.weight, 3);
  note.weight.reset();
  EXPECT_FALSE(clone(note, arena)->weight);
}

TEST(Clone, FailsInEveryArenaThatIsTooSmall) {
  InlineArena<2048> original;
  const Report report = full_report(original);
  for (std::size_t size = 0;; size += Arena::alignment) {
    std::vector<std::byte> memory(size);
    Arena arena(memory);
    const Result<Report> copy = clone(report, arena);
    if (copy) {
      EXPECT_GT(size, 100U);
      EXPECT_TRUE(equal(*copy, report));
      break;
    }
    ASSERT_EQ(copy.error().code(), ErrorCode::arena_exhausted);
  }
}

TEST(Clone, DoesNotHideThatTheOriginalHadNoRoom) {
  Arena full({});
  InlineArena<256> arena;
  EXPECT_EQ(clone(Report{.note = full.keep(Note{})}, arena).error().path(), "note");
  EXPECT_EQ(clone(Report{.notes = full.list({Note{}})}, arena).error().path(), "notes");
  Report report;
  EXPECT_EQ(report.note.edit(full), nullptr);
  EXPECT_FALSE(clone(report, arena));
}

TEST(Clone, RefusesWhatIsInAPool) {
  InlineArena<256> arena;
  const Result<Context> copy = clone(Context{}, arena);
  ASSERT_FALSE(copy);
  EXPECT_EQ(copy.error().code(), ErrorCode::invalid_argument);
  EXPECT_EQ(copy.error().path(), "rules");
}

TEST(Mut, CopiesWhatIsBorrowedBeforeWriting) {
  InlineArena<2048> arena;
  const Report original = full_report(arena);
  Report report = original;
  const reflect::Mut whole = reflect::mut(report, &arena);
  const reflect::Mut note = *whole.member(field_of(whole, "note"));
  ASSERT_OK(note.member(field_of(note, "text"))->set_text("changed"));
  EXPECT_EQ(report.note->text, "changed");
  EXPECT_EQ(original.note->text, "optional");

  EXPECT_FALSE(whole.member(field_of(whole, "count"))->set_number(65536));
  whole.clear(field_of(whole, "place"));
  EXPECT_FALSE(has(report, &Report::place));
  EXPECT_TRUE(has(report, &Report::note));
  EXPECT_TRUE(has(report, &Report::count));
}

TEST(Types, AreFoundWhateverTheCaseAndPunctuation) {
  const reflect::Type& family = reflect::type_of<Event>();
  EXPECT_EQ(family.find_member("re-PORT"), &reflect::type_of<Report>());
  EXPECT_EQ(family.find_member("Repor"), nullptr);
  EXPECT_EQ(family.find_member("Reports"), nullptr);
}

Context full_context(Pool& pool) {
  const auto stored = [&](std::string_view hex) {
    PooledBytes bytes;
    pool.assign(bytes, octets(hex));
    return bytes;
  };
  Context context;
  pool.push_back(context.rules, {.filters = stored("01")});
  pool.push_back(context.rules, {.filters = stored("0202")});
  pool.push_back(context.queue, stored("030303"));
  pool.make(context.current).filters = stored("04");
  context.pending = Pending::resend(stored("05"));
  return context;
}

TEST(Handles, AreFollowedAndTheirNumbersIgnored) {
  Pool pool;
  const Context one = full_context(pool);
  const Context other = full_context(pool);
  EXPECT_TRUE(reflect::equal(reflect::ref(one, &pool), reflect::ref(other, &pool)));
  pool.get(pool.get(other.current)->filters)[0] = 9;
  EXPECT_FALSE(reflect::equal(reflect::ref(one, &pool), reflect::ref(other, &pool)));

  Pool elsewhere;
  Context copy;
  ASSERT_OK(reflect::copy(reflect::ref(one, &pool), reflect::mut(copy, nullptr, &elsewhere)));
  EXPECT_TRUE(reflect::equal(reflect::ref(one, &pool), reflect::ref(copy, &elsewhere)));
  EXPECT_EQ(elsewhere.bytes_in_use() * 2, pool.bytes_in_use());
}

TEST(Handles, ReleaseFreesAllThatAValueReaches) {
  Pool pool;
  Handle<Context> handle;
  const Context context = full_context(pool);
  pool.make(handle) = context;
  reflect::release(handle, pool);
  EXPECT_FALSE(handle);
  EXPECT_EQ(pool.bytes_in_use(), 0U);
}

TEST(Handles, AreFreedWhenAnEditDropsThem) {
  Pool pool;
  Context context = full_context(pool);
  const reflect::Mut whole = reflect::mut(context, nullptr, &pool);
  const reflect::Mut pending = *whole.member(field_of(whole, "pending"));
  ASSERT_OK(pending.member(field_of(pending, "idle")));
  ASSERT_OK(whole.member(field_of(whole, "rules"))->resize(0));
  whole.clear(field_of(whole, "queue"));
  whole.clear(field_of(whole, "current"));
  EXPECT_EQ(pool.bytes_in_use(), 0U);
  EXPECT_FALSE(whole.member(field_of(whole, "recent"))->resize(3));
}

}  // namespace
}  // namespace n1n2::test
