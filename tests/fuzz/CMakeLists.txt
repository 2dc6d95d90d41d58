if(NOT TARGET n1n2-fuzz)
  return()
endif()

add_test(NAME fuzz.each_target_briefly COMMAND n1n2-fuzz try 100)
add_test(NAME fuzz.tool
  COMMAND ${Python3_EXECUTABLE} -B ${CMAKE_CURRENT_SOURCE_DIR}/tool_test.py $<TARGET_FILE:n1n2-fuzz>)
