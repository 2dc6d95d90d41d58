set(N1N2_CACHE_DIR ${PROJECT_BINARY_DIR}/cache CACHE PATH
  "Where tests keep what is slow to make; build folders may share it")

n1n2_test(ngap
  SOURCES agreement.cpp erlang_test.cpp faults_test.cpp paths_test.cpp sample_test.cpp
  LIBRARIES n1n2::ngap n1n2_test_heap n1n2_test_random)
n1n2_add_schema(ngap_test sample.schema HOT sample.hot PARTS 1)
target_compile_definitions(ngap_test PRIVATE
  N1N2_CACHE_DIR="${N1N2_CACHE_DIR}" N1N2_SOURCE_DIR="${PROJECT_SOURCE_DIR}")

# A program of its own, because it replaces the interpreter.
n1n2_test(ngap_straight SOURCES straight_test.cpp LIBRARIES n1n2::ngap)
target_include_directories(ngap_straight_test PRIVATE ${PROJECT_SOURCE_DIR}/codec)
target_compile_definitions(ngap_straight_test PRIVATE N1N2_SOURCE_DIR="${PROJECT_SOURCE_DIR}")
