# Which parts are built. On its own, n1n2 builds them all and stops at a missing dependency. Inside
# another project it builds those whose dependencies are there, unless an option says otherwise.

set(_n1n2_tests_by_default OFF)
if(PROJECT_IS_TOP_LEVEL AND NOT BUILD_SHARED_LIBS)
  set(_n1n2_tests_by_default ON)
endif()
option(N1N2_BUILD_TESTS "Build tests, examples and benchmarks" ${_n1n2_tests_by_default})
option(N1N2_INSTALL "Add the rules that install n1n2" ${PROJECT_IS_TOP_LEVEL})
option(N1N2_WARNINGS_AS_ERRORS "Stop at a compiler warning in our own targets" OFF)
if(N1N2_BUILD_TESTS AND BUILD_SHARED_LIBS)
  message(FATAL_ERROR "n1n2's tests use internals, which its shared libraries hide. "
    "Turn off N1N2_BUILD_TESTS or BUILD_SHARED_LIBS.")
endif()

# _n1n2_part(NAME DESCRIPTION [PARTS other...] [NEEDS dependency...]) decides N1N2_BUILD_NAME.
#
# What is found out is not cached, so a dependency that is installed later takes effect.
function(_n1n2_part name description)
  cmake_parse_arguments(PARSE_ARGV 2 arg "" "" "PARTS;NEEDS")
  set(option N1N2_BUILD_${name})
  foreach(part IN LISTS arg_PARTS)
    if(NOT N1N2_BUILD_${part})
      set(${option} OFF PARENT_SCOPE)
      return()
    endif()
  endforeach()
  if(PROJECT_IS_TOP_LEVEL OR DEFINED ${option})
    option(${option} "Build ${description}" ON)
    return()
  endif()

  _n1n2_missing_dependencies(missing ${arg_NEEDS})
  if(missing)
    list(JOIN missing " and " missing)
    message(STATUS "n1n2: leaving out ${description}, for lack of ${missing}")
    set(${option} OFF PARENT_SCOPE)
  else()
    set(${option} ON PARENT_SCOPE)
  endif()
endfunction()

_n1n2_part(FSM "security and the state machines" NEEDS absl OpenSSL)
# Without the machines, the default is the codecs alone.
if(PROJECT_IS_TOP_LEVEL)
  option(N1N2_BUILD_BINDINGS "Build the bindings and the command line" ${N1N2_BUILD_FSM})
elseif(NOT DEFINED N1N2_BUILD_BINDINGS)
  set(N1N2_BUILD_BINDINGS ${N1N2_BUILD_FSM})
endif()
if(NOT N1N2_BUILD_FSM AND NOT N1N2_BUILD_BINDINGS)
  message(STATUS "n1n2: building the codecs only")
endif()

_n1n2_part(CAPTURE "the capture files' library" PARTS BINDINGS NEEDS ZLIB)
_n1n2_part(ANALYSIS "the analysis of captures" PARTS FSM CAPTURE)
_n1n2_part(JSON "the JSON binding" PARTS BINDINGS NEEDS nlohmann_json)
_n1n2_part(PROTOBUF "the Protobuf binding" PARTS BINDINGS NEEDS Protobuf)
_n1n2_part(SNAPSHOT "snapshots" PARTS FSM PROTOBUF)
_n1n2_part(ASN1C "the asn1c bridge" PARTS BINDINGS)
_n1n2_part(C "the C binding" PARTS BINDINGS)
_n1n2_part(CLI "the command line" PARTS ANALYSIS JSON NEEDS CLI11)
# Users get the module from pip, which turns this on.
option(N1N2_BUILD_PYTHON "Build the Python module" ${N1N2_BUILD_TESTS})
if(NOT N1N2_BUILD_FSM)
  set(N1N2_BUILD_PYTHON OFF)
endif()
