if(NOT TARGET n1n2::xer)
  return()
endif()

n1n2_test(asn1c SOURCES differential_test.cpp
  LIBRARIES n1n2_asn1c_differential n1n2::xer n1n2::ngap n1n2::s1ap n1n2::random)

# The product in these tests links the real runtime and talloc, beside our private copy.
find_package(PkgConfig REQUIRED)
pkg_check_modules(N1N2_LIBASN1C REQUIRED IMPORTED_TARGET libasn1c talloc)
target_sources(asn1c_test PRIVATE adapter_test.cpp product.cpp)
target_include_directories(asn1c_test PRIVATE ${PROJECT_SOURCE_DIR}/examples)
target_link_libraries(asn1c_test PRIVATE n1n2::asn1c PkgConfig::N1N2_LIBASN1C)

target_compile_definitions(asn1c_test PRIVATE N1N2_GUIDE="${PROJECT_SOURCE_DIR}/docs/asn1c.md")
