// Drives one machine in virtual time. Before each input it saves the machine and loads a new one,
// so every test also shows that the saved records are the whole state.
//
//   Driver<gnb::Gnb, gnb::Config> station(config);
//   station.give(fsm::LinkUp{.link = 1});
//   station.wait(fsm::seconds(5));
//   EXPECT_EQ(station.take<fsm::SendBytes>().size(), 2U);
#pragma once

#include <algorithm>
#include <memory>
#include <vector>

#include <n1n2/fsm/machine.h>

#include "support/data.h"
#include "support/rows.h"

namespace n1n2::test {

class CountingRandom : public fsm::Random {
 public:
  void fill(const fsm::Draw& draw, MutableBytes out) override {
    std::ranges::fill(out, static_cast<std::uint8_t>(draw.count + 1));
  }
};

template <class Machine, class Config>
class Driver {
 public:
  /// One that only plays a peer is not `watched`, so the test need not reach all its rows.
  explicit Driver(const Config& given, bool watched = true)
      : config(given), watched_(watched), machine_(make()) {}

  const Machine* operator->() const { return machine_.get(); }
  security::Provider& crypto() const { return *crypto_; }

  template <class Input>
  void give(const Input& input) {
    std::unique_ptr<Machine> next = make();
    machine_->save([&](reflect::Ref record) { EXPECT_OK(next->load(record)); });
    EXPECT_EQ(next->next_deadline(), machine_->next_deadline());
    machine_ = std::move(next);
    const std::size_t before = outbox_.size();
    machine_->handle(now, input, outbox_);
    untaken_.insert(untaken_.end(), outbox_.begin() + static_cast<std::ptrdiff_t>(before),
                    outbox_.end());
  }

  /// Lets time pass, with a Tick at each deadline on the way.
  void wait(fsm::Duration length) {
    const fsm::Time end = now + length;
    for (Opt<fsm::Time> due; (due = machine_->next_deadline()) && *due <= end;) {
      now = *due;
      give(fsm::Tick{});
    }
    now = end;
  }

  /// The outputs of one type that have not been taken yet. They last as long as the driver.
  template <class Output>
  std::vector<Output> take() {
    std::vector<Output> found;
    std::erase_if(untaken_, [&](const fsm::Output& output) {
      if (output.as<Output>() != nullptr) found.push_back(*output.as<Output>());
      return output.as<Output>() != nullptr;
    });
    return found;
  }
  void forget_outputs() { untaken_.clear(); }
  /// Every output so far, taken or not.
  const fsm::Outbox& history() const { return outbox_; }

  /// A change holds from the next input.
  Config config;
  fsm::Time now{};

 private:
  std::unique_ptr<Machine> make() {
    auto machine = std::make_unique<Machine>(config, fsm::Host{*crypto_, random_});
    if (watched_) watch_rows(*machine);
    return machine;
  }

  bool watched_;
  std::unique_ptr<security::Provider> crypto_ = *security::make_provider();
  CountingRandom random_;
  std::unique_ptr<Machine> machine_;
  fsm::Outbox outbox_;
  std::vector<fsm::Output> untaken_;
};

}  // namespace n1n2::test
