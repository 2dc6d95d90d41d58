set(N1N2_LAYER_DIR ${CMAKE_CURRENT_SOURCE_DIR})

n1n2_library(ngap PUBLIC n1n2::aper SOURCES ngap/conversions.cpp ngap/error_rules.cpp)
n1n2_add_schema(n1n2_ngap ngap.schema HOT ngap.hot PARTS 4)

n1n2_library(s1ap PUBLIC n1n2::aper SOURCES s1ap/conversions.cpp s1ap/error_rules.cpp)
n1n2_add_schema(n1n2_s1ap s1ap.schema HOT s1ap.hot PARTS 1)
