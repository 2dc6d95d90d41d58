n1n2_library(sbi
  SOURCES body.cpp endpoint.cpp form.cpp memory.cpp message.cpp namf.cpp nausf.cpp nsmf.cpp
    nsmf_eps.cpp nudm.cpp site.cpp uri.cpp values.cpp
  PUBLIC n1n2::fsm
  PRIVATE n1n2::gtpv2 n1n2::json absl::strings)
