// The late-release race of docs/session-race.md, played from the radio side.
//
// An AMF that loses it has the SMF deactivate sessions that have just got bearers at the new gNB,
// and nothing on N2 says so. But the SMF releases a session's resources at the gNB only if it takes
// the user plane for active (TS 23.502 §4.3.4.2 step 3a). So the UE ends by releasing its sessions:
// a bearer that outlives its session had been dropped by the core.
#include "crowd.h"

namespace n1n2::load {

void Crowd::start_race(UeIndex ue) {
  enter(members_[ue], Phase::suspending);
  ran_.withhold_release(ue);
  ran_.tell_gnb(ran_.cell_of(ue), ue, gnb::Suspend{ran_.peer(ue)});
}

bool Crowd::follow_race(UeIndex ue, const ue::Summary& state) {
  Member& member = members_[ue];
  Attempt& attempt = member.attempt;
  const fsm::Time now = ran_.now();
  const bool is_connected = state.connection == ue::ConnectionState::connected;
  const auto wait_in = [&](Phase phase) {
    enter(member, phase);
    member.wake = now + settings_.race_delay;
    attempt.deadline += settings_.race_delay;
  };

  if (member.phase == Phase::suspending) {
    if (state.connection != ue::ConnectionState::inactive) return false;
    ran_.move(ue, plan_.cell_after(ran_.cell_of(ue)), wanted_);
    wait_in(Phase::moving);
  } else if (!attempt.served && is_connected && state.bearers == wanted_) {
    attempt.served = now;
    // An AMF that waits for the Complete has only now begun.
    if (member.phase == Phase::settling) wait_in(Phase::settling);
  }
  if (member.phase == Phase::moving && now >= member.wake) {
    ran_.send_withheld(ue);
    wait_in(Phase::settling);
  }

  bool is_dropped = false;
  if (member.phase == Phase::settling && attempt.served && now >= member.wake) {
    is_dropped = state.bearers != wanted_;
    enter(member, Phase::probing);
    if (!is_dropped) release_sessions(ue);
  } else if (member.phase == Phase::probing && state.sessions.empty()) {
    is_dropped = !state.bearers.empty();
    report_.races.kept += is_dropped ? 0 : 1;
    if (!is_dropped) return true;
  }
  if (is_dropped) {
    ++report_.races.dropped;
    blame(ue, "the AMF dropped a session after the late release");
  }
  ran_.remind(ue, now < member.wake ? member.wake : attempt.deadline);
  return false;
}

}  // namespace n1n2::load
