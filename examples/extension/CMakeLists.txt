# A project of its own that adds a private IE to NGAP, and a protocol, without editing n1n2.
#
#   cmake -S . -B build && cmake --build build && build/example-extension
#
# It takes the installed package, or with -DN1N2_DIR=/path/to/n1n2 the sources.
cmake_minimum_required(VERSION 3.25)
project(extension LANGUAGES CXX)

if(N1N2_DIR)
  add_subdirectory(${N1N2_DIR} n1n2)
elseif(NOT TARGET n1n2::ngap)
  find_package(n1n2 0.1 REQUIRED COMPONENTS ngap)
endif()

add_executable(example-extension main.cpp)
target_link_libraries(example-extension PRIVATE n1n2::ngap)
n1n2_add_schema(example-extension acme.schema)
n1n2_add_asn1(example-extension NAME beacon MODULES Beacon.asn)
