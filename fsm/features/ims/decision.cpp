// The two tests that keep a REGISTER from being sent: the decision table for a further address, and
// the gate of the initial registration.
#include <algorithm>

#include <n1n2/ims.h>

namespace n1n2::ims {
namespace {

using address_policy::Directive;
using address_policy::Mode;

Decision obey(Reason reason, Directive directive) {
  return {reason, directive == Directive::register_address};
}

bool allows_audio(const Conditions& ue) {
  return ue.speech_codec && ue.audio_permitted && (!ue.data_off || ue.data_off_exempts_voice);
}

}  // namespace

Decision decide(const Evidence& evidence) {
  const Evidence& e = evidence;
  if (e.scoped_smf_directive) return obey(Reason::scoped_smf_directive, *e.scoped_smf_directive);
  if (e.smf_directive) return obey(Reason::smf_directive, *e.smf_directive);
  if (e.other_directive) return obey(Reason::other_directive, *e.other_directive);
  if (e.old_address_retiring && !e.marked) return {Reason::relocation, true, Mode::replace};
  if (e.other_slice) return {Reason::other_slice, true, Mode::parallel};
  if (e.hinted) return {Reason::hint, true};
  if (e.registers_additions) return {Reason::configuration, true};
  return {Reason::addition, false};
}

bool passes(const Gate& gate, const Conditions& conditions, const Access& access) {
  const std::pair<Check, bool> checks[] = {
      {Check::voice_centric, conditions.voice_centric},
      {Check::cs_media, conditions.receives_cs_media},
      {Check::audio, !conditions.audio || allows_audio(conditions)},
      {Check::no_contact, !conditions.contact_bound && !access.contact_bound},
      {Check::voice_over_ps, access.voice_over_ps},
      {Check::initial_registration, conditions.initial_registration},
      {Check::session, access.session}};
  bool some_hold = (gate.own_checks & conditions.own_checks) != 0;
  bool some_fail = (gate.own_checks & ~conditions.own_checks) != 0;
  for (const auto& [check, holds] : checks) {
    if (std::ranges::count(gate.skipped, check) == 0) (holds ? some_hold : some_fail) = true;
  }
  return !some_fail || (gate.any && some_hold);
}

}  // namespace n1n2::ims
