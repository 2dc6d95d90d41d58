set(N1N2_LAYER_DIR ${CMAKE_CURRENT_SOURCE_DIR})

find_package(absl REQUIRED GLOBAL)

add_subdirectory(security)
add_subdirectory(core)
add_subdirectory(udm)
add_subdirectory(ue)
add_subdirectory(gnb)
add_subdirectory(amf)
add_subdirectory(transactions)
add_subdirectory(smf)
add_subdirectory(upf)
add_subdirectory(sim)
