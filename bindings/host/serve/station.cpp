#include "station.h"

#include <ctime>
#include <utility>

#include <pthread.h>

namespace n1n2::serve {
namespace {

double seconds_on_processor() {
  timespec time = {};
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
  return static_cast<double>(time.tv_sec * 1'000'000'000 + time.tv_nsec) / 1e9;
}

}  // namespace

Station::Station(std::string name, std::unique_ptr<net::Loop> loop, Commons& commons)
    : name_(std::move(name)),
      loop_(std::move(loop)),
      commons_(commons),
      post_(commons.layout, commons.plan.amf.shard, commons.recorder),
      bulletin_(*loop_, [this](Metrics& metrics) {
        report(metrics);
        // Only the thread itself has a figure to give.
        if (runs_)
          metrics.add({"n1n2_thread_cpu_seconds_total", "Processor time"}, seconds_on_processor(),
                      {{"thread", name_}});
      }) {}

void Station::start() {
  bulletin_.renew();
  runs_ = true;
  thread_ = std::thread([this] {
    pthread_setname_np(pthread_self(), name_.c_str());
    loop_->run();
    bulletin_.renew();
  });
}

void Station::join() {
  if (!thread_.joinable()) return;
  loop_->stop();
  thread_.join();
  runs_ = false;
}

void Station::add_to(Metrics& metrics) const {
  bulletin_.add_to(metrics);
  const auto [present, peak] = backlog();
  metrics.add({"n1n2_queue_messages", "What waits for a thread"}, present, {{"thread", name_}});
  metrics.add({"n1n2_queue_peak_messages", "The most that has waited"}, peak, {{"thread", name_}});
}

}  // namespace n1n2::serve
