n1n2_test(naseps SOURCES messages_test.cpp rules_test.cpp senders_test.cpp
  LIBRARIES n1n2::naseps n1n2::nas5gs n1n2::random)

add_test(NAME naseps.tables COMMAND Python3::Interpreter -B ${CMAKE_CURRENT_SOURCE_DIR}/tables_test.py)
set_tests_properties(naseps.tables PROPERTIES ENVIRONMENT PYTHONPATH=${PROJECT_SOURCE_DIR}/codec
  SKIP_REGULAR_EXPRESSION "OK \\(skipped")
