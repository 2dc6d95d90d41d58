// The host's commands.
#include "procedures.h"

namespace n1n2::mme::detail {
namespace {

/// Each gives the reason why the command has no effect, or null.
const char* carry_out(UeStep& s, const Detach& command) {
  // TS 24.301 §5.5.2.3.2.
  if (!command.reattach_required && command.cause == nas::EmmCause::imsi_unknown_in_hss)
    return "cause #2 leaves the UE attached for EPS";
  const DetachWanted wanted = {
      {DetachReason::host_request, command.reattach_required, command.cause}};
  return s.run(detach, &Ue::detach, wanted) ? nullptr : "the UE is being detached already";
}

const char* carry_out(UeStep& s, const ReleaseConnection& /*command*/) {
  if (s.serving() == nullptr) return "the UE is idle";
  release_serving(s, s1ap::CauseNas::normal_release);
  return nullptr;
}

const char* carry_out(UeStep& s, const DisconnectPdn& command) {
  Pdn* pdn = s.pdn(command.ebi);
  if (pdn == nullptr || pdn->state != PdnState::active) return "there is no such PDN connection";
  if (is_last_pdn(s, *pdn)) return "the last PDN connection goes only with a detach";
  if (command.reactivation_requested && !s.is_secure())
    return "an idle UE cannot be asked for reactivation";
  s.tell(*pdn, Disconnect{command.reactivation_requested ? nas::EsmCause::reactivation_requested
                                                         : nas::EsmCause::regular_deactivation});
  return nullptr;
}

template <class Command>
bool obey_for_ue(fsm::Step& step, Node& mme, const fsm::Input& input) {
  const auto* command = input.as<Command>();
  if (command == nullptr) return false;
  const char* refusal = "the UE is not attached";
  if (Ue* ue = mme.find_by_imsi(command->imsi); ue != nullptr && ue->attached)
    serve(step, mme, *ue, [&](UeStep& s) { refusal = carry_out(s, *command); });
  if (refusal != nullptr) step.refuse({.supi = command->imsi}, input, refusal);
  return true;
}

bool reset_enb(fsm::Step& step, Node& mme, fsm::LinkId link) {
  Enb* enb = mme.enbs.find(link);
  if (enb == nullptr || enb->state != EnbState::set_up) return false;
  EnbStep scope = {step, mme, *enb};
  fsm::dispatch(s1_reset, enb->reset, scope, fsm::trigger(ResetEnb{link}));
  scope.finish();
  return true;
}

bool select(Node& mme, const SelectGateways& command) {
  const Config& config = mme.config;
  if ((command.sgw && std::ranges::count(config.sgws, *command.sgw, &SgwPeer::link) == 0) ||
      (command.pgw && std::ranges::count(config.pgws, *command.pgw, &PgwRoute::address) == 0))
    return false;
  mme.state.selected = command;
  return true;
}

}  // namespace

void forget_ues(fsm::Step& step, Node& mme, bool keep_identities) {
  for (const std::uint64_t id : mme.records.ids()) erase(mme, *mme.records.find(id));
  for (const UeId id : mme.ues.ids()) {
    const Ue& ue = *mme.ues.find(id);
    Recall identity = {.imsi = ue.imsi, .m_tmsi = ue.m_tmsi.value_or(0)};
    (void)identity.tacs.assign(mme.pool.get(ue.tacs));
    // With two M-TMSIs, nobody knows to which the UE answers.
    const bool known = ue.attached && ue.m_tmsi && !ue.old_m_tmsi;
    mme.unindex(ue);
    mme.ues.erase(id);
    if (keep_identities && known) recall(step, mme, identity);
  }
}

void reset_enbs(fsm::Step& step, Node& mme) {
  for (const fsm::LinkId link : mme.enbs.ids()) reset_enb(step, mme, link);
}

bool obey(fsm::Step& step, Node& mme, const fsm::Input& command) {
  if (const auto* restart = command.as<Restart>()) {
    forget_ues(step, mme, restart->keep_identities);
    mme.gtp.restart(step);
    reset_enbs(step, mme);
  } else if (const auto* identity = command.as<Recall>()) {
    if (!recall(step, mme, *identity)) {
      step.refuse({.supi = identity->imsi}, command,
                  "the IMSI is empty or has attached since, or the M-TMSI is in use");
    }
  } else if (const auto* gateways = command.as<SelectGateways>()) {
    if (!select(mme, *gateways)) step.refuse({}, command, "no such gateway is configured");
  } else if (const auto* reset = command.as<ResetEnb>()) {
    if (!reset_enb(step, mme, reset->link)) step.refuse({}, command, "no such eNB is set up");
  } else {
    return obey_for_ue<Detach>(step, mme, command) ||
           obey_for_ue<ReleaseConnection>(step, mme, command) ||
           obey_for_ue<DisconnectPdn>(step, mme, command);
  }
  return true;
}

}  // namespace n1n2::mme::detail
