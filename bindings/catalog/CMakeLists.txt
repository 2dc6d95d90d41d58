n1n2_library(catalog SOURCES catalog.cpp
  PUBLIC n1n2::core
  PRIVATE n1n2::gtpv2 n1n2::nas5gs n1n2::naseps n1n2::ngap n1n2::pfcp n1n2::s1ap)

if(TARGET n1n2::fsm)
  n1n2_library(roles SOURCES roles.cpp
    PUBLIC n1n2::catalog n1n2::fsm
    PRIVATE n1n2::amf n1n2::anchors
      n1n2::enb n1n2::gnb n1n2::groups n1n2::mme n1n2::nef n1n2::sgw n1n2::smf n1n2::transactions
      n1n2::shared_sessions n1n2::udm n1n2::ue n1n2::ue_ims n1n2::upf)
endif()
