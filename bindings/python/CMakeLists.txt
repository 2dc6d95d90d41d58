# Leaves the package in python/n1n2 of the build folder, which is where tests and setup.py find it.
find_package(Python3 3.11 COMPONENTS Interpreter Development.Module)
if(NOT TARGET Python3::Module)
  message(STATUS "Leaving out the Python package: there are no headers for ${Python3_EXECUTABLE}")
  return()
endif()
if(CMAKE_CXX_FLAGS MATCHES "-fsanitize=[a-z,]*(address|memory|thread)")
  message(STATUS "Leaving out the Python package: the interpreter lacks the sanitizer's runtime")
  return()
endif()
foreach(library capture json roles sim)
  if(NOT TARGET n1n2::${library})
    message(STATUS "Leaving out the Python package: it needs n1n2::${library}")
    return()
  endif()
endforeach()

set(package ${PROJECT_BINARY_DIR}/python/n1n2)

Python3_add_library(n1n2_python_native MODULE WITH_SOABI
  build.cpp capture.cpp forms.cpp machines.cpp module.cpp simulator.cpp values.cpp)
n1n2_compile_options(n1n2_python_native)
set_target_properties(n1n2_python_native PROPERTIES
  OUTPUT_NAME _native LIBRARY_OUTPUT_DIRECTORY $<1:${package}> CXX_VISIBILITY_PRESET hidden)
target_link_libraries(n1n2_python_native PRIVATE
  n1n2::capture n1n2::json n1n2::mutator n1n2::ngap n1n2::roles n1n2::sim)
# So that it clashes with no other copy of n1n2 in the process, and calls inside it are direct.
if(NOT APPLE)
  target_link_options(n1n2_python_native PRIVATE LINKER:--exclude-libs,ALL)
endif()
set_property(SOURCE module.cpp PROPERTY COMPILE_DEFINITIONS N1N2_VERSION="${PROJECT_VERSION}")
if(TARGET n1n2::protobuf)
  target_link_libraries(n1n2_python_native PRIVATE n1n2::protobuf)
  set_property(SOURCE forms.cpp PROPERTY COMPILE_DEFINITIONS N1N2_PYTHON_PROTOBUF)
endif()
if(TARGET n1n2::snapshot)
  target_link_libraries(n1n2_python_native PRIVATE n1n2::snapshot)
  set_property(SOURCE machines.cpp PROPERTY COMPILE_DEFINITIONS N1N2_PYTHON_SNAPSHOT)
endif()

file(GLOB sources CONFIGURE_DEPENDS n1n2/*.py n1n2/*.pyi n1n2/py.typed)
add_custom_command(OUTPUT ${package}/__init__.pyi
  COMMAND ${CMAKE_COMMAND} -E copy ${sources} ${package}
  COMMAND Python3::Interpreter -B -m n1n2._stubs
  DEPENDS n1n2_python_native ${sources}
  WORKING_DIRECTORY ${PROJECT_BINARY_DIR}/python COMMENT "Writing the Python package" VERBATIM)
add_custom_target(n1n2_python ALL DEPENDS ${package}/__init__.pyi)
