if(NOT TARGET n1n2::snapshot OR NOT TARGET n1n2::nef_json)
  return()
endif()
n1n2_test(nef EVERY_ROW
  SOURCES failures_test.cpp scenarios_test.cpp selection_test.cpp services_test.cpp
  LIBRARIES n1n2::nef_json n1n2::sim n1n2::snapshot n1n2_test_tshark)
target_include_directories(nef_test PRIVATE ${PROJECT_SOURCE_DIR}/fsm)
if(TARGET n1n2)
  target_compile_definitions(nef_test PRIVATE N1N2_PROGRAM="$<TARGET_FILE:n1n2>"
    N1N2_EXAMPLES="${PROJECT_SOURCE_DIR}/examples")
  add_dependencies(nef_test n1n2)
endif()
