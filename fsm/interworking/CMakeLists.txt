n1n2_library(interworking PUBLIC n1n2::nas5gs SOURCES
  filters.cpp item_coding.cpp items.cpp mapping.cpp pco.cpp qos_coding.cpp store.cpp)
n1n2_add_schema(n1n2_interworking ../schemas/interworking.schema)
