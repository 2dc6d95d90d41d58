# n1n2_example(NAME OUTPUT_REGEX LIBRARY...) builds and runs NAME.cpp, which the README shows.
function(n1n2_example name expected)
  n1n2_program(example-${name} SOURCES ${name}.cpp LIBRARIES ${ARGN})
  add_test(NAME examples.${name} COMMAND example-${name})
  set_tests_properties(examples.${name} PROPERTIES PASS_REGULAR_EXPRESSION "${expected}")
endfunction()

n1n2_example(codec "^{5,6}\n$" n1n2::ngap)
if(N1N2_BUILD_FSM)
  n1n2_example(machine "GnbSetUp.*gnb-1.*state=ready" n1n2::amf n1n2::gnb)
  n1n2_program(example-own-sessions SOURCES own_sessions.cpp
    LIBRARIES n1n2::amf n1n2::gnb n1n2::udm n1n2::ue)
  add_test(NAME examples.own_sessions COMMAND example-own-sessions)
  set_tests_properties(examples.own_sessions PROPERTIES PASS_REGULAR_EXPRESSION
    "^The UE has 10.99.0.1, with bearers for {5}. Our AMF holds 0 UEs.\n$")
  n1n2_program(example-epc SOURCES epc.cpp
    LIBRARIES n1n2::enb n1n2::mme n1n2::sgw n1n2::smf n1n2::udm n1n2::ue n1n2::upf)
  add_test(NAME examples.epc COMMAND example-epc)
  set_tests_properties(examples.epc PROPERTIES PASS_REGULAR_EXPRESSION
    "UeAttached.*ConnectionKept.*UePaged[^\n]*by_imsi=true.*UeAttached")
endif()

if(TARGET n1n2::sbi)
  n1n2_program(example-sbi SOURCES sbi.cpp LIBRARIES n1n2::sbi n1n2::udm)
  add_test(NAME examples.sbi COMMAND example-sbi)
  set_tests_properties(examples.sbi PROPERTIES PASS_REGULAR_EXPRESSION
    "am-data\nGET [^\n]*smf-select-data\n.*default_dnn[^\n]*internet")
endif()

# tests/packages builds these against the installed package. Here they are only for the linters.
if(N1N2_BUILD_FSM)
  add_library(example-consumer OBJECT EXCLUDE_FROM_ALL
    consumer/release_complete.cpp consumer/session_race.cpp)
  n1n2_compile_options(example-consumer)
  target_link_libraries(example-consumer PRIVATE n1n2::ngap n1n2::sim)
endif()

# `./dev judge` also builds it as a project of its own.
add_subdirectory(extension)
n1n2_compile_options(example-extension)
add_test(NAME examples.extension COMMAND example-extension)
set_tests_properties(examples.extension PROPERTIES
  PASS_REGULAR_EXPRESSION "^load 80%, 0 findings\n0001400c0000010001000518726f6f66\n$")

if(N1N2_BUILD_FSM)
  add_subdirectory(vendor)
  n1n2_compile_options(example-vendor)
  add_test(NAME examples.vendor COMMAND example-vendor)
endif()

if(TARGET n1n2::capture AND N1N2_BUILD_CLI)
  add_subdirectory(capture)
  n1n2_compile_options(example-capture)
  add_test(NAME examples.capture COMMAND ${PROJECT_SOURCE_DIR}/tests/packages/capture.sh
    $<TARGET_FILE:example-capture> ${PROJECT_BINARY_DIR}/bin/n1n2)
endif()

# In a build without sanitizers, tests/packages runs it against the installed package.
if(TARGET n1n2::mutator)
  if(CMAKE_CXX_COMPILER_ID MATCHES Clang AND CMAKE_CXX_FLAGS MATCHES "-fsanitize=[a-z,]*address")
    add_subdirectory(fuzz)
    add_test(NAME examples.fuzz COMMAND example-fuzz -seed=1 -runs=50000
      -seed_inputs=${CMAKE_CURRENT_SOURCE_DIR}/fuzz/seed -exact_artifact_path=found)
    set_tests_properties(examples.fuzz PROPERTIES PASS_REGULAR_EXPRESSION
      "'filter[^\n]* overflows this variable")
  else()
    # For the linters.
    add_library(example-fuzz OBJECT EXCLUDE_FROM_ALL fuzz/handler.cpp fuzz/mutator.cpp)
    target_link_libraries(example-fuzz PRIVATE n1n2::mutator)
  endif()
  n1n2_compile_options(example-fuzz)
endif()
