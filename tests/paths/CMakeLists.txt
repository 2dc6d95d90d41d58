n1n2_test(paths SOURCES paths_test.cpp routing_test.cpp
  LIBRARIES n1n2::random n1n2::gtpv2 n1n2::nas5gs n1n2::naseps n1n2::ngap n1n2::pfcp n1n2::s1ap)
