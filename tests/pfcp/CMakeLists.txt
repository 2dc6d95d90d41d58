if(TARGET n1n2::json)
  n1n2_test(pfcp SOURCES pfcp_test.cpp LIBRARIES n1n2::json n1n2::pfcp n1n2_test_tshark)
endif()
