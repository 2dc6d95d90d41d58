n1n2_library(load
  SOURCES crowd.cpp events.cpp find_max.cpp forgery.cpp links.cpp mutate.cpp plan.cpp race.cpp
    ran.cpp run.cpp trials.cpp
  PUBLIC n1n2::gnb n1n2::mutator n1n2::net n1n2::settings n1n2::ue
  PRIVATE n1n2::mutator_security n1n2::ngap absl::btree absl::flat_hash_map absl::flat_hash_set)
n1n2_add_schema(n1n2_load load.schema)
