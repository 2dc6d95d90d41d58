# Runs the generator as part of the build. The installed package has this file, the generator, the
# importer and the schemas in the same places relative to each other.
include_guard(GLOBAL)
cmake_policy(VERSION 3.25)

# Only a project that generates code needs Python.
function(_n1n2_find_python out)
  get_property(known GLOBAL PROPERTY N1N2_PYTHON)
  if(known)
    set(${out} ${known} PARENT_SCOPE)
    return()
  endif()
  find_package(Python3 3.11 REQUIRED COMPONENTS Interpreter)
  set_property(GLOBAL PROPERTY N1N2_PYTHON ${Python3_EXECUTABLE})
  set(${out} ${Python3_EXECUTABLE} PARENT_SCOPE)
endfunction()

# n1n2_add_schema(TARGET SCHEMA [HOT list... PARTS n] [IMPORT_DIRS folder...])
#
# Compiles what the schema generates into TARGET, and puts its header on TARGET's public include
# path. The types in the HOT lists also get straight-line code, spread over PARTS files.
function(n1n2_add_schema target schema)
  cmake_path(ABSOLUTE_PATH schema)

  # The build must know the files' names before the generator has run.
  file(STRINGS ${schema} heading REGEX "^schema +[a-z0-9_]+" LIMIT_COUNT 1 ENCODING UTF-8)
  if(NOT heading MATCHES "^schema +([a-z0-9_]+)")
    message(FATAL_ERROR "${schema} does not start with 'schema NAME'")
  endif()
  set(name ${CMAKE_MATCH_1})
  set(header n1n2/${name}/messages.h)
  if(heading MATCHES " header=([^ \r]+)")
    set(header ${CMAKE_MATCH_1})
  endif()
  _n1n2_generate(${target} ${schema} ${name} ${header} ${ARGN})

  # Of our own libraries' headers, those in a `detail` namespace are not installed.
  get_target_property(library ${target} N1N2_NAME)
  if(library)
    set(folder ${CMAKE_CURRENT_BINARY_DIR}/generated/${name}/include)
    get_target_property(internal ${target} N1N2_INTERNAL)
    if(heading MATCHES " namespace=[^ ]*::detail" AND NOT internal)
      return()
    elseif(internal OR header MATCHES "/detail/")
      set_property(TARGET ${target} APPEND PROPERTY N1N2_EXPORTED_HEADERS ${folder}/${header})
    else()
      n1n2_public_headers(${target} ${folder} ${folder}/${header})
    endif()
  endif()
endfunction()

# n1n2_add_asn1(TARGET NAME name MODULES file... [RELEASE n] [MERGE_INTO schema]
#               [BIND NAME=TYPE...] [RENAME NAME=OURS...] [HOT list... PARTS n])
#
# Imports an aligned-PER protocol into imported/NAME.schema in the build folder, and compiles that
# into TARGET as n1n2_add_schema does. The options are the importer's; see docs/schemas.md.
function(n1n2_add_asn1 target)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "NAME;RELEASE;MERGE_INTO;PARTS"
    "MODULES;BIND;RENAME;HOT")
  if(NOT arg_NAME MATCHES "^[a-z][a-z0-9_]*$" OR NOT arg_MODULES OR arg_UNPARSED_ARGUMENTS)
    message(FATAL_ERROR "n1n2_add_asn1 needs a NAME in lower case, and MODULES")
  endif()
  cmake_path(GET CMAKE_CURRENT_FUNCTION_LIST_DIR PARENT_PATH root)
  set(modules)
  foreach(module IN LISTS arg_MODULES)
    cmake_path(ABSOLUTE_PATH module)
    list(APPEND modules ${module})
  endforeach()
  list(TRANSFORM arg_BIND PREPEND --bind=)
  list(TRANSFORM arg_RENAME PREPEND --rename=)
  set(options ${arg_BIND} ${arg_RENAME})
  if(arg_RELEASE)
    list(APPEND options --release ${arg_RELEASE})
  endif()
  if(arg_MERGE_INTO)
    cmake_path(ABSOLUTE_PATH arg_MERGE_INTO)
    list(APPEND options --merge-into ${arg_MERGE_INTO})
  endif()

  set(schema ${CMAKE_CURRENT_BINARY_DIR}/imported/${arg_NAME}.schema)
  file(MAKE_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR}/imported)
  _n1n2_find_python(python)
  file(GLOB importer CONFIGURE_DEPENDS ${root}/asn1/importer/*.py)
  add_custom_command(OUTPUT ${schema}
    COMMAND ${python} -B -m importer ${modules} --name ${arg_NAME} --out ${schema}
      ${options}
    DEPENDS ${modules} ${importer} ${arg_MERGE_INTO}
    WORKING_DIRECTORY ${root}/asn1 COMMENT "Importing ${arg_NAME}'s ASN.1 modules" VERBATIM)
  _n1n2_generate(${target} ${schema} ${arg_NAME} n1n2/${arg_NAME}/messages.h
    HOT ${arg_HOT} PARTS ${arg_PARTS})
  # Not by target_link_libraries, whose two signatures cannot be mixed on the caller's target.
  set_property(TARGET ${target} APPEND PROPERTY LINK_LIBRARIES n1n2::aper)
  set_property(TARGET ${target} APPEND PROPERTY INTERFACE_LINK_LIBRARIES n1n2::aper)
endfunction()

function(_n1n2_generate target schema name header)
  cmake_parse_arguments(PARSE_ARGV 4 arg "" "PARTS" "HOT;IMPORT_DIRS")
  cmake_path(GET CMAKE_CURRENT_FUNCTION_LIST_DIR PARENT_PATH root)
  set(out ${CMAKE_CURRENT_BINARY_DIR}/generated/${name})
  set(files ${out}/include/${header} ${out}/${name}_tables.cpp)
  set(options -I ${root}/asn1 -I ${root}/fsm/schemas)
  foreach(folder IN LISTS arg_IMPORT_DIRS)
    cmake_path(ABSOLUTE_PATH folder)
    list(APPEND options -I ${folder})
  endforeach()
  foreach(hot IN LISTS arg_HOT)
    cmake_path(ABSOLUTE_PATH hot)
    list(APPEND options --hot ${hot})
  endforeach()
  if(arg_PARTS)
    list(APPEND options --parts ${arg_PARTS})
    foreach(part RANGE 1 ${arg_PARTS})
      list(APPEND files ${out}/${name}_straight_${part}.cpp)
    endforeach()
  endif()

  _n1n2_find_python(python)
  file(GLOB_RECURSE generator CONFIGURE_DEPENDS ${root}/codec/generator/*.py)
  add_custom_command(OUTPUT ${out}/stamp BYPRODUCTS ${files}
    COMMAND ${python} -B -m generator ${schema} --out ${out} --stamp ${out}/stamp
      ${options}
    DEPENDS ${schema} ${generator} DEPFILE ${out}/stamp.d
    WORKING_DIRECTORY ${root}/codec COMMENT "Generating C++ from ${name}'s schema" VERBATIM)
  add_custom_target(${target}_${name}_schema DEPENDS ${out}/stamp)
  if(TARGET n1n2_schemas)
    add_dependencies(n1n2_schemas ${target}_${name}_schema)
  endif()
  add_dependencies(${target} ${target}_${name}_schema)
  target_sources(${target} PRIVATE ${files})
  target_include_directories(${target} PUBLIC $<BUILD_INTERFACE:${out}/include>)
endfunction()
