n1n2_test(s1ap SOURCES s1ap_test.cpp LIBRARIES n1n2::naseps n1n2::ngap n1n2::s1ap n1n2_test_aper)
