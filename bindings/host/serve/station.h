// What each of a server's threads has: a loop, its outgoing post, and its figures.
//
// Before `start` and after `join`, the thread that owns the station may use all of it.
#pragma once

#include <cstddef>
#include <memory>
#include <string>
#include <thread>

#include "log.h"
#include "metrics.h"
#include "plan.h"
#include "post.h"
#include "recorder.h"

namespace n1n2::serve {

/// What the threads share. The plan and the layout do not change while they run.
struct Commons {
  Plan plan;
  Log log;
  Layout layout{};
  Recorder recorder{};
};

class Station {
 public:
  Station(const Station&) = delete;
  Station& operator=(const Station&) = delete;
  virtual ~Station() = default;

  void start();
  void join();
  /// Deals with the letters that wait. False if there were none.
  virtual bool read_mail() = 0;

  /// Any thread.
  void add_to(Metrics& metrics) const;

 protected:
  Station(std::string name, std::unique_ptr<net::Loop> loop, Commons& commons);

  virtual void report(Metrics& metrics) const = 0;
  virtual Backlog backlog() const = 0;

  net::Loop& loop() const { return *loop_; }
  Commons& commons() const { return commons_; }
  Post& post() { return post_; }

 private:
  std::string name_;
  std::unique_ptr<net::Loop> loop_;
  Commons& commons_;
  Post post_;
  Bulletin bulletin_;
  bool runs_ = false;
  std::thread thread_;
};

}  // namespace n1n2::serve
