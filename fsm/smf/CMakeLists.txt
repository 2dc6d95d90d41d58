n1n2_library(smf PUBLIC n1n2::fsm PRIVATE n1n2::nas5gs n1n2::ngap n1n2::transactions SOURCES
  address_pools.cpp association.cpp config.cpp decision.cpp downlink_data.cpp establishment.cpp
  n1.cpp n2.cpp n4.cpp release.cpp session.cpp smf.cpp update.cpp update_call.cpp)
n1n2_add_schema(n1n2_smf ../schemas/smf.schema)
n1n2_add_schema(n1n2_smf contexts.schema IMPORT_DIRS ../transactions)
