pkg_check_modules(yaml REQUIRED IMPORTED_TARGET yaml-0.1)

n1n2_library(settings
  SOURCES file.cpp subscribers.cpp values.cpp yaml_tree.cpp
  PUBLIC n1n2::capture n1n2::udm
  PRIVATE n1n2::json PkgConfig::yaml absl::flat_hash_map absl::strings)
