// Subscribers as a table, as spreadsheets save it. docs/serve.md describes the columns.
//
// An error's path is "FILE:LINE". No error quotes a key. What is read is the caller's, and no call
// keeps any state, so threads may run them at once.
//
//   auto subscribers = read_subscribers("sims.csv");
//   if (!subscribers) return report(subscribers.error().message());
#pragma once

#include <cstddef>
#include <string>
#include <vector>

#include <n1n2/capture/input.h>
#include <n1n2/reflect/parsed.h>
#include <n1n2/udm/records.h>

namespace n1n2::settings {

inline constexpr std::size_t max_subscribers = 1'000'000;

/// What a row leaves out is as in `defaults`. A SUPI that is given twice is an error.
reflect::Parsed<std::vector<udm::Subscriber>> read_subscribers(
    const std::string& path, const udm::Subscriber& defaults = {});
/// `name` is for errors.
reflect::Parsed<std::vector<udm::Subscriber>> read_subscribers(
    capture::Input& input, const std::string& name, const udm::Subscriber& defaults = {});

/// A heading and then a row for each subscriber make a CSV file that reads back the same. Each
/// ends its line. A row has the keys, so it belongs in a file that only its owner can read.
std::string subscriber_heading();
std::string subscriber_row(const udm::Subscriber& subscriber);

}  // namespace n1n2::settings
