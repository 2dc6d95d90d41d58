// What `n1n2 load` prints.
#pragma once

#include <string>

#include <n1n2/load/mutate.h>

namespace n1n2::cli {

std::string progress_text(const load::Progress& progress);
/// One line, without its end.
std::string progress_json(const load::Progress& progress);

std::string report_text(const load::Report& report);
std::string report_json(const load::Report& report);

std::string report_text(const load::Search& search);
std::string report_json(const load::Search& search);

/// `saved` is the file of the case, or empty.
std::string report_text(const load::Verdict& verdict, const std::string& saved);
std::string report_json(const load::Verdict& verdict, const std::string& saved);

}  // namespace n1n2::cli
