n1n2_library(smf PUBLIC n1n2::fsm n1n2::interworking n1n2::nas5gs
  PRIVATE n1n2::ngap n1n2::transactions
  # For its features.
  EXPORTS n1n2::smf::detail::* *Described?n1n2::smf::detail::*
  SOURCES
  address_pools.cpp association.cpp bearer_change.cpp bearers.cpp calls.cpp config.cpp
  connection.cpp consistency.cpp create_call.cpp decision.cpp downlink_data.cpp establishment.cpp
  handover.cpp installation.cpp mapping.cpp modification.cpp move.cpp n1.cpp n2.cpp n4.cpp
  packet_filters.cpp qos.cpp qos_request.cpp release.cpp router.cpp s5.cpp session.cpp
  session_policy.cpp smf.cpp snapshot.cpp store.cpp update.cpp update_call.cpp upfs.cpp uplink.cpp)
n1n2_add_schema(n1n2_smf ../schemas/smf.schema)
n1n2_add_schema(n1n2_smf contexts.schema IMPORT_DIRS ../transactions)
