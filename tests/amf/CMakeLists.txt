n1n2_test(amf SOURCES n2_test.cpp recorded_test.cpp registration_test.cpp rig.cpp
  LIBRARIES n1n2::amf n1n2::udm n1n2_test_recorded)
