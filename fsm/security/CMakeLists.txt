option(N1N2_WITH_IPSEC_MB "Use ipsec-mb, where found, for SNOW 3G, ZUC and fast AES" ON)

find_package(OpenSSL 3.0 REQUIRED COMPONENTS Crypto)

n1n2_library(security
  SOURCES aka.cpp algorithms.cpp curves.cpp eap_aka.cpp hash.cpp keys.cpp milenage.cpp nas.cpp
    openssl_engine.cpp provider.cpp suci.cpp
  PUBLIC n1n2::core
  PRIVATE OpenSSL::Crypto)

if(N1N2_WITH_IPSEC_MB)
  find_path(N1N2_IPSEC_MB_INCLUDE_DIR intel-ipsec-mb.h)
  find_library(N1N2_IPSEC_MB_LIBRARY IPSec_MB)
endif()
if(N1N2_WITH_IPSEC_MB AND N1N2_IPSEC_MB_INCLUDE_DIR AND N1N2_IPSEC_MB_LIBRARY)
  target_sources(n1n2_security PRIVATE ipsec_mb_engine.cpp)
  target_include_directories(n1n2_security SYSTEM PRIVATE ${N1N2_IPSEC_MB_INCLUDE_DIR})
  target_link_libraries(n1n2_security PRIVATE ${N1N2_IPSEC_MB_LIBRARY})
  target_compile_definitions(n1n2_security PRIVATE N1N2_HAS_IPSEC_MB)
else()
  message(STATUS "Without ipsec-mb: NEA1, NIA1, NEA3 and NIA3 will be unsupported")
endif()
