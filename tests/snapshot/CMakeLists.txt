if(NOT TARGET n1n2::snapshot)
  return()
endif()

n1n2_test(snapshot SOURCES damage_test.cpp resume_test.cpp stale_test.cpp stored_test.cpp
  LIBRARIES n1n2::snapshot n1n2::protobuf n1n2::roles n1n2::sim n1n2::ngap n1n2::pfcp)
target_compile_definitions(snapshot_test PRIVATE N1N2_STORED="${CMAKE_CURRENT_SOURCE_DIR}/stored")
n1n2_add_schema(snapshot_test ${PROJECT_SOURCE_DIR}/fuzz/script.schema)
