find_package(PkgConfig REQUIRED)

add_subdirectory(net)
add_subdirectory(settings)
add_subdirectory(store)
add_subdirectory(serve)
add_subdirectory(load)
