# Debian packages: the shared libraries, the development files and the program. A static build has
# no package of the first kind. Install.cmake includes this, and sets `linked_by_any` and `licences`.

set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The n1n2 maintainers" CACHE STRING "The packages' Maintainer field")
set(CPACK_STRIP_FILES ON)
set(CPACK_VERBATIM_VARIABLES ON)
set(CPACK_DEB_COMPONENT_INSTALL ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_INSTALL_DEFAULT_DIRECTORY_PERMISSIONS
  OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)

set(CPACK_DEBIAN_RUNTIME_PACKAGE_NAME libn1n2-${N1N2_ABI_VERSION})
set(CPACK_DEBIAN_RUNTIME_PACKAGE_SECTION libs)
set(CPACK_DEBIAN_RUNTIME_DESCRIPTION "The shared libraries.")
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS_POLICY ">=")

set(CPACK_DEBIAN_DEVELOPMENT_PACKAGE_NAME libn1n2-dev)
set(CPACK_DEBIAN_DEVELOPMENT_PACKAGE_SECTION libdevel)
set(CPACK_DEBIAN_DEVELOPMENT_PACKAGE_SHLIBDEPS OFF)
set(CPACK_DEBIAN_DEVELOPMENT_PACKAGE_RECOMMENDS "python3 (>= 3.11), pkg-config")
set(CPACK_DEBIAN_DEVELOPMENT_DESCRIPTION
  "Headers, CMake and pkg-config files, schemas, the code generator and the manual.")

set(CPACK_DEBIAN_PROGRAM_PACKAGE_NAME n1n2)
set(CPACK_DEBIAN_PROGRAM_PACKAGE_SECTION net)
set(CPACK_DEBIAN_PROGRAM_DESCRIPTION
  "The program that decodes and encodes messages and captures, and runs the simulator.")

set(CPACK_COMPONENTS_ALL development)
if(TARGET n1n2)
  list(APPEND CPACK_COMPONENTS_ALL program)
endif()
set(depends)
if(BUILD_SHARED_LIBS)
  list(APPEND CPACK_COMPONENTS_ALL runtime)
  set(depends "${CPACK_DEBIAN_RUNTIME_PACKAGE_NAME} (= ${PROJECT_VERSION})")
  set(CPACK_DEBIAN_PROGRAM_PACKAGE_DEPENDS ${depends})
  # dpkg-shlibdeps must find the program's libraries, though they are in no package yet.
  foreach(name IN LISTS libraries)
    get_property(folder TARGET n1n2_${name} PROPERTY BINARY_DIR)
    list(APPEND CPACK_DEBIAN_PACKAGE_SHLIBDEPS_PRIVATE_DIRS ${folder})
  endforeach()
  list(REMOVE_DUPLICATES CPACK_DEBIAN_PACKAGE_SHLIBDEPS_PRIVATE_DIRS)
endif()
foreach(item IN LISTS linked_by_any)
  _n1n2_dependency_of(dependency ${item})
  get_property(package GLOBAL PROPERTY N1N2_${dependency}_DEBIAN)
  list(APPEND depends ${package})
endforeach()
if(-lIPSec_MB IN_LIST linked_by_any)
  list(APPEND depends libipsec-mb-dev)
endif()
list(REMOVE_DUPLICATES depends)
list(JOIN depends ", " CPACK_DEBIAN_DEVELOPMENT_PACKAGE_DEPENDS)

set(licence "n1n2 has no licence file yet, so this package grants no licence to it.\n")
if(licences)
  list(GET licences 0 file)
  file(READ ${file} licence)
endif()
configure_file(cmake/copyright.in ${N1N2_STAGING_DIR}/copyright @ONLY)
foreach(component IN LISTS CPACK_COMPONENTS_ALL)
  string(TOUPPER ${component} key)
  install(FILES ${N1N2_STAGING_DIR}/copyright COMPONENT ${component} EXCLUDE_FROM_ALL
    DESTINATION ${CMAKE_INSTALL_DATAROOTDIR}/doc/${CPACK_DEBIAN_${key}_PACKAGE_NAME})
endforeach()

include(CPack)
