# The third parties' libraries that ours link, and how each is found. The installed package reads
# this file too.
include_guard(GLOBAL)

# _n1n2_dependency(NAME TARGET target FIND argument... [PKG_CONFIG module] [DEBIAN package])
#
# TARGET is one that finding it defines. FIND is find_package's arguments after the name; without
# FIND, pkg-config finds it as PkgConfig::NAME.
# Without DEBIAN it is only headers, which our users do not need.
function(_n1n2_dependency name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "TARGET;PKG_CONFIG;DEBIAN" "FIND")
  set_property(GLOBAL APPEND PROPERTY N1N2_DEPENDENCIES ${name})
  foreach(key IN ITEMS TARGET FIND PKG_CONFIG DEBIAN)
    set_property(GLOBAL PROPERTY N1N2_${name}_${key} "${arg_${key}}")
  endforeach()
endfunction()

# Each of Abseil's targets has a pkg-config module of its own; @ stands for the target's name.
_n1n2_dependency(absl TARGET absl::flat_hash_map FIND CONFIG PKG_CONFIG absl_@ DEBIAN libabsl-dev)
_n1n2_dependency(OpenSSL TARGET OpenSSL::Crypto FIND 3.0 COMPONENTS Crypto
  PKG_CONFIG libcrypto DEBIAN libssl-dev)
_n1n2_dependency(ZLIB TARGET ZLIB::ZLIB FIND 1.2 PKG_CONFIG zlib DEBIAN zlib1g-dev)
_n1n2_dependency(Protobuf TARGET protobuf::libprotobuf-lite FIND 3
  PKG_CONFIG protobuf-lite DEBIAN libprotobuf-dev)
_n1n2_dependency(usrsctp TARGET PkgConfig::usrsctp PKG_CONFIG usrsctp DEBIAN libusrsctp-dev)
_n1n2_dependency(yaml TARGET PkgConfig::yaml PKG_CONFIG yaml-0.1 DEBIAN libyaml-dev)
_n1n2_dependency(hiredis TARGET PkgConfig::hiredis PKG_CONFIG hiredis DEBIAN libhiredis-dev)
_n1n2_dependency(nghttp2 TARGET PkgConfig::nghttp2 PKG_CONFIG libnghttp2 DEBIAN libnghttp2-dev)
_n1n2_dependency(ssl TARGET PkgConfig::ssl PKG_CONFIG openssl DEBIAN libssl-dev)
_n1n2_dependency(nlohmann_json TARGET nlohmann_json::nlohmann_json FIND 3.10)
_n1n2_dependency(CLI11 TARGET CLI11::CLI11 FIND CONFIG)

# Defines the targets of each dependency that is not defined yet, and lists those not found.
function(_n1n2_missing_dependencies out)
  set(missing)
  foreach(name IN LISTS ARGN)
    get_property(target GLOBAL PROPERTY N1N2_${name}_TARGET)
    get_property(arguments GLOBAL PROPERTY N1N2_${name}_FIND)
    if(TARGET ${target})
      continue()
    endif()
    if(arguments)
      find_package(${name} ${arguments} QUIET)
    else()
      get_property(module GLOBAL PROPERTY N1N2_${name}_PKG_CONFIG)
      find_package(PkgConfig QUIET)
      if(PKG_CONFIG_FOUND)
        pkg_check_modules(${name} QUIET IMPORTED_TARGET ${module})
      endif()
    endif()
    if(NOT ${name}_FOUND OR NOT TARGET ${target})
      list(APPEND missing ${name})
    endif()
  endforeach()
  set(${out} ${missing} PARENT_SCOPE)
endfunction()

# The dependency that defines a target, or nothing.
function(_n1n2_dependency_of out item)
  set(${out} "" PARENT_SCOPE)
  get_property(names GLOBAL PROPERTY N1N2_DEPENDENCIES)
  foreach(name IN LISTS names)
    get_property(target GLOBAL PROPERTY N1N2_${name}_TARGET)
    if(item STREQUAL target OR item MATCHES "^${name}::")
      set(${out} ${name} PARENT_SCOPE)
    endif()
  endforeach()
endfunction()
