n1n2_library(nef_json SOURCES profiles.cpp PUBLIC n1n2::json n1n2::nef)
