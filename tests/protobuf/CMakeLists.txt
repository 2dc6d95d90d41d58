if(NOT TARGET n1n2::protobuf OR NOT TARGET n1n2::sim)
  return()
endif()

# The judges: protoc, and a Python that has Protobuf's runtime, which the first on PATH may not.
function(_n1n2_has_protobuf result candidate)
  execute_process(COMMAND ${candidate} -c "import google.protobuf" RESULT_VARIABLE failed ERROR_QUIET)
  if(failed)
    set(${result} FALSE PARENT_SCOPE)
  endif()
endfunction()
find_program(N1N2_PROTOC protoc)
find_program(N1N2_PROTOBUF_PYTHON python3 VALIDATOR _n1n2_has_protobuf)

n1n2_test(protobuf SOURCES forms_test.cpp messages_test.cpp processes_test.cpp
  LIBRARIES n1n2::protobuf n1n2::roles n1n2::random n1n2::sim n1n2::ngap)
n1n2_add_schema(protobuf_test sample.schema)
n1n2_add_schema(protobuf_test grown.schema)
set_source_files_properties(messages_test.cpp PROPERTIES COMPILE_DEFINITIONS
  "PROTOC=\"${N1N2_PROTOC}\";PYTHON=\"${N1N2_PROTOBUF_PYTHON}\";HERE=\"${CMAKE_CURRENT_SOURCE_DIR}\"")

set(pin ${N1N2_PROTOBUF_PYTHON} -B ${CMAKE_CURRENT_SOURCE_DIR}/pin.py --protoc ${N1N2_PROTOC}
  ${PROJECT_BINARY_DIR}/proto ${CMAKE_CURRENT_SOURCE_DIR}/numbers.pin)
add_test(NAME protobuf.NoNumberHasChanged COMMAND ${pin})
add_custom_target(n1n2_pin_proto_numbers COMMAND ${pin} --renew DEPENDS n1n2_proto_files VERBATIM)
