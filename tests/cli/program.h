// Running the n1n2 program, and matching what came of it.
#pragma once

#include <sstream>
#include <string>
#include <vector>

#include <gmock/gmock.h>

#include "support/process.h"

namespace n1n2::test {

inline Finished n1n2(std::vector<std::string> arguments, std::string_view input = {}) {
  arguments.insert(arguments.begin(), N1N2_PROGRAM);
  return run(std::move(arguments), input);
}

inline std::string lines(std::initializer_list<std::string> texts) {
  std::string joined;
  for (const std::string& text : texts) joined += text + "\n";
  return joined;
}

inline std::vector<std::string> split_lines(const std::string& text) {
  std::vector<std::string> split;
  std::istringstream stream(text);
  for (std::string line; std::getline(stream, line);) split.push_back(line);
  return split;
}

MATCHER_P(Prints, out, "") {
  *result_listener << "status " << arg.status << "\n" << arg.out << arg.err;
  return arg.status == 0 && arg.err.empty() && testing::Value(arg.out, out);
}

MATCHER_P2(Fails, status, err, "") {
  *result_listener << "status " << arg.status << "\n" << arg.out << arg.err;
  return arg.status == status && arg.err.find(err) != std::string::npos;
}

}  // namespace n1n2::test
