n1n2_library(packets PUBLIC n1n2::core SOURCES advertisement.cpp gtpu.cpp ip.cpp prefix.cpp)
n1n2_add_schema(n1n2_packets ../schemas/packets.schema)
