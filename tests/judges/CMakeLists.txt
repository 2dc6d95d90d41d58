if(NOT TARGET n1n2::json)
  return()
endif()

n1n2_test(judges
  SOURCES excuses.cpp figures_test.cpp generated.cpp generated_test.cpp judge.cpp ngap_judge.cpp table_judge.cpp
    values_test.cpp
  LIBRARIES n1n2::gtpv2 n1n2::json n1n2::nas5gs n1n2::naseps n1n2::ngap n1n2::pfcp n1n2::random n1n2::s1ap
    n1n2_test_tshark)
target_compile_definitions(judges_test PRIVATE N1N2_TABLES="${CMAKE_CURRENT_SOURCE_DIR}")
