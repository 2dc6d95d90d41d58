n1n2_test(tshark SOURCES tshark_test.cpp LIBRARIES n1n2_test_tshark)
