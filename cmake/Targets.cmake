# How our own targets are declared. Only the language level reaches a user's targets.

function(n1n2_compile_options target)
  target_compile_features(${target} PUBLIC cxx_std_20)
  set_target_properties(${target} PROPERTIES CXX_EXTENSIONS OFF CXX_SCAN_FOR_MODULES OFF)
  target_compile_options(${target} PRIVATE -Wall -Wextra -Wpedantic -Wconversion
    -Wno-sign-conversion $<$<BOOL:${N1N2_WARNINGS_AS_ERRORS}>:-Werror>)
  # So that a static library can go into a user's plug-in, at no cost to calls inside it. Programs
  # get the same, since they share precompiled headers with the libraries.
  target_compile_options(${target} PRIVATE -fPIC -fno-semantic-interposition)
endfunction()

# n1n2_library(NAME [EXCEPTIONS] SOURCES ... PUBLIC ... PRIVATE ...) declares n1n2::NAME.
# Its public headers are under include/ in the layer (codec, fsm or bindings) that declares it.
function(n1n2_library name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "EXCEPTIONS" "" "SOURCES;PUBLIC;PRIVATE")
  set(target n1n2_${name})
  add_library(${target} ${arg_SOURCES})
  add_library(n1n2::${name} ALIAS ${target})
  n1n2_compile_options(${target})
  target_include_directories(${target} PUBLIC $<BUILD_INTERFACE:${N1N2_LAYER_DIR}/include>)
  target_link_libraries(${target} PUBLIC ${arg_PUBLIC} PRIVATE ${arg_PRIVATE})
  if(NOT arg_EXCEPTIONS)
    target_compile_options(${target} PRIVATE -fno-exceptions)
  endif()
  # For an unoptimised build whose tests spend their time in a few libraries.
  if(name IN_LIST N1N2_HOT_LIBRARIES)
    target_compile_options(${target} PRIVATE -O1)
  endif()
endfunction()

# n1n2_program(NAME SOURCES ... LIBRARIES ...) leaves bin/NAME in the build folder.
function(n1n2_program name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" "SOURCES;LIBRARIES")
  add_executable(${name} ${arg_SOURCES})
  n1n2_compile_options(${name})
  target_link_libraries(${name} PRIVATE ${arg_LIBRARIES})
  set_target_properties(${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)
endfunction()
