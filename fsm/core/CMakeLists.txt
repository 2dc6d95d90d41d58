n1n2_library(fsm
  SOURCES counters.cpp diagram.cpp feature.cpp machine.cpp persistence.cpp schedule.cpp
    shards.cpp step.cpp system_random.cpp
  PUBLIC n1n2::core n1n2::security absl::flat_hash_map)
foreach(schema security fsm services s6a radio user_plane)
  n1n2_add_schema(n1n2_fsm ../schemas/${schema}.schema)
endforeach()
