n1n2_test(mme EVERY_ROW
  SOURCES attach_test.cpp bearers_test.cpp mobility_test.cpp n26_test.cpp recorded_test.cpp
    restart_test.cpp rig.cpp s1_test.cpp
  LIBRARIES n1n2::mme n1n2::udm n1n2::s1ap n1n2::gtpv2 n1n2_test_recorded n1n2_test_tshark)
