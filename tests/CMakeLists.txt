find_package(GTest REQUIRED GLOBAL)
include(GoogleTest)

add_library(n1n2_test_support support/data.cpp support/process.cpp)
n1n2_compile_options(n1n2_test_support)
target_include_directories(n1n2_test_support PUBLIC ${CMAKE_CURRENT_SOURCE_DIR})
target_link_libraries(n1n2_test_support PUBLIC n1n2::core GTest::gmock)

add_library(n1n2_test_tshark support/tshark.cpp)
n1n2_compile_options(n1n2_test_tshark)
target_link_libraries(n1n2_test_tshark PUBLIC n1n2_test_support)

if(TARGET n1n2::capture AND TARGET n1n2::security)
  add_library(n1n2_test_recorded support/recorded.cpp)
  n1n2_compile_options(n1n2_test_recorded)
  target_link_libraries(n1n2_test_recorded
    PUBLIC n1n2_test_support n1n2::security PRIVATE n1n2::capture n1n2::ngap n1n2::s1ap)
endif()

add_library(n1n2_test_heap support/heap.cpp)
n1n2_compile_options(n1n2_test_heap)

if(TARGET n1n2::fsm)
  add_library(n1n2_test_rows support/rows.cpp)
  n1n2_compile_options(n1n2_test_rows)
  target_link_libraries(n1n2_test_rows PUBLIC n1n2_test_support n1n2::fsm)
endif()

# n1n2_test(NAME [EVERY_ROW] SOURCES ... LIBRARIES ...) builds the GoogleTest program NAME_test.
# With EVERY_ROW its cases run in one process, and must reach each transition of support/rows.h.
function(n1n2_test name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "EVERY_ROW" "" "SOURCES;LIBRARIES")
  add_executable(${name}_test ${arg_SOURCES})
  n1n2_compile_options(${name}_test)
  # Optimising test bodies doubles the build time and checks nothing more.
  target_compile_options(${name}_test PRIVATE -O0)
  target_link_libraries(${name}_test PRIVATE ${arg_LIBRARIES} n1n2_test_support GTest::gmock_main)
  if(arg_EVERY_ROW)
    target_link_libraries(${name}_test PRIVATE n1n2_test_rows)
    add_test(NAME ${name}.EveryCaseAndRow COMMAND ${name}_test --gtest_brief=1)
  else()
    gtest_discover_tests(${name}_test TEST_PREFIX ${name}. DISCOVERY_MODE PRE_TEST
      DISCOVERY_TIMEOUT 60)
  endif()
endfunction()

# Each folder tests one library.
file(GLOB suites CONFIGURE_DEPENDS */CMakeLists.txt)
foreach(suite IN LISTS suites)
  cmake_path(GET suite PARENT_PATH folder)
  add_subdirectory(${folder})
endforeach()
