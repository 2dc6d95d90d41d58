set(scripts deregistration_collisions.cpp eps.cpp handover.cpp interworking.cpp nodes.cpp
  policy.cpp registration.cpp registration_collisions.cpp restart.cpp script.cpp service.cpp
  service_collisions.cpp session_collisions.cpp sessions.cpp)
list(TRANSFORM scripts PREPEND scenarios/)
# A script runs once, so optimising it costs build time and saves none.
set_source_files_properties(${scripts} PROPERTIES COMPILE_OPTIONS -O0 SKIP_PRECOMPILE_HEADERS ON)

n1n2_library(sim
  SOURCES canonical.cpp describe.cpp engine.cpp eps_invariants.cpp eps_testbed.cpp expectation.cpp
    explain.cpp explorer.cpp flow.cpp invariants.cpp leaves.cpp model.cpp moves.cpp network.cpp
    node_host.cpp nodes.cpp race.cpp restoration.cpp rules.cpp scenarios.cpp simulation.cpp
    space.cpp testbed.cpp trace.cpp ${scripts}
  PUBLIC n1n2::amf n1n2::enb n1n2::gnb n1n2::mme n1n2::sgw n1n2::smf n1n2::udm n1n2::ue n1n2::upf
    absl::status absl::statusor
  PRIVATE n1n2::gtpv2 n1n2::nas5gs n1n2::naseps n1n2::ngap n1n2::pfcp n1n2::s1ap
    absl::flat_hash_set)
n1n2_add_schema(n1n2_sim ../schemas/sim.schema)
