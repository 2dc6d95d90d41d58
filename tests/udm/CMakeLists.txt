n1n2_test(udm EVERY_ROW SOURCES udm_test.cpp LIBRARIES n1n2::udm)
