set(N1N2_LAYER_DIR ${CMAKE_CURRENT_SOURCE_DIR})

n1n2_library(core SOURCES
  core/address.cpp core/arena.cpp core/codec.cpp core/error.cpp core/findings.cpp core/hex.cpp
  core/identity.cpp core/notations.cpp core/pool.cpp core/session_set.cpp
  reflect/algorithms.cpp reflect/printing.cpp reflect/ref.cpp reflect/text.cpp reflect/type.cpp)
n1n2_add_schema(n1n2_core schemas/core.schema)

n1n2_library(aper PUBLIC n1n2::core SOURCES
  aper/decode.cpp aper/decode_simple.cpp aper/encode.cpp aper/encode_simple.cpp aper/reader.cpp
  aper/writer.cpp)

n1n2_library(nas5gs PUBLIC n1n2::core)
n1n2_add_schema(n1n2_nas5gs schemas/nas5gs.schema)
