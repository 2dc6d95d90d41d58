n1n2_library(udm
  SOURCES authentication.cpp eap.cpp notices.cpp registration.cpp snapshot.cpp subscription_data.cpp udm.cpp
  PUBLIC n1n2::fsm)
n1n2_add_schema(n1n2_udm ../schemas/udm.schema)
n1n2_add_schema(n1n2_udm contexts.schema)
