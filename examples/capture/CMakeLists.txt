# A project of its own that counts and times the messages of a capture. See docs/captures.md.
#
#   cmake -S . -B build -DCMAKE_BUILD_TYPE=Release && cmake --build build
#   build/example-capture trace.pcapng
cmake_minimum_required(VERSION 3.25)
project(capture LANGUAGES CXX)

if(NOT TARGET n1n2::capture)
  find_package(n1n2 0.1 REQUIRED COMPONENTS capture catalog)
endif()

add_executable(example-capture main.cpp)
target_link_libraries(example-capture PRIVATE n1n2::capture n1n2::catalog)
