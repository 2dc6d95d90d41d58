# n1n2_private_asn1c_runtime(ARCHIVE VARIABLE) makes libasn1c.a into one object file, in which every
# symbol of its own and of talloc's starts with n1n2_asn1c_, and sets VARIABLE to its path.
#
# So allocator.cpp can stand in for talloc, which is LGPL, and a program may link any asn1c runtime
# and the real talloc beside ours. generated/private_names.h gives our sources the new names.
function(n1n2_private_asn1c_runtime archive variable)
  set(out ${CMAKE_CURRENT_BINARY_DIR}/generated)
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${archive})
  execute_process(COMMAND ${CMAKE_NM} -g -P ${archive}
    OUTPUT_VARIABLE table COMMAND_ERROR_IS_FATAL ANY)
  string(REGEX MATCHALL "\n([A-Za-z0-9_]+ [BCDRT]|_?talloc_[a-z0-9_]+ U)" symbols "${table}")
  list(TRANSFORM symbols REPLACE "\n(.*) ." "\\1")
  list(REMOVE_DUPLICATES symbols)
  set(renames "")
  set(macros "")
  foreach(symbol IN LISTS symbols)
    string(APPEND renames "${symbol} n1n2_asn1c_${symbol}\n")
    string(APPEND macros "#define ${symbol} n1n2_asn1c_${symbol}\n")
  endforeach()
  file(CONFIGURE OUTPUT ${out}/renames.txt CONTENT "${renames}")
  file(CONFIGURE OUTPUT ${out}/private_names.h CONTENT "${macros}")

  if(${archive} IS_NEWER_THAN ${out}/runtime.o OR ${out}/renames.txt IS_NEWER_THAN ${out}/runtime.o)
    execute_process(COMMAND ${CMAKE_LINKER} -r --whole-archive ${archive} -o ${out}/whole.o
      COMMAND_ERROR_IS_FATAL ANY)
    execute_process(COMMAND ${CMAKE_LINKER} -shared -z text ${out}/whole.o -o ${out}/trial.so
      RESULT_VARIABLE failed ERROR_QUIET)
    if(failed)
      message(WARNING "${archive} is not position-independent, so n1n2::xer cannot go into a "
        "shared object. Build it with -fPIC, or set N1N2_WITH_ASN1C=OFF.")
    endif()
    execute_process(
      COMMAND ${CMAKE_OBJCOPY} --redefine-syms=${out}/renames.txt ${out}/whole.o ${out}/runtime.o
      COMMAND_ERROR_IS_FATAL ANY)
  endif()
  set(${variable} ${out}/runtime.o PARENT_SCOPE)
endfunction()
