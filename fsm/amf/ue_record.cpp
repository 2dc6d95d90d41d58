// Between a UE's context and the public record of it.
#include "hand_out.h"
#include "procedures.h"

namespace n1n2::amf::detail {

const char* objection_to(const Node& amf, const UeRecord& ue) {
  if (ue.supi.empty() || !amf.is_served(ue.guti)) return "it needs a SUPI and our GUAMI";
  if (const Ue* known = amf.find_by_supi(ue.supi); known != nullptr && known->registered)
    return "the SUPI is registered here";
  if (!amf.is_free_tmsi(ue.guti.tmsi) || (ue.old_tmsi && !amf.is_free_tmsi(*ue.old_tmsi)) ||
      ue.old_tmsi == ue.guti.tmsi)
    return "a 5G-TMSI is in use, or is another shard's";
  if (!ue.security.full || ue.security.side != security::Side::network ||
      (ue.security.integrity == security::IntegrityAlgorithm::nia0) != ue.unauthenticated ||
      (ue.unauthenticated && !ue.emergency))
    return "it needs the network's side of a full security context, with NIA0 only in an emergency";
  if (ue.allowed_nssai.empty()) return "it needs an allowed slice";
  if (ue.t3512 < fsm::Duration() || !to_gprs_timer_3(ue.t3512))
    return "NAS has no unit for its T3512";
  if (ue.host_data.size() > max_host_octets ||
      ue.radio_capability.size() > fsm::Step::max_message_octets)
    return "its host data or its radio capability is too long";
  SessionSet seen;
  for (const SessionRecord& session : ue.sessions) {
    const std::uint8_t id = session.pdu_session_id;
    if (id == 0 || id > max_pdu_session_id || seen.contains(id) || session.smf == 0 ||
        session.sm_context_ref == 0 || (session.active && !ue.connection))
      return "each session needs an ID of its own, an SMF and a reference; to be active, a "
             "connection";
    seen.insert(id);
  }
  if (const Opt<ConnectionRecord>& connection = ue.connection) {
    const Gnb* gnb = amf.gnbs.find(connection->link);
    if (gnb == nullptr || gnb->state != GnbState::set_up) return "no gNB is set up on its link";
    if (!amf.is_free_connection_id(connection->amf_ue_ngap_id) ||
        amf.connection_with(connection->link, connection->ran_ue_ngap_id) != 0)
      return "an NGAP ID is in use, or is another shard's";
  }
  return amf.is_full() ? "there are max_ues contexts" : nullptr;
}

namespace {

void connect(UeStep& s, const ConnectionRecord& record) {
  s.add_connection({.id = record.amf_ue_ngap_id,
                    .ran_ue_ngap_id = record.ran_ue_ngap_id,
                    .link = record.link,
                    .ran_context = RanContextState::established,
                    .secure = true,
                    .next_hop = record.next_hop,
                    .ncc = static_cast<std::uint8_t>(record.ncc % 8),
                    .tai = record.tai});
  s.ue.serving = record.amf_ue_ngap_id;
}

}  // namespace

UeRecord idle_record_of(UeStep& s) {
  const Ue& ue = s.ue;
  UeRecord record = {.supi = ue.supi,
                     .guti = guti_of(s),
                     .old_tmsi = ue.old_tmsi,
                     .security = ue.security,
                     .capability = ue.capability,
                     .imeisv = ue.imeisv,
                     .emergency = ue.emergency,
                     .unauthenticated = ue.unauthenticated,
                     .sms = ue.sms,
                     .ue_ambr = ue.ambr,
                     .t3512 = to_gprs_timer_3(ue.t3512) ? ue.t3512 : fsm::Duration(),
                     .default_dnn = unless_empty(dnn_in(s, ue.default_dnn)),
                     .registration_ref = ue.registration_ref,
                     .radio_capability = s.bytes(ue.radio_capability),
                     .host_data = s.bytes(ue.host_data)};
  (void)record.allowed_nssai.assign(s.pool.get(ue.allowed_nssai));
  (void)record.area.assign(s.pool.get(ue.area));
  for (const Session& each : s.sessions()) {
    if (each.state != SessionState::established) continue;
    record.sessions.append(
        s.step.arena, {each.id, each.smf, each.sm_context_ref, each.s_nssai, dnn_in(s, each.dnn),
                       each.emergency, each.plane == PlaneState::active, each.sequence});
  }
  return record;
}

UeRecord record_of(UeStep& s) {
  UeRecord record = idle_record_of(s);
  if (Connection* connection = s.serving()) {
    start_key_chain(s, *connection);
    record.connection =
        ConnectionRecord{connection->link, connection->id,        *connection->ran_ue_ngap_id,
                         connection->tai,  *connection->next_hop, connection->ncc};
  }
  return record;
}

void inherit(UeStep& s, const UeRecord& record) {
  s.ue.registered = true;
  s.ue.emergency = record.emergency;
  s.ue.sms = record.sms;
  s.ue.ambr = s.ue.subscribed_ambr = record.ue_ambr;
  s.ue.t3512 = record.t3512;
  s.pool.assign(s.ue.allowed_nssai, record.allowed_nssai);
  s.pool.assign(s.ue.area, record.area);
  s.pool.assign(s.ue.default_dnn, record.default_dnn.value_or({}).labels());
  s.pool.assign(s.ue.radio_capability, record.radio_capability);
  s.pool.assign(s.ue.host_data, record.host_data);
  for (const SessionRecord& each : record.sessions) {
    Session& session = add_session(s, each.pdu_session_id, each.smf, each.s_nssai, each.dnn);
    session.state = SessionState::established;
    session.emergency = each.emergency;
    session.sm_context_ref = each.sm_context_ref;
    session.sequence = std::max(session.sequence, each.sequence);
  }
}

void import_ue(fsm::Step& step, Node& amf, const ImportUe& command) {
  const UeRecord& record = command.ue;
  if (const char* reason = objection_to(amf, record))
    return step.refuse({.supi = record.supi}, fsm::trigger(command), reason);
  UeStep s(step, amf, *amf.create_ue());
  claim_supi(s, record.supi, Proof::transfer);
  inherit(s, record);
  s.ue.security = record.security;
  s.ue.capability = record.capability;
  s.ue.imeisv = record.imeisv;
  s.ue.unauthenticated = record.unauthenticated;
  s.ue.registration_ref = record.registration_ref;
  s.ue.tmsi = record.guti.tmsi;
  s.ue.old_tmsi = record.old_tmsi;
  if (command.from_store) {
    s.ue.in_store = StoreState::stored;
    // So that the gNBs bring it here when the AMF of its GUTI is back.
    s.ue.changes.guti = record.guti.guami != amf.config.guami;
  }
  if (record.connection) connect(s, *record.connection);
  for (const SessionRecord& each : record.sessions) {
    if (!each.active) continue;
    s.session(each.pdu_session_id)->plane = PlaneState::active;
    s.session(each.pdu_session_id)->owner = s.ue.serving;
  }
  amf.index(s.ue);
  s.finish();
}

}  // namespace n1n2::amf::detail
