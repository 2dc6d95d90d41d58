// The old dispatcher has a struct, and this message's handler has moved.
bool dispatch(NGAP_PDU_t* theirs, Release* out) {
  InlineArena<4096> arena;
  const auto ours = asn1c::from_struct<ngap::Pdu>(asn_DEF_NGAP_PDU, theirs, arena);
  return ours && new_handler(*ours, out);
}

// New code has built a message, and what takes it has not moved.
bool hand_back(const ngap::UeContextReleaseComplete& ours, Release* out) {
  const auto theirs = asn1c::to_struct<NGAP_PDU_t>(asn_DEF_NGAP_PDU, ours);
  return theirs && old_handler(theirs->get(), out);
}
