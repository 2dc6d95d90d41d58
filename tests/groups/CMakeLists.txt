n1n2_test(groups EVERY_ROW SOURCES groups_test.cpp
  LIBRARIES n1n2::sim n1n2::nas5gs n1n2::ngap n1n2::pfcp n1n2_test_tshark)
