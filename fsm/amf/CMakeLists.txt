n1n2_library(amf
  SOURCES admission.cpp agenda.cpp amf.cpp amf_configuration.cpp arrival.cpp authentication.cpp
    calls.cpp calls_in.cpp commands.cpp config.cpp configuration_update.cpp connection_admission.cpp
    connection_release.cpp consistency.cpp
    departure.cpp deregistration.cpp eps_entry.cpp eps_exit.cpp eps_sessions.cpp
    guti_allocation.cpp hand_out.cpp
    handover.cpp identification.cpp identity.cpp move.cpp n2.cpp n26.cpp nas_dispatch.cpp nas_transport.cpp
    ng_reset.cpp ng_setup.cpp node.cpp paging.cpp path_switch.cpp pressure.cpp reachability.cpp registration.cpp
    registration_messages.cpp resource_setup.cpp router.cpp security_mode.cpp service_request.cpp
    session_activation.cpp session_relay.cpp session_updates.cpp snapshot.cpp step.cpp store.cpp strategy.cpp
    subscription.cpp supi_claim.cpp ue_record.cpp user_plane.cpp
  PUBLIC n1n2::fsm n1n2::interworking n1n2::nas5gs n1n2::ngap PRIVATE n1n2::transactions
  FOR_FEATURES Node::connection_with UeStep::finish UeStep::session can_deliver deliver_later
    forget_exported has_resources is_busy node_of objection_to protect ran_ambr record_of ue_of
    wrap_session_message)
n1n2_add_schema(n1n2_amf ../schemas/amf.schema)
n1n2_add_schema(n1n2_amf contexts.schema IMPORT_DIRS ../transactions)
