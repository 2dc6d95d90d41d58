n1n2_test(sgw EVERY_ROW SOURCES connections_test.cpp restoration_test.cpp transactions_test.cpp
  LIBRARIES n1n2::sgw n1n2::gtpv2 n1n2_test_tshark)
