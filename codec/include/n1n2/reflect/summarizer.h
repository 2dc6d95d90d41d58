// Summaries of many values, such as the messages of a long capture.
//
// A Summarizer learns which members of each type can matter, and so is several times as fast as
// `to_summary`. It serves one thread, and borrows nothing.
//
//   summarizer.append(reflect::ref(*pdu), line);
#pragma once

#include <memory>
#include <string>

#include <n1n2/reflect/ref.h>

namespace n1n2::reflect {

class Summarizer {
 public:
  Summarizer();
  Summarizer(const Summarizer&) = delete;
  Summarizer& operator=(const Summarizer&) = delete;
  ~Summarizer();

  /// Appends what `to_summary` would return.
  void append(Ref value, std::string& out);

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace n1n2::reflect
