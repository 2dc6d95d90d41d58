n1n2_test(tlv SOURCES framing_test.cpp LIBRARIES n1n2::tlv)
n1n2_add_schema(tlv_test sample.schema HOT sample.hot PARTS 1)

add_test(NAME tlv.schema_errors
  COMMAND Python3::Interpreter -B ${CMAKE_CURRENT_SOURCE_DIR}/schema_errors_test.py)
set_tests_properties(tlv.schema_errors PROPERTIES ENVIRONMENT PYTHONPATH=${PROJECT_SOURCE_DIR}/codec)
