if(TARGET n1n2 AND TARGET n1n2::serve)
  add_test(NAME guest.ServeAndLoadOverKernelSctp COMMAND ${Python3_EXECUTABLE} -B
    ${CMAKE_CURRENT_SOURCE_DIR}/kernel_sctp_test.py $<TARGET_FILE:n1n2>)
  set_tests_properties(guest.ServeAndLoadOverKernelSctp PROPERTIES SKIP_RETURN_CODE 77)
endif()
