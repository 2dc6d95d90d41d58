// What the AMF tells a gNB about itself: AMF Configuration Update, Overload Start and Overload Stop
// (TS 38.413 §8.7.3, §8.7.7, §8.7.8).
#include "procedures.h"

namespace n1n2::amf::detail {
namespace {

using enum AmfUpdateState;

AmfUpdateState begin(GnbStep& gnb, const UpdateWanted& /*signal*/);
void note_change(GnbStep& gnb, const UpdateWanted& /*signal*/) { gnb.self.update_outdated = true; }
AmfUpdateState finish(GnbStep& gnb, const ngap::AmfConfigurationUpdateAcknowledge& /*answer*/);
AmfUpdateState take_failure(GnbStep& gnb, const ngap::AmfConfigurationUpdateFailure& failure);
AmfUpdateState send_again(GnbStep& gnb, const GuardExpired& /*signal*/);

constexpr fsm::Row rows[] = {
    fsm::row<begin>({idle}, {requested}),
    // Only an identical update may be sent while one is unanswered (§8.7.3.4).
    fsm::row<note_change>({requested}),
    fsm::row<finish>({requested}, {idle, requested}),
    fsm::row<take_failure>({requested}, {requested, idle}),
    fsm::row<send_again>({requested}, {requested, idle}),
};

AmfUpdateState send_update(GnbStep& gnb) {
  const UpdateConfiguration& sent = gnb.self.update_sent;
  ngap::AmfConfigurationUpdate update = {.relative_amf_capacity = sent.relative_capacity};
  if (sent.name) update.amf_name = Text(*sent.name);
  send(gnb, 0, update);
  gnb.self.update_guard.restart(gnb.step.now, gnb.amf.config.gnb_guard);
  return requested;
}

AmfUpdateState begin(GnbStep& gnb, const UpdateWanted& /*signal*/) {
  gnb.self.update_outdated = false;
  gnb.self.update_sent = gnb.amf.state.updated;
  return send_update(gnb);
}

AmfUpdateState end(GnbStep& gnb, GnbChange outcome) {
  gnb.self.update_guard.stop();
  report(gnb, outcome);
  return gnb.self.update_outdated ? begin(gnb, {}) : idle;
}

AmfUpdateState finish(GnbStep& gnb, const ngap::AmfConfigurationUpdateAcknowledge& /*answer*/) {
  return end(gnb, GnbChange::update_acknowledged);
}

AmfUpdateState take_failure(GnbStep& gnb, const ngap::AmfConfigurationUpdateFailure& failure) {
  if (!failure.time_to_wait) return end(gnb, GnbChange::update_refused);
  gnb.self.update_guard.restart(gnb.step.now,
                                fsm::seconds(ngap::to_seconds(*failure.time_to_wait)));
  return requested;
}

AmfUpdateState send_again(GnbStep& gnb, const GuardExpired& /*signal*/) {
  return gnb.self.update_guard.expiries < max_gnb_attempts ? send_update(gnb)
                                                           : end(gnb, GnbChange::update_unanswered);
}

}  // namespace

const fsm::Procedure amf_configuration =
    fsm::procedure<AmfUpdateState>("AMF configuration update", "TS 38.413 §8.7.3", rows);

Text name_of(const Node& amf) {
  const auto& name = amf.state.updated.name ? *amf.state.updated.name : amf.config.name;
  return name.empty() ? Text("n1n2") : Text(name);
}

bool is_amf_name(std::string_view name) {
  Octets<256> buffer;
  return static_cast<bool>(encode(ngap::AmfConfigurationUpdate{.amf_name = Text(name)}, buffer));
}

std::uint8_t capacity_of(const Node& amf) {
  return amf.state.updated.relative_capacity.value_or(amf.config.relative_capacity);
}

void tell_load(GnbStep& gnb) {
  Opt<StartOverload> overload = gnb.amf.state.overload;
  if (gnb.self.crowding.running) overload = StartOverload{OverloadAction::reject_signalling};
  if (!overload) return send(gnb, 0, ngap::OverloadStop{});
  // The two enumerations are in the same order.
  const auto response =
      ngap::OverloadResponse::overload_action(static_cast<ngap::OverloadAction>(overload->action));
  send(gnb, 0,
       ngap::OverloadStart{.amf_overload_response = response,
                           .amf_traffic_load_reduction_indication = overload->traffic_reduction});
}

// TS 24.501 §5.3.9.
Opt<fsm::Duration> congestion_for(const UeStep& s) {
  if (!s.amf.state.overload || s.serving()->has_priority || s.ue.paging != PagingState::idle ||
      has_emergency_session(s))
    return {};
  return s.amf.state.overload->back_off;
}

}  // namespace n1n2::amf::detail
