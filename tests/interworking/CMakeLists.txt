n1n2_test(interworking SOURCES interworking_test.cpp
  LIBRARIES n1n2::interworking n1n2::gtpv2 n1n2::ngap n1n2_test_tshark)
