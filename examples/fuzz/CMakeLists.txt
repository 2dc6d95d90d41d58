# A project of its own that fuzzes a handler with libFuzzer and our mutator. See docs/mutator.md.
#
#   CXX=clang++-19 cmake -S . -B build && cmake --build build && build/example-fuzz
#
# The installed n1n2 needs neither clang nor the sanitizers.
cmake_minimum_required(VERSION 3.25)
project(fuzz LANGUAGES CXX)

if(NOT CMAKE_CXX_COMPILER_ID MATCHES Clang)
  message(FATAL_ERROR "libFuzzer comes with clang. Set CXX=clang++, and use a new build folder.")
endif()
if(NOT TARGET n1n2::mutator)
  find_package(n1n2 0.1 REQUIRED COMPONENTS mutator)
endif()

add_executable(example-fuzz handler.cpp mutator.cpp)
target_link_libraries(example-fuzz PRIVATE n1n2::mutator)
target_compile_options(example-fuzz PRIVATE -g -O1 -fsanitize=fuzzer,address)
target_link_options(example-fuzz PRIVATE -fsanitize=fuzzer,address)
