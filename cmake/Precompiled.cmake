# Precompiled headers, for work on n1n2 itself: most files take far longer to read their headers
# than to compile. They can hide a missing #include from the build, but not from `./dev lint`.

# CMake's prologue would make our headers system headers, and silence their warnings.
set(CMAKE_PCH_PROLOGUE "")

function(_n1n2_targets_under folder out)
  get_directory_property(targets DIRECTORY ${folder} BUILDSYSTEM_TARGETS)
  get_directory_property(children DIRECTORY ${folder} SUBDIRECTORIES)
  foreach(child IN LISTS children)
    _n1n2_targets_under(${child} more)
    list(APPEND targets ${more})
  endforeach()
  set(${out} ${targets} PARENT_SCOPE)
endfunction()

# A compiler accepts a precompiled header only under the options that made it.
function(_n1n2_reuse target owner)
  get_target_property(ours ${target} COMPILE_OPTIONS)
  get_target_property(theirs ${owner} COMPILE_OPTIONS)
  get_target_property(type ${target} TYPE)
  get_target_property(relocatable ${target} POSITION_INDEPENDENT_CODE)
  get_target_property(own ${target} PRECOMPILE_HEADERS)
  get_target_property(reused ${target} PRECOMPILE_HEADERS_REUSE_FROM)
  if(own OR reused OR relocatable OR type STREQUAL UTILITY OR NOT ours STREQUAL theirs)
    return()
  endif()
  target_precompile_headers(${target} REUSE_FROM ${owner})

  get_target_property(folder ${target} SOURCE_DIR)
  get_target_property(sources ${target} SOURCES)
  foreach(source IN LISTS sources)
    cmake_path(ABSOLUTE_PATH source BASE_DIRECTORY ${folder})
    get_source_file_property(own_options ${source} DIRECTORY ${folder} COMPILE_OPTIONS)
    if(own_options)
      set_property(SOURCE ${source} DIRECTORY ${folder} PROPERTY SKIP_PRECOMPILE_HEADERS ON)
    endif()
  endforeach()
endfunction()

# _n1n2_precompile(NAME FOLDERS regex [OPTIONS ...] [LIBRARIES ...] HEADERS ...)
#
# Gives the headers to each target of the folders that has just these options, and none yet.
function(_n1n2_precompile name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "FOLDERS" "OPTIONS;LIBRARIES;HEADERS")
  set(owner n1n2_precompiled_${name})
  set(empty ${PROJECT_BINARY_DIR}/precompiled/${name}.cpp)
  file(CONFIGURE OUTPUT ${empty} CONTENT "")
  add_library(${owner} OBJECT EXCLUDE_FROM_ALL ${empty})
  n1n2_compile_options(${owner})
  target_compile_options(${owner} PRIVATE ${arg_OPTIONS})
  target_link_libraries(${owner} PRIVATE ${arg_LIBRARIES})
  target_precompile_headers(${owner} PRIVATE ${arg_HEADERS})

  _n1n2_targets_under(${PROJECT_SOURCE_DIR} targets)
  foreach(target IN LISTS targets)
    get_target_property(folder ${target} SOURCE_DIR)
    cmake_path(RELATIVE_PATH folder BASE_DIRECTORY ${PROJECT_SOURCE_DIR})
    if(folder MATCHES "^(${arg_FOLDERS})$")
      _n1n2_reuse(${target} ${owner})
    endif()
  endforeach()
endfunction()

function(_n1n2_precompile_all)
  set(standard <algorithm> <array> <bit> <cassert> <charconv> <compare> <cstdint> <cstring>
    <functional> <memory> <optional> <span> <string> <string_view> <tuple> <utility> <vector>)
  set(reflection ${standard} <deque> <map> <set> <n1n2/reflect.h>)
  set(machines ${reflection} <absl/container/flat_hash_map.h> <absl/container/flat_hash_set.h>
    <n1n2/fsm/contexts.h> <n1n2/fsm/procedure.h> <n1n2/nas5gs.h> <n1n2/ngap.h>)
  set(programs <filesystem> <fstream> <iostream> <sstream>)
  set(tests ${programs} <random> <gmock/gmock.h>)
  set(protocols n1n2::fsm n1n2::nas5gs n1n2::ngap)

  # These have enough files to repay a header of their own.
  target_precompile_headers(n1n2_amf PRIVATE ${PROJECT_SOURCE_DIR}/fsm/amf/procedures.h)
  target_precompile_headers(n1n2_mme PRIVATE ${PROJECT_SOURCE_DIR}/fsm/mme/procedures.h)
  target_precompile_headers(n1n2_sim PRIVATE ${machines} <n1n2/sim.h>)

  _n1n2_precompile(codecs FOLDERS "asn1|codec|fsm/(core|security)" OPTIONS -fno-exceptions
    HEADERS ${standard})
  _n1n2_precompile(machines FOLDERS "(fsm|bindings)/.*|fuzz" OPTIONS -fno-exceptions
    LIBRARIES ${protocols} HEADERS ${machines})
  _n1n2_precompile(programs FOLDERS "bindings/.*|tests"
    LIBRARIES n1n2::core HEADERS ${reflection} ${programs})
  _n1n2_precompile(simulator_tests FOLDERS "tests/sim" OPTIONS -O0
    LIBRARIES ${protocols} n1n2::sim GTest::gmock HEADERS ${machines} ${tests} <n1n2/sim.h>)
  _n1n2_precompile(tests FOLDERS "tests/.*" OPTIONS -O0
    LIBRARIES ${protocols} GTest::gmock HEADERS ${machines} ${tests})
endfunction()

# Once every target is declared.
cmake_language(DEFER CALL _n1n2_precompile_all)
