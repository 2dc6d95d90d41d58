// Traffic influence in the core (TS 23.502 §4.3.6.2 step 5, §4.3.6.3). The PCF keeps the SMF told
// of what it has authorised, and the SMF reports each session whose DNAI that changes. A context
// that only moves to another NEF changes nothing here.
#include <n1n2/smf.h>

#include "core.h"

namespace n1n2::nef::detail {
namespace {

using enum SteeringState;
using SteeringStep = Scoped<Core, InfluencedContext>;

SteeringState tell_smf(SteeringStep& scope, const Begin& signal);
SteeringState go_on(SteeringStep& scope, const NoContent& answer);
SteeringState fail(SteeringStep& scope, const Failure& failure);

constexpr fsm::Row rows[] = {
    fsm::row<tell_smf>({idle, told}, {telling, withdrawing, idle}),
    fsm::row<go_on>({telling, withdrawing}, {told, telling, withdrawing, idle}),
    fsm::row<fail>({telling, withdrawing}, {told, telling, withdrawing, idle}),
};

SteeringState tell_smf(SteeringStep& scope, const Begin& /*signal*/) {
  InfluencedContext& influence = scope.self;
  const Owner owner = scope.as(Part::steering);
  if (influence.told != 0 && influence.told != influence.smf) {
    scope.run.call(owner, std::exchange(influence.told, 0), InfluenceTraffic{influence.id});
    return withdrawing;
  }
  if (influence.smf == 0) return idle;
  influence.told = influence.smf;
  influence.is_current = true;
  scope.run.call(owner, influence.smf,
                 InfluenceTraffic{influence.id, listed(scope.pool(), influence.supis),
                                  influence.route, influence.packet_filters});
  return telling;
}

SteeringState go_on(SteeringStep& scope, const NoContent& /*answer*/) {
  return scope.self.is_current ? told : tell_smf(scope, {});
}

// The next authorisation tries again.
SteeringState fail(SteeringStep& scope, const Failure& failure) {
  scope.step.emit(CallFailed{scope.run.from, failure.cause});
  return std::exchange(scope.self.is_current, false) ? told : tell_smf(scope, {});
}

constexpr std::uint8_t last_session_id = 15;

/// Of several that match, the one with the lowest ID. Null if none does.
const InfluencedContext* influence_on(const Core& smf, const Supi& supi, std::uint8_t id) {
  const auto session = smf.smf().session(supi, id);
  const auto& index = smf.state().influences_by_supi;
  for (auto at = index.lower_bound({supi, 0}); session && at != index.end() && at->first == supi;
       ++at) {
    const InfluencedContext* influence = smf.all<InfluencedContext>().find(at->second);
    const Route& route = influence->route;
    if ((!route.dnn || route.dnn == session->dnn) &&
        (!route.slice || route.slice == session->s_nssai))
      return influence;
  }
  return nullptr;
}

SessionSteered steering_of(const Core& smf, const Supi& supi, std::uint8_t id) {
  const InfluencedContext* influence = influence_on(smf, supi, id);
  if (influence == nullptr) return {supi, id};
  const Route& route = influence->route;
  return {
      supi, id, route.dnai, route.routing_profile, influence->packet_filters, route.application};
}

Opt<Session> session_of(const Core& smf, const Supi& supi, std::uint8_t id) {
  const auto session = smf.smf().session(supi, id);
  if (!session) return {};
  return Session{id, session->ipv4, session->ipv6_prefix, session->cn_tunnel.address};
}

void replace(Run& run, Core& smf, const InfluenceTraffic& request) {
  InfluencedContext& influence = smf.all<InfluencedContext>().create(request.context);
  smf.state().index(influence, false);
  if (request.supis.empty()) return smf.all<InfluencedContext>().erase(request.context);
  run.books.pool.assign(influence.supis, request.supis);
  influence.route = request.route;
  influence.packet_filters = request.packet_filters;
  smf.state().index(influence, true);
}

}  // namespace

constexpr fsm::Procedure steering =
    fsm::procedure<SteeringState>("Traffic influence", "TS 23.502 §4.3.6.2", rows);

void steer(Run& run, Core& pcf, const AuthorizePolicy& request) {
  const Interest& interest = request.interest;
  const Route route = {request.application, request.dnn, request.slice, request.dnai,
                       request.routing_profile};
  const bool is_wanted = !route.dnai.empty() && !interest.supis.empty();
  const fsm::PeerId smf = is_wanted ? either(request.smf, pcf.config.functions.smf) : 0;
  if (smf == 0 && pcf.all<InfluencedContext>().find(interest.context) == nullptr) return;
  InfluencedContext& influence = pcf.all<InfluencedContext>().create(interest.context);
  if (influence.is_current && influence.smf == smf && influence.route == route &&
      influence.packet_filters == request.packet_filters &&
      std::ranges::equal(run.books.pool.get(influence.supis), interest.supis))
    return;
  influence.smf = smf;
  influence.route = route;
  influence.packet_filters = request.packet_filters;
  influence.is_current = false;
  run.books.pool.assign(influence.supis, interest.supis);
  if (influence.state == idle || influence.state == told)
    drive<InfluencedContext>(run, pcf, steering, influence.id, fsm::trigger(Begin{}));
}

void take_influence(Run& run, Core& smf, const Caller& caller, const InfluenceTraffic& request) {
  const InfluencedContext* known = smf.all<InfluencedContext>().find(request.context);
  if (request.supis.size() > max_members || (known == nullptr && smf.is_full<InfluencedContext>()))
    return run.refuse(caller, Cause::insufficient_resources);
  std::set<Supi> affected(request.supis.begin(), request.supis.end());
  if (known != nullptr) {
    for (const Supi& supi : run.books.pool.get(known->supis)) affected.insert(supi);
  }
  std::vector<SessionSteered> before;
  for (const Supi& supi : affected) {
    for (std::uint8_t id = 1; id <= last_session_id; ++id) {
      if (session_of(smf, supi, id)) before.push_back(steering_of(smf, supi, id));
    }
  }
  replace(run, smf, request);
  run.conclude(caller, {});
  for (const SessionSteered& was : before) {
    const SessionSteered now = steering_of(smf, was.supi, was.pdu_session_id);
    if (now != was) run.step.emit(now);
    if (now.dnai == was.dnai) continue;
    smf.report(run, {now.supi,
                     {.kind = EventKind::dnai_change,
                      .dnai = now.dnai,
                      .session = session_of(smf, now.supi, now.pdu_session_id)}});
  }
}

void steer_new_session(Run& run, const Core& smf, ReportEvent& established) {
  const std::uint8_t id = established.event.session->id;
  const SessionSteered steered = steering_of(smf, established.supi, id);
  if (const Opt<Session> session = session_of(smf, established.supi, id))
    established.event.session = session;
  established.event.dnai = steered.dnai;
  if (!steered.dnai.empty()) run.step.emit(steered);
}

std::vector<MemberSession> sessions_of(const Core& smf, List<Supi> supis) {
  std::vector<MemberSession> all;
  for (const Supi& supi : supis) {
    for (std::uint8_t id = 1; id <= last_session_id && all.size() < max_sessions; ++id) {
      if (const Opt<Session> session = session_of(smf, supi, id))
        all.push_back({supi, *session, steering_of(smf, supi, id).dnai});
    }
  }
  return all;
}

const smf::Smf& Core::smf() const { return static_cast<const smf::Smf&>(machine()); }

}  // namespace n1n2::nef::detail
