n1n2_library(mme
  SOURCES agenda.cpp arrival.cpp attach.cpp authentication.cpp bearer.cpp commands.cpp config.cpp
    connection_release.cpp departure.cpp detach.cpp esm.cpp gateway_request.cpp hss.cpp identity.cpp mme.cpp
    n26.cpp nas_transport.cpp node.cpp paging.cpp pdn_connection.cpp radio_bearers.cpp restoration.cpp s1.cpp
    s11.cpp s11_request.cpp s1_setup.cpp snapshot.cpp step.cpp tracking_area_update.cpp
  PUBLIC n1n2::fsm n1n2::interworking n1n2::naseps PRIVATE n1n2::s1ap n1n2::transactions)
n1n2_add_schema(n1n2_mme ../schemas/mme.schema)
n1n2_add_schema(n1n2_mme contexts.schema IMPORT_DIRS ../transactions)
