find_package(benchmark REQUIRED)

n1n2_program(n1n2-bench SOURCES codecs.cpp LIBRARIES benchmark::benchmark n1n2::nas5gs n1n2::ngap)
target_compile_definitions(n1n2-bench PRIVATE N1N2_BENCH_DIR="${CMAKE_CURRENT_SOURCE_DIR}")

# One short run, which fails if a message of the workload does.
add_test(NAME bench.EveryBenchmarkRuns COMMAND n1n2-bench --benchmark_min_time=0.0001)
add_subdirectory(machines)
