n1n2_test(anchors EVERY_ROW SOURCES anchors_test.cpp changes_test.cpp world.cpp
  LIBRARIES n1n2::anchors n1n2::upf n1n2::ngap n1n2::pfcp n1n2_test_tshark)
if(TARGET n1n2::snapshot)
  target_link_libraries(anchors_test PRIVATE n1n2::snapshot)
  target_compile_definitions(anchors_test PRIVATE N1N2_HAS_SNAPSHOT)
endif()
