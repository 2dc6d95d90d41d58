n1n2_test(smf EVERY_ROW
  SOURCES activation_test.cpp establishment_test.cpp gateway_test.cpp mobility_test.cpp
    modification_test.cpp n26_test.cpp n4_test.cpp network.cpp policy_test.cpp release_test.cpp
  LIBRARIES n1n2::smf n1n2::upf n1n2::nas5gs n1n2::ngap n1n2::transactions n1n2_test_tshark)
