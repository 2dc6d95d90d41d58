n1n2_library(upf PUBLIC n1n2::fsm PRIVATE n1n2::packets n1n2::transactions SOURCES
  association.cpp filters.cpp forwarding.cpp report.cpp rules.cpp session.cpp snapshot.cpp upf.cpp
  FOR_FEATURES Core::newest_session_of forward key_of)
n1n2_add_schema(n1n2_upf ../schemas/upf.schema)
n1n2_add_schema(n1n2_upf contexts.schema IMPORT_DIRS ../transactions ../schemas)
