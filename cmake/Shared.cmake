# Shared libraries. They are linked from the same objects as the static ones, and a linker version
# script hides the internals, so that no header needs an export macro. exports.py writes the script.

# Structs grow, so each minor version may change the C++ ABI.
set(N1N2_ABI_VERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR})

function(_n1n2_make_shared target)
  # n1n2_compile_options has already asked for position-independent code.
  set_target_properties(${target} PROPERTIES
    VERSION ${PROJECT_VERSION} SOVERSION ${N1N2_ABI_VERSION}
    DEFINE_SYMBOL "" POSITION_INDEPENDENT_CODE OFF)
  # The user may hide symbols by default, and a version script cannot undo that.
  set_property(TARGET ${target} PROPERTY CXX_VISIBILITY_PRESET)
  if(NOT PROJECT_IS_TOP_LEVEL)
    target_compile_options(${target} PRIVATE -fvisibility=default)
  endif()
  if(NOT CMAKE_EXECUTABLE_FORMAT STREQUAL ELF)
    return()
  endif()
  set_property(TARGET ${target} APPEND PROPERTY INSTALL_RPATH $ORIGIN)

  set(stem ${PROJECT_BINARY_DIR}/exports/${target})
  set(program ${CMAKE_CURRENT_FUNCTION_LIST_DIR}/exports.py)
  # The catalog refers to each schema's list of types, which no header declares.
  set(patterns n1n2::*_schema ${ARGN})
  list(TRANSFORM patterns PREPEND --also=)
  add_custom_command(TARGET ${target} PRE_LINK
    COMMAND ${Python3_EXECUTABLE} -B ${program} --nm ${CMAKE_NM} --headers ${stem}.headers
      --out ${stem}.map ${patterns} $<TARGET_OBJECTS:${target}>
    COMMAND_EXPAND_LISTS VERBATIM)
  target_link_options(${target} PRIVATE LINKER:--version-script=${stem}.map)
  set_property(TARGET ${target} APPEND PROPERTY LINK_DEPENDS ${program} ${stem}.headers)
endfunction()

# Our libraries that a target links, directly or not, each after those that it links.
function(_n1n2_linked_libraries out target)
  set(all)
  get_property(private TARGET ${target} PROPERTY LINK_LIBRARIES)
  get_property(public TARGET ${target} PROPERTY INTERFACE_LINK_LIBRARIES)
  foreach(item IN LISTS private public)
    if(item MATCHES "^n1n2(::|_)([a-z0-9_]+)$")
      set(name ${CMAKE_MATCH_2})
      if(NOT name IN_LIST all)
        _n1n2_linked_libraries(more n1n2_${name})
        list(APPEND all ${more} ${name})
      endif()
    endif()
  endforeach()
  list(REMOVE_DUPLICATES all)
  set(${out} ${all} PARENT_SCOPE)
endfunction()

# Tells exports.py each library's headers, once all the libraries are declared. Those of the
# libraries that it links count too, for their inline variables and their types' tables.
function(_n1n2_list_exported_headers)
  if(NOT BUILD_SHARED_LIBS)
    return()
  endif()
  get_property(libraries GLOBAL PROPERTY N1N2_LIBRARIES)
  foreach(library IN LISTS libraries)
    _n1n2_linked_libraries(linked n1n2_${library})
    set(headers)
    foreach(name IN LISTS linked library)
      get_property(layer TARGET n1n2_${name} PROPERTY N1N2_LAYER_DIR)
      get_property(own TARGET n1n2_${name} PROPERTY N1N2_EXPORTED_HEADERS)
      list(APPEND headers ${layer}/include ${own})
    endforeach()
    list(REMOVE_DUPLICATES headers)
    list(JOIN headers "\n" headers)
    file(GENERATE OUTPUT ${PROJECT_BINARY_DIR}/exports/n1n2_${library}.headers
      CONTENT "${headers}\n")
  endforeach()
endfunction()
