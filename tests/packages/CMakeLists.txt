# run.sh has the checks that need builds of their own.
add_test(NAME packages.ExportsFollowTheHeaders
  COMMAND Python3::Interpreter -B ${CMAKE_CURRENT_SOURCE_DIR}/exports_test.py)

# A user's program cannot link libraries that were built with sanitizers.
if(PROJECT_IS_TOP_LEVEL AND N1N2_INSTALL AND N1N2_BUILD_CLI AND TARGET n1n2::c
    AND NOT CMAKE_CXX_FLAGS MATCHES sanitize)
  add_test(NAME packages.InstalledAndMoved
    COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/installed.sh ${PROJECT_BINARY_DIR})
  set_tests_properties(packages.InstalledAndMoved PROPERTIES ENVIRONMENT CXX=${CMAKE_CXX_COMPILER})
endif()
