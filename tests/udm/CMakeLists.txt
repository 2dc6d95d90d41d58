n1n2_test(udm SOURCES udm_test.cpp LIBRARIES n1n2::udm)
