set(N1N2_LAYER_DIR ${CMAKE_CURRENT_SOURCE_DIR})
add_subdirectory(capture)
add_subdirectory(json)
add_subdirectory(cli)
