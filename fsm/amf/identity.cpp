// Which context a SUPI and a 5G-TMSI belong to.
#include <string>
#include <utility>

#include "procedures.h"

namespace n1n2::amf::detail {
namespace {

/// A session's call stays in flight, so that the next cannot overtake it. Its reply goes to the old
/// context and is lost, and its timer then repeats it.
void take_registration(UeStep& s, Ue& old) {
  std::swap(s.ue.sessions, old.sessions);
  std::swap(s.ue.waiting, old.waiting);
  std::swap(s.ue.radio_capability, old.radio_capability);
  std::swap(s.ue.allowed_nssai, old.allowed_nssai);
  std::swap(s.ue.area, old.area);
  std::swap(s.ue.host_data, old.host_data);
  s.ue.ambr = old.ambr;
  s.ue.subscribed_ambr = old.subscribed_ambr;
  s.ue.t3512 = old.t3512;
  s.ue.tmsi = old.tmsi;
  s.ue.old_tmsi = old.old_tmsi;
  s.ue.emergency = old.emergency;
  s.ue.sms = old.sms;
  s.ue.registered = true;
  if (old.deregistration != DeregistrationState::idle) {
    s.ue.deregistration = DeregistrationState::wanted;
    s.ue.deregistering = old.deregistering;
  }
  if (s.ue.registering) s.pool.get(s.ue.registering)->known = old.security.full;
  if (old.arrival == ArrivalState::confirming && s.ue.arrival == ArrivalState::idle) {
    std::swap(s.ue.arrival, old.arrival);
    std::swap(s.ue.arriving, old.arriving);
    s.pool.get(s.ue.arriving)->call.token = 0;
  }
}

void replace(UeStep& s, Ue& old) {
  UeStep last(s.step, s.amf, old);
  old.serving = 0;
  last.run(handover, &Ue::handover, Abort{});
  last.run(path_switch, &Ue::path_switch, Abort{});
  last.run(hand_out, &Ue::hand_out, Superseded{});
  if (old.eps) inherit_eps(s, last);
  s.amf.unindex(old);
  for (const Connection& connection : last.connections())
    s.pool.push_back(s.ue.connections, connection);
  s.ue.serial = std::max(s.ue.serial, old.serial);
  if (old.registered) take_registration(s, old);
  for (Session& session : s.pool.get(old.sessions)) {
    if (session.state == SessionState::releasing)
      s.pool.push_back(s.ue.sessions, std::exchange(session, {}));
  }
  s.amf.ues.erase(old.id);
}

}  // namespace

bool is_overtaken(const UeStep& s, const Supi& supi, Proof proof) {
  const Ue* holder = s.amf.find_by_supi(supi);
  if (holder == nullptr || holder->proof != Proof::authentication) return false;
  // Numbers wrap, so compare how many contexts ago each thing happened.
  const auto age = [&](UeId id) { return s.amf.state.last_ue - id; };
  // Transferred keys are older than any made here meanwhile. Two authentications take a round trip
  // each, so their contexts were made in the order in which the UE used them.
  return proof == Proof::transfer ? age(holder->proved_at) <= age(s.ue.id)
                                  : age(holder->id) < age(s.ue.id);
}

void claim_supi(UeStep& s, const Supi& supi, Proof proof) {
  s.ue.proof = proof;
  s.ue.proved_at = s.amf.state.last_ue;
  if (!s.ue.supi.empty()) s.amf.by_supi.erase(fsm::key_of(s.ue.supi));
  s.ue.supi = supi;
  const std::uint64_t key = fsm::key_of(supi);
  if (Ue* old = s.amf.by_supi.get(key)) {
    s.amf.unindex(s.ue);
    replace(s, *old);
    s.amf.index(s.ue);
  }
  s.amf.by_supi.set(key, &s.ue);
  release_old_connections(s);
  // What the old context had left to another AMF is ours again.
  for (Session& session : s.sessions()) {
    if (session.owner != 0 && s.connection(session.owner) == nullptr) s.tell(session, Deactivate{});
  }
  s.step.raise(ClaimWanted{});
}

Supi stand_in_supi(const Ue& ue) {
  const std::string number = std::to_string(ue.id);
  return *Supi::parse("imsi-" + std::string(15 - number.size(), '0') + number);
}

void assign_tmsi(UeStep& s, std::uint32_t tmsi) {
  // If the UE never showed that it got the last one, the one before is what it may still hold.
  if (s.ue.tmsi && s.ue.old_tmsi) s.amf.by_tmsi.erase(*s.ue.tmsi);
  if (!s.ue.old_tmsi) s.ue.old_tmsi = s.ue.tmsi;
  s.ue.tmsi = tmsi;
  s.amf.by_tmsi.set(tmsi, &s.ue);
}

void forget_old_tmsi(UeStep& s) {
  if (s.ue.old_tmsi) s.amf.by_tmsi.erase(*s.ue.old_tmsi);
  s.ue.old_tmsi.reset();
}

Guti guti_of(const UeStep& s) { return s.amf.guti_with(s.ue.tmsi.value_or(0)); }

}  // namespace n1n2::amf::detail
