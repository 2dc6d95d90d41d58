find_package(benchmark REQUIRED)

n1n2_program(n1n2-bench SOURCES codecs.cpp LIBRARIES benchmark::benchmark
  n1n2::gtpv2 n1n2::nas5gs n1n2::naseps n1n2::ngap n1n2::pfcp n1n2::s1ap)
target_compile_definitions(n1n2-bench PRIVATE N1N2_BENCH_DIR="${CMAKE_CURRENT_SOURCE_DIR}")
if(TARGET n1n2_asn1c_differential)
  target_link_libraries(n1n2-bench PRIVATE n1n2_asn1c_differential)
  target_compile_definitions(n1n2-bench PRIVATE N1N2_WITH_ASN1C)
endif()

# One short run, which fails if a message of the workload does.
add_test(NAME bench.EveryBenchmarkRuns COMMAND n1n2-bench --benchmark_min_time=0.0001)

if(TARGET n1n2::capture)
  n1n2_program(n1n2-long-capture SOURCES long_capture.cpp LIBRARIES n1n2::capture)
endif()
if(TARGET n1n2::net)
  n1n2_program(n1n2-bench-sctp SOURCES sctp.cpp LIBRARIES n1n2::net)
endif()
n1n2_program(n1n2-bench-groups SOURCES groups.cpp LIBRARIES n1n2::sim)
# It fails if a UE does not end where it should.
add_test(NAME bench.TheGroupBenchmarkRuns COMMAND n1n2-bench-groups 20 8)

add_subdirectory(machines)
