// A notice to an AMF or an MME, repeated until it is answered (TS 23.502 §4.2.2.3.3, §4.5.1).
#include "database.h"

namespace n1n2::udm::detail {
namespace {

using enum NoticeState;

struct NoticeStep {
  fsm::Step& step;
  const Config& config;
  Notice& notice;
};

NoticeState send(NoticeStep& scope, const Notify& signal);
NoticeState finish(NoticeStep& scope, const fsm::ReplyReceived& reply);
NoticeState retry(NoticeStep& scope, const NoticeExpiry& expiry);

constexpr fsm::Row rows[] = {
    fsm::row<send>({idle}, {sent}),
    fsm::row<finish>({sent}, {idle, sent}),
    fsm::row<retry>({sent}, {sent, idle}),
};

/// Past this many, a new notice is sent only once.
constexpr std::size_t max_notices = std::size_t{1} << 20;

NoticeState send(NoticeStep& scope, const Notify& /*signal*/) {
  Notice& notice = scope.notice;
  if (notice.cancellation) {
    scope.step.call(notice.to.amf, notice.id,
                    s6a::CancelLocation{notice.supi, notice.to.ref, *notice.cancellation});
  } else if (notice.reason) {
    scope.step.call(notice.to.amf, notice.id,
                    services::DeregistrationNotice{notice.supi, notice.to.ref, *notice.reason});
  } else {
    scope.step.call(notice.to.amf, notice.id,
                    services::SubscriptionChanged{notice.supi, notice.to.ref});
  }
  notice.timer.restart(scope.step.now, scope.config.notices.timeout);
  return sent;
}

// After a server's error, the AMF may not have had it.
NoticeState finish(NoticeStep& /*scope*/, const fsm::ReplyReceived& reply) {
  const auto* problem = reply.response.as<services::Problem>();
  return problem != nullptr && problem->status >= server_error ? sent : idle;
}

NoticeState retry(NoticeStep& scope, const NoticeExpiry& /*expiry*/) {
  const Notice& notice = scope.notice;
  if (notice.timer.expiries <= scope.config.notices.retries) return send(scope, {});
  scope.step.emit(NoticeAbandoned{.supi = notice.supi, .amf = notice.to.amf});
  return idle;
}

void drive(fsm::Step& step, Database& database, Notice& notice, AnyValue trigger) {
  NoticeStep scope = {step, database.config, notice};
  fsm::dispatch(notification, notice.state, scope, trigger);
  if (notice.state == idle || database.notices.size() > max_notices) {
    return database.notices.erase(notice.id);
  }
  database.notices.schedule(notice, notice.timer.deadline);
}

Notice& new_notice(Database& database, SubscriberContext& context, const Registration& to) {
  const auto next_id = [&] {
    return std::uint64_t{context.id} << number_bits | ++context.notices_sent;
  };
  // A subscriber who was withdrawn may have left a notice under the same number.
  std::uint64_t id = next_id();
  while (database.notices.find(id) != nullptr) id = next_id();
  Notice& notice = database.notices.create(id);
  notice.supi = context.subscriber.supi;
  notice.to = to;
  return notice;
}

}  // namespace

constexpr fsm::Procedure notification =
    fsm::procedure<NoticeState>("Notice to an AMF", "TS 23.502 §4.2.2.3.3, §4.5.1", rows);

void notify(fsm::Step& step, Database& database, SubscriberContext& context,
            Opt<services::DeregistrationReason> reason) {
  Notice& notice = new_notice(database, context, context.serving);
  notice.reason = reason;
  drive(step, database, notice, fsm::trigger(Notify{}));
}

void cancel_location(fsm::Step& step, Database& database, SubscriberContext& context,
                     s6a::CancellationType type) {
  Notice& notice = new_notice(database, context, context.mme);
  notice.cancellation = type;
  drive(step, database, notice, fsm::trigger(Notify{}));
}

void take_reply(fsm::Step& step, Database& database, const fsm::ReplyReceived& reply) {
  Notice* notice = database.notices.find(reply.token);
  if (notice == nullptr || notice->to.amf != reply.peer) return;
  drive(step, database, *notice, fsm::trigger(reply));
}

void repeat_notice(fsm::Step& step, Database& database, Notice& notice) {
  notice.timer.fire(step.now);
  drive(step, database, notice, fsm::trigger(NoticeExpiry{}));
}

}  // namespace n1n2::udm::detail
