# A megabyte takes the sanitizers too long. The protocols' own suites give them damaged input.
if(CMAKE_CXX_FLAGS MATCHES "-fsanitize=")
  return()
endif()

# The decoders again, calling the test at each basic block. They replace those of the libraries.
set(decoders aper/decode.cpp aper/decode_simple.cpp aper/reader.cpp core/codec.cpp tlv/codec.cpp
  tlv/framing.cpp tlv/read_ies.cpp tlv/read_records.cpp tlv/read_values.cpp tlv/strings.cpp)
list(TRANSFORM decoders PREPEND ${PROJECT_SOURCE_DIR}/codec/)
add_library(n1n2_test_counted OBJECT ${decoders})
n1n2_compile_options(n1n2_test_counted)
target_compile_options(n1n2_test_counted PRIVATE -fno-exceptions -fsanitize-coverage=trace-pc)
target_link_libraries(n1n2_test_counted PRIVATE n1n2::core)

n1n2_test(limits SOURCES limits_test.cpp shapes.cpp
  LIBRARIES n1n2_test_counted n1n2_test_heap n1n2::gtpv2 n1n2::nas5gs n1n2::naseps n1n2::ngap
    n1n2::pfcp n1n2::random n1n2::s1ap)
