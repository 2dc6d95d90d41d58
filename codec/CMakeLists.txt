set(N1N2_LAYER_DIR ${CMAKE_CURRENT_SOURCE_DIR})

n1n2_library(core SOURCES
  core/address.cpp core/arena.cpp core/error.cpp core/hex.cpp core/identity.cpp core/pool.cpp
  core/session_set.cpp)
