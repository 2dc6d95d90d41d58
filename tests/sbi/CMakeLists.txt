if(NOT TARGET n1n2::sbi OR NOT TARGET n1n2::roles)
  return()
endif()

n1n2_test(sbi SOURCES judge.cpp machines_test.cpp peers_test.cpp scenarios_test.cpp
  LIBRARIES n1n2::roles n1n2::sbi n1n2::sim)
set_property(SOURCE judge.cpp PROPERTY COMPILE_DEFINITIONS
  N1N2_OPENAPI_JUDGE="${CMAKE_CURRENT_SOURCE_DIR}/openapi_judge.py")
