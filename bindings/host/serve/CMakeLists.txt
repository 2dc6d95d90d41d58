n1n2_library(serve
  SOURCES directory.cpp keeping.cpp log.cpp metrics.cpp n4.cpp network.cpp node.cpp peers.cpp plan.cpp
    post.cpp recorder.cpp scrapes.cpp server.cpp state_file.cpp station.cpp worker.cpp
  PUBLIC n1n2::amf n1n2::net n1n2::settings n1n2::smf n1n2::store n1n2::udm
  PRIVATE n1n2::capture n1n2::pfcp n1n2::sbi n1n2::snapshot n1n2::upf absl::strings)
n1n2_add_schema(n1n2_serve serve.schema)
if(TARGET n1n2::redis)
  target_link_libraries(n1n2_serve PRIVATE n1n2::redis)
  target_compile_definitions(n1n2_serve PRIVATE N1N2_WITH_REDIS)
endif()
if(N1N2_BUILD_HTTP2)
  pkg_check_modules(nghttp2 REQUIRED IMPORTED_TARGET libnghttp2)
  pkg_check_modules(ssl REQUIRED IMPORTED_TARGET openssl)
  target_sources(n1n2_serve PRIVATE connection.cpp services.cpp tls.cpp)
  target_link_libraries(n1n2_serve PRIVATE PkgConfig::nghttp2 PkgConfig::ssl)
  target_compile_definitions(n1n2_serve PRIVATE N1N2_WITH_HTTP2)
endif()
