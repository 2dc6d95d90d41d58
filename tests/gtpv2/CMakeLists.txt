if(TARGET n1n2::json)
  n1n2_test(gtpv2 SOURCES gtpv2_test.cpp LIBRARIES n1n2::gtpv2 n1n2::json n1n2_test_tshark)
endif()
