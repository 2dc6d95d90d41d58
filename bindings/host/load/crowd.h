// Takes UEs through scripts, step by step, and counts how it goes.
#pragma once

#include <functional>
#include <map>
#include <span>
#include <string>
#include <vector>

#include <absl/container/flat_hash_set.h>

#include "histogram.h"
#include "ran.h"

namespace n1n2::load {

class Crowd : public Listener {
 public:
  /// Hears that a script has ended, with the cause if it failed. It gives no command.
  using OnEnd = std::function<void(UeIndex ue, const std::string& failure)>;

  Crowd(const Plan& plan, net::Loop& loop, OnEnd on_end);

  Ran& ran() { return ran_; }
  /// For a UE that has no script. The steps must outlive it, and the first is late since `due`.
  /// If they leave it nothing to do, it is switched off and begins afresh.
  void begin(UeIndex ue, std::span<const Step> steps, fsm::Time due);
  /// Ends its script without a word, and switches it off.
  void dismiss(UeIndex ue);

  /// Whether its last script had a step that a lost association ended.
  bool has_abandoned(UeIndex ue) const { return members_[ue].has_abandoned; }
  std::uint32_t steps_under_way() const { return under_way_; }
  std::uint64_t registered() const { return registered_; }
  std::uint64_t failures() const { return failure_count_; }
  /// All but what concerns the arrivals.
  Report report();

 protected:
  void on_nas_received(UeIndex ue, AnyValue message) override;

 private:
  enum class Phase : std::uint8_t {
    free,
    pausing,
    running,
    // Those of a race.
    suspending,
    moving,
    settling,
    probing,
  };
  /// What has been seen during one step.
  struct Attempt {
    Step step{};
    /// The script names it, and it is not only needed by another.
    bool is_listed{};
    bool is_retried{};
    bool is_answered{};
    bool is_abandoned{};
    bool is_turned_away{};
    std::uint8_t handover_ends{};
    fsm::Time due{};
    Opt<fsm::Time> served{};
    fsm::Time deadline{};
  };
  struct Member {
    std::span<const Step> steps{};
    Phase phase{};
    bool is_registered{};
    bool has_ever_failed{};
    bool has_abandoned{};
    /// The end of a pause, or of a delay in a race.
    fsm::Time wake{};
    fsm::Time last_completion{};
    Attempt attempt{};
    /// The first, until the review.
    std::string failure{};

    bool takes(Step step) const { return phase >= Phase::running && attempt.step == step; }
  };
  struct Session {
    enum class State : std::uint8_t { none, live, lost };

    State state{};
    std::uint32_t address{};
  };
  struct Tally {
    Histogram latencies;
    std::uint64_t retried{};
    std::uint64_t abandoned{};
    std::uint64_t failed{};
  };

  // crowd.cpp
  void review(UeIndex ue) override;
  void advance(UeIndex ue, fsm::Time due);
  void start(UeIndex ue);
  bool is_done(UeIndex ue);
  void complete(UeIndex ue);
  void pause(UeIndex ue, fsm::Time end);
  void fail(UeIndex ue);
  void enter(Member& member, Phase phase);
  // events.cpp
  void on_event(UeIndex ue, const fsm::Output& event) override;
  void note_release(Member& member, gnb::ReleaseOrigin origin);
  void note_session(UeIndex ue, const ue::Session& granted);
  void note_session_end(UeIndex ue, const ue::SessionEnded& end);
  void blame(UeIndex ue, std::string cause);
  void set_registered(Member& member, bool is_registered);
  void give_up_sessions(UeIndex ue);
  std::span<Session> sessions_of(UeIndex ue);
  // race.cpp
  void start_race(UeIndex ue);
  bool follow_race(UeIndex ue, const ue::Summary& state);
  void release_sessions(UeIndex ue);

  const Plan& plan_;
  const Settings& settings_;
  OnEnd on_end_;
  Ran ran_;
  /// The IDs of each UE's sessions.
  SessionSet wanted_;
  std::vector<Member> members_;
  std::vector<Session> sessions_;
  absl::flat_hash_set<std::uint32_t> addresses_;
  std::uint32_t under_way_ = 0;
  std::uint64_t registered_ = 0;
  std::uint64_t failure_count_ = 0;
  std::map<Step, Tally> tallies_;
  std::map<std::pair<std::optional<Step>, std::string>, Failure> failures_;
  /// Has the plain counts.
  Report report_;
};

}  // namespace n1n2::load
