n1n2_library(nef
  SOURCES announcement.cpp application.cpp arrival.cpp attach.cpp attachment.cpp core.cpp
    departure.cpp derivation.cpp directory.cpp event_relay.cpp event_report.cpp function.cpp
    group_binding.cpp group_policy.cpp group_registry.cpp mirroring.cpp nef_link.cpp packing.cpp
    pattern.cpp provisioning.cpp publication.cpp registry.cpp relocation.cpp
    relocation_request.cpp reselection.cpp run.cpp selection.cpp server.cpp sessions.cpp
    sms_centre.cpp steering.cpp storage.cpp subscription.cpp takeover.cpp trigger_report.cpp
    ue_policy.cpp values.cpp
  PUBLIC n1n2::fsm
  PRIVATE n1n2::amf n1n2::groups n1n2::nas5gs n1n2::smf n1n2::udm)
n1n2_add_schema(n1n2_nef ../../schemas/nef.schema)
n1n2_add_schema(n1n2_nef ../../schemas/af.schema)
n1n2_add_schema(n1n2_nef contexts.schema)
