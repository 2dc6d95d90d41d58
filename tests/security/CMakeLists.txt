if(NOT TARGET n1n2::security)
  return()
endif()

find_package(OpenSSL 3.0 REQUIRED COMPONENTS Crypto)

n1n2_test(security
  SOURCES aka_test.cpp eap_test.cpp nas_test.cpp provider_test.cpp recorded_test.cpp suci_test.cpp
  LIBRARIES n1n2::security n1n2_test_tshark OpenSSL::Crypto)
# The tests learn whether ipsec-mb was built in, so that losing it at run time fails them.
target_compile_definitions(security_test PRIVATE
  $<TARGET_PROPERTY:n1n2_security,COMPILE_DEFINITIONS>)
