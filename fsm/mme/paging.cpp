// The ways between idle and connected: service request, paging, and the timers of a UE that stays
// silent (TS 24.301 §5.6.1, §5.6.2, §5.3.5).
#include "procedures.h"

namespace n1n2::mme::detail {
namespace {

namespace serving {

void take_request(UeStep& s, const nas::ServiceRequest& /*request*/);
void take_extended(UeStep& s, const nas::ExtendedServiceRequest& request);

// It has no answer of its own: the radio bearers are that.
constexpr fsm::Row rows[] = {
    fsm::row<take_request>({ServiceState::idle}),
    fsm::row<take_extended>({ServiceState::idle}),
};

void reject(UeStep& s, nas::EmmCause cause) {
  send_nas(s, nas::ServiceReject{.cause = cause});
  s.step.emit(ServiceRejected{s.imsi(), cause});
}

void take_request(UeStep& s, const nas::ServiceRequest& /*request*/) {
  if (!s.incoming.verified) return reject(s, cause_for_stranger(s));
  if (!s.ue.attached || (s.active_bearers().empty() && s.ue.arrival == ArrivalState::idle)) {
    reject(s, nas::EmmCause::no_eps_bearer_context_activated);
    return detach_locally(s, DetachReason::last_pdn_connection_lost);
  }
  s.serving()->wants_bearers = true;
  if (s.ue.departure != DepartureState::idle) s.step.raise(Join{});
}

void take_extended(UeStep& s, const nas::ExtendedServiceRequest& request) {
  if (s.incoming.verified && request.service_type < nas::ServiceType::packet_services)
    return reject(s, nas::EmmCause::cs_domain_not_available);
  if (s.incoming.verified && request.eps_bearer_context_status)
    keep_only(s, *request.eps_bearer_context_status);
  take_request(s, {});
}

}  // namespace serving

namespace searching_for_ue {

using enum PagingState;

PagingState begin(UeStep& s, const Wanted& /*signal*/);
PagingState stop(UeStep& s, const NoLongerWanted& /*signal*/);
PagingState page_again(UeStep& s, const GuardExpired& /*T3413*/);

constexpr fsm::Row rows[] = {
    fsm::row<begin>({idle}, {searching, idle}),
    fsm::row<stop>({searching}, {idle}),
    fsm::row<page_again>({searching}, {searching, idle}),
};

PagingState give_up(UeStep& s) {
  Tunnel& tunnel = s.ue.tunnel;
  if (std::exchange(tunnel.has_data, false)) {
    s.mme.gtp.notify(s.step, {tunnel.link, s.imsi()}, s.ue.id,
                     gtpv2::DownlinkDataNotificationFailureIndication{
                         .teid = tunnel.sgw_teid, .cause = {CauseValue::ue_not_responding}});
  }
  refuse_orders(s, CauseValue::unable_to_page_ue);
  if (s.ue.detach != DetachState::idle) detach_locally(s, s.ue.detaching.reason);
  return stop(s, {});
}

PagingState begin(UeStep& s, const Wanted& /*signal*/) {
  if (s.ue.reachability == ReachabilityState::unreachable) return give_up(s);
  // A UE that may hold either M-TMSI is paged by each in turn (§5.5.3.2.7 c, §5.4.1.6).
  const std::uint8_t attempt = s.ue.t3413.expiries;
  const bool by_old = s.ue.old_m_tmsi && attempt % 2 == 0;
  page(s.step, s.mme, s.ue.imsi, by_old ? s.ue.old_m_tmsi : s.ue.m_tmsi, s.pool.get(s.ue.tacs));
  s.step.emit(UePaged{.imsi = s.ue.imsi, .attempt = static_cast<std::uint8_t>(attempt + 1)});
  s.ue.t3413.restart(s.step.now, s.config.t3413);
  return searching;
}

PagingState stop(UeStep& s, const NoLongerWanted& /*signal*/) {
  s.ue.t3413.stop();
  return idle;
}

PagingState page_again(UeStep& s, const GuardExpired& /*T3413*/) {
  if (s.ue.t3413.expiries < s.config.paging_attempts) return begin(s, {});
  s.step.emit(UeUnreachable{s.ue.imsi, Absence::paging_unanswered});
  return give_up(s);
}

}  // namespace searching_for_ue

namespace supervising {

using enum ReachabilityState;

ReachabilityState begin(UeStep& s, const WentIdle& /*signal*/);
ReachabilityState stop(UeStep& s, const LeftIdle& /*signal*/);
ReachabilityState lose_sight(UeStep& s, const GuardExpired& /*mobile reachable timer*/);
ReachabilityState detach_implicitly(UeStep& s, const GuardExpired& /*implicit detach timer*/);

constexpr fsm::Row rows[] = {
    fsm::row<begin>({stopped}, {reachable}),
    fsm::row<stop>({reachable, unreachable}, {stopped}),
    fsm::row<lose_sight>({reachable}, {unreachable}),
    fsm::row<detach_implicitly>({unreachable}, {stopped}),
};

ReachabilityState begin(UeStep& s, const WentIdle& /*signal*/) {
  s.ue.supervision.start(s.step.now, s.config.t3412 + s.config.reachable_margin);
  return reachable;
}

ReachabilityState stop(UeStep& s, const LeftIdle& /*signal*/) {
  s.ue.supervision.stop();
  return stopped;
}

ReachabilityState lose_sight(UeStep& s, const GuardExpired& /*signal*/) {
  s.step.emit(UeUnreachable{s.ue.imsi, Absence::periodic_update_missed});
  s.ue.supervision.start(s.step.now, s.config.implicit_detach);
  return unreachable;
}

ReachabilityState detach_implicitly(UeStep& s, const GuardExpired& /*signal*/) {
  detach_locally(s, DetachReason::implicit);
  return stop(s, {});
}

}  // namespace supervising

/// The UE Identity Index Value is the IMSI modulo this.
constexpr unsigned paging_groups = 1024;

/// The digits in swapped pairs, with a filler after an odd one.
Bytes to_tbcd(const Supi& imsi, Arena& arena) {
  const std::string_view digits = imsi.digits();
  const std::span<std::uint8_t> octets = arena.make_list<std::uint8_t>((digits.size() + 1) / 2);
  for (std::size_t i = 0; i < octets.size(); ++i) {
    const int high = 2 * i + 1 < digits.size() ? digits[2 * i + 1] - '0' : 0xf;
    octets[i] = static_cast<std::uint8_t>(high << 4 | (digits[2 * i] - '0'));
  }
  return octets;
}

std::vector<fsm::LinkId> enbs_in(const Node& mme, std::span<const std::uint16_t> tacs) {
  if (tacs.empty()) return mme.enbs.ids();
  std::vector<fsm::LinkId> links;
  for (const std::uint16_t tac : tacs) {
    for (auto at = mme.enbs_by_tac.lower_bound({tac, 0});
         at != mme.enbs_by_tac.end() && at->first == tac; ++at)
      links.push_back(at->second);
  }
  std::ranges::sort(links);
  links.erase(std::unique(links.begin(), links.end()), links.end());
  return links;
}

}  // namespace

const fsm::Procedure service_request =
    fsm::procedure<ServiceState>("Service request", "TS 24.301 §5.6.1", serving::rows);
const fsm::Procedure paging =
    fsm::procedure<PagingState>("Paging", "TS 24.301 §5.6.2", searching_for_ue::rows);
const fsm::Procedure reachability =
    fsm::procedure<ReachabilityState>("Reachability", "TS 24.301 §5.3.5", supervising::rows);

void page(fsm::Step& step, const Node& mme, const Supi& imsi, const Opt<std::uint32_t>& m_tmsi,
          std::span<const std::uint16_t> tacs) {
  const Gummei& gummei = mme.config.gummei;
  unsigned group = 0;
  for (const char digit : imsi.digits())
    group = (group * 10 + static_cast<unsigned>(digit - '0')) % paging_groups;
  const s1ap::STmsi s_tmsi = {gummei.mme_code, m_tmsi.value_or(0)};
  for (const fsm::LinkId link : enbs_in(mme, tacs)) {
    const auto mark = step.arena.mark();
    std::vector<s1ap::TaiItem> tais;
    for (const std::uint16_t tac : mme.pool.get(mme.enbs.find(link)->tacs)) {
      if (tacs.empty() || holds(tacs, tac)) tais.push_back({{gummei.plmn, tac}});
    }
    if (tais.empty()) continue;
    step.send(
        {link, imsi}, 0,
        s1ap::Paging{.ue_identity_index_value = static_cast<std::uint16_t>(group),
                     .ue_paging_id = m_tmsi ? s1ap::UePagingId::s_tmsi(s_tmsi)
                                            : s1ap::UePagingId::imsi(to_tbcd(imsi, step.arena)),
                     .cn_domain = s1ap::CnDomain::ps,
                     .tai_list = tais});
    step.arena.rewind(mark);
  }
}

}  // namespace n1n2::mme::detail
