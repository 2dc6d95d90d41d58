n1n2_library(ue
  SOURCES attach.cpp authentication.cpp back_off.cpp configuration_update.cpp connection.cpp
    deregistration.cpp engine.cpp eps_bearer_control.cpp eps_bearers.cpp eps_messages.cpp
    esm_routing.cpp identification.cpp mapped_bearers.cpp mapped_keys.cpp mapping_store.cpp
    nas_transport.cpp packets.cpp pdn_connectivity.cpp pdn_disconnection.cpp protection.cpp qos.cpp
    registration.cpp rejects.cpp security_mode.cpp service.cpp session.cpp session_modification.cpp
    session_release.cpp slices.cpp sm_routing.cpp snapshot.cpp system_change.cpp tft.cpp
    tracking_area_update.cpp transfer.cpp ue.cpp
  PUBLIC n1n2::fsm n1n2::interworking n1n2::nas5gs
  PRIVATE n1n2::naseps)
n1n2_add_schema(n1n2_ue ../schemas/ue.schema)
n1n2_add_schema(n1n2_ue contexts.schema)
