if(NOT TARGET n1n2::ims)
  return()
endif()

n1n2_test(packets SOURCES packets_test.cpp LIBRARIES n1n2::address_policy n1n2_test_tshark)
n1n2_test(ims SOURCES decision_test.cpp registration_test.cpp LIBRARIES n1n2::ims)

if(TARGET n1n2 AND N1N2_WITH_LIBRE AND N1N2_LIBRE_LIBRARY)
  n1n2_test(multihoming EVERY_ROW SOURCES scenarios_test.cpp
    LIBRARIES n1n2::sim n1n2::nas5gs n1n2_test_tshark)
  target_compile_definitions(multihoming_test PRIVATE N1N2_PROGRAM="$<TARGET_FILE:n1n2>")
  add_dependencies(multihoming_test n1n2)
endif()
