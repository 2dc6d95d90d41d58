// The generic UE configuration update (TS 24.501 §5.4.4). Others note in `changes` what the UE is
// to be told, and this runs when nothing is in its way.
#include <utility>

#include "procedures.h"

namespace n1n2::amf::detail {
namespace {

using enum ConfigurationState;

ConfigurationState begin(UeStep& s, const UpdateDue& /*signal*/);
ConfigurationState command(UeStep& s, const GutiAllocated& signal);
ConfigurationState complete(UeStep& s, const nas::ConfigurationUpdateComplete& /*answer*/);
ConfigurationState command_again(UeStep& s, const NasTimerExpired& /*t3555*/);
ConfigurationState abort(UeStep& s, const Abort& /*signal*/);

constexpr fsm::Row rows[] = {
    fsm::row<begin>({idle}, {allocating, commanded}),
    fsm::row<command>({allocating}, {commanded, idle}),
    fsm::row<complete>({commanded}, {idle}),
    fsm::row<command_again>({commanded}, {commanded, idle}),
    fsm::row<abort>({allocating, commanded}, {idle}),
};

ConfigurationState begin(UeStep& s, const UpdateDue& /*signal*/) {
  s.ue.changes_sent = std::exchange(s.ue.changes, {});
  s.ue.changes_urgent = false;
  if (!s.ue.changes_sent.guti) return command(s, {});
  s.step.raise(AllocateGuti{});
  return allocating;
}

ConfigurationState command(UeStep& s, const GutiAllocated& signal) {
  Changes& changes = s.ue.changes_sent;
  changes.guti = signal.succeeded;
  if (changes == Changes{}) return idle;
  nas::ConfigurationUpdateCommand message = {
      .configuration_update_indication =
          nas::ConfigurationUpdateIndication{changes.registration_requested, true}};
  if (changes.guti) message.guti = guti_of(s);
  if (changes.slices && !s.ue.emergency)
    message.allowed_nssai = nas::to_nssai(s.pool.get(s.ue.allowed_nssai), s.step.arena);
  if (changes.emergency) {
    message.registration_result = nas::RegistrationResult{
        .emergency_registered = true, .value = nas::RegisteredAccess::three_gpp};
  }
  const Bytes plain = encode_nas(s, message);
  send_nas(s, plain);
  await_answer(s, plain, s.config.t3555);
  return commanded;
}

ConfigurationState end(UeStep& s, bool acknowledged) {
  s.ue.changes_sent = {};
  s.step.emit(UeUpdated{s.ue.supi, guti_of(s), acknowledged});
  return idle;
}

ConfigurationState complete(UeStep& s, const nas::ConfigurationUpdateComplete& /*answer*/) {
  stop_awaiting(s);
  if (s.ue.changes_sent.guti) forget_old_tmsi(s);
  // The UE registers once it is idle (§5.4.4.3 and §5.4.4.4).
  if (s.ue.changes_sent.registration_requested && !has_emergency_session(s))
    release_serving(s, ngap::CauseNas::normal_release);
  return end(s, true);
}

/// After the last try both GUTIs are valid (§5.4.4.6 a).
ConfigurationState command_again(UeStep& s, const NasTimerExpired& /*t3555*/) {
  return retransmit(s) ? commanded : end(s, false);
}

/// The UE gets the changes when it is next connected, or in the Accept of a registration.
ConfigurationState abort(UeStep& s, const Abort& /*signal*/) {
  stop_awaiting(s);
  const Changes sent = std::exchange(s.ue.changes_sent, {});
  s.ue.changes.guti |= sent.guti;
  s.ue.changes.slices |= sent.slices;
  s.ue.changes.emergency |= sent.emergency;
  s.ue.changes.registration_requested |= sent.registration_requested;
  return idle;
}

}  // namespace

const fsm::Procedure configuration_update =
    fsm::procedure<ConfigurationState>("UE configuration update", "TS 24.501 §5.4.4", rows);

void change_slices(UeStep& s, const Slices& allowed) {
  if (std::ranges::equal(allowed, s.pool.get(s.ue.allowed_nssai))) return;
  s.pool.assign(s.ue.allowed_nssai, allowed);
  s.ue.changes.slices = true;
  release_disallowed_sessions(s);
}

}  // namespace n1n2::amf::detail
