find_package(CLI11 REQUIRED)
find_package(nlohmann_json 3.10 REQUIRED)

# A command is one file, which registers itself; see command.h.
set(commands
  bench.cpp
  check.cpp
  decode.cpp
  diagram.cpp
  encode.cpp
  flow.cpp
  generate.cpp
  list.cpp
  mutate.cpp
  schema.cpp
  select_nef.cpp
  sim.cpp
)

n1n2_program(n1n2
  SOURCES ${commands} console.cpp coverage.cpp following.cpp json_splitter.cpp main.cpp
    protocols.cpp scenario_diagram.cpp sim_report.cpp sim_settings.cpp sink.cpp source.cpp
  LIBRARIES CLI11::CLI11 n1n2::analysis n1n2::catalog n1n2::gtpv2 n1n2::json n1n2::mutator_security
    n1n2::nas5gs n1n2::naseps n1n2::ngap n1n2::pfcp n1n2::random n1n2::roles n1n2::s1ap n1n2::sim
    n1n2::nef n1n2::nef_json nlohmann_json::nlohmann_json)
if(TARGET n1n2::xer)
  target_link_libraries(n1n2 PRIVATE n1n2::xer)
  target_compile_definitions(n1n2 PRIVATE N1N2_WITH_XER)
endif()
if(TARGET n1n2::serve)
  target_sources(n1n2 PRIVATE load.cpp load_report.cpp serve.cpp)
  target_link_libraries(n1n2 PRIVATE absl::str_format n1n2::load n1n2::serve)
endif()
# Optimising the option parser takes longer than compiling everything else here.
set_source_files_properties(main.cpp PROPERTIES
  COMPILE_DEFINITIONS N1N2_VERSION="${PROJECT_VERSION}" COMPILE_OPTIONS -O0)

# What `n1n2 bench` records: how the codecs were compiled, warnings apart.
string(TOUPPER "${CMAKE_BUILD_TYPE}" configuration)
get_target_property(options n1n2_aper COMPILE_OPTIONS)
list(FILTER options EXCLUDE REGEX "-W")
string(JOIN " " flags ${CMAKE_CXX_FLAGS} ${CMAKE_CXX_FLAGS_${configuration}} ${options})
file(CONFIGURE OUTPUT build_settings.h @ONLY CONTENT [[
#pragma once
namespace n1n2::cli {
inline constexpr char build_compiler[] = "@CMAKE_CXX_COMPILER_ID@ @CMAKE_CXX_COMPILER_VERSION@";
inline constexpr char build_flags[] = R"flags(@flags@)flags";
}
]])
set_source_files_properties(bench.cpp PROPERTIES INCLUDE_DIRECTORIES ${CMAKE_CURRENT_BINARY_DIR})
