// S1 Setup, eNB Configuration Update, and Reset from either side (TS 36.413 §8.7).
#include "procedures.h"

namespace n1n2::mme::detail {
namespace {

using enum EnbState;
using enum ResetState;

EnbState set_up_enb(EnbStep& enb, const s1ap::S1SetupRequest& request);
void update_enb(EnbStep& enb, const s1ap::EnbConfigurationUpdate& update);

constexpr fsm::Row setup_rows[] = {
    fsm::row<set_up_enb>({connected, set_up}, {connected, set_up}),
    fsm::row<update_enb>({set_up}),
};

void take_reset(EnbStep& enb, const s1ap::Reset& reset);
ResetState reset_all(EnbStep& enb, const ResetEnb& /*command*/);
ResetState end_reset(EnbStep& enb, const s1ap::ResetAcknowledge& /*answer*/);
ResetState reset_again(EnbStep& enb, const GuardExpired& /*signal*/);

constexpr fsm::Row reset_rows[] = {
    // When two resets cross, each is answered.
    fsm::row<take_reset>({idle, requested}),
    fsm::row<reset_all>({idle, requested}, {requested}),
    fsm::row<end_reset>({requested}, {idle}),
    fsm::row<reset_again>({requested}, {requested, idle}),
};

s1ap::Cause unknown_plmn() { return s1ap::Cause::misc(s1ap::CauseMisc::unknown_plmn); }

/// The tracking areas in which it broadcasts our PLMN.
std::vector<std::uint16_t> our_tacs(const EnbStep& enb, s1ap::SupportedTas areas) {
  std::vector<std::uint16_t> tacs;
  for (const s1ap::SupportedTasItem& area : areas) {
    if (holds(area.broadcast_plmns, enb.mme.config.gummei.plmn) && !holds(tacs, area.tac))
      tacs.push_back(area.tac);
  }
  return tacs;
}

void set_tacs(EnbStep& enb, std::span<const std::uint16_t> tacs) {
  enb.mme.unindex(enb.self);
  enb.mme.pool.assign(enb.self.tacs, tacs);
  enb.mme.index(enb.self);
}

EnbState set_up_enb(EnbStep& enb, const s1ap::S1SetupRequest& request) {
  const Config& config = enb.mme.config;
  // A setup starts the interface afresh, as a reset does.
  enb.self.state = connected;
  set_tacs(enb, {});
  lose_connections(enb);
  enb.self = {.id = enb.self.id, .streams = enb.self.streams};
  const std::vector<std::uint16_t> tacs = our_tacs(enb, request.supported_tas);
  if (tacs.empty()) {
    send(enb, s1ap::S1SetupFailure{.cause = unknown_plmn()});
    return connected;
  }
  Octets<64> buffer;
  if (const Result<Bytes> id = encode(request.global_enb_id, buffer))
    (void)enb.self.global_id.assign(*id);
  set_tacs(enb, tacs);

  Arena& arena = enb.step.arena;
  const s1ap::ServedGummeisItem served[] = {{arena.list({config.gummei.plmn}),
                                             arena.list({config.gummei.mme_group_id}),
                                             arena.list({config.gummei.mme_code})}};
  s1ap::S1SetupResponse response = {.served_gummeis = served,
                                    .relative_mme_capacity = config.relative_capacity,
                                    .criticality_diagnostics = enb.diagnostics};
  if (!config.name.empty())
    response.mme_name = Text(std::string_view(config.name.data(), config.name.size()));
  send(enb, response);
  enb.step.emit(EnbSetUp{enb.self.id, request.enb_name.value_or({})});
  return set_up;
}

/// What the update leaves out stays as it was, and so do the connections.
void update_enb(EnbStep& enb, const s1ap::EnbConfigurationUpdate& update) {
  if (update.supported_tas) {
    const std::vector<std::uint16_t> tacs = our_tacs(enb, *update.supported_tas);
    if (tacs.empty())
      return send(enb, s1ap::EnbConfigurationUpdateFailure{.cause = unknown_plmn()});
    set_tacs(enb, tacs);
  }
  send(enb, s1ap::EnbConfigurationUpdateAcknowledge{.criticality_diagnostics = enb.diagnostics});
  enb.step.emit(EnbChanged{enb.self.id, EnbChange::updated_by_enb});
}

void take_reset(EnbStep& enb, const s1ap::Reset& reset) {
  s1ap::ResetAcknowledge answer = {.criticality_diagnostics = enb.diagnostics};
  if (const auto* part = reset.reset_type.as_part_of_s1_interface()) {
    for (const auto& item : *part) lose(enb, {item.mme_ue_s1ap_id, item.enb_ue_s1ap_id});
    answer.ue_associated_logical_s1_connection_list_res_ack = *part;
  } else {
    lose_connections(enb);
  }
  send(enb, answer);
  enb.step.emit(EnbChanged{enb.self.id, EnbChange::reset_by_enb});
}

ResetState send_reset(EnbStep& enb) {
  send(enb, s1ap::Reset{.cause = s1ap::Cause::misc(s1ap::CauseMisc::om_intervention),
                        .reset_type = s1ap::ResetType::s1_interface(s1ap::ResetAll::reset_all)});
  enb.self.reset_guard.restart(enb.step.now, enb.mme.config.enb_guard);
  return requested;
}

ResetState reset_all(EnbStep& enb, const ResetEnb& /*command*/) {
  lose_connections(enb);
  enb.self.reset_guard.stop();
  return send_reset(enb);
}

ResetState report_reset(EnbStep& enb, EnbChange outcome) {
  enb.self.reset_guard.stop();
  enb.step.emit(EnbChanged{enb.self.id, outcome});
  return idle;
}

ResetState end_reset(EnbStep& enb, const s1ap::ResetAcknowledge& /*answer*/) {
  return report_reset(enb, EnbChange::reset_acknowledged);
}

ResetState reset_again(EnbStep& enb, const GuardExpired& /*signal*/) {
  if (enb.self.reset_guard.expiries < max_enb_attempts) return send_reset(enb);
  return report_reset(enb, EnbChange::reset_unanswered);
}

}  // namespace

const fsm::Procedure s1_setup = fsm::procedure<EnbState>("S1 Setup", "TS 36.413 §8.7", setup_rows);
const fsm::Procedure s1_reset = fsm::procedure<ResetState>("Reset", "TS 36.413 §8.7", reset_rows);

}  // namespace n1n2::mme::detail
