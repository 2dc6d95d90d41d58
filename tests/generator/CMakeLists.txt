foreach(tool IN ITEMS generator importer)
  add_test(NAME generator.${tool} COMMAND Python3::Interpreter -B -m unittest -v test_${tool}
    WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})
endforeach()
