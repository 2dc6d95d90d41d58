# How our own targets are declared. Only the language level reaches a user's targets.

include(${CMAKE_CURRENT_LIST_DIR}/Shared.cmake)

# Generates every schema's code and compiles none, for linters and editors.
add_custom_target(n1n2_schemas)

function(n1n2_compile_options target)
  target_compile_features(${target} PUBLIC cxx_std_20)
  set_target_properties(${target} PROPERTIES CXX_EXTENSIONS OFF CXX_SCAN_FOR_MODULES OFF)
  target_compile_options(${target} PRIVATE -Wall -Wextra -Wpedantic -Wconversion
    -Wno-sign-conversion $<$<BOOL:${N1N2_WARNINGS_AS_ERRORS}>:-Werror>)
  # So that a static library can go into a user's plug-in, at no cost to calls inside it. Programs
  # get the same, since they share precompiled headers with the libraries.
  target_compile_options(${target} PRIVATE -fPIC -fno-semantic-interposition)
endfunction()

# n1n2_library(NAME [EXCEPTIONS] [INTERNAL] [HEADER_ONLY] SOURCES ... PUBLIC ... PRIVATE ...
#              [SHARES header...] [FOR_FEATURES name...])
#
# Declares n1n2::NAME, which is installed as a component and a pkg-config module. Its public headers
# are under include/ in the layer (codec, fsm or bindings) that declares it. An INTERNAL library has
# none, and serves only our others.
#
# A shared library exports what the public headers declare, what the private headers that it SHARES
# with our other libraries declare, and of its namespace `detail` the functions and the tables of
# types that are named FOR_FEATURES.
function(n1n2_library name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "EXCEPTIONS;INTERNAL;HEADER_ONLY" ""
    "SOURCES;PUBLIC;PRIVATE;SHARES;FOR_FEATURES")
  set(target n1n2_${name})
  set(headers $<BUILD_INTERFACE:${N1N2_LAYER_DIR}/include>)
  if(arg_HEADER_ONLY)
    add_library(${target} INTERFACE)
    target_compile_features(${target} INTERFACE cxx_std_20)
    target_include_directories(${target} INTERFACE ${headers})
    target_link_libraries(${target} INTERFACE ${arg_PUBLIC})
  else()
    add_library(${target} ${arg_SOURCES})
    n1n2_compile_options(${target})
    target_include_directories(${target} PUBLIC ${headers})
    target_link_libraries(${target} PUBLIC ${arg_PUBLIC} PRIVATE ${arg_PRIVATE})
    if(NOT arg_EXCEPTIONS)
      target_compile_options(${target} PRIVATE -fno-exceptions)
    elseif(NOT PROJECT_IS_TOP_LEVEL)
      # The outer project may have turned them off.
      target_compile_options(${target} PRIVATE -fexceptions)
    endif()
    # For an unoptimised build whose tests spend their time in a few libraries.
    if(name IN_LIST N1N2_HOT_LIBRARIES)
      target_compile_options(${target} PRIVATE -O1)
    endif()
    if(BUILD_SHARED_LIBS)
      list(TRANSFORM arg_FOR_FEATURES PREPEND n1n2::${name}::detail::)
      list(TRANSFORM arg_FOR_FEATURES REPLACE ".+" "\\0(*" OUTPUT_VARIABLE functions)
      list(TRANSFORM arg_FOR_FEATURES REPLACE ".+" "n1n2::reflect::Described?\\0?::type"
        OUTPUT_VARIABLE tables)
      _n1n2_make_shared(${target} ${functions} ${tables})
    endif()
  endif()
  add_library(n1n2::${name} ALIAS ${target})

  list(TRANSFORM arg_SHARES PREPEND ${CMAKE_CURRENT_SOURCE_DIR}/)
  set_target_properties(${target} PROPERTIES EXPORT_NAME ${name} N1N2_NAME ${name}
    N1N2_LAYER_DIR ${N1N2_LAYER_DIR} N1N2_INTERNAL ${arg_INTERNAL}
    N1N2_EXPORTED_HEADERS "${arg_SHARES}")
  set_property(GLOBAL APPEND PROPERTY N1N2_LIBRARIES ${name})
endfunction()

# n1n2_public_headers(TARGET FOLDER FILE...) adds generated headers, which are installed by their
# paths below FOLDER.
function(n1n2_public_headers target base)
  set_property(TARGET ${target} APPEND PROPERTY N1N2_EXPORTED_HEADERS ${ARGN})
  if(NOT N1N2_INSTALL)
    return()
  endif()
  foreach(file IN LISTS ARGN)
    cmake_path(GET file PARENT_PATH folder)
    cmake_path(RELATIVE_PATH folder BASE_DIRECTORY ${base})
    install(FILES ${file} DESTINATION ${CMAKE_INSTALL_INCLUDEDIR}/${folder} COMPONENT development)
  endforeach()
endfunction()

# n1n2_share(FOLDER FILES file...) and n1n2_share(FOLDER DIRECTORY folder... [FILES_MATCHING ...])
# install data in share/n1n2/FOLDER.
function(n1n2_share folder)
  if(N1N2_INSTALL)
    cmake_parse_arguments(PARSE_ARGV 1 arg "" "" "FILES_MATCHING")
    if(arg_FILES_MATCHING)
      list(PREPEND arg_FILES_MATCHING FILES_MATCHING)
    endif()
    install(${arg_UNPARSED_ARGUMENTS} DESTINATION ${CMAKE_INSTALL_DATADIR}/n1n2/${folder}
      COMPONENT development ${arg_FILES_MATCHING})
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
