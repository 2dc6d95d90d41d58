foreach(needed IN ITEMS analysis json mutator sim snapshot)
  if(NOT TARGET n1n2::${needed})
    return()
  endif()
endforeach()

add_library(n1n2_fuzz_targets STATIC analysis.cpp files.cpp machines.cpp messages.cpp packets.cpp
  player.cpp recording.cpp
  rewriter.cpp sbi.cpp simulator.cpp target.cpp values.cpp witness.cpp)
n1n2_compile_options(n1n2_fuzz_targets)
n1n2_add_schema(n1n2_fuzz_targets script.schema)
target_include_directories(n1n2_fuzz_targets
  PRIVATE ${PROJECT_SOURCE_DIR}/fsm ${PROJECT_SOURCE_DIR}/tests)
target_link_libraries(n1n2_fuzz_targets
  PUBLIC n1n2::capture n1n2::mutator n1n2::nas5gs n1n2::ngap n1n2::random n1n2::roles n1n2::sim
  PRIVATE n1n2::analysis n1n2::gtpv2 n1n2::json n1n2::naseps n1n2::nef n1n2::nef_json n1n2::pfcp
    n1n2::protobuf n1n2::s1ap n1n2::sbi n1n2::snapshot)
if(TARGET n1n2::xer)
  target_link_libraries(n1n2_fuzz_targets PRIVATE n1n2_asn1c_differential n1n2::xer)
  target_compile_definitions(n1n2_fuzz_targets PRIVATE N1N2_WITH_ASN1C)
endif()

if(TARGET n1n2::settings)
  target_sources(n1n2_fuzz_targets PRIVATE settings.cpp)
  target_link_libraries(n1n2_fuzz_targets PRIVATE n1n2::settings)
  target_compile_definitions(n1n2_fuzz_targets PRIVATE N1N2_WITH_HOST)
endif()

n1n2_program(n1n2-fuzz SOURCES shrink.cpp tool.cpp LIBRARIES n1n2_fuzz_targets)

n1n2_program(n1n2-fuzzer SOURCES engine.cpp LIBRARIES n1n2_fuzz_targets)
if(DEFINED ENV{LIB_FUZZING_ENGINE})
  target_link_libraries(n1n2-fuzzer PRIVATE $ENV{LIB_FUZZING_ENGINE})
else()
  target_link_options(n1n2-fuzzer PRIVATE -fsanitize=fuzzer)
endif()
# Without coverage an engine finds nothing.
if(NOT N1N2_FUZZING)
  set_target_properties(n1n2-fuzzer PROPERTIES EXCLUDE_FROM_ALL ON)
endif()

foreach(target IN ITEMS n1n2_fuzz_targets n1n2-fuzz n1n2-fuzzer)
  target_compile_options(${target} PRIVATE -fno-exceptions)
endforeach()
