if(NOT TARGET n1n2::load)
  return()
endif()

n1n2_test(load SOURCES load_test.cpp mutate_test.cpp LIBRARIES n1n2::json n1n2::load n1n2::ngap n1n2::serve)
target_include_directories(load_test PRIVATE ${PROJECT_SOURCE_DIR}/bindings/host)
if(TARGET n1n2)
  add_test(NAME load.Command COMMAND ${Python3_EXECUTABLE} -B ${CMAKE_CURRENT_SOURCE_DIR}/command_test.py
    $<TARGET_FILE:n1n2> ${PROJECT_SOURCE_DIR}/docs/load.md)
endif()
