# libFuzzer comes with clang, and it takes AddressSanitizer to see the fault.
if(NOT CMAKE_CXX_COMPILER_ID MATCHES Clang OR NOT CMAKE_CXX_FLAGS MATCHES "-fsanitize=[a-z,]*address")
  # For the linters.
  add_library(example-fuzz OBJECT EXCLUDE_FROM_ALL handler.cpp mutator.cpp)
  n1n2_compile_options(example-fuzz)
  target_link_libraries(example-fuzz PRIVATE n1n2::mutator)
  return()
endif()

n1n2_program(example-fuzz SOURCES handler.cpp mutator.cpp LIBRARIES n1n2::mutator)
target_link_options(example-fuzz PRIVATE -fsanitize=fuzzer)
set_source_files_properties(handler.cpp PROPERTIES COMPILE_OPTIONS -fsanitize=fuzzer)

add_test(NAME examples.fuzz COMMAND example-fuzz -seed=1 -runs=50000
  -seed_inputs=${CMAKE_CURRENT_SOURCE_DIR}/seed -exact_artifact_path=found)
set_tests_properties(examples.fuzz PROPERTIES PASS_REGULAR_EXPRESSION
  "'filter'[^\n]* overflows this variable")
