// Each shape of a change of anchors, with a failure or another procedure at each of its steps.
#include "values.h"

namespace n1n2::test {
namespace {

using anchors::AddAnchor;
using anchors::AddClassifiedAnchor;
using anchors::AnchorChangeFailed;
using anchors::RemoveAnchor;

struct Shape {
  Opt<fsm::LinkId> intermediate;
  Opt<fsm::LinkId> branch;
  bool classifies;
  fsm::LinkId removed;
  const char* adding;
  const char* removing;

  void establish(World& world) const {
    world.config.networks[0].intermediate_upf = intermediate;
    world.establish();
  }
  void add(World& world) const {
    world.forget();
    if (!classifies) return world.begin(AddAnchor{.upf = 3, .branching_point = branch});
    world.begin(
        AddClassifiedAnchor{.upf = 3, .classifier = branch, .filters = to_edge(world.arena)});
  }
  void remove(World& world) const {
    world.forget();
    world.begin(RemoveAnchor{.upf = removed});
  }
};

const Shape shapes[] = {
    {none, at(1), false, 3, "E3 E1 M2 M3 gNB RA3", "RA2 M2 gNB D3 D1"},
    {none, at(2), false, 2, "E3 M2 M3 RA3", "RA3 M3 gNB D2"},
    {at(1), at(4), true, 3, "E3 E4 M2 M3 M1", "M2 M1 D3 D4"},
    {none, at(3), false, 3, "E3 M2 gNB RA3", "RA2 M2 gNB D3"},
    {none, at(2), false, 3, "E3 M2 M3 RA3", "RA2 M2 D3"},
    {at(1), none, false, 2, "E3 M1 M2 M3 gNB RA3", "RA3 M3 gNB D2 D1"},
    {none, at(3), true, 3, "E3 M2 gNB", "M2 gNB D3"},
    {none, at(2), true, 3, "E3 M2 M3", "M2 D3"},
    {at(1), none, true, 2, "E3 M1 M3", "M3 gNB D2 D1"},
};

TEST(AnchorShapes, EachTakesOnlyTheStepsThatItNeeds) {
  for (const Shape& shape : shapes) {
    World world;
    shape.establish(world);
    shape.add(world);
    world.settle();
    EXPECT_EQ(world.trace, shape.adding);
    world.expect_whole();
    EXPECT_EQ(world.exit_of(first, "2001:db8:e::7"), shape.classifies ? 3 : 2);
    shape.remove(world);
    world.settle();
    EXPECT_EQ(world.trace, shape.removing);
    world.expect_whole();
  }
}

/// Runs `check` on a world in which a change has begun, with 0, 1, 2 ... until it returns false.
void for_each_change(std::span<const Shape> some, const std::function<bool(World&, int)>& check,
                     const std::function<void(World&, int)>& before = {}) {
  for (const Shape& shape : some) {
    for (const bool removes : {false, true}) {
      for (int n = 0;; ++n) {
        SCOPED_TRACE(std::string(removes ? shape.removing : shape.adding) + " at " +
                     std::to_string(n));
        World world;
        shape.establish(world);
        if (removes) shape.add(world);
        world.settle();
        if (before) before(world, n);
        removes ? shape.remove(world) : shape.add(world);
        if (!check(world, n) || testing::Test::HasFailure()) break;
      }
    }
  }
}

TEST(AnchorShapes, AFailureOfAnyPfcpRequestIsUndone) {
  for (const Fault fault : {Fault::refused, Fault::ignored, Fault::unanswered}) {
    anchors::SessionView before;
    const auto check = [&](World& world, int n) {
      world.settle();
      if (world.requests <= n) return false;
      const std::string words = " " + world.trace;
      std::size_t place = 0;
      for (int i = 0; i <= n; ++i) place = words.find_first_of("EMD", place + 1);
      // A deletion is repeated instead.
      EXPECT_EQ(world.events<AnchorChangeFailed>().size(), words[place] == 'D' ? 0 : 1);
      if (words[1] == 'E') {
        EXPECT_TRUE(world.advertisements.empty());
      }
      if (words[place] != 'D') {
        EXPECT_EQ(world.info().branching_point, before.branching_point);
      }
      // Only its response would have said by what the session can be deleted.
      world.expect_whole(fault == Fault::unanswered && words[place] == 'E' ? 1 : 0);
      return true;
    };
    for_each_change(std::span(shapes).first(4), check, [&](World& world, int n) {
      before = world.info();
      world.faults = {{n, fault}};
    });
  }
}

/// Does something after each step of a change, and then checks what has come of it.
void at_each_step(std::size_t shape_count, const std::function<void(World&)>& act,
                  const std::function<void(World&)>& check) {
  for_each_change(std::span(shapes).first(shape_count), [&](World& world, int n) {
    for (int i = 0; i < n; ++i) {
      if (!world.step(world.now + fsm::seconds(1))) return false;
    }
    act(world);
    world.settle();
    check(world);
    return true;
  });
}

void expect_success(World& world) {
  EXPECT_TRUE(world.events<AnchorChangeFailed>().empty());
  world.expect_whole();
}

TEST(AnchorCollisions, TheUeGoesIdle) { at_each_step(1, &World::go_idle, expect_success); }

TEST(AnchorCollisions, TheUeMovesToAnotherGnb) {
  at_each_step(2, &World::switch_path, expect_success);
}

TEST(AnchorCollisions, TheQosChanges) {
  at_each_step(
      1, [](World& world) { world.begin(voice(world.arena)); },
      [](World& world) {
        expect_success(world);
        for (const anchors::AnchorView& anchor : world.info().anchors)
          EXPECT_EQ(world.qfi_from(anchor.upf, *anchor.prefix, 4000), 2);
      });
}

TEST(AnchorCollisions, TheSessionIsReleased) {
  at_each_step(
      1, [](World& world) { world.begin(smf::ReleaseSession{}); },
      [](World& world) { world.expect_nothing_left(); });
}

TEST(AnchorCollisions, AUpfRestarts) {
  const upf::Restart restart;
  at_each_step(
      1, [&](World& world) { world.tell_upf(3, restart); },
      [](World& world) {
        world.expect_whole();
        EXPECT_EQ(world.info().anchors.size(), 1);
      });
  at_each_step(
      1, [&](World& world) { world.tell_upf(1, restart); },
      [](World& world) { world.is_alive() ? world.expect_whole() : world.expect_nothing_left(); });
}

}  // namespace
}  // namespace n1n2::test
