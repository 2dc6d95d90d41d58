n1n2_test(shared_sessions EVERY_ROW
  SOURCES failures_test.cpp fleet.cpp n9_test.cpp policy_test.cpp shared_sessions_test.cpp
  LIBRARIES n1n2::shared_sessions n1n2::groups n1n2::upf n1n2::ngap n1n2::packets n1n2_test_tshark)
