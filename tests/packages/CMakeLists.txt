# run.sh has the checks that need builds of their own.
add_test(NAME packages.ExportsFollowTheHeaders
  COMMAND Python3::Interpreter -B ${CMAKE_CURRENT_SOURCE_DIR}/exports_test.py)

if(TARGET n1n2::groups AND NOT BUILD_SHARED_LIBS AND CMAKE_BUILD_TYPE STREQUAL Release)
  add_test(NAME packages.FeaturesCallOnlyWhatIsExported
    COMMAND Python3::Interpreter -B ${CMAKE_CURRENT_SOURCE_DIR}/features_test.py ${CMAKE_NM}
      ${PROJECT_SOURCE_DIR} ${PROJECT_BINARY_DIR})
endif()

# A user's program cannot link libraries that were built with sanitizers.
if(PROJECT_IS_TOP_LEVEL AND N1N2_INSTALL AND N1N2_BUILD_CLI AND TARGET n1n2::c
    AND NOT CMAKE_CXX_FLAGS MATCHES sanitize)
  add_test(NAME packages.InstalledAndMoved
    COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/installed.sh ${PROJECT_BINARY_DIR})
  set_tests_properties(packages.InstalledAndMoved PROPERTIES ENVIRONMENT CXX=${CMAKE_CXX_COMPILER})
endif()
