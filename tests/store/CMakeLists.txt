if(NOT TARGET n1n2::redis)
  return()
endif()

n1n2_test(store SOURCES cluster.cpp journal_test.cpp keeper_test.cpp store_test.cpp
  LIBRARIES n1n2::gnb n1n2::redis n1n2::udm n1n2::ue n1n2::upf absl::flat_hash_map)
target_include_directories(store_test PRIVATE ${PROJECT_SOURCE_DIR}/bindings/host)
if(TARGET n1n2)
  add_test(NAME store.Processes
    COMMAND ${Python3_EXECUTABLE} -B ${CMAKE_CURRENT_SOURCE_DIR}/failover_test.py $<TARGET_FILE:n1n2>)
endif()
