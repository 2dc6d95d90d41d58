if(NOT TARGET n1n2::json)
  return()
endif()

n1n2_test(json SOURCES forms_test.cpp messages_test.cpp private_test.cpp schema_test.cpp
  LIBRARIES n1n2::catalog n1n2::json n1n2::nas5gs n1n2::naseps n1n2::ngap n1n2::pfcp n1n2::random
    n1n2::s1ap $<TARGET_NAME_IF_EXISTS:n1n2::roles>)
n1n2_add_schema(json_test sample.schema)
n1n2_add_schema(json_test acme.schema)
set_property(SOURCE schema_test.cpp PROPERTY COMPILE_DEFINITIONS
  N1N2_SCHEMA_JUDGE="${CMAKE_CURRENT_SOURCE_DIR}/schema_judge.py"
  $<$<TARGET_EXISTS:n1n2::roles>:N1N2_HAS_MACHINES>)
