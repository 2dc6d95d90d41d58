n1n2_library(amf
  SOURCES amf.cpp arrival.cpp authentication.cpp calls.cpp connection_release.cpp departure.cpp
    identification.cpp identity.cpp n2.cpp nas_transport.cpp ng_setup.cpp node.cpp registration.cpp
    resource_setup.cpp security_mode.cpp service_request.cpp session_activation.cpp
    session_relay.cpp strategy.cpp user_plane.cpp
  PUBLIC n1n2::fsm n1n2::nas5gs n1n2::ngap)
n1n2_add_schema(n1n2_amf ../schemas/amf.schema)
n1n2_add_schema(n1n2_amf contexts.schema)
