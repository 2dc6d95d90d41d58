if(NOT TARGET n1n2::mutator_security)
  return()
endif()

n1n2_test(mutator SOURCES mutator_test.cpp
  LIBRARIES n1n2::catalog n1n2::fsm n1n2::mutator_security n1n2::nas5gs n1n2::ngap n1n2_test_tshark
    ${CMAKE_DL_LIBS})
target_compile_definitions(mutator_test PRIVATE N1N2_AFL_MODULE="$<TARGET_FILE:n1n2_afl_mutator>")
add_dependencies(mutator_test n1n2_afl_mutator)

if(TARGET n1n2)
  add_test(NAME mutator.command COMMAND ${Python3_EXECUTABLE} -B -m unittest command_test
    WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})
  set_tests_properties(mutator.command PROPERTIES ENVIRONMENT N1N2_PROGRAM=$<TARGET_FILE:n1n2>)
endif()
