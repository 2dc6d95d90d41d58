if(NOT TARGET n1n2::c_shared)
  return()
endif()

# Through the shared library, so that a function that it does not export fails to link.
n1n2_test(c SOURCES abi_test.cpp vectors_test.cpp LIBRARIES n1n2::c_shared)
get_target_property(definitions n1n2_c COMPILE_DEFINITIONS)
target_compile_definitions(c_test PRIVATE ${definitions}
  $<$<TARGET_EXISTS:n1n2::roles>:N1N2_HAS_MACHINES>
  N1N2_LIBRARY="$<TARGET_FILE:n1n2_c_shared>" N1N2_NM="${CMAKE_NM}"
  N1N2_SOURCE_DIR="${PROJECT_SOURCE_DIR}")

# The examples, as strict C99. They take the C++ linker and its flags, such as the sanitizers'.
set(examples ${PROJECT_SOURCE_DIR}/examples)
add_subdirectory(${examples}/c examples)
foreach(name release_complete race)
  target_compile_options(example-c-${name} PRIVATE -Wall -Wextra -Wpedantic
    $<$<BOOL:${N1N2_WARNINGS_AS_ERRORS}>:-Werror>)
  set_target_properties(example-c-${name} PROPERTIES LINKER_LANGUAGE CXX)
endforeach()

function(c_example name expected)
  add_test(NAME c.examples.${name} COMMAND ${ARGN})
  set_tests_properties(c.examples.${name} PROPERTIES PASS_REGULAR_EXPRESSION "${expected}")
endfunction()

c_example(release_complete "^session 5 was active\nsession 6 was active\n$"
  example-c-release_complete)
if(TARGET n1n2::roles)
  set(held "^held back: UEContextReleaseComplete [^\n]*2,4,5,6[^\n]*\nactive at gNB2:")
  c_example(race "${held} 1 2 3 4\n$" example-c-race)
  c_example(race_naive "${held} 1 3\n$" example-c-race naive)
endif()

# A sanitized library needs a run-time that rustc does not link.
find_program(N1N2_RUSTC rustc)
set(folder $<TARGET_FILE_DIR:n1n2_c_shared>)
c_example(rust "^\\[5, 6\\]\n.*did you mean \"amf_ue_ngap_id\"" sh -c
  "\"$0\" --edition 2021 -D warnings \"$1\" -L \"$2\" -o rust && LD_LIBRARY_PATH=\"$2\" ./rust"
  ${N1N2_RUSTC} ${examples}/rust/release_complete.rs ${folder})
if(NOT N1N2_RUSTC OR CMAKE_CXX_FLAGS MATCHES -fsanitize)
  set_tests_properties(c.examples.rust PROPERTIES DISABLED ON)
endif()
