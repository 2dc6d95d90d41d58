n1n2_test(gnb EVERY_ROW SOURCES context_test.cpp errors_test.cpp handover_test.cpp link_test.cpp
  LIBRARIES n1n2::gnb n1n2::ngap n1n2_test_tshark)
