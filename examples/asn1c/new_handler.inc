bool new_handler(const ngap::Pdu& pdu, Release* out) {
  const auto* complete = pdu.as<ngap::UeContextReleaseComplete>();
  if (complete == nullptr) return false;

  out->ue = complete->amf_ue_ngap_id;
  if (const auto& items = complete->pdu_session_resource_list_cxt_rel_cpl)
    for (const auto& item : *items)
      out->sessions.push_back(item.pdu_session_id);
  return true;
}
