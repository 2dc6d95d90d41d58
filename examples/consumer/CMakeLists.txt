# A project that uses n1n2, to copy and start from. It takes the installed package, or else fetches
# the repository that you name.
#
#   cmake -S . -B build [-DN1N2_REPOSITORY=URL] && cmake --build build && build/release-complete
cmake_minimum_required(VERSION 3.25)
project(consumer LANGUAGES CXX)

set(N1N2_REPOSITORY "" CACHE STRING "The git URL of n1n2, if it is not installed")
set(N1N2_REVISION main CACHE STRING "The commit or tag of n1n2 to fetch")
if(N1N2_REPOSITORY)
  include(FetchContent)
  FetchContent_Declare(n1n2 GIT_REPOSITORY ${N1N2_REPOSITORY} GIT_TAG ${N1N2_REVISION})
  FetchContent_MakeAvailable(n1n2)
else()
  find_package(n1n2 0.1 REQUIRED COMPONENTS ngap OPTIONAL_COMPONENTS sim)
endif()

add_executable(release-complete release_complete.cpp)
target_link_libraries(release-complete PRIVATE n1n2::ngap)

# The machines need Abseil and OpenSSL.
if(TARGET n1n2::sim)
  add_executable(session-race session_race.cpp)
  target_link_libraries(session-race PRIVATE n1n2::ngap n1n2::sim)
endif()
