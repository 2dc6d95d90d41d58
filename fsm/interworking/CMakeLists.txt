n1n2_library(interworking PUBLIC n1n2::nas5gs SOURCES filters.cpp mapping.cpp store.cpp)
n1n2_add_schema(n1n2_interworking ../schemas/interworking.schema)
