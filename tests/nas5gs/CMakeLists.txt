n1n2_test(nas5gs SOURCES conversions_test.cpp keeping_test.cpp messages_test.cpp paths_test.cpp
  LIBRARIES n1n2::nas5gs n1n2_test_tshark)
