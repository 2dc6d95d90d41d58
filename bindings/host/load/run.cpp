// One run: arrivals on a schedule that nothing the AMF does can change.
#include <algorithm>
#include <deque>
#include <numeric>
#include <random>

#include "crowd.h"

namespace n1n2::load {
namespace {

using Seconds = std::chrono::duration<double>;

/// Then the loop reads its sockets again.
constexpr std::size_t arrivals_per_turn = 16;

/// When each arrival is due, and its script.
class Schedule {
 public:
  explicit Schedule(const Settings& settings)
      : settings_(settings), random_(settings.seed), credits_(settings.mix.size()) {}

  std::uint64_t taken() const { return taken_; }

  /// From the start. None after the last.
  Opt<fsm::Duration> next() const {
    const auto due = std::chrono::round<fsm::Duration>(Seconds(gaps_ / settings_.rate));
    const bool goes_on = settings_.duration
                             ? due < *settings_.duration
                             : taken_ < std::uint64_t{settings_.ues} * settings_.rounds;
    return goes_on ? due : Opt<fsm::Duration>();
  }

  /// The scripts take turns, as evenly as their weights allow.
  List<Step> take() {
    ++taken_;
    gaps_ += settings_.arrivals == Arrivals::even ? 1 : std::exponential_distribution()(random_);
    std::int64_t total = 0;
    for (std::size_t i = 0; i < credits_.size(); ++i) {
      credits_[i] += settings_.mix[i].weight;
      total += settings_.mix[i].weight;
    }
    const auto richest = std::ranges::max_element(credits_);
    *richest -= total;
    return settings_.mix[richest - credits_.begin()].steps;
  }

 private:
  const Settings& settings_;
  std::mt19937_64 random_;
  std::vector<std::int64_t> credits_;
  std::uint64_t taken_ = 0;
  /// In mean gaps.
  double gaps_ = 0;
};

class Run {
 public:
  Run(const Plan& plan, net::Loop& loop)
      : settings_(plan.settings),
        loop_(loop),
        crowd_(plan, loop,
               [this](UeIndex ue, const std::string& failure) { end(ue, failure.empty()); }),
        schedule_(settings_),
        free_(settings_.ues) {
    std::iota(free_.begin(), free_.end(), 0);
  }

  Parsed<Report> play(const Options& options) {
    Ran& ran = crowd_.ran();
    if (auto fault = ran.start(options)) return std::move(*fault);
    start_ = net::clock_now();
    waited_at_start_ = loop_.waited();
    std::string cut_short;
    for (fsm::Time next_look = start_; cut_short.empty();) {
      const Opt<fsm::Time> due = admit();
      if (!schedule_.next() && finished_ == schedule_.taken()) break;
      const fsm::Time now = net::clock_now();
      if (now >= next_look) {
        next_look = now + progress_interval;
        cut_short = ran.outage();
        if (options.on_progress && !options.on_progress(progress())) cut_short = "interrupted";
      }
      loop_.turn(std::max(std::min(due.value_or(next_look), next_look) - now, fsm::Duration()));
    }
    if (cut_short.empty()) cut_short = ran.absence();
    Report whole = report();
    whole.cut_short = cut_short;
    ran.links().close();
    return whole;
  }

 private:
  /// Returns when the next arrival can begin, unless that waits for a UE.
  Opt<fsm::Time> admit() {
    for (std::size_t admitted = 0; schedule_.next(); ++admitted) {
      const fsm::Time due = start_ + *schedule_.next();
      const fsm::Time now = net::clock_now();
      if (now < due || admitted == arrivals_per_turn) return due;
      if (free_.empty() || crowd_.steps_under_way() >= settings_.concurrency) {
        last_blocked_ = now;
        return {};
      }
      lags_.add(now - due);
      held_back_ += due <= last_blocked_ ? 1 : 0;
      const UeIndex ue = free_.front();
      free_.pop_front();
      crowd_.begin(ue, schedule_.take(), due);
      busy_ = 1 - Seconds(loop_.waited() - waited_at_start_) / (net::clock_now() - start_);
    }
    return {};
  }

  void end(UeIndex ue, bool is_complete) {
    free_.push_back(ue);
    ++finished_;
    if (!is_complete || crowd_.has_abandoned(ue)) return;
    last_completion_ = crowd_.ran().now();
    if (completed_++ == 0) first_completion_ = last_completion_;
  }

  Progress progress() {
    const Links& links = crowd_.ran().links();
    return {.elapsed = net::clock_now() - start_,
            .arrivals = schedule_.taken(),
            .finished = finished_,
            .failures = crowd_.failures(),
            .registered = crowd_.registered(),
            .messages = links.sent() + links.received()};
  }

  Report report() {
    Report report = crowd_.report();
    report.elapsed = net::clock_now() - start_;
    report.arrivals = schedule_.taken();
    report.completed = completed_;
    report.offered_rate = settings_.rate;
    // So the length of a script does not count against it. Nor can a burst of late ends raise it.
    const Seconds span = std::max<Seconds>(
        last_completion_ - first_completion_,
        Seconds(static_cast<double>(std::max<std::uint64_t>(report.arrivals, 1)) / settings_.rate));
    report.achieved_rate = static_cast<double>(completed_) / span.count();
    report.generator = {.busy = report.arrivals > arrivals_per_turn ? busy_ : 0,
                        .lag = lags_.latency(),
                        .held_back = held_back_};
    return report;
  }

  const Settings& settings_;
  net::Loop& loop_;
  Crowd crowd_;
  Schedule schedule_;
  /// An arrival takes the UE that has been without a script for longest.
  std::deque<UeIndex> free_;
  fsm::Time start_;
  fsm::Time first_completion_;
  fsm::Time last_completion_;
  fsm::Time last_blocked_;
  fsm::Duration waited_at_start_{};
  std::uint64_t finished_ = 0;
  std::uint64_t completed_ = 0;
  std::uint64_t held_back_ = 0;
  /// Up to the last arrival.
  double busy_ = 0;
  Histogram lags_;
};

}  // namespace

Parsed<Report> run(const Settings& settings, const Options& options) {
  const Parsed<Plan> plan = plan_of(settings, options.file);
  if (!plan) return plan.error();
  const auto loop = net::Loop::create();
  if (!loop) return ReadError::of(loop.error());
  return Run(*plan, **loop).play(options);
}

}  // namespace n1n2::load
