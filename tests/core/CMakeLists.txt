n1n2_test(core SOURCES reflection_test.cpp values_test.cpp LIBRARIES n1n2::core n1n2_test_heap)
n1n2_add_schema(core_test specimen.schema)
