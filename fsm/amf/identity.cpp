// Which context a SUPI and a 5G-TMSI belong to.
#include <bit>

#include "procedures.h"

namespace n1n2::amf::detail {

bool is_overtaken(const UeStep& s, const Supi& supi, Proof proof) {
  const Ue* holder = s.amf.find_by_supi(supi);
  if (holder == nullptr || holder->proof != Proof::authentication) return false;
  // Numbers wrap, so compare how many contexts ago each thing happened.
  const auto age = [&](UeId id) { return s.amf.counters.last_ue - id; };
  // Transferred keys are older than any made here meanwhile. Two authentications take a round trip
  // each, so their contexts were made in the order in which the UE used them.
  return proof == Proof::transfer ? age(holder->proved_at) <= age(s.ue.id)
                                  : age(holder->id) < age(s.ue.id);
}

bool claim_supi(UeStep& s, const Supi& supi, Proof proof) {
  s.ue.proof = proof;
  s.ue.proved_at = s.amf.counters.last_ue;
  Ue* old = s.amf.find_by_supi(supi);
  if (old == &s.ue) return true;
  s.amf.unindex(s.ue);
  s.ue.supi = supi;
  const bool inherits = old != nullptr && old->registered;
  const bool current = inherits && old->security.full;
  if (old != nullptr) {
    s.amf.unindex(*old);
    for (const Connection& connection : s.pool.get(old->connections))
      s.pool.push_back(s.ue.connections, connection);
    s.ue.serial = std::max(s.ue.serial, old->serial);
  }
  if (inherits) {
    std::swap(s.ue.sessions, old->sessions);
    std::swap(s.ue.radio_capability, old->radio_capability);
    std::swap(s.ue.allowed_nssai, old->allowed_nssai);
    s.ue.ambr = old->ambr;
    s.ue.tmsi = old->tmsi;
    s.ue.old_tmsi = old->old_tmsi;
    s.ue.registered = true;
    if (old->arrival == ArrivalState::confirming && s.ue.arrival == ArrivalState::idle) {
      std::swap(s.ue.arrival, old->arrival);
      std::swap(s.ue.arriving, old->arriving);
      s.pool.get(s.ue.arriving)->call.token = 0;
    }
    // A session's call stays in flight, so that the next cannot overtake it. Its reply goes to the
    // old context and is lost, and its timer then repeats it.
  }
  if (old != nullptr) s.amf.ues.erase(old->id);
  s.amf.index(s.ue);
  release_old_connections(s);
  // What the old context had left to another AMF is ours again.
  for (Session& session : s.sessions()) {
    if (session.owner != 0 && s.connection(session.owner) == nullptr) s.tell(session, Deactivate{});
  }
  return current;
}

void assign_tmsi(UeStep& s) {
  // If the UE never showed that it got the last one, the one before is what it may still hold.
  if (s.ue.tmsi && s.ue.old_tmsi) s.amf.by_tmsi.erase(*s.ue.tmsi);
  if (!s.ue.old_tmsi) s.ue.old_tmsi = s.ue.tmsi;
  std::uint32_t tmsi = 0;
  // A 5G-TMSI must not be predictable (TS 33.501 §6.12.3), and all ones means none (TS 23.003
  // §2.4).
  do {
    Octets<4> octets;
    const std::uint64_t count = std::uint64_t{s.ue.id} << 32 | ++s.ue.serial;
    s.step.random.fill({fsm::Draw::Purpose::tmsi, s.ue.supi, count}, octets);
    tmsi = std::bit_cast<std::uint32_t>(octets);
  } while (tmsi == UINT32_MAX || s.amf.by_tmsi.contains(tmsi));
  s.ue.tmsi = tmsi;
  s.amf.by_tmsi[tmsi] = s.ue.id;
}

void forget_old_tmsi(UeStep& s) {
  if (s.ue.old_tmsi) s.amf.by_tmsi.erase(*s.ue.old_tmsi);
  s.ue.old_tmsi.reset();
}

Guti guti_of(const UeStep& s) { return {s.config.guami, s.ue.tmsi.value_or(0)}; }

}  // namespace n1n2::amf::detail
