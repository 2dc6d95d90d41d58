n1n2_test(ue EVERY_ROW
  SOURCES deregistration_test.cpp emm_test.cpp eps_network.cpp esm_test.cpp
    interworking_test.cpp network.cpp random_test.cpp recorded_test.cpp registration_test.cpp
    security_test.cpp service_test.cpp session_test.cpp
  LIBRARIES n1n2::ue n1n2::naseps n1n2_test_recorded n1n2_test_tshark)
