n1n2_test(tshark SOURCES tshark_test.cpp LIBRARIES n1n2_test_tshark)

if(TARGET n1n2::capture)
  n1n2_test(capture SOURCES files_test.cpp hex_test.cpp layers_test.cpp packets.cpp writer_test.cpp
    LIBRARIES n1n2::capture n1n2_test_tshark)
endif()
