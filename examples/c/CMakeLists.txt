# A project of its own, against an installed n1n2. Each file also builds alone:
#   cc race.c $(pkg-config --cflags --libs n1n2-c)
cmake_minimum_required(VERSION 3.25)
# Static libraries need the C++ linker.
project(n1n2_c_examples LANGUAGES C CXX)

if(NOT TARGET n1n2::c)
  find_package(n1n2 REQUIRED COMPONENTS c)
endif()

foreach(name release_complete race)
  add_executable(example-c-${name} ${name}.c)
  target_link_libraries(example-c-${name} PRIVATE n1n2::c)
  set_target_properties(example-c-${name} PROPERTIES C_STANDARD 99 C_EXTENSIONS OFF)
endforeach()
