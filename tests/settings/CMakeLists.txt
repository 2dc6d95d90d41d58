if(TARGET n1n2::settings)
  n1n2_test(settings SOURCES file_test.cpp subscribers_test.cpp LIBRARIES n1n2::settings n1n2::smf)
  n1n2_add_schema(settings_test example.schema)
endif()
