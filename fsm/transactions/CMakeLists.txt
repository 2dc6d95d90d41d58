# For our own roles only, so its headers are here and not under include/.
n1n2_library(transactions INTERNAL SHARES gtp_endpoint.h n26.h pfcp_endpoint.h transactions.h
  SOURCES gtp_endpoint.cpp pfcp_endpoint.cpp transactions.cpp
  PUBLIC n1n2::fsm n1n2::gtpv2 n1n2::pfcp)
n1n2_add_schema(n1n2_transactions transactions.schema)
target_include_directories(n1n2_transactions PUBLIC $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}>)
