n1n2_test(datagram SOURCES damage_test.cpp LIBRARIES n1n2::gtpv2 n1n2::pfcp n1n2::random)

add_test(NAME datagram.tables COMMAND Python3::Interpreter -B -m unittest -v datagram_tables_test
  WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})
set_tests_properties(datagram.tables PROPERTIES
  ENVIRONMENT PYTHONPATH=${PROJECT_SOURCE_DIR}/codec SKIP_REGULAR_EXPRESSION "skipped")
