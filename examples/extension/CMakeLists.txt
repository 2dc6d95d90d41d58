# A project of its own that adds a private IE to NGAP, and a protocol, without editing n1n2.
#
#   cmake -S . -B build -DN1N2_DIR=/path/to/n1n2 && cmake --build build && build/example-extension
cmake_minimum_required(VERSION 3.25)
project(extension LANGUAGES CXX)

if(NOT TARGET n1n2::ngap)
  if(NOT N1N2_DIR)
    message(FATAL_ERROR "Set N1N2_DIR to the folder of n1n2's sources")
  endif()
  set(N1N2_BUILD_FSM OFF CACHE BOOL "")
  add_subdirectory(${N1N2_DIR} n1n2 EXCLUDE_FROM_ALL)
endif()

add_executable(example-extension main.cpp)
target_link_libraries(example-extension PRIVATE n1n2::ngap)
n1n2_add_schema(example-extension acme.schema)
n1n2_add_asn1(example-extension NAME beacon MODULES Beacon.asn)
