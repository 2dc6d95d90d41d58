n1n2_library(sgw PUBLIC n1n2::fsm PRIVATE n1n2::transactions SOURCES
  access.cpp bearer_relay.cpp connection.cpp contexts.cpp forwarding.cpp notification.cpp
  restoration.cpp session_requests.cpp sgw.cpp snapshot.cpp)
n1n2_add_schema(n1n2_sgw ../schemas/sgw.schema)
n1n2_add_schema(n1n2_sgw contexts.schema IMPORT_DIRS ../transactions)
