n1n2_program(n1n2-soak SOURCES crowd.cpp main.cpp LIBRARIES n1n2::sim)
add_test(NAME soak.quick COMMAND n1n2-soak --ues 10 --steps 10000)
