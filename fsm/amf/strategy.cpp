#include <n1n2/amf/strategy.h>

namespace n1n2::amf {
namespace {

bool spares_wanted(TransferStrategy strategy) {
  return strategy == TransferStrategy::first || strategy == TransferStrategy::after_release;
}

}  // namespace

Plan plan_request(Strategy strategy, const SessionSet& wanted, bool has_old_connection) {
  const bool waits = strategy == Strategy::release_first || strategy == Strategy::deactivate_first;
  return waits && has_old_connection ? Plan{.wait = wanted} : Plan{.activate = wanted};
}

Plan plan_release(Strategy strategy, const ReleasedSessions& sessions) {
  // TS 23.502 §4.2.6 step 5, taken literally.
  if (strategy == Strategy::naive) return {.deactivate = sessions.active};
  // A release may only deactivate what still belongs to the connection that is released.
  const SessionSet stale = sessions.active - sessions.moved;
  if (strategy == Strategy::deactivate_first) {
    return {.deactivate = stale, .activate = sessions.waiting};
  }
  return {.deactivate = stale - sessions.waiting,
          .move = stale & sessions.waiting,
          .activate = sessions.waiting - stale};
}

TransferStrategy usable_strategy(TransferStrategy configured, bool new_amf_activates_wanted,
                                 bool smfs_have_guard) {
  const bool usable = !spares_wanted(configured) || (new_amf_activates_wanted && smfs_have_guard);
  return usable ? configured : TransferStrategy::after_deactivate;
}

bool answers_at_once(TransferStrategy strategy) {
  return strategy == TransferStrategy::first || strategy == TransferStrategy::naive;
}

SessionSet plan_departure(TransferStrategy strategy, const SessionSet& wanted,
                          const SessionSet& active) {
  return spares_wanted(strategy) ? active - wanted : active;
}

}  // namespace n1n2::amf
