// Which context an IMSI and a GUTI belong to, and the request by which a UE claims them.
#include <bit>

#include "procedures.h"

namespace n1n2::mme::detail {
namespace {

template <class Message>
void note_capabilities(UeStep& s, const Message& message) {
  Request& request = s.request();
  request.ksi = message.ksi.value;
  request.capability = nas::to_security_capability(s.ue.capability, message.ms_network_capability);
  // A periodic update leaves out what has not changed (TS 24.301 §8.2.29.12).
  if (message.ms_network_capability || std::is_same_v<Message, nas::AttachRequest>) {
    s.ue.gprs_ciphering = request.capability.gprs_ciphering;
  } else if (s.ue.gprs_ciphering) {
    request.capability.gprs_ciphering = s.ue.gprs_ciphering;
    request.capability.umts = request.capability.umts.value_or({});
  }
  request.additional_capability = message.ue_additional_security_capability;
  if (request.additional_capability) s.ue.additional_capability = request.additional_capability;
}

/// Two authentications take a round trip each, so their contexts were made in the order in which
/// the UE used them. Numbers wrap, so this compares how many contexts later each thing happened.
bool is_overtaken(const UeStep& s, const Ue& holder) {
  const auto since = [&](std::uint32_t number) { return (number - s.ue.id) & serial_mask; };
  return since(holder.proved_by) != 0 && since(holder.proved_by) <= since(s.mme.state.last_ue);
}

void move_into(UeStep& s, Ue& holder) {
  Ue& proven = s.ue;
  s.mme.unindex(proven);
  UeStep next(s.step, s.mme, holder);
  s.step.raise(Abort{});
  serve_on(next, *s.serving());
  reflect::release(holder.request, s.pool);
  std::swap(holder.request, proven.request);
  holder.attach = proven.attach;
  holder.update = proven.update;
  holder.security = proven.security;
  holder.capability = proven.capability;
  holder.gprs_ciphering = proven.gprs_ciphering;
  holder.imeisv = proven.imeisv;
  holder.additional_capability = proven.additional_capability;
  holder.proved_by = proven.id;
  s.mme.ues.erase(proven.id);
  next.step.raise(Proven{});
  next.finish();
}

}  // namespace

bool keep_request(UeStep& s, AnyValue message) {
  if (const auto* request = message.as<nas::AttachRequest>()) {
    s.ue.capability = request->ue_network_capability;
    note_capabilities(s, *request);
  } else if (const auto* update = message.as<nas::TrackingAreaUpdateRequest>()) {
    s.ue.capability = update->ue_network_capability.value_or(s.ue.capability);
    note_capabilities(s, *update);
  }
  return keep(s, s.request().message, message);
}

bool begin_request(UeStep& s, AnyValue message) {
  reflect::release(s.ue.request, s.pool);
  s.request().hash = security::hash_initial_message(s.step.crypto, s.incoming.plain);
  return keep_request(s, message);
}

bool is_repeat(UeStep& s) {
  return s.request().hash == security::hash_initial_message(s.step.crypto, s.incoming.plain);
}

bool claim_imsi(UeStep& s) {
  const Supi imsi = s.request().imsi;
  s.request().proven = false;
  Ue* holder = s.mme.find_by_imsi(imsi);
  if (holder == nullptr) {
    s.ue.imsi = imsi;
    s.ue.proved_by = s.ue.id;
    s.mme.index(s.ue);
    s.step.raise(Proven{});
  } else if (s.serving() == nullptr || is_overtaken(s, *holder)) {
    s.step.raise(Failed{.reason = "the UE has proved itself on a later connection"});
  } else {
    move_into(s, *holder);
    return false;
  }
  s.drain();
  return true;
}

/// An M-TMSI must not be predictable (TS 33.401 §7.1). Its top bits tell it from those that the
/// last restarts have forgotten.
nas::EpsGuti assign_guti(UeStep& s) {
  constexpr std::uint32_t drawn = 0x0fff'ffff;
  Octets<4> octets;
  s.step.random.fill(
      {fsm::Draw::Purpose::tmsi, s.ue.imsi, std::uint64_t{s.ue.id} << 32 | ++s.ue.serial}, octets);
  auto m_tmsi = std::bit_cast<std::uint32_t>(octets);
  do {
    m_tmsi = ((m_tmsi + 1) & drawn) | std::uint32_t{s.mme.gtp.restart_counter()} << 28;
  } while (s.mme.by_m_tmsi.contains(m_tmsi) || s.mme.records_by_m_tmsi.contains(m_tmsi));
  // If the UE never showed that it got the last one, the one before is what it may still hold.
  if (s.ue.m_tmsi && s.ue.old_m_tmsi) s.mme.by_m_tmsi.erase(*s.ue.m_tmsi);
  if (!s.ue.old_m_tmsi) s.ue.old_m_tmsi = s.ue.m_tmsi;
  s.ue.m_tmsi = m_tmsi;
  s.mme.by_m_tmsi.set(m_tmsi, &s.ue);
  return s.mme.guti_with(m_tmsi);
}

void settle_m_tmsi(UeStep& s, std::uint32_t held) {
  forget_m_tmsis(s);
  s.ue.m_tmsi = held;
  s.mme.by_m_tmsi.set(held, &s.ue);
}

void forget_m_tmsis(UeStep& s) {
  for (Opt<std::uint32_t>* m_tmsi : {&s.ue.m_tmsi, &s.ue.old_m_tmsi}) {
    if (*m_tmsi) s.mme.by_m_tmsi.erase(**m_tmsi);
    m_tmsi->reset();
  }
}

nas::TaiList assign_area(UeStep& s) {
  const std::uint16_t here = s.serving() != nullptr ? s.serving()->tai.tac : 0;
  std::span<const std::uint16_t> tacs(&here, 1);
  for (std::size_t i = s.config.areas.size(); i-- > 0;) {
    if (holds(s.config.areas[i].tacs, here)) tacs = s.config.areas[i].tacs;
  }
  s.pool.assign(s.ue.tacs, tacs);
  SmallList<Tai, nas::max_tais> tais;
  for (const std::uint16_t tac : tacs) (void)tais.push_back({s.config.gummei.plmn, tac});
  const Result<nas::TaiList> list = nas::to_tai_list(tais, s.step.arena);
  return list ? *list : nas::TaiList();
}

Opt<nas::NetworkFeatureSupport> features_for(const Ue& ue) {
  if (!ue.capability.epco) return {};
  return nas::NetworkFeatureSupport{.epco = true};
}

// TS 23.007 §25.2.3.
nas::EmmCause cause_for_stranger(const UeStep& s) {
  return s.incoming.m_tmsi && s.mme.records_by_m_tmsi.contains(*s.incoming.m_tmsi)
             ? nas::EmmCause::implicitly_detached
             : nas::EmmCause::ue_identity_cannot_be_derived_by_the_network;
}

}  // namespace n1n2::mme::detail
