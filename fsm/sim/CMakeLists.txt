set(scripts deregistration_collisions.cpp eps.cpp exposure_script.cpp group_packets.cpp groups.cpp
  handover.cpp interworking.cpp multihoming.cpp nef_relocation.cpp nef_selection.cpp
  nef_services.cpp nodes.cpp policy.cpp provisioning.cpp registration.cpp
  registration_collisions.cpp restart.cpp script.cpp service.cpp service_collisions.cpp
  session_collisions.cpp sessions.cpp shared_paths.cpp)
list(TRANSFORM scripts PREPEND scenarios/)
# A script runs once, so optimising it costs build time and saves none.
set_source_files_properties(${scripts} PROPERTIES COMPILE_OPTIONS -O0 SKIP_PRECOMPILE_HEADERS ON)

n1n2_library(sim
  SOURCES canonical.cpp describe.cpp engine.cpp eps_invariants.cpp eps_testbed.cpp expectation.cpp
    explain.cpp explorer.cpp exposure.cpp fleet.cpp flow.cpp invariants.cpp leaves.cpp model.cpp
    moves.cpp network.cpp node_host.cpp nodes.cpp postponement.cpp race.cpp restoration.cpp
    rules.cpp scenarios.cpp simulation.cpp space.cpp testbed.cpp trace.cpp ${scripts}
    ims/describe_packet.cpp ims/invariants.cpp ims/phone.cpp ims/sip.cpp ims/sip_reader.cpp
    ims/stub.cpp ims/testbed.cpp
  PUBLIC n1n2::amf n1n2::enb n1n2::gnb n1n2::mme n1n2::sgw n1n2::smf n1n2::udm n1n2::ue n1n2::upf
    n1n2::anchors n1n2::groups n1n2::nef n1n2::packets n1n2::shared_sessions n1n2::ue_ims
  PRIVATE n1n2::gtpv2 n1n2::nas5gs n1n2::naseps n1n2::ngap n1n2::pfcp n1n2::s1ap
    absl::flat_hash_set)
n1n2_add_schema(n1n2_sim ../schemas/sim.schema)

option(N1N2_WITH_LIBRE "Use libre, where found, to read SIP and SDP in the simulator" ON)
if(N1N2_WITH_LIBRE)
  find_path(N1N2_LIBRE_INCLUDE_DIR re/re_sip.h)
  find_library(N1N2_LIBRE_LIBRARY re)
endif()
if(N1N2_WITH_LIBRE AND N1N2_LIBRE_INCLUDE_DIR AND N1N2_LIBRE_LIBRARY)
  target_include_directories(n1n2_sim SYSTEM PRIVATE ${N1N2_LIBRE_INCLUDE_DIR})
  target_link_libraries(n1n2_sim PRIVATE ${N1N2_LIBRE_LIBRARY})
  set_source_files_properties(ims/sip_reader.cpp PROPERTIES COMPILE_DEFINITIONS N1N2_HAS_LIBRE)
else()
  message(STATUS "Without libre: the simulator will have no IMS scenarios")
endif()
