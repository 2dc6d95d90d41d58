// Keeps an IMS session usable: solicits a prefix that does not come, and asks again for a session
// that a fault in the network has cost.
#include "upkeep.h"

#include <algorithm>

#include <n1n2/fsm/user_plane.h>
#include <n1n2/packets.h>

namespace n1n2::ue_ims::detail {
namespace {

using enum UpkeepState;

// RFC 7559 §2: the interval doubles, to about an hour. RFC 4861's three tries would all be spent
// while an SMF waits for a silent UPF.
constexpr fsm::Duration solicitation_interval = fsm::seconds(4);
constexpr std::uint8_t max_doublings = 10;

/// The UE's own back-off timers hold a request back for longer, if the network sets them.
constexpr fsm::Duration retry_pause = fsm::seconds(10);
constexpr std::uint8_t max_retries = 3;

UpkeepState await_prefix(UpkeepStep& scope, const ue::SessionEstablished& established);
void solicit(UpkeepStep& scope, const UpkeepExpiry& expiry);
UpkeepState serve(UpkeepStep& scope, const PrefixKnown& known);
UpkeepState pause(UpkeepStep& scope, const ue::SessionEnded& end);
UpkeepState ask_again(UpkeepStep& scope, const UpkeepExpiry& expiry);

constexpr fsm::Row rows[] = {
    fsm::row<await_prefix>({requested, soliciting, serving}, {soliciting, serving}),
    fsm::row<solicit>({soliciting}),
    fsm::row<serve>({soliciting}, {serving}),
    fsm::row<pause>({requested, soliciting, serving}, {pausing, ended}),
    fsm::row<ask_again>({pausing}, {requested}),
};

template <class Command>
void give(UpkeepStep& scope, const Command& command) {
  for (const Command& kept : scope.step.arena.list<Command>({command}))
    scope.commands.emplace_back(kept);
}

UpkeepState await_prefix(UpkeepStep& scope, const ue::SessionEstablished& established) {
  for (const ue::Address& address : established.session.addresses) {
    if (!address.ipv6_interface_id) continue;
    scope.session.interface_id = *address.ipv6_interface_id;
    scope.session.timer.start(scope.step.now, solicitation_interval);
    return soliciting;
  }
  return serve(scope, {});
}

// If the session has no bearer, this brings one, and with it an advertisement that the SMF holds.
void solicit(UpkeepStep& scope, const UpkeepExpiry& /*expiry*/) {
  Upkeep& session = scope.session;
  if (const Result<Bytes> packet =
          packets::write_solicitation(session.interface_id, scope.step.arena))
    give(scope, user_plane::PacketReceived{*packet, session.request.id});
  session.timer.expiries = std::min(session.timer.expiries, max_doublings);
  session.timer.restart(scope.step.now, solicitation_interval * (1 << session.timer.expiries));
}

UpkeepState serve(UpkeepStep& scope, const PrefixKnown& /*known*/) {
  scope.session.timer.stop();
  scope.session.retries = 0;
  return serving;
}

UpkeepState pause(UpkeepStep& scope, const ue::SessionEnded& end) {
  const bool may_pass = end.sm_cause == nas5gs::SmCause::insufficient_resources ||
                        end.sm_cause == nas5gs::SmCause::network_failure;
  if (!may_pass || scope.session.retries >= max_retries) return ended;
  scope.session.timer.start(scope.step.now, retry_pause);
  return pausing;
}

UpkeepState ask_again(UpkeepStep& scope, const UpkeepExpiry& /*expiry*/) {
  ++scope.session.retries;
  give(scope, scope.session.request);
  return requested;
}

}  // namespace

constexpr fsm::Procedure session_upkeep = fsm::procedure<UpkeepState>(
    "IMS session upkeep", "TS 24.229 Annex U.2.2.1, RFC 4861 §6.3.7", rows);

}  // namespace n1n2::ue_ims::detail
