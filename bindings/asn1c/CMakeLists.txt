# The adapter is a header, and uses whichever runtime its user links.
n1n2_library(asn1c HEADER_ONLY PUBLIC n1n2::core)

find_library(N1N2_ASN1C_ARCHIVE libasn1c.a)
find_path(N1N2_ASN1C_INCLUDE_DIR per_opentype.h PATH_SUFFIXES asn1c)
set(found OFF)
if(N1N2_ASN1C_ARCHIVE AND N1N2_ASN1C_INCLUDE_DIR)
  set(found ON)
endif()
set(N1N2_WITH_ASN1C "" CACHE STRING "Build XER on osmocom's asn1c runtime; if empty, where found")
if(N1N2_WITH_ASN1C STREQUAL "")
  set(N1N2_WITH_ASN1C ${found})
endif()
if(NOT N1N2_WITH_ASN1C)
  return()
elseif(NOT found)
  message(FATAL_ERROR "N1N2_WITH_ASN1C needs libasn1c.a and its headers (osmo-libasn1c-dev)")
endif()

include(PrivateRuntime.cmake)
n1n2_private_asn1c_runtime(${N1N2_ASN1C_ARCHIVE} runtime)

add_library(n1n2_asn1c_objects OBJECT allocator.cpp descriptors.cpp value.cpp)
n1n2_compile_options(n1n2_asn1c_objects)
target_compile_options(n1n2_asn1c_objects PRIVATE -fno-exceptions)
target_link_libraries(n1n2_asn1c_objects PUBLIC n1n2::aper)
set(headers ${N1N2_ASN1C_INCLUDE_DIR} ${CMAKE_CURRENT_BINARY_DIR}/generated)
target_include_directories(n1n2_asn1c_objects SYSTEM PRIVATE ${headers})

n1n2_library(xer SOURCES xer.cpp $<TARGET_OBJECTS:n1n2_asn1c_objects> ${runtime} PUBLIC n1n2::aper)

# For tests, benchmarks and fuzz targets. It has the objects too, since n1n2::xer hides them.
add_library(n1n2_asn1c_differential STATIC EXCLUDE_FROM_ALL
  differential.cpp $<TARGET_OBJECTS:n1n2_asn1c_objects> ${runtime})
n1n2_compile_options(n1n2_asn1c_differential)
target_include_directories(n1n2_asn1c_differential PUBLIC ${N1N2_LAYER_DIR})
target_include_directories(n1n2_asn1c_differential SYSTEM PRIVATE ${headers})
target_link_libraries(n1n2_asn1c_differential PUBLIC n1n2::aper)
