#include "support/rows.h"

#include <set>

#include <gtest/gtest.h>

#include <n1n2/fsm/feature.h>

namespace n1n2::test {
namespace {

class Coverage final : public fsm::Hooks, public testing::Environment {
 public:
  void watch(fsm::Machine& machine) {
    listed_.insert(machine.procedures().begin(), machine.procedures().end());
    machine.add_hooks(*this);
  }
  void require(std::span<const fsm::Procedure* const> all) {
    procedures_.insert(all.begin(), all.end());
  }

  void on_transition(const fsm::Procedure& procedure, const fsm::Row& row, unsigned /*from*/,
                     unsigned to) override {
    EXPECT_TRUE(listed_.contains(&procedure)) << procedure.name << " is not listed";
    EXPECT_TRUE(row.to == 0 || (row.to >> to & 1) != 0)
        << procedure.name << " leaves its table on " << row.trigger->display_name();
    reached_.insert(&row);
  }

  void TearDown() override {
    if (GTEST_FLAG_GET(filter) != "*") return;
    EXPECT_FALSE(procedures_.empty()) << "no machine was watched";
    for (const fsm::Procedure* procedure : procedures_) {
      for (const fsm::Row& row : procedure->rows) {
        EXPECT_TRUE(reached_.contains(&row))
            << "no test reaches row " << &row - procedure->rows.begin() + 1 << " of "
            << procedure->name << ", on " << row.trigger->display_name();
      }
    }
  }

 private:
  std::set<const fsm::Procedure*> listed_;
  std::set<const fsm::Procedure*> procedures_;
  std::set<const fsm::Row*> reached_;
};

// GoogleTest owns it.
Coverage* const coverage = static_cast<Coverage*>(testing::AddGlobalTestEnvironment(new Coverage));

}  // namespace

void watch_rows(fsm::Machine& machine) {
  coverage->watch(machine);
  coverage->require(machine.procedures());
}

void watch_rows(fsm::Machine& machine, const fsm::Feature& feature) {
  coverage->watch(machine);
  coverage->require(feature.procedures());
}

void watch_feature_rows(fsm::Machine& machine) {
  coverage->watch(machine);
  for (const auto& feature : machine.features()) coverage->require(feature->procedures());
}

}  // namespace n1n2::test
