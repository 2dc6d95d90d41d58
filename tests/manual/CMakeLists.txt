# The manual's links and examples; see "The manual" in docs/testing.md.
function(manual_test name)
  add_test(NAME manual.${name} COMMAND ${Python3_EXECUTABLE} -B -m unittest test_manual.${name}
    WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})
  set_property(TEST manual.${name} PROPERTY ENVIRONMENT N1N2_BUILD=${PROJECT_BINARY_DIR}
    PYTHONPATH=${PROJECT_BINARY_DIR}/python)
endfunction()

manual_test(Pages)
manual_test(Reading)
if(TARGET n1n2_python AND N1N2_BUILD_SNAPSHOT)
  manual_test(Python)
endif()

# The examples need every part. Sanitizers would only make them slow: other tests run the same code.
if(NOT TARGET n1n2 OR NOT N1N2_BUILD_REDIS OR NOT N1N2_BUILD_HTTP2 OR NOT N1N2_WITH_LIBRE
   OR NOT N1N2_LIBRE_LIBRARY OR CMAKE_CXX_FLAGS MATCHES -fsanitize)
  return()
endif()
manual_test(Program)

file(GLOB sources CONFIGURE_DEPENDS *.cpp)
add_library(manual_examples OBJECT ${sources})
n1n2_compile_options(manual_examples)
target_compile_options(manual_examples PRIVATE -O0 -g0)
target_link_libraries(manual_examples PRIVATE n1n2::capture n1n2::catalog n1n2::gtpv2 n1n2::json
  n1n2::mutator_security n1n2::naseps n1n2::nef_json n1n2::ngap n1n2::pfcp n1n2::protobuf
  n1n2::random n1n2::sim n1n2::snapshot)
n1n2_add_schema(manual_examples ${PROJECT_SOURCE_DIR}/examples/extension/acme.schema)
n1n2_add_schema(manual_examples sample.schema)
