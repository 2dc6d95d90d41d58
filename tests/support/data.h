// Test inputs: hex literals, and third-party material that is not part of this repository.
#pragma once

#include <cstdint>
#include <filesystem>
#include <map>
#include <ostream>
#include <string>
#include <string_view>
#include <vector>

#include <gtest/gtest.h>

#include <n1n2/core/hex.h>
#include <n1n2/core/result.h>

namespace n1n2 {
inline std::ostream& operator<<(std::ostream& out, const Error& error) {
  return out << error.message();
}
}  // namespace n1n2

namespace n1n2::test {

/// The octets of a hex literal, which may hold spaces.
std::vector<std::uint8_t> octets(std::string_view hex);

/// Folders named by N1N2_TRAFFIC, N1N2_STANDARDS and N1N2_PERFORMANCE; empty when not set.
std::filesystem::path traffic_dir();
std::filesystem::path standards_dir();
std::filesystem::path performance_dir();

/// The cells of each line of a tab-separated file.
std::vector<std::vector<std::string>> read_rows(const std::filesystem::path& file);

/// The lines of a tab-separated file, keyed by the names in its first line.
std::vector<std::map<std::string, std::string>> read_table(const std::filesystem::path& file);

template <class R>
testing::AssertionResult succeeded(const R& result) {
  if (result) return testing::AssertionSuccess();
  return testing::AssertionFailure() << result.error().message();
}

}  // namespace n1n2::test

/// Skips the test when one of the folders above is not set.
#define N1N2_NEEDS(folder) \
  if (::n1n2::test::folder().empty()) GTEST_SKIP() << #folder " is not set; see docs/testing.md"

#define ASSERT_OK(result) ASSERT_TRUE(::n1n2::test::succeeded(result))
#define EXPECT_OK(result) EXPECT_TRUE(::n1n2::test::succeeded(result))
