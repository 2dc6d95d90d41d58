n1n2_test(sim SOURCES interworking_test.cpp invariants_test.cpp nodes_test.cpp race_test.cpp
    reduction_test.cpp restart_test.cpp simulator_test.cpp
  LIBRARIES n1n2::sim n1n2::gtpv2 n1n2::nas5gs n1n2::naseps n1n2::ngap n1n2::pfcp n1n2::s1ap
    n1n2_test_tshark)
n1n2_add_schema(sim_test toy.schema)
target_include_directories(sim_test PRIVATE ${PROJECT_SOURCE_DIR}/fsm)

n1n2_test(scenarios SOURCES scenarios_test.cpp LIBRARIES n1n2::sim)

if(TARGET n1n2)
  n1n2_test(sim_command SOURCES command_test.cpp LIBRARIES n1n2_test_tshark)
  target_compile_definitions(sim_command_test PRIVATE N1N2_PROGRAM="$<TARGET_FILE:n1n2>"
    N1N2_DIAGRAMS="${PROJECT_SOURCE_DIR}/docs/diagrams")
  add_dependencies(sim_command_test n1n2)
endif()
