// NG Reset from either side (TS 38.413 §8.7.4).
#include "procedures.h"

namespace n1n2::amf::detail {
namespace {

using enum ResetState;

void take_reset(GnbStep& gnb, const ngap::NgReset& reset);
ResetState request(GnbStep& gnb, const ResetGnb& /*command*/);
ResetState finish(GnbStep& gnb, const ngap::NgResetAcknowledge& /*answer*/);
ResetState request_again(GnbStep& gnb, const GuardExpired& /*signal*/);

constexpr fsm::Row rows[] = {
    // When two resets cross, each is answered (§8.7.4.4.3).
    fsm::row<take_reset>({idle, requested}),
    fsm::row<request>({idle, requested}, {requested}),
    fsm::row<finish>({requested}, {idle}),
    fsm::row<request_again>({requested}, {requested, idle}),
};

void take_reset(GnbStep& gnb, const ngap::NgReset& reset) {
  ngap::NgResetAcknowledge answer = {.criticality_diagnostics = gnb.diagnostics};
  if (const auto* part = reset.reset_type.as_part_of_ng_interface()) {
    for (const ngap::UeAssociatedLogicalNgConnectionItem& item : *part)
      lose(gnb, {item.amf_ue_ngap_id, item.ran_ue_ngap_id});
    // In the same order, the unknown ones too (§8.7.4.2.2).
    answer.ue_associated_logical_ng_connection_list = *part;
  } else {
    lose_connections(gnb);
  }
  send(gnb, 0, answer);
  report(gnb, GnbChange::reset_by_gnb);
}

ResetState send_reset(GnbStep& gnb) {
  send(gnb, 0,
       ngap::NgReset{.cause = ngap::Cause::misc(ngap::CauseMisc::om_intervention),
                     .reset_type = ngap::ResetType::ng_interface(ngap::ResetAll::reset_all)});
  gnb.self.reset_guard.restart(gnb.step.now, gnb.amf.config.gnb_guard);
  return requested;
}

ResetState request(GnbStep& gnb, const ResetGnb& /*command*/) {
  lose_connections(gnb);
  gnb.self.reset_guard.stop();
  return send_reset(gnb);
}

ResetState end(GnbStep& gnb, GnbChange outcome) {
  gnb.self.reset_guard.stop();
  report(gnb, outcome);
  return idle;
}

ResetState finish(GnbStep& gnb, const ngap::NgResetAcknowledge& /*answer*/) {
  return end(gnb, GnbChange::reset_acknowledged);
}

ResetState request_again(GnbStep& gnb, const GuardExpired& /*signal*/) {
  return gnb.self.reset_guard.expiries < max_gnb_attempts ? send_reset(gnb)
                                                          : end(gnb, GnbChange::reset_unanswered);
}

}  // namespace

const fsm::Procedure ng_reset = fsm::procedure<ResetState>("NG Reset", "TS 38.413 §8.7.4", rows);

}  // namespace n1n2::amf::detail
