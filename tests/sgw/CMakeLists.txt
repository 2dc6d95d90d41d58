n1n2_test(sgw EVERY_ROW SOURCES sgw_test.cpp LIBRARIES n1n2::sgw n1n2::gtpv2 n1n2_test_tshark)
