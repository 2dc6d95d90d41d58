n1n2_library(enb
  SOURCES admission.cpp bearers.cpp context_setup.cpp enb.cpp handover.cpp mme_status.cpp
    nas_transport.cpp node.cpp nr_containers.cpp release.cpp rrc.cpp s1_reset.cpp s1_setup.cpp
    snapshot.cpp
  PUBLIC n1n2::fsm n1n2::gnb
  PRIVATE n1n2::nas_common n1n2::ngap n1n2::s1ap)
n1n2_add_schema(n1n2_enb ../schemas/enb.schema)
n1n2_add_schema(n1n2_enb contexts.schema)
