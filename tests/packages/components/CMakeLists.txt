# Configuring this checks what find_package makes of components and versions.
cmake_minimum_required(VERSION 3.25)
project(components LANGUAGES CXX)

# refused(MESSAGE_REGEX ARGUMENT...)
function(refused expected)
  find_package(n1n2 QUIET ${ARGN})
  if(n1n2_FOUND OR NOT "${n1n2_NOT_FOUND_MESSAGE}" MATCHES "${expected}")
    message(FATAL_ERROR "find_package(n1n2 ${ARGN}) said '${n1n2_NOT_FOUND_MESSAGE}'")
  endif()
endfunction()

refused("" 99)
refused("no component 'xnap'.*installation has .*ngap" COMPONENTS ngap xnap)
refused("no component 'transactions'" COMPONENTS transactions)

block()
  foreach(package IN ITEMS absl OpenSSL ZLIB Protobuf Python3)
    set(CMAKE_DISABLE_FIND_PACKAGE_${package} ON)
  endforeach()
  find_package(n1n2 0.1 REQUIRED COMPONENTS ngap s1ap nas5gs naseps pfcp gtpv2 json
    OPTIONAL_COMPONENTS amf)
  if(n1n2_amf_FOUND OR TARGET n1n2::amf OR NOT n1n2_json_FOUND)
    message(FATAL_ERROR "Without Abseil there should be JSON, and no AMF")
  endif()
  refused("'amf' needs .*absl" COMPONENTS amf)
endblock()

# With no components it defines them all. Generating then fails if one links a target that is not.
find_package(n1n2 REQUIRED)
file(GLOB files RELATIVE ${n1n2_DIR} ${n1n2_DIR}/n1n2-*-targets.cmake)
list(TRANSFORM files REPLACE "n1n2-(.*)-targets.cmake" "n1n2::\\1" OUTPUT_VARIABLE targets)
file(WRITE ${PROJECT_BINARY_DIR}/main.cpp "int main() {}\n")
add_executable(everything ${PROJECT_BINARY_DIR}/main.cpp)
target_link_libraries(everything PRIVATE ${targets})
