find_package(Threads REQUIRED)
n1n2_program(n1n2-verify SOURCES cases.cpp main.cpp LIBRARIES n1n2::sim Threads::Threads)
add_test(NAME verify.quick COMMAND n1n2-verify --quick)
