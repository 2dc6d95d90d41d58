n1n2_library(anchors PUBLIC n1n2::smf n1n2::address_policy n1n2::packets
  PRIVATE n1n2::transactions SOURCES
  advertising.cpp anchors.cpp change.cpp config.cpp consistency.cpp exchange.cpp hints.cpp
  layout.cpp plans.cpp qos_change.cpp rules.cpp)
target_include_directories(n1n2_anchors PRIVATE ../../smf)
n1n2_add_schema(n1n2_anchors ../../schemas/anchors.schema)
n1n2_add_schema(n1n2_anchors contexts.schema IMPORT_DIRS ../../schemas)
