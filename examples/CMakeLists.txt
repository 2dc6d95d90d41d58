# n1n2_example(NAME OUTPUT_REGEX LIBRARY...) builds and runs NAME.cpp, which the README shows.
function(n1n2_example name expected)
  n1n2_program(example-${name} SOURCES ${name}.cpp LIBRARIES ${ARGN})
  add_test(NAME examples.${name} COMMAND example-${name})
  set_tests_properties(examples.${name} PROPERTIES PASS_REGULAR_EXPRESSION "${expected}")
  add_test(NAME examples.${name}_is_in_the_readme
    COMMAND ${CMAKE_COMMAND} -DPAGE=${PROJECT_SOURCE_DIR}/README.md
      -DEXAMPLE=${CMAKE_CURRENT_SOURCE_DIR}/${name}.cpp -P ${CMAKE_CURRENT_SOURCE_DIR}/IsShown.cmake)
endfunction()

n1n2_example(codec "^{5,6}\n$" n1n2::ngap)
if(N1N2_BUILD_FSM)
  n1n2_example(machine "GnbSetUp.*gnb-1.*state=ready" n1n2::amf n1n2::gnb)
endif()

# `./dev judge` also builds it as a project of its own.
add_subdirectory(extension)
n1n2_compile_options(example-extension)
add_test(NAME examples.extension COMMAND example-extension)
set_tests_properties(examples.extension PROPERTIES
  PASS_REGULAR_EXPRESSION "^load 80%, 0 findings\n0001400c0000010001000518726f6f66\n$")
