n1n2_test(groups EVERY_ROW SOURCES changes_test.cpp groups_test.cpp plane_test.cpp
  LIBRARIES n1n2::sim n1n2::nas5gs n1n2::ngap n1n2::pfcp n1n2_test_tshark)
if(TARGET n1n2::snapshot)
  target_sources(groups_test PRIVATE addresses_test.cpp layouts_test.cpp)
  target_link_libraries(groups_test PRIVATE n1n2::protobuf n1n2::snapshot)
endif()
