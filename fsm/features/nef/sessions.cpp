// What a context knows of its members' sessions. The SMF lists them when the NEF subscribes, and
// its events follow. Those may overtake each other, so the highest number of each session counts.
#include "server.h"

namespace n1n2::nef::detail {
namespace {

void note(Pool& pool, ServedContext& context, const MemberSession& news) {
  const std::span<MemberSession> all = pool.get(context.sessions);
  auto place = std::ranges::find_if(all, [&](const MemberSession& each) {
    return each.supi == news.supi && each.session.id == news.session.id;
  });
  if (place == all.end() && all.size() < max_sessions) {
    pool.push_back(context.sessions, news);
    return;
  }
  if (place == all.end()) place = std::ranges::find(all, true, &MemberSession::has_ended);
  if (place != all.end() && place->number <= news.number) *place = news;
}

}  // namespace

void note_sessions(Pool& pool, ServedContext& context, const SessionsFound& found) {
  for (MemberSession& each : pool.get(context.sessions)) {
    if (each.number > found.number) continue;
    each.number = found.number;
    each.has_ended = true;
  }
  for (MemberSession each : found.sessions) {
    each.number = found.number;
    note(pool, context, each);
  }
}

void note_session(Pool& pool, ServedContext& context, const NotifyNef& notice) {
  const Event& event = notice.event;
  if (!event.session) return;
  note(pool, context,
       {notice.supi, *event.session, event.dnai, notice.number,
        event.kind == EventKind::session_released});
}

}  // namespace n1n2::nef::detail
