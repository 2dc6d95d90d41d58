// Where mutants are tried: one UE at a time is brought to a state and sends them, and then a
// bystander must still be served.
#pragma once

#include <deque>

#include <n1n2/load/mutate.h>

#include "crowd.h"
#include "forgery.h"

namespace n1n2::load {

class Trials final : private Crowd {
 public:
  Trials(const Plan& plan, net::Loop& loop, State state, const Options& options);

  /// Connects, and sees that the bystander is served.
  std::optional<ReadError> open();
  /// The NGAP of one UE that takes every step, deciphered. `tmsi` becomes its 5G-TMSI.
  std::vector<Wire> record(std::uint32_t& tmsi);
  /// False once there is a finding, or it is told to stop.
  bool attempt(const Trial& trial, std::uint32_t tmsi);
  Verdict close();

 private:
  /// Returns why the steps failed, or nothing. It also returns once the UE has been halted.
  std::string take(UeIndex ue, std::initializer_list<Step> steps);
  std::string serve_bystander();
  bool reach_state(UeIndex ue, gnb::UeView& context);
  void send(UeIndex ue, const gnb::UeView& context, const Trial& trial, std::uint32_t tmsi);
  void on_nas_received(UeIndex ue, AnyValue message) override;

  const Plan& plan_;
  net::Loop& loop_;
  State state_;
  const Options& options_;
  /// The UE that `take` waits for, and its outcome.
  UeIndex awaited_ = 0;
  std::optional<std::string> outcome_;
  std::vector<Step> steps_;
  /// It is halted as soon as it is in the state.
  Opt<UeIndex> sender_;
  /// It counts down, away from those that the gNBs give out.
  std::uint32_t spare_ran_id_ = UINT32_MAX;
  fsm::Time start_ = net::clock_now();
  fsm::Time next_look_ = start_;
  std::deque<Owned<Trial>> last_trials_;
  Verdict verdict_;
};

}  // namespace n1n2::load
