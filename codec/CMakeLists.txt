set(N1N2_LAYER_DIR ${CMAKE_CURRENT_SOURCE_DIR})

n1n2_library(core SOURCES
  core/address.cpp core/arena.cpp core/codec.cpp core/error.cpp core/findings.cpp core/hex.cpp
  core/identity.cpp core/notations.cpp core/pool.cpp core/session_set.cpp
  reflect/algorithms.cpp reflect/ref.cpp reflect/type.cpp)
n1n2_add_schema(n1n2_core schemas/core.schema)
