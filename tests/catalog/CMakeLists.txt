if(NOT TARGET n1n2::roles)
  return()
endif()

n1n2_test(catalog SOURCES catalog_test.cpp LIBRARIES n1n2::ngap n1n2::roles)
