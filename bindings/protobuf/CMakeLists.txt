find_package(Protobuf REQUIRED)

n1n2_library(protobuf
  SOURCES layout.cpp mapping.cpp names.cpp proto_files.cpp read.cpp scanner.cpp write.cpp
  PUBLIC n1n2::core
  PRIVATE protobuf::libprotobuf-lite)

# The .proto files come from the tables, so a program has to run to write them.
if(CMAKE_CROSSCOMPILING AND NOT CMAKE_CROSSCOMPILING_EMULATOR)
  return()
endif()
add_executable(n1n2_write_proto_files write_proto_files.cpp)
n1n2_compile_options(n1n2_write_proto_files)
target_link_libraries(n1n2_write_proto_files PRIVATE n1n2::protobuf n1n2::catalog)
if(TARGET n1n2::roles)
  target_link_libraries(n1n2_write_proto_files PRIVATE n1n2::roles)
  target_compile_definitions(n1n2_write_proto_files PRIVATE N1N2_WITH_ROLES)
endif()
# That library is built on this one, so the catalog cannot list its schema.
if(N1N2_BUILD_SNAPSHOT)
  target_link_libraries(n1n2_write_proto_files PRIVATE n1n2::snapshot)
  target_compile_definitions(n1n2_write_proto_files PRIVATE N1N2_WITH_SNAPSHOT)
endif()

set(folder ${PROJECT_BINARY_DIR}/proto)
add_custom_command(OUTPUT ${folder}/n1n2_proto/core.proto
  COMMAND ${CMAKE_COMMAND} -E rm -rf ${folder}/n1n2_proto
  COMMAND n1n2_write_proto_files ${folder}
  DEPENDS n1n2_write_proto_files COMMENT "Writing the .proto files" VERBATIM)
add_custom_target(n1n2_proto_files ALL DEPENDS ${folder}/n1n2_proto/core.proto)
n1n2_share(proto DIRECTORY ${folder}/n1n2_proto)
