# What N1N2_FUZZING adds to every target.

add_compile_definitions(N1N2_POISON)

# A service that brings its own engine has put its instrumentation in CXXFLAGS.
if(NOT DEFINED ENV{LIB_FUZZING_ENGINE})
  add_compile_options(-fsanitize=fuzzer-no-link
    -fsanitize-coverage-ignorelist=${CMAKE_CURRENT_LIST_DIR}/unguided.txt)
  # Lines are counted too, and written only where LLVM_PROFILE_FILE says.
  add_compile_options(-fprofile-instr-generate=/dev/null -fcoverage-mapping
    -fprofile-list=${CMAKE_CURRENT_LIST_DIR}/uncounted.txt)
  add_link_options(-fprofile-instr-generate=/dev/null)
endif()
