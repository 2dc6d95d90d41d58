n1n2_library(smf PUBLIC n1n2::fsm n1n2::interworking n1n2::nas5gs
  PRIVATE n1n2::ngap n1n2::transactions
  FOR_FEATURES AddressPools::allocate_prefix AddressPools::give_back AddressPools::is_free
    AddressPools::is_in_use AddressPools::take CallOverdue GnbReport ReleaseWanted SessionTouched
    TimerExpired Updated UpfSilent add_filter addresses_of allows can_enforce common_rules core_of
    deliver detection_rules encode_modification_command encode_modify_request encode_uplink_switch
    end_exchange enforcement_rule establishment_of give_up_on_upf is_accepted is_associated is_live
    is_settled leg_at load on_create on_update_call open_call pdn_type_of prefix_number prefix_of
    run_signals select_upf settle to_nas transfer_of tunnel_of want_association want_release
  SOURCES
  address_pools.cpp association.cpp bearer_change.cpp bearers.cpp calls.cpp config.cpp
  connection.cpp consistency.cpp create_call.cpp decision.cpp downlink_data.cpp establishment.cpp
  handover.cpp installation.cpp mapping.cpp modification.cpp move.cpp n1.cpp n2.cpp n4.cpp
  packet_filters.cpp qos.cpp qos_request.cpp release.cpp router.cpp s5.cpp session.cpp
  session_policy.cpp smf.cpp snapshot.cpp store.cpp update.cpp update_call.cpp upfs.cpp uplink.cpp)
n1n2_add_schema(n1n2_smf ../schemas/smf.schema)
n1n2_add_schema(n1n2_smf contexts.schema IMPORT_DIRS ../transactions)
