if(NOT TARGET n1n2::serve)
  return()
endif()

n1n2_test(serve SOURCES pressure_test.cpp rig.cpp serve_test.cpp
  LIBRARIES n1n2::gnb n1n2::serve n1n2::ue n1n2::upf n1n2_test_tshark)
if(TARGET n1n2)
  add_test(NAME serve.Command COMMAND ${Python3_EXECUTABLE} -B ${CMAKE_CURRENT_SOURCE_DIR}/command_test.py
    $<TARGET_FILE:n1n2> ${PROJECT_SOURCE_DIR}/docs/serve.md)
endif()
