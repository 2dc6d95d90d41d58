# The control: without TEMPORARIES, the file compiles as part of the build.
add_library(n1n2_borrowing OBJECT borrowing.cpp)
n1n2_compile_options(n1n2_borrowing)
target_link_libraries(n1n2_borrowing PRIVATE n1n2::ngap)

add_test(NAME compile.BorrowingATemporaryDoesNotCompile COMMAND_EXPAND_LISTS
  COMMAND Python3::Interpreter -B ${CMAKE_CURRENT_SOURCE_DIR}/refusals.py
    ${CMAKE_CURRENT_SOURCE_DIR}/borrowing.cpp ${CMAKE_CXX_COMPILER} -std=c++20 -DTEMPORARIES
    "-I$<JOIN:$<TARGET_PROPERTY:n1n2_borrowing,INCLUDE_DIRECTORIES>,;-I>")
