add_test(NAME lint.selection COMMAND Python3::Interpreter -B -m unittest test_tidy
  WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})
add_test(NAME lint.layers COMMAND Python3::Interpreter -B -m unittest test_layers
  WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})
add_test(NAME lint.headers COMMAND Python3::Interpreter -B -m unittest test_headers
  WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})
