bool old_handler(NGAP_PDU_t* pdu, Release* out) {
  if (pdu->present != NGAP_PDU_PR_successfulOutcome) return false;
  SuccessfulOutcome_t* outcome = &pdu->choice.successfulOutcome;
  if (outcome->procedureCode != id_UEContextRelease) return false;
  UEContextReleaseComplete_t* complete = nullptr;
  if (ANY_to_type_aper(&outcome->value, &asn_DEF_UEContextReleaseComplete,
                       (void**)&complete) != 0) return false;

  bool has_id = false, valid = true;
  for (int i = 0; valid && i < complete->protocolIEs.list.count; i++) {
    ProtocolIE_Field_t* ie = complete->protocolIEs.list.array[i];
    if (ie->id == id_AMF_UE_NGAP_ID) {
      AMF_UE_NGAP_ID_t* id = nullptr;
      valid = ANY_to_type_aper(&ie->value, &asn_DEF_AMF_UE_NGAP_ID,
                               (void**)&id) == 0;
      has_id = valid && asn_INTEGER2uint64(id, &out->ue) == 0;
      ASN_STRUCT_FREE(asn_DEF_AMF_UE_NGAP_ID, id);
    } else if (ie->id == id_PDUSessionResourceListCxtRelCpl) {
      PDUSessionResourceListCxtRelCpl_t* items = nullptr;
      valid = ANY_to_type_aper(&ie->value,
                               &asn_DEF_PDUSessionResourceListCxtRelCpl,
                               (void**)&items) == 0;
      for (int j = 0; valid && j < items->list.count; j++)
        out->sessions.push_back(items->list.array[j]->pDUSessionID);
      ASN_STRUCT_FREE(asn_DEF_PDUSessionResourceListCxtRelCpl, items);
    }
  }
  ASN_STRUCT_FREE(asn_DEF_UEContextReleaseComplete, complete);
  return valid && has_id;
}
