if(NOT TARGET n1n2::json)
  return()
endif()

n1n2_test(json SOURCES forms_test.cpp messages_test.cpp private_test.cpp
  LIBRARIES n1n2::json n1n2::nas5gs n1n2::naseps n1n2::ngap n1n2::pfcp n1n2::s1ap)
n1n2_add_schema(json_test sample.schema)
n1n2_add_schema(json_test acme.schema)
