n1n2_library(ims PUBLIC n1n2::address_policy n1n2::fsm
  SOURCES addresses.cpp advice.cpp decision.cpp ims.cpp registration.cpp steering.cpp)
n1n2_add_schema(n1n2_ims ../../schemas/ims.schema)

n1n2_library(ue_ims PUBLIC n1n2::ims n1n2::ue SOURCES ue_ims.cpp upkeep.cpp)
n1n2_add_schema(n1n2_ue_ims contexts.schema)
