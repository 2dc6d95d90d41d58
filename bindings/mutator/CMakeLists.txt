n1n2_library(mutator SOURCES edit_structure.cpp edit_values.cpp libfuzzer.cpp mutator.cpp sites.cpp
  PUBLIC n1n2::core
  PRIVATE n1n2::catalog n1n2::random)

if(TARGET n1n2::security)
  n1n2_library(mutator_security SOURCES context_protection.cpp
    PUBLIC n1n2::mutator n1n2::security
    PRIVATE n1n2::catalog)
endif()

# For AFL_CUSTOM_MUTATOR_LIBRARY.
add_library(n1n2_afl_mutator MODULE afl.cpp)
n1n2_compile_options(n1n2_afl_mutator)
target_link_libraries(n1n2_afl_mutator PRIVATE n1n2::mutator)
set_target_properties(n1n2_afl_mutator PROPERTIES PREFIX "" OUTPUT_NAME n1n2-afl-mutator
  LIBRARY_OUTPUT_DIRECTORY $<1:${PROJECT_BINARY_DIR}/lib> CXX_VISIBILITY_PRESET hidden
  INSTALL_RPATH $ORIGIN/..)
if(CMAKE_EXECUTABLE_FORMAT STREQUAL ELF)
  target_link_options(n1n2_afl_mutator PRIVATE LINKER:--exclude-libs,ALL)
endif()
if(N1N2_INSTALL)
  install(TARGETS n1n2_afl_mutator LIBRARY DESTINATION ${CMAKE_INSTALL_LIBDIR}/n1n2
    COMPONENT development)
endif()
