set(N1N2_CACHE_DIR ${PROJECT_BINARY_DIR}/cache CACHE PATH
  "Where tests keep what is slow to make; build folders may share it")

# What the tests of every aligned-PER protocol share.
add_library(n1n2_test_aper agreement.cpp)
n1n2_compile_options(n1n2_test_aper)
target_compile_options(n1n2_test_aper PRIVATE -O0)
target_link_libraries(n1n2_test_aper PUBLIC n1n2_test_support n1n2::aper n1n2::random)
target_compile_definitions(n1n2_test_aper INTERFACE
  N1N2_CACHE_DIR="${N1N2_CACHE_DIR}" N1N2_SOURCE_DIR="${PROJECT_SOURCE_DIR}")

n1n2_test(ngap
  SOURCES erlang_test.cpp faults_test.cpp paths_test.cpp sample_test.cpp
  LIBRARIES n1n2::ngap n1n2::s1ap n1n2_test_aper n1n2_test_heap)
n1n2_add_schema(ngap_test sample.schema HOT sample.hot PARTS 1)
n1n2_add_schema(ngap_test merged.schema)

# A program of its own, because it replaces the interpreter.
n1n2_test(ngap_straight SOURCES straight_test.cpp LIBRARIES n1n2::ngap)
target_include_directories(ngap_straight_test PRIVATE ${PROJECT_SOURCE_DIR}/codec)
target_compile_definitions(ngap_straight_test PRIVATE N1N2_SOURCE_DIR="${PROJECT_SOURCE_DIR}")
