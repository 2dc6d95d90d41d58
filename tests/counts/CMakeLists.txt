# Counts mean something only in an optimised build.
if(NOT TARGET n1n2 OR NOT CMAKE_BUILD_TYPE STREQUAL Release)
  return()
endif()

set(count ${PROJECT_SOURCE_DIR}/bench/count.py)
add_test(NAME counts.NoneHasGrown COMMAND Python3::Interpreter -B ${count} $<TARGET_FILE:n1n2> --check)
add_test(NAME counts.TheCheckCanFail
  COMMAND Python3::Interpreter -B ${CMAKE_CURRENT_SOURCE_DIR}/check_test.py ${count} $<TARGET_FILE:n1n2>)
set_tests_properties(counts.NoneHasGrown counts.TheCheckCanFail PROPERTIES SKIP_RETURN_CODE 77)
