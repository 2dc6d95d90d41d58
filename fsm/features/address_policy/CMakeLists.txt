n1n2_library(address_policy PUBLIC n1n2::nas_common n1n2::packets
  SOURCES block.cpp carriers.cpp rule.cpp)
n1n2_add_schema(n1n2_address_policy ../../schemas/address_policy.schema)
