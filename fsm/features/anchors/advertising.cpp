// Router Advertisements, each through an anchor's tunnel from the SMF (TS 23.501 §5.8.2.2.3).
//
// Nothing acknowledges one. So they go one at a time, only while a gNB has the session, and one
// that was under way when the gNB changed goes again.
#include <algorithm>

#include <n1n2/fsm/user_plane.h>
#include <n1n2/packets.h>

#include "anchoring.h"

namespace n1n2::anchors::detail {
namespace {

using State = AdvertisingState;
using enum AdvertisingState;
using services::UpCnxState;

State advertise(AnchorStep& scope, const Turn& signal);
State on_arrival(AnchorStep& scope, const TimerExpired& signal);
State follow(AnchorStep& scope, const Updated& signal);
void refresh(AnchorStep& scope, const RefreshDue& signal);
void answer(AnchorStep& scope, const RouterSolicited& signal);
State abandon(AnchorStep& scope, const SessionReleasing& signal);

constexpr fsm::Row rows[] = {
    fsm::row<advertise>({idle}, {in_transit, idle}),
    fsm::row<on_arrival>({in_transit}, {idle}),
    fsm::row<follow>({in_transit}, {in_transit, idle}),
    fsm::row<refresh>({idle, in_transit}),
    fsm::row<answer>({idle, in_transit}),
    fsm::row<abandon>({in_transit}, {idle}),
};

constexpr packets::Prefix default_route = {.address = {.ipv6 = Ipv6Address{}}};
constexpr Octets<8> link_local = {0xfe, 0x80};

/// Null if the anchor that it is about has gone, or if none is left to carry it.
const Anchor* carrier_of(const AnchorStep& scope, const Notice& notice) {
  const NoticeKind kind = notice.kind;
  if (kind == NoticeKind::prefix || kind == NoticeKind::routes || kind == NoticeKind::retirement)
    return anchor_of(scope, notice.prefix);
  for (const Anchor& anchor : scope.anchors()) {
    if (anchor.prefix != notice.prefix && anchor_of(scope, anchor.prefix) == &anchor)
      return &anchor;
  }
  return nullptr;
}

/// To repeat its prefix would give the UE back an address that it has been told to drop.
bool is_ending(const AnchorStep& scope, const Anchor& anchor) {
  const Change* change = scope.pool().get(scope.own.changing);
  return anchor.valid_seconds || (change != nullptr && change->kind == ChangeKind::remove &&
                                  change->upf == anchor.upf && !scope.own.classified);
}

/// A repeat that had its prefix would bring it ahead of its marker and its hints.
bool is_unannounced(const AnchorStep& scope, const Anchor& anchor) {
  return std::ranges::any_of(
      scope.pool().get(scope.own.notices.advertisements), [&](const Notice& notice) {
        return notice.kind == NoticeKind::prefix && notice.prefix == anchor.prefix;
      });
}

void add_routes(packets::Advertisement& message, const Anchor& anchor, Arena& arena) {
  if (anchor.routes.empty()) message.routes.append(arena, {.prefix = default_route});
  for (const packets::Prefix& route : anchor.routes)
    message.routes.append(arena, {.prefix = route});
}

void add_prefix(packets::Advertisement& message, const Anchor& anchor, Arena& arena) {
  message.prefixes.append(arena, {.prefix = packets::prefix_of(*anchor.prefix)});
}

// TS 23.502 §4.3.5.3 step 14. The UE counts from the arrival, and the anchor must outlast that.
void add_retirement(const AnchorStep& scope, packets::Advertisement& message, Anchor* anchor) {
  if (anchor == nullptr || !anchor->valid_seconds || anchor->expired) return;
  message.prefixes.append(scope.step.arena, {.prefix = packets::prefix_of(*anchor->prefix),
                                             .valid_seconds = *anchor->valid_seconds,
                                             .preferred_seconds = 0});
  anchor->expiry.start(scope.step.now,
                       fsm::seconds(*anchor->valid_seconds) + scope.config.transit_time);
}

packets::Advertisement compose(const AnchorStep& scope, const Notice& notice,
                               const Anchor& carrier) {
  Arena& arena = scope.step.arena;
  Octets<8> router = {0, 0, 0, 0, 0, 0, 0, 2};
  if (router == scope.config.interface_id) router.back() = 1;
  packets::Advertisement message = {.source = packets::join(link_local, router)};
  switch (notice.kind) {
    case NoticeKind::prefix:
    case NoticeKind::routes:
      add_prefix(message, carrier, arena);
      if (scope.own.path.branch && !scope.own.classified) add_routes(message, carrier, arena);
      add_retirement(scope, message, anchor_of(scope, notice.retires));
      break;
    case NoticeKind::retirement:
      add_retirement(scope, message, anchor_of(scope, notice.prefix));
      break;
    case NoticeKind::withdrawal:
      message.prefixes.append(arena, {.prefix = packets::prefix_of(*notice.prefix),
                                      .valid_seconds = 0,
                                      .preferred_seconds = 0});
      for (const Anchor& anchor : scope.anchors()) {
        if (anchor.in_path && anchor.prefix != notice.prefix) add_routes(message, anchor, arena);
      }
      break;
    case NoticeKind::refresh:
      for (const Anchor& anchor : scope.anchors()) {
        if (anchor_of(scope, anchor.prefix) == &anchor && !is_ending(scope, anchor) &&
            !is_unannounced(scope, anchor)) {
          add_prefix(message, anchor, arena);
        }
      }
      break;
    case NoticeKind::hint: break;
  }
  if (!notice.block.empty()) {
    message.other_options.append(arena, {.type = scope.config.carriers.advertisement_option,
                                         .contents = scope.copy(notice.block)});
  }
  return message;
}

Status send(const AnchorStep& scope, const Notice& notice, const Anchor& carrier) {
  Arena& arena = scope.step.arena;
  const Station* station = station_at(scope, carrier.upf);
  if (station == nullptr || !station->control)
    return Error(ErrorCode::invalid_state, "the UPF has no tunnel for advertisements");
  const Result<Bytes> packet = packets::write_advertisement(compose(scope, notice, carrier), arena);
  if (!packet) return packet.error();
  const Result<Bytes> wire =
      packets::write_gtpu({.teid = station->control->teid, .payload = *packet}, arena);
  if (!wire) return wire.error();
  scope.step.emit(user_plane::SendGtpu{.to = station->control->address, .bytes = *wire});
  return {};
}

// An idle UE is paged only for the loss of an address, at which it may be waiting for calls.
void page_for_losses(const AnchorStep& scope) {
  if (scope.plane().state != UpCnxState::deactivated) return;
  for (Notice& notice : scope.pool().get(scope.own.notices.advertisements)) {
    const bool is_loss = notice.kind == NoticeKind::withdrawal ||
                         notice.kind == NoticeKind::retirement || notice.retires;
    if (is_loss && !std::exchange(notice.has_paged, true)) scope.plane().data_waiting = true;
  }
}

State advertise(AnchorStep& scope, const Turn& /*signal*/) {
  Pooled<Notice>& queue = scope.own.notices.advertisements;
  page_for_losses(scope);
  if (scope.plane().state != UpCnxState::activated || !is_quiet(scope)) return idle;
  for (; !queue.empty(); pop(scope, queue)) {
    const Notice& notice = scope.pool().get(queue).front();
    if (notice.waits && !scope.own.notices.by_nas.empty()) return idle;
    const Anchor* carrier = carrier_of(scope, notice);
    if (carrier == nullptr) continue;
    if (const Status sent = send(scope, notice, *carrier); !sent) {
      scope.step.discard(scope.ue(), sent.error().message());
      continue;
    }
    scope.own.transit.start(scope.step.now, scope.config.transit_time);
    return in_transit;
  }
  return idle;
}

State on_arrival(AnchorStep& scope, const TimerExpired& /*signal*/) {
  pop(scope, scope.own.notices.advertisements);
  if (scope.config.refresh_interval > fsm::Duration::zero() && !scope.own.refresh.running)
    scope.own.refresh.start(scope.step.now, scope.config.refresh_interval);
  return abandon(scope, {});
}

State follow(AnchorStep& scope, const Updated& signal) {
  const bool is_same_gnb =
      signal.kind == smf::UpdateKind::none || signal.kind == smf::UpdateKind::handover;
  return is_same_gnb ? in_transit : abandon(scope, {});
}

// RFC 4861 §6.2.4. The timer runs again when an advertisement has arrived.
void refresh(AnchorStep& scope, const RefreshDue& /*signal*/) {
  scope.own.refresh.stop();
  answer(scope, {});
}

// RFC 4861 §6.2.6. One that has yet to arrive answers all who ask meanwhile.
void answer(AnchorStep& scope, const RouterSolicited& /*signal*/) {
  Pooled<Notice>& queue = scope.own.notices.advertisements;
  if (std::ranges::count(scope.pool().get(queue), NoticeKind::refresh, &Notice::kind) != 0) return;
  if (queue.size < max_notices) scope.pool().push_back(queue, {.kind = NoticeKind::refresh});
}

State abandon(AnchorStep& scope, const SessionReleasing& /*signal*/) {
  scope.own.transit.stop();
  return idle;
}

}  // namespace

constexpr fsm::Procedure advertising_procedure =
    fsm::procedure<State>("Router advertisement", "TS 23.501 §5.8.2.2.3", rows);

}  // namespace n1n2::anchors::detail
