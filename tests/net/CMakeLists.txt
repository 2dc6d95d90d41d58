if(TARGET n1n2::net)
  n1n2_test(net SOURCES loop_test.cpp sctp_test.cpp sockets_test.cpp LIBRARIES n1n2::net)
endif()
