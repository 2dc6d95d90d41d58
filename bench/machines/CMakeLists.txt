find_package(Threads REQUIRED)

n1n2_program(n1n2-bench-machines SOURCES instruments.cpp main.cpp measures.cpp traffic.cpp
  LIBRARIES n1n2::amf n1n2::gnb n1n2::smf n1n2::udm n1n2::ue n1n2::upf Threads::Threads)

# It fails if a UE does not finish its cycle, or if a replay differs from its recording.
add_test(NAME bench.EveryMachineBenchmarkRuns COMMAND n1n2-bench-machines --tiny)
