// The cell, and the RRC connection that carries NAS.
#include <algorithm>

#include <n1n2/fsm/key_check.h>

#include "device.h"

namespace n1n2::ue::detail {
namespace {

using enum ConnectionState;

ConnectionState camp(UeStep& scope, const Camp& command);
ConnectionState set_up(UeStep& scope, const Connect& request);
ConnectionState obey_reject(UeStep& scope, const radio::Reject& reject);
template <class Page>
ConnectionState take_page(UeStep& scope, const Page& page);
ConnectionState check_key(UeStep& scope, const radio::SecurityModeCommand& command);
ConnectionState hand_over(UeStep& scope, const radio::HandoverCommand& command);
ConnectionState hand_across(UeStep& scope, const radio::MobilityCommand& command);
void reconfigure(UeStep& scope, const radio::Reconfiguration& reconfiguration);
ConnectionState obey_release(UeStep& scope, const radio::Release& release);
template <class Trigger>
ConnectionState request_resume(UeStep& scope, const Trigger& trigger);
ConnectionState resume(UeStep& scope, const radio::Resume& resume);
ConnectionState fall_back(UeStep& scope, const radio::ResumeFailed& failure);
ConnectionState abandon_resume(UeStep& scope, const ResumeGuardExpiry& expiry);
ConnectionState await_release(UeStep& scope, const AwaitRelease& request);
template <class Trigger>
ConnectionState release_locally(UeStep& scope, const Trigger& trigger);

constexpr fsm::Row rows[] = {
    fsm::row<camp>({idle, connected, inactive, resuming, closing},
                   {idle, connected, inactive, resuming, closing}),
    fsm::row<set_up>({idle}, {connected}),
    fsm::row<obey_reject>({connected}, {idle}),
    fsm::row<take_page<radio::CorePaging>>({idle, inactive}, {idle}),
    fsm::row<take_page<radio::EpsPaging>>({idle}, {idle}),
    fsm::row<check_key>({connected}, {connected, idle}),
    fsm::row<hand_over>({connected, closing}, {connected, closing, idle}),
    fsm::row<hand_across>({connected, closing}, {connected, idle}),
    fsm::row<reconfigure>({connected, closing}),
    fsm::row<obey_release>({connected, inactive, resuming, closing}, {idle, inactive, resuming}),
    fsm::row<request_resume<ResumeDue>>({inactive}, {resuming}),
    fsm::row<request_resume<radio::Paging>>({inactive}, {resuming}),
    fsm::row<resume>({resuming}, {connected}),
    fsm::row<fall_back>({resuming}, {idle}),
    fsm::row<abandon_resume>({resuming}, {idle}),
    fsm::row<await_release>({connected}, {closing}),
    fsm::row<release_locally<T3540Expiry>>({closing}, {idle}),
    fsm::row<release_locally<ReleaseLocally>>({connected, inactive, resuming, closing}, {idle}),
};

ConnectionState report(UeStep& scope, ConnectionState state) {
  scope.step.emit(ConnectionChanged{state});
  return state;
}

// An eNB names EPS bearers, whose sessions are known only once the NAS beside them has been taken.
// The UE ends those that are left out, so the eNB must have proved its key (TS 33.401 §7.2.6.2).
void take_bearers(UeStep& scope, const SessionSet& bearers) {
  if (!scope.in_eps()) return set_bearers(scope, bearers);
  if (!scope.ue.security.exchange.radio)
    return scope.discard("radio bearers need the security of the access stratum");
  scope.eps().radio_bearers = bearers;
  if (!bearers.empty()) scope.step.raise(UserPlaneEstablished{});
}

void leave(UeStep& scope) {
  const Connection& connection = scope.ue.connection;
  scope.step.transmit(connection.cell->gnb, radio::Release{connection.number});
}

ConnectionState end(UeStep& scope, bool needs_recovery = false) {
  scope.ue.connection.resume_guard.stop();
  scope.ue.connection.t3540.stop();
  if (scope.ue.eps) scope.eps().radio_bearers = {};
  set_bearers(scope, {});
  scope.step.raise(ConnectionEnded{needs_recovery});
  return report(scope, idle);
}

// A service request restores a broken connection if the UE has something to send, and otherwise a
// registration does (TS 24.501 §5.3.1.4).
bool has_nothing_to_send(const Device& device) {
  return device.sessions_with_data().empty() && !device.has_signalling();
}

void announce_move(UeStep& scope, const Cell& cell, bool handed_over) {
  const Tai& tai = cell.tai;
  const Opt<Cell>& before = scope.ue.connection.cell;
  if (before && before->tai.plmn != tai.plmn && !in_area(scope.ue.registration, tai))
    leave_plmn(scope.ue);
  scope.step.raise(
      Moved{.area_changed = !before || before->tai != tai || before->system != cell.system,
            .handed_over = handed_over});
}

ConnectionState camp(UeStep& scope, const Camp& command) {
  Connection& connection = scope.ue.connection;
  const Cell cell = {command.gnb, command.tai, command.system};
  if (connection.cell == cell) return connection.state;
  const bool changes_system = connection.cell && connection.cell->system != cell.system;
  if (changes_system)
    can_change_system(scope.device) ? scope.step.raise(Reselected{})
                                    : scope.step.raise(SystemChanged{});
  announce_move(scope, cell, false);
  connection.t302.stop();
  const bool breaks = connection.state != idle && (connection.state != inactive || changes_system);
  if (breaks) leave(scope);
  connection.cell = cell;
  if (!breaks) return connection.state;
  return end(scope, connection.state != closing && has_nothing_to_send(scope.device));
}

ConnectionState set_up(UeStep& scope, const Connect& request) {
  Connection& connection = scope.ue.connection;
  const Registration& registered = scope.ue.registration;
  connection.t302.stop();
  scope.step.transmit(connection.cell->gnb, radio::Setup{.connection = ++connection.number,
                                                         .cause = request.cause,
                                                         .guti = registered.guti,
                                                         .nas = request.nas,
                                                         .in_registration_area = in_area(
                                                             registered, connection.cell->tai)});
  return report(scope, connected);
}

// The procedure that wanted the connection counts a failure (§5.5.1.2.7 ba, §5.6.1.7 ba).
ConnectionState obey_reject(UeStep& scope, const radio::Reject& reject) {
  constexpr fsm::Duration longest_wait = fsm::minutes(30);
  if (reject.wait > fsm::Duration::zero())
    scope.start(scope.ue.connection.t302, std::min(reject.wait, longest_wait));
  return end(scope);
}

// The AMF pages a UE that it takes for idle, so a suspended connection is over (§5.3.1.4).
template <class Page>
ConnectionState take_page(UeStep& scope, const Page& page) {
  scope.paged = true;
  scope.ue.registration.t3346.stop();  // §5.6.2.2.1
  return scope.ue.connection.state == idle ? idle : release_locally(scope, page);
}

// TS 33.501 §6.8.1.2.2, TS 33.401 §7.2.6.2. Unauthenticated, the two sides share no key (TS 33.501
// §10.2.2.2). An EPS service request has no other proof of the network (TS 24.301 §4.4.2.3).
ConnectionState check_key(UeStep& scope, const radio::SecurityModeCommand& command) {
  Security& keys = scope.ue.security;
  security::Provider& crypto = scope.step.crypto;
  if (keys.current) {
    const std::uint32_t count = keys.exchange.kgnb_count;
    const auto kgnb = scope.in_eps() ? security::derive_kenb(crypto, keys.current->key, count)
                                     : security::derive_kgnb(crypto, keys.current->key, count);
    if (scope.device.has_null_integrity() ||
        security::equal_in_constant_time(command.key_check, radio::key_check(crypto, kgnb))) {
      keys.exchange.radio = RadioKeys{.kgnb = kgnb, .nh = kgnb};
      if (scope.in_eps()) scope.step.raise(CipheredMessage{});
      return connected;
    }
  }
  scope.discard("the gNB's KgNB is not the UE's");
  return release_locally(scope, command);
}

ConnectionState refuse_handover(UeStep& scope, std::string_view reason) {
  scope.discard(reason);
  leave(scope);
  return end(scope, scope.ue.connection.state != closing && has_nothing_to_send(scope.device));
}

// TS 33.501 §6.9.2.3.4, TS 33.401 §7.2.8.4.4.
template <class Command>
void go_to_target(UeStep& scope, const Command& command) {
  Connection& connection = scope.ue.connection;
  security::Provider& crypto = scope.step.crypto;
  const security::NasContext& context = *scope.ue.security.current;
  RadioKeys& keys = *scope.ue.security.exchange.radio;
  const security::Key256 base =
      advance_chain(crypto, context, keys, command.ncc) ? keys.nh : keys.kgnb;
  keys.kgnb = context.system == security::System::eps
                  ? security::derive_target_kenb(crypto, base, command.pci, command.arfcn)
                  : security::derive_target_kgnb(crypto, base, command.pci, command.arfcn);
  const Cell target = {command.gnb, command.tai, context.system};
  announce_move(scope, target, true);
  connection.cell = target;
  scope.step.transmit(
      command.gnb, radio::HandoverComplete{connection.number, radio::key_check(crypto, keys.kgnb)});
  scope.step.emit(HandedOver{target});
}

ConnectionState hand_over(UeStep& scope, const radio::HandoverCommand& command) {
  const Security& keys = scope.ue.security;
  if (!keys.exchange.radio || !keys.current || scope.in_eps())
    return refuse_handover(scope, "a handover needs the security of the access stratum, and a gNB");
  go_to_target(scope, command);
  set_bearers(scope, command.bearers);
  return scope.ue.connection.state;
}

// A UE that cannot follow keeps all that it has in its own system (TS 33.501 §8.4.2 step 8).
ConnectionState hand_across(UeStep& scope, const radio::MobilityCommand& command) {
  if (scope.ue.connection.state == closing || scope.device.move() == MoveState::leaving ||
      !can_change_system(scope.device) || !map_keys_in_handover(scope, command.nas_container)) {
    return refuse_handover(scope, "the UE cannot change its system now, or not with these keys");
  }
  scope.step.raise(ChallengeSettled{});
  scope.step.raise(HandedAcross{command.items, command.alongside});
  go_to_target(scope, command);
  scope.eps().radio_bearers = scope.in_eps() ? command.bearers : SessionSet();
  if (!scope.in_eps()) set_bearers(scope, command.bearers);
  return connected;
}

void reconfigure(UeStep& scope, const radio::Reconfiguration& reconfiguration) {
  take_bearers(scope, reconfiguration.bearers);
}

ConnectionState obey_release(UeStep& scope, const radio::Release& release) {
  const ConnectionState state = scope.ue.connection.state;
  if (!release.suspend || scope.in_eps())
    return end(scope, state == resuming && has_nothing_to_send(scope.device));
  if (state == closing) return release_locally(scope, release);
  if (state != connected) return state;
  scope.step.raise(Suspended{});
  return report(scope, inactive);
}

template <class Trigger>
ConnectionState request_resume(UeStep& scope, const Trigger& /*trigger*/) {
  Connection& connection = scope.ue.connection;
  scope.step.transmit(connection.cell->gnb, radio::ResumeRequest{connection.number});
  scope.start(connection.resume_guard, scope.config.resume_guard);
  return report(scope, resuming);
}

ConnectionState resume(UeStep& scope, const radio::Resume& resume) {
  scope.ue.connection.resume_guard.stop();
  set_bearers(scope, resume.bearers);
  return report(scope, connected);
}

// Only a fallback has the UE ask for the bearers that it had (TS 24.501 §5.3.1.4).
ConnectionState fall_back(UeStep& scope, const radio::ResumeFailed& failure) {
  const bool needs_recovery = has_nothing_to_send(scope.device);
  if (failure.fallback) {
    scope.ue.service.waiting |=
        scope.ue.connection.bearers & scope.device.sessions_in({SessionState::active});
  }
  return end(scope, needs_recovery);
}

ConnectionState abandon_resume(UeStep& scope, const ResumeGuardExpiry& /*expiry*/) {
  leave(scope);
  return end(scope, has_nothing_to_send(scope.device));
}

// TS 24.501 §5.3.1.3.
ConnectionState await_release(UeStep& scope, const AwaitRelease& /*request*/) {
  scope.start(scope.ue.connection.t3540, scope.either(scope.config.t3540, scope.config.eps.t3440));
  return report(scope, closing);
}

template <class Trigger>
ConnectionState release_locally(UeStep& scope, const Trigger& /*trigger*/) {
  leave(scope);
  return end(scope);
}

}  // namespace

constexpr fsm::Procedure connection_control =
    fsm::procedure<ConnectionState>("Connection", "TS 24.501 §5.3.1, TS 24.301 §5.3.1", rows);

bool advance_chain(security::Provider& crypto, const security::NasContext& context, RadioKeys& keys,
                   std::uint8_t ncc) {
  constexpr unsigned ncc_values = 8;
  const unsigned hops = (ncc + ncc_values - keys.ncc) % ncc_values;
  for (unsigned hop = 0; hop < hops; ++hop)
    keys.nh = security::derive_nh(crypto, context.key, keys.nh, context.system);
  keys.ncc = static_cast<std::uint8_t>(ncc % ncc_values);
  return hops != 0;
}

void set_bearers(UeStep& scope, const SessionSet& bearers) {
  if (scope.ue.connection.bearers == bearers) return;
  scope.ue.connection.bearers = bearers;
  scope.step.emit(BearersChanged{bearers});
}

radio::EstablishmentCause establishment_cause(const UeStep& scope,
                                              radio::EstablishmentCause usual) {
  if (scope.paged) return radio::EstablishmentCause::mt_access;
  return scope.device.in_emergency() ? radio::EstablishmentCause::emergency : usual;
}

// With no room left, the cell that was barred first is freed.
void bar_cell(UeStep& scope) {
  Connection& connection = scope.ue.connection;
  BarredCell barred = {.cell = *connection.cell};
  scope.start(barred.timer, scope.config.cell_barring);
  while (!connection.barred_cells.push_back(barred)) connection.barred_cells.erase(0);
}

}  // namespace n1n2::ue::detail
