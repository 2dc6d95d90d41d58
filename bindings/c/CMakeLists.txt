set(libraries n1n2::catalog n1n2::core)
set(definitions N1N2_VERSION="${PROJECT_VERSION}")
set(machines no_machines.cpp)
if(TARGET n1n2::roles)
  list(APPEND libraries n1n2::roles)
  set(machines machine.cpp)
endif()
foreach(binding json protobuf snapshot)
  if(TARGET n1n2::${binding})
    string(TOUPPER ${binding} name)
    list(APPEND libraries n1n2::${binding})
    list(APPEND definitions N1N2_HAS_${name})
  endif()
endforeach()

n1n2_library(c EXCEPTIONS SOURCES boundary.cpp get.cpp path.cpp set.cpp value.cpp ${machines}
  PRIVATE ${libraries})
target_compile_definitions(n1n2_c PRIVATE ${definitions})

# libn1n2 is the same objects under the C ABI's own version, which outlasts that of the C++
# libraries. In a static build it has all of them inside, so other languages load this one file.
if(NOT CMAKE_EXECUTABLE_FORMAT STREQUAL ELF)
  return()
endif()
file(STRINGS ${N1N2_LAYER_DIR}/include/n1n2/c.h version REGEX "^#define N1N2_ABI_M")
string(REGEX MATCH "MAJOR ([0-9]+).*MINOR ([0-9]+)" version "${version}")
set(exports ${CMAKE_CURRENT_SOURCE_DIR}/n1n2.map)
add_library(n1n2_c_shared SHARED $<TARGET_OBJECTS:n1n2_c>)
add_library(n1n2::c_shared ALIAS n1n2_c_shared)
add_dependencies(n1n2_c_shared n1n2_c)
target_include_directories(n1n2_c_shared INTERFACE $<BUILD_INTERFACE:${N1N2_LAYER_DIR}/include>)
target_link_libraries(n1n2_c_shared PRIVATE ${libraries})
target_link_options(n1n2_c_shared PRIVATE LINKER:--version-script=${exports})
set_target_properties(n1n2_c_shared PROPERTIES OUTPUT_NAME n1n2 EXPORT_NAME c_shared
  VERSION ${CMAKE_MATCH_1}.${CMAKE_MATCH_2} SOVERSION ${CMAKE_MATCH_1}
  LINKER_LANGUAGE CXX LINK_DEPENDS ${exports} INSTALL_RPATH $ORIGIN)
