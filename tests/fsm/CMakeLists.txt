if(TARGET n1n2::fsm)
  n1n2_test(fsm SOURCES storage_test.cpp LIBRARIES n1n2::fsm n1n2_test_heap)
endif()
