n1n2_library(store SOURCES journal.cpp keeper.cpp memory.cpp
  PUBLIC n1n2::amf n1n2::smf
  PRIVATE n1n2::protobuf)

if(N1N2_BUILD_REDIS)
  pkg_check_modules(hiredis REQUIRED IMPORTED_TARGET hiredis)
  n1n2_library(redis SOURCES redis.cpp PUBLIC n1n2::net n1n2::store PRIVATE PkgConfig::hiredis)
  # hiredis defines a macro that the precompiled header was made without.
  set_target_properties(n1n2_redis PROPERTIES DISABLE_PRECOMPILE_HEADERS ON)
endif()
