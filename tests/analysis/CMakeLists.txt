if(NOT TARGET n1n2::analysis)
  return()
endif()

n1n2_test(analysis SOURCES checks_test.cpp following_test.cpp security_test.cpp
  LIBRARIES n1n2::analysis n1n2::catalog n1n2::nas5gs n1n2::ngap n1n2::random n1n2::s1ap n1n2::sim)

if(TARGET n1n2)
  foreach(script IN ITEMS command page recorded)
    add_test(NAME analysis.${script} COMMAND ${Python3_EXECUTABLE} -B -m unittest ${script}_test
      WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})
    set_tests_properties(analysis.${script} PROPERTIES ENVIRONMENT N1N2_PROGRAM=$<TARGET_FILE:n1n2>)
  endforeach()
endif()
