// Results go to standard output, and everything else to standard error.
#pragma once

#include <string_view>

namespace n1n2::cli {

/// Each throws Unusable if the output cannot be written.
void print(std::string_view text);
void print_line(std::string_view text);
void flush();

/// "n1n2: PLACE: TEXT", in its place among the results. `place` may be empty.
void report_error(std::string_view place, std::string_view text);
void report_warning(std::string_view place, std::string_view text);

}  // namespace n1n2::cli
