n1n2_test(anchors EVERY_ROW SOURCES anchors_test.cpp world.cpp
  LIBRARIES n1n2::anchors n1n2::upf n1n2::ngap n1n2::pfcp n1n2_test_tshark)
