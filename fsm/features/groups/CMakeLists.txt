n1n2_library(group_calls SOURCES id.cpp PUBLIC n1n2::fsm n1n2::pfcp)
n1n2_add_schema(n1n2_group_calls ../../schemas/group_calls.schema)
n1n2_add_schema(n1n2_group_calls ../../schemas/group_pfcp.schema)

n1n2_library(groups
  SOURCES amf.cpp amf_layouts.cpp amf_membership.cpp amf_modification.cpp amf_path_switch.cpp amf_policy.cpp
    amf_sessions.cpp
    common.cpp gnb.cpp gnb_binding.cpp gnb_path_switch.cpp gnb_policy.cpp gnb_transfer.cpp n2.cpp notices.cpp
    pcf.cpp udm.cpp ue.cpp
  PUBLIC n1n2::amf n1n2::gnb n1n2::group_calls n1n2::udm n1n2::ue n1n2::upf
  PRIVATE n1n2::packets n1n2::s1ap n1n2::transactions)
target_sources(n1n2_groups PRIVATE bundles.cpp gnb_packets.cpp policer.cpp upf.cpp)
foreach(schema groups group_gtpu group_layouts group_nas group_ngap group_xn)
  n1n2_add_schema(n1n2_groups ../../schemas/${schema}.schema)
endforeach()
n1n2_add_schema(n1n2_groups contexts.schema)
