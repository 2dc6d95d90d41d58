if(NOT TARGET n1n2::serve)
  return()
endif()

n1n2_test(serve SOURCES pressure_test.cpp rig.cpp serve_test.cpp
  LIBRARIES n1n2::gnb n1n2::serve n1n2::ue n1n2::upf n1n2_test_tshark)
if(TARGET n1n2)
  add_test(NAME serve.Command COMMAND ${Python3_EXECUTABLE} -B ${CMAKE_CURRENT_SOURCE_DIR}/command_test.py
    $<TARGET_FILE:n1n2>)
endif()

if(TARGET n1n2 AND N1N2_BUILD_HTTP2)
  find_package(PkgConfig REQUIRED)
  pkg_check_modules(nghttp2 REQUIRED IMPORTED_TARGET libnghttp2)
  n1n2_test(apart SOURCES apart_test.cpp mock_peer.cpp process.cpp rig.cpp
    LIBRARIES n1n2::gnb n1n2::sbi n1n2::serve n1n2::ue n1n2::upf PkgConfig::nghttp2)
  add_dependencies(apart_test n1n2)
  target_compile_definitions(apart_test PRIVATE N1N2_PROGRAM="$<TARGET_FILE:n1n2>")
  add_test(NAME serve.Http2 COMMAND ${Python3_EXECUTABLE} -B ${CMAKE_CURRENT_SOURCE_DIR}/http2_test.py
    $<TARGET_FILE:n1n2>)
endif()
