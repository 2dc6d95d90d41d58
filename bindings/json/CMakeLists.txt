find_package(nlohmann_json 3.10 REQUIRED)

n1n2_library(json SHARES document.h scalars.h
  SOURCES document.cpp read.cpp scalars.cpp schema.cpp write.cpp
  PUBLIC n1n2::core
  PRIVATE nlohmann_json::nlohmann_json)
