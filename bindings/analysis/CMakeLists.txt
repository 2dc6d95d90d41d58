# The page's three files become two constants, around the place of the data.
foreach(part html css js)
  set(file ${CMAKE_CURRENT_SOURCE_DIR}/page/page.${part})
  file(READ ${file} ${part})
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${file})
endforeach()
set(data [[)page";
inline constexpr std::string_view page_after_data = R"page(]])
string(CONFIGURE "${html}" page @ONLY)
file(CONFIGURE OUTPUT generated/page.h @ONLY CONTENT [[
#pragma once
#include <string_view>
namespace n1n2::analysis::detail {
inline constexpr std::string_view page_before_data = R"page(@page@)page";
}
]])

# With exceptions, since a caller's handler may throw through a follower.
n1n2_library(analysis EXCEPTIONS
  SOURCES check_capabilities.cpp check_paging.cpp check_rejects.cpp check_requests.cpp
    check_syntax.cpp check_user_plane.cpp datagram.cpp diagram.cpp diagram_html.cpp
    diagram_text.cpp faults.cpp follower.cpp gtpv2.cpp identity.cpp keyring.cpp keys.cpp
    mapped_contexts.cpp nas.cpp nas_contexts.cpp nas_facts.cpp nas_protection.cpp nodes.cpp pfcp.cpp
    population.cpp radio.cpp radio_facts.cpp sessions.cpp
  PUBLIC n1n2::capture n1n2::security
  PRIVATE n1n2::catalog n1n2::gtpv2 n1n2::nas5gs n1n2::naseps n1n2::ngap n1n2::pfcp n1n2::s1ap
    absl::flat_hash_map absl::node_hash_map absl::str_format absl::strings)
target_include_directories(n1n2_analysis PRIVATE ${CMAKE_CURRENT_BINARY_DIR}/generated)
