// What holds between the feature's records and the SMF's whenever no step runs.
#include <algorithm>

#include "anchoring.h"

namespace n1n2::anchors::detail {
namespace {

using smf::detail::Core;
using smf::detail::Session;
using smf::detail::UserPlane;

constexpr const char* name = "Anchoring";

bool is_sound(const Pool& pool, const Notices& notices) {
  const auto has_subject = [](const Notice& notice) {
    return notice.kind != NoticeKind::withdrawal || notice.prefix;
  };
  return std::max(notices.advertisements.size, notices.by_nas.size) <= 2 * max_notices &&
         std::ranges::all_of(pool.get(notices.advertisements), has_subject);
}

Status check_procedures(const Pool& pool, const Anchoring& own, const Core& core,
                        const Session& session) {
  const Change* change = pool.get(own.changing);
  const auto modification = core.pool.get(session.five_gs)->modification;
  const int requests = (own.change == ChangeState::configuring) + (own.qos != QosState::idle);
  const auto has_anchor = [&](fsm::LinkId upf) {
    return std::ranges::count(pool.get(own.anchors), upf, &Anchor::upf) == 1;
  };
  return fsm::require(
      name,
      {{(own.change != ChangeState::idle) == (change != nullptr),
        "a procedure's state and its record disagree"},
       {requests == (own.asked ? 1 : 0) || (requests == 0 && own.change == ChangeState::deleting),
        "its procedures and its PFCP request disagree"},
       {(own.qos != QosState::idle) == (modification == smf::detail::ModificationState::installing),
        "it and the session's modification disagree"},
       {change == nullptr || change->kind == ChangeKind::insert_intermediate ||
            (change->kind <= ChangeKind::remove && has_anchor(change->upf) && own.anchors.size > 1),
        "its change is about no anchor"},
       {change == nullptr || !change->undoing || change->failure,
        "it undoes a change that has not failed"},
       {is_sound(pool, own.notices) && (change == nullptr || is_sound(pool, change->notices)),
        "it has too many notices, or one about nothing"},
       {(own.advertising == AdvertisingState::idle || !own.notices.advertisements.empty()) &&
            (own.hinting == HintState::idle || !own.notices.by_nas.empty()),
        "the notice that it sends is not there"}});
}

Status check_layout(const Pool& pool, const Anchoring& own, std::span<const Leg> legs) {
  const std::span<const Anchor> anchors = pool.get(own.anchors);
  const std::span<const Station> stations = pool.get(own.stations);
  const Change* change = pool.get(own.changing);
  const auto has_station = [&](const Opt<fsm::LinkId>& upf) {
    return !upf || std::ranges::count(stations, *upf, &Station::upf) == 1;
  };
  const auto is_unique = [&](const Anchor& anchor) {
    return std::ranges::count(anchors, anchor.upf, &Anchor::upf) == 1 &&
           std::ranges::count(anchors, anchor.slot, &Anchor::slot) == 1;
  };
  const auto stays = [&](const Anchor& anchor) {
    return anchor.in_path && !anchor.lost && has_station(anchor.upf) &&
           (change == nullptr || change->upf != anchor.upf);
  };
  const auto has_one_leg = [&](const Station& station) {
    return has_station(station.upf) && std::ranges::count(legs, station.upf, &Leg::link) == 1;
  };
  return fsm::require(
      name, {{anchors.size() <= max_anchors && stations.size() <= max_stations,
              "a list is past its limit"},
             {std::ranges::all_of(anchors, is_unique), "an anchor is there twice"},
             {std::ranges::any_of(anchors, stays), "it has no anchor that works"},
             {stations.size() == legs.size() && std::ranges::all_of(stations, has_one_leg) &&
                  has_station(own.asked),
              "its UPFs and the user plane's disagree"},
             {own.change == ChangeState::configuring ||
                  (has_station(own.path.intermediate) && has_station(own.path.branch)),
              "its path has a UPF without a session"},
             {own.classified || anchors.size() == 1 ||
                  std::ranges::all_of(anchors,
                                      [](const Anchor& each) { return each.prefix.has_value(); }),
              "one of its anchors has no prefix"}});
}

Status check_one(const Config& config, const Pool& pool, const Anchoring& own, const Core& core) {
  const Session* session = core.sessions.find(own.id);
  if (session == nullptr || !session->five_gs || session->eps ||
      find_network(config, core.config.data_networks[session->data_network].dnn) == nullptr) {
    return fsm::require(name, {{false, "its session is not there, or is in none of the networks"}});
  }
  const UserPlane* plane =
      session->user_plane ? core.user_planes.find(*session->user_plane) : nullptr;
  const bool is_bare = plane == nullptr || session->releasing;
  Status sound = fsm::require(
      name,
      {{session->releasing || own.asked.has_value() == (plane != nullptr && plane->for_feature),
        "it and the user plane's request disagree"},
       {!is_bare || (own.anchors.empty() && own.stations.empty() && !own.changing &&
                     own.change == ChangeState::idle && own.qos == QosState::idle &&
                     own.advertising == AdvertisingState::idle && !own.refresh.running),
        "it has more than its session"}});
  if (!sound || is_bare) return sound;
  sound = check_layout(pool, own, core.pool.get(plane->legs));
  return sound ? check_procedures(pool, own, core, *session) : sound;
}

}  // namespace

Status check_consistency(const Config& config, const Records& records, const Core& core) {
  return fsm::check_each(records.table<Anchoring>(), [&](const Anchoring& own) {
    return check_one(config, records.pool, own, core);
  });
}

}  // namespace n1n2::anchors::detail
