// tshark as the judge of generated messages, for any TLV protocol.
//
// Each random message is sent whole, and also with each optional IE alone, so that a complaint
// names its IE. What is excused is taken out first, and the rest must be read cleanly. Some
// messages keep what one excuse covers, and tshark must fail on one of those, or the excuse is
// idle.
#pragma once

#include <cstddef>
#include <string>
#include <vector>

#include "excuses.h"
#include "judge.h"

namespace n1n2::test::judge {

struct Trial {
  const reflect::Protocol* protocol = nullptr;
  std::vector<Excuse> excuses{};
  /// If there is one, the field values must agree too.
  const Judge* judge = nullptr;
  /// For tshark: to disable the protocols of containers, which hold random octets.
  tshark::Arguments arguments{};
  /// The messages to try; all if it is empty.
  std::vector<const reflect::Type*> messages{};
  /// How many of each type at least. N1N2_ROUNDS sets another number.
  std::size_t rounds = 4;
  /// These hold so much that they get ten times as many.
  std::vector<const reflect::Type*> rich{};
};

struct Outcome {
  std::size_t messages = 0;
  /// The members and alternatives that those messages hold between them.
  std::size_t members = 0;
  std::size_t compared_values = 0;
  /// Complaints, each with its shortest message; idle excuses; and IEs that were never tried.
  std::vector<std::string> faults;
};

Outcome judge_generated(const Trial& trial);

}  // namespace n1n2::test::judge
