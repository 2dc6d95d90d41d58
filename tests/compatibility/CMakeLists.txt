# Each numbered folder is what one release promised; see docs/compatibility.md.
if(NOT TARGET n1n2 OR NOT TARGET n1n2::redis OR NOT TARGET n1n2::c_shared)
  return()
endif()
enable_language(C)

add_executable(read_store read_store.cpp)
n1n2_compile_options(read_store)
target_compile_options(read_store PRIVATE -O0 -g0)
target_link_libraries(read_store PRIVATE n1n2::json n1n2::protobuf n1n2::redis)

set(libraries analysis anchors groups json load mutator nef ngap s1ap nas5gs naseps pfcp gtpv2
  protobuf random roles serve shared_sessions sim snapshot)
list(TRANSFORM libraries PREPEND n1n2::)

function(python_test name folder)
  add_test(NAME compatibility.${name} COMMAND ${Python3_EXECUTABLE} -B ${ARGN}
    WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})
  set_property(TEST compatibility.${name} PROPERTY ENVIRONMENT N1N2_RELEASE=${folder}
    N1N2_BUILD=${PROJECT_BINARY_DIR} PYTHONPATH=${PROJECT_BINARY_DIR}/python)
endfunction()

file(GLOB folders CONFIGURE_DEPENDS [0-9]*)
foreach(folder IN LISTS folders)
  cmake_path(GET folder FILENAME release)
  foreach(topic IN ITEMS Names Files Store)
    python_test(${release}.${topic} ${folder} -m unittest test_release.${topic})
  endforeach()
  if(TARGET n1n2_python)
    python_test(${release}.Python ${folder} -m unittest test_release.Python)
  endif()

  # A release that adds little may have no programs.
  if(TARGET n1n2_python AND EXISTS ${folder}/program.py)
    python_test(${release}.program.py ${folder} ${folder}/program.py)
  endif()
  if(EXISTS ${folder}/program.c)
    set(program compatibility_c_${release})
    add_executable(${program} ${folder}/program.c)
    set_target_properties(${program} PROPERTIES C_STANDARD 99 C_EXTENSIONS OFF LINKER_LANGUAGE CXX)
    target_link_libraries(${program} PRIVATE n1n2::c_shared)
    add_test(NAME compatibility.${release}.program.c COMMAND ${program})
  endif()
  if(EXISTS ${folder}/program.cpp)
    set(program compatibility_cpp_${release})
    add_executable(${program} ${folder}/program.cpp)
    n1n2_compile_options(${program})
    # With options of its own it gets no precompiled header, which could stand in for a lost one.
    target_compile_options(${program} PRIVATE -O0 -g0)
    target_link_libraries(${program} PRIVATE ${libraries})
    add_test(NAME compatibility.${release}.program.cpp COMMAND ${program})
  endif()
endforeach()

n1n2_add_schema(compatibility_cpp_0.1 0.1/schemas/badge.schema)
n1n2_add_schema(compatibility_cpp_0.1 0.1/schemas/vendor.schema)
n1n2_add_schema(compatibility_cpp_0.1 0.1/schemas/probe.schema HOT 0.1/schemas/probe.hot PARTS 1)
n1n2_add_asn1(compatibility_cpp_0.1 NAME ping MODULES 0.1/schemas/Ping.asn)
