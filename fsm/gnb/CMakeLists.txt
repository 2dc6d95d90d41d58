n1n2_library(gnb
  SOURCES context_setup.cpp errors.cpp gnb.cpp nas_transport.cpp ng_setup.cpp node.cpp release.cpp
    rrc.cpp
  PUBLIC n1n2::fsm
  PRIVATE n1n2::ngap)
n1n2_add_schema(n1n2_gnb ../schemas/gnb.schema)
n1n2_add_schema(n1n2_gnb contexts.schema)
