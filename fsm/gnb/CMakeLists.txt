n1n2_library(gnb
  SOURCES admission.cpp amf_status.cpp context_setup.cpp eps_containers.cpp gnb.cpp
    handover.cpp n2_handover.cpp nas_transport.cpp ng_reset.cpp ng_setup.cpp node.cpp packets.cpp
    ran_update.cpp release.cpp rrc.cpp sessions.cpp snapshot.cpp xn_handover.cpp
  PUBLIC n1n2::fsm n1n2::interworking
  PRIVATE n1n2::packets n1n2::ngap n1n2::s1ap
  FOR_FEATURES Answered ContextEnded Departed GuardExpiry HandoverExpiry Ng::concerns_ue
    ReleaseLocally ResetExpiry RetryExpiry Superseded UeContext amf_with ask_target earliest_timer
    node_of offer tell_features)
n1n2_add_schema(n1n2_gnb ../schemas/gnb.schema)
n1n2_add_schema(n1n2_gnb ../schemas/xn.schema)
n1n2_add_schema(n1n2_gnb contexts.schema)
