# The checks that are too slow for every change. `./dev judge` builds and runs them.
set(N1N2_MODULES "" CACHE PATH "The folder of official ASN.1 modules, for n1n2-judge")
if(NOT N1N2_MODULES OR NOT TARGET n1n2::json)
  return()
endif()

# Nothing here is measured, and optimising would take longer than running.
function(n1n2_unoptimised target)
  n1n2_compile_options(${target})
  target_compile_options(${target} PRIVATE -O0)
  # The tests' precompiled header needs libraries that these do not link.
  set_target_properties(${target} PROPERTIES DISABLE_PRECOMPILE_HEADERS ON)
endfunction()

# n1n2_imported(NAME FOLDER ...) makes the library imported_NAME from a folder of modules.
function(n1n2_imported name folder)
  file(GLOB modules ${N1N2_MODULES}/${folder}/*.asn)
  add_library(imported_${name} EXCLUDE_FROM_ALL)
  n1n2_unoptimised(imported_${name})
  n1n2_add_asn1(imported_${name} NAME ${name} MODULES ${modules} ${ARGN})
endfunction()

n1n2_imported(xnap xnap-17.4.0)
n1n2_imported(f1ap f1ap-17.4.1 RENAME SRSResourceSet-List=SrsResourceSetRequestList)
n1n2_imported(ngap15 ngap-15.11.0 RELEASE 15)
n1n2_imported(ngap15to19 ngap-19.2.0 RELEASE 19
  MERGE_INTO ${CMAKE_CURRENT_BINARY_DIR}/imported/ngap15.schema)
add_dependencies(imported_ngap15to19_ngap15to19_schema imported_ngap15_ngap15_schema)

add_executable(n1n2-judge EXCLUDE_FROM_ALL imported_test.cpp)
n1n2_unoptimised(n1n2-judge)
set_target_properties(n1n2-judge PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)
target_link_libraries(n1n2-judge PRIVATE imported_xnap imported_f1ap imported_ngap15
  imported_ngap15to19 n1n2::json n1n2::ngap n1n2::s1ap n1n2_test_aper GTest::gmock_main)
target_compile_definitions(n1n2-judge PRIVATE
  N1N2_PROGRAMS="${CMAKE_CURRENT_BINARY_DIR}" N1N2_CMAKE="${CMAKE_COMMAND}"
  N1N2_COMPILER="${CMAKE_CXX_COMPILER}")

foreach(schema IN ITEMS ngap15 ngap15to19)
  add_executable(program_on_${schema} EXCLUDE_FROM_ALL program.cpp)
  n1n2_unoptimised(program_on_${schema})
  target_link_libraries(program_on_${schema} PRIVATE imported_${schema})
  target_compile_definitions(program_on_${schema} PRIVATE
    SCHEMA=${schema} HEADER="n1n2/${schema}/messages.h")
  add_dependencies(n1n2-judge program_on_${schema})
endforeach()
