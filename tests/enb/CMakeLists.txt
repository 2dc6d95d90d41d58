n1n2_test(enb EVERY_ROW SOURCES enb_test.cpp handover_test.cpp
  LIBRARIES n1n2::enb n1n2::nas_common n1n2::ngap n1n2::s1ap n1n2_test_tshark)
