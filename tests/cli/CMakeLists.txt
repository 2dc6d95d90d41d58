if(NOT TARGET n1n2)
  return()
endif()

n1n2_test(cli SOURCES cli_test.cpp protocols_test.cpp LIBRARIES n1n2_test_tshark)
target_compile_definitions(cli_test PRIVATE N1N2_PROGRAM="$<TARGET_FILE:n1n2>"
  N1N2_SOURCE_DIR="${PROJECT_SOURCE_DIR}")
target_compile_definitions(cli_test PRIVATE $<$<TARGET_EXISTS:n1n2::xer>:N1N2_WITH_XER>)
add_dependencies(cli_test n1n2)
