n1n2_library(ue
  SOURCES authentication.cpp connection.cpp engine.cpp identification.cpp protection.cpp
    registration.cpp security_mode.cpp service.cpp session.cpp ue.cpp
  PUBLIC n1n2::fsm n1n2::nas5gs)
n1n2_add_schema(n1n2_ue ../schemas/ue.schema)
n1n2_add_schema(n1n2_ue contexts.schema)
