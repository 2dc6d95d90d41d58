// What an SMF does as one of a set that keep their sessions in one store.
//
// A record has nothing of the user plane. An SMF that takes a session establishes it again at a UPF
// of its own, as after a UPF's restart (TS 23.527 §4.3.2), and the gNB learns the new tunnel at the
// next activation. So references, SEIDs and TEIDs need not be shared out, and only addresses are.
#include "store.h"

#include <algorithm>
#include <utility>

#include "n4.h"
#include "snapshot.h"

namespace n1n2::smf::detail {
namespace {

/// Leaves the session to the store: its end here is not committed, and frees no address.
void let_go(const SessionStep& scope) {
  Core& core = scope.core;
  scope.five_gs().in_store = false;
  for (const UeAddress& address : core.pool.get(scope.session.addresses)) {
    core.addresses.reserve(address, true);
    core.addresses.give_back(address);
    scope.step.emit(AddressReserved{address.ipv4, address.ipv6_prefix});
  }
  core.pool.free(scope.session.addresses);
}

const DataNetwork* network_of(const Config& config, const SessionRecord& record) {
  const auto* found = std::ranges::find_if(config.data_networks, [&](const DataNetwork& each) {
    return each.dnn == record.dnn && each.emergency == record.emergency &&
           (each.emergency || each.s_nssai.value_or(record.s_nssai) == record.s_nssai);
  });
  return found != config.data_networks.end() ? found : nullptr;
}

bool is_usable(const Core& core, const Supi& supi, const SessionRecord& record) {
  const std::uint8_t id = record.pdu_session_id;
  return !supi.empty() && id != 0 && id <= max_pdu_session_id && core.find(supi, id) == nullptr &&
         is_known(record.type) && has_ipv4(record.type) == record.ipv4.has_value() &&
         has_ipv6(record.type) == record.ipv6_prefix.has_value() &&
         !core.addresses.is_in_use({record.ipv4, record.ipv6_prefix}) && record.serving_amf != 0 &&
         record.host_data.size() <= max_host_data_octets;
}

void import_session(fsm::Step& step, Core& core, const ImportSession& command) {
  const SessionRecord& record = command.session;
  const auto refuse = [&](ImportOutcome outcome) {
    step.emit(SessionImported{command.supi, record.pdu_session_id, outcome});
  };
  const DataNetwork* network = network_of(core.config, record);
  if (network == nullptr || !is_usable(core, command.supi, record))
    return refuse(ImportOutcome::unusable);
  const Verdict<Qos> qos = settle(record.qos, {record.type, record.max_packet_filters}, step.arena);
  if (qos.cause) return refuse(ImportOutcome::unusable);
  const Opt<fsm::LinkId> upf = select_upf(step, core, *network);
  if (!upf || core.sessions.size() >= core.pfcp.owner_limit() ||
      core.sessions.size() >= core.config.max_sessions)
    return refuse(ImportOutcome::unavailable);

  Session& session = create_next(core.sessions, core.node.last_session, command.supi);
  session.supi = command.supi;
  session.data_network = static_cast<std::uint8_t>(network - core.config.data_networks.begin());
  session.type = record.type;
  session.establishment = EstablishmentState::creating_user_plane;
  if (const UeAddress address = {record.ipv4, record.ipv6_prefix}; address != UeAddress{})
    core.addresses.take(core.pool.push_back(session.addresses, address));
  store(core.pool, session.qos, qos.value, step.arena);
  core.pool.assign(session.host_data, record.host_data);
  FiveGsPart& five_gs = core.pool.make(session.five_gs);
  five_gs = {.pdu_session_id = record.pdu_session_id,
             .s_nssai = record.s_nssai,
             .serving_amf = record.serving_amf,
             .past_accept = true,
             .max_packet_filters = record.max_packet_filters,
             .activation_barred = record.activation_barred,
             .in_store = true};
  core.pool.make(five_gs.opening);
  core.by_pdu_session.set(key_of(session.supi, record.pdu_session_id), session.id);
  SessionStep scope = {step, core, session};
  create_user_plane(scope, *upf);
  request_establishment(scope);
}

void drop_sessions(fsm::Step& step, Core& core, const Supi& supi) {
  for (std::uint8_t id = 1; id <= max_pdu_session_id; ++id) {
    Session* session = core.find(supi, id);
    if (session == nullptr) continue;
    const SessionStep scope = {step, core, *session};
    let_go(scope);
    tell(scope, Part::release, ReleaseWanted{.reason = ReleaseReason::taken_over});
  }
  step.emit(SessionsDropped{supi});
}

}  // namespace

void commit(const SessionStep& scope) {
  const Session& session = scope.session;
  FiveGsPart& five_gs = scope.five_gs();
  const UeAddress address = addresses_of(scope.core.pool, session);
  const SessionRecord record = {.pdu_session_id = five_gs.pdu_session_id,
                                .dnn = scope.network().dnn,
                                .s_nssai = five_gs.s_nssai,
                                .emergency = scope.network().emergency,
                                .type = session.type,
                                .ipv4 = address.ipv4,
                                .ipv6_prefix = address.ipv6_prefix,
                                .qos = scope.qos(),
                                .max_packet_filters = five_gs.max_packet_filters,
                                .serving_amf = five_gs.serving_amf,
                                .activation_barred = five_gs.activation_barred,
                                .host_data = scope.bytes(session.host_data)};
  five_gs.in_store = true;
  scope.report(SessionCommitted{.session = record});
}

void commit_end(const SessionStep& scope) {
  if (!std::exchange(scope.five_gs().in_store, false)) return;
  // One that has its ID now may have taken its place in the store.
  const Session* successor = scope.core.find(scope.session.supi, scope.five_gs().pdu_session_id);
  if (successor == nullptr || !scope.core.pool.get(successor->five_gs)->in_store)
    scope.report(SessionCommitted{});
}

void finish_import(const SessionStep& scope) {
  reflect::release(scope.five_gs().opening, scope.core.pool);
  scope.report(SessionImported{.sm_context_ref = scope.session.id});
}

void fail_import(const SessionStep& scope) {
  let_go(scope);
  scope.report(SessionImported{.outcome = ImportOutcome::unavailable});
}

bool on_store_command(fsm::Step& step, Core& core, const fsm::Input& input) {
  if (const auto* import = input.as<ImportSession>()) {
    import_session(step, core, *import);
  } else if (const auto* drop = input.as<DropSessions>()) {
    drop_sessions(step, core, drop->supi);
  } else if (const auto* reserve = input.as<ReserveAddress>()) {
    core.addresses.reserve({reserve->ipv4, reserve->ipv6_prefix}, reserve->reserved);
  } else {
    return false;
  }
  return true;
}

}  // namespace n1n2::smf::detail
