if(NOT TARGET n1n2::fsm OR NOT TARGET n1n2::protobuf)
  return()
endif()

find_package(OpenSSL 3.0 REQUIRED COMPONENTS Crypto)

n1n2_library(snapshot SOURCES envelope.cpp snapshot.cpp
  PUBLIC n1n2::fsm
  PRIVATE n1n2::protobuf OpenSSL::Crypto)
n1n2_add_schema(n1n2_snapshot snapshot.schema)
