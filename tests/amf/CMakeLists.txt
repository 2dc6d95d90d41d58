n1n2_test(amf EVERY_ROW
  SOURCES eps_test.cpp handover_test.cpp host_test.cpp lifecycle_test.cpp n2_test.cpp recorded_test.cpp
    registration_test.cpp rig.cpp router_test.cpp sessions_test.cpp store_test.cpp
    transfer_test.cpp
  LIBRARIES n1n2::amf n1n2::udm n1n2::transactions n1n2::naseps n1n2_test_tshark n1n2_test_recorded)
