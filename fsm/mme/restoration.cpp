// Network triggered service restoration (TS 23.007 §25.2.3): paging a UE whose context a restart
// has lost, and not paging one that has attached again.
//
// A UE that has a context here needs no record, since it can only have got that after the restart.
#include "procedures.h"

namespace n1n2::mme::detail {
namespace {

using enum RestorationState;
using Notification = gtpv2::DownlinkDataNotification;

struct RecordStep {
  fsm::Step& step;
  Node& mme;
  const RestorationConfig& config;
  RestorationRecord& self;
  fsm::detail::GtpRequester requester{};
};

RestorationState remember(RecordStep& s, const Recall& command);
RestorationState begin_paging(RecordStep& s, const Notification& notification);
void keep_paging(RecordStep& s, const Notification& notification);
RestorationState page_again(RecordStep& s, const GuardExpired& /*paging interval*/);
RestorationState learn(RecordStep& s, const Reattached& news);
RestorationState stop_paging(RecordStep& s, const Reattached& news);
RestorationState suppress(RecordStep& s, const Notification& notification);
RestorationState forget(RecordStep& s, const GuardExpired& /*memory*/);

constexpr fsm::Row rows[] = {
    fsm::row<remember>({unknown, remembered, searching}, {remembered, searching}),
    fsm::row<begin_paging>({unknown, remembered}, {searching}),
    fsm::row<keep_paging>({searching}),
    fsm::row<page_again>({searching}, {searching, unknown}),
    fsm::row<learn>({unknown, remembered, reattached}, {reattached}),
    fsm::row<stop_paging>({searching}, {reattached}),
    fsm::row<suppress>({reattached}, {reattached, searching}),
    fsm::row<forget>({remembered, reattached}, {unknown}),
};

void forget_identity(Node& mme, RestorationRecord& record) {
  if (record.m_tmsi) mme.records_by_m_tmsi.erase(*record.m_tmsi);
  record.m_tmsi.reset();
  mme.pool.free(record.tacs);
}

RestorationState rest(RecordStep& s, RestorationState state) {
  s.self.timer.start(s.step.now, s.config.memory);
  return state;
}

/// The Acknowledge and the Failure Indication alike.
template <class Answer>
Answer answer_with(RecordStep& s, CauseValue cause) {
  Answer answer = {.teid = s.self.sgw_teid, .cause = {cause}, .imsi = gtpv2::to_imsi(s.self.imsi)};
  const auto& sgws = s.mme.config.sgws;
  const auto* sgw = std::ranges::find(sgws, s.self.sgw, &SgwPeer::link);
  if (cause == CauseValue::ue_already_re_attached && s.self.ebi && sgw != sgws.end() &&
      sgw->ebi_enterprise_id) {
    answer.private_extension.append(s.step.arena, {.enterprise_id = *sgw->ebi_enterprise_id,
                                                   .value = s.step.arena.list({*s.self.ebi})});
  }
  return answer;
}

void acknowledge(RecordStep& s, const Notification& notification, CauseValue cause) {
  const auto& sender = notification.sender_f_teid_for_control_plane;
  s.self.sgw = s.requester.link;
  s.self.sgw_teid = sender ? sender->teid : 0;
  s.self.ebi.reset();
  if (!notification.eps_bearer_ids.empty()) s.self.ebi = notification.eps_bearer_ids.front();
  s.mme.gtp.respond(s.step, s.requester,
                    answer_with<gtpv2::DownlinkDataNotificationAcknowledge>(s, cause), s.self.imsi);
}

void indicate_failure(RecordStep& s, CauseValue cause) {
  s.mme.gtp.notify(s.step, {s.self.sgw, s.self.imsi}, s.self.id,
                   answer_with<gtpv2::DownlinkDataNotificationFailureIndication>(s, cause));
}

RestorationState send_page(RecordStep& s) {
  RestorationRecord& record = s.self;
  page(s.step, s.mme, record.imsi, record.m_tmsi, s.mme.pool.get(record.tacs));
  s.step.emit(UePaged{.imsi = record.imsi,
                      .by_imsi = !record.m_tmsi,
                      .restoring = true,
                      .attempt = static_cast<std::uint8_t>(record.timer.expiries + 1)});
  record.timer.restart(s.step.now, s.config.paging_interval);
  return searching;
}

RestorationState remember(RecordStep& s, const Recall& command) {
  forget_identity(s.mme, s.self);
  s.self.m_tmsi = command.m_tmsi;
  s.mme.records_by_m_tmsi.set(command.m_tmsi, &s.self);
  s.mme.pool.assign(s.self.tacs, command.tacs);
  return s.self.state == searching ? s.self.state : rest(s, remembered);
}

RestorationState begin_paging(RecordStep& s, const Notification& notification) {
  acknowledge(s, notification, CauseValue::request_accepted);
  s.self.timer.stop();
  return send_page(s);
}

void keep_paging(RecordStep& s, const Notification& notification) {
  if (s.config.strategy == Restoration::always_page) {
    begin_paging(s, notification);
  } else {
    acknowledge(s, notification, CauseValue::request_accepted);
  }
}

RestorationState give_up(RecordStep& s) {
  indicate_failure(s, CauseValue::ue_not_responding);
  s.step.emit(UeUnreachable{s.self.imsi, Absence::paging_unanswered});
  return unknown;
}

/// A remembered S-TMSI may be out of date, so the IMSI has its turn too (TS 24.301 §5.6.2.2.2).
RestorationState page_again(RecordStep& s, const GuardExpired& /*signal*/) {
  if (s.self.timer.expiries < s.config.paging_attempts) return send_page(s);
  if (!s.self.m_tmsi) return give_up(s);
  forget_identity(s.mme, s.self);
  s.self.timer.stop();
  return send_page(s);
}

RestorationState learn(RecordStep& s, const Reattached& news) {
  // A record that only stands in for a context is no news.
  if (s.self.state != reattached && (!news.here || s.self.state != unknown))
    s.step.emit(ReattachLearnt{s.self.imsi, news.here});
  return rest(s, reattached);
}

/// An attach here is the answer to the page, and so no failure.
RestorationState stop_paging(RecordStep& s, const Reattached& news) {
  learn(s, news);
  if (news.here || !s.config.failure_indication || s.config.strategy == Restoration::always_page)
    return reattached;
  indicate_failure(s, CauseValue::ue_already_re_attached);
  s.step.emit(PagingSuppressed{.imsi = s.self.imsi, .acknowledged_before = true});
  forget_identity(s.mme, s.self);
  return reattached;
}

/// The record stays, since the S-GW may miss this answer or have another notification under way.
RestorationState suppress(RecordStep& s, const Notification& notification) {
  forget_identity(s.mme, s.self);
  if (s.config.strategy == Restoration::always_page) return begin_paging(s, notification);
  acknowledge(s, notification, CauseValue::ue_already_re_attached);
  s.step.emit(PagingSuppressed{.imsi = s.self.imsi});
  return reattached;
}

RestorationState forget(RecordStep& /*s*/, const GuardExpired& /*signal*/) { return unknown; }

/// A UE that is being paged goes only if all are.
void make_room(fsm::Step& step, Node& mme) {
  if (!mme.resting.empty()) return erase(mme, *mme.records.find(mme.resting.begin()->second));
  RecordStep scope = {step, mme, mme.config.restoration, *mme.records.due(fsm::Time::max())};
  give_up(scope);
  erase(mme, scope.self);
}

RestorationRecord& record_of(fsm::Step& step, Node& mme, const Supi& imsi) {
  const std::uint64_t id = fsm::key_of(imsi);
  if (mme.records.find(id) == nullptr && mme.records.size() >= mme.config.restoration.max_records)
    make_room(step, mme);
  RestorationRecord& record = mme.records.create(id);
  record.imsi = imsi;
  return record;
}

void drive(fsm::Step& step, Node& mme, RestorationRecord& record, AnyValue trigger,
           const fsm::detail::GtpRequester& requester = {}) {
  RecordStep scope = {step, mme, mme.config.restoration, record, requester};
  mme.resting.erase({record.timer.deadline, record.id});
  fsm::dispatch(restoration, record.state, scope, trigger);
  if (record.state == unknown) return erase(mme, record);
  schedule(mme, record);
}

}  // namespace

const fsm::Procedure restoration =
    fsm::procedure<RestorationState>("Service restoration", "TS 23.007 §25.2.3", rows);

void take_restoring_notification(fsm::Step& step, Node& mme, const GtpArrival& arrival) {
  const Notification& notification = *arrival.message.as<Notification>();
  const Result<Supi> imsi = gtpv2::to_supi(notification.imsi.value_or({}));
  if (!imsi) return mme.gtp.refuse(step, arrival, CauseValue::context_not_found);
  RestorationRecord& record = record_of(step, mme, *imsi);
  if (mme.find_by_imsi(*imsi) != nullptr && record.state != reattached)
    drive(step, mme, record, fsm::trigger(Reattached{.here = true}));
  drive(step, mme, record, arrival.message, *arrival.requester);
}

void note_reattach(fsm::Step& step, Node& mme, const Supi& imsi, const Reattached& news) {
  drive(step, mme, record_of(step, mme, imsi), fsm::trigger(news));
}

bool recall(fsm::Step& step, Node& mme, const Recall& command) {
  const RestorationRecord* known = mme.records.find(fsm::key_of(command.imsi));
  const RestorationRecord* holder = mme.records_by_m_tmsi.get(command.m_tmsi);
  if (command.imsi.empty() || mme.find_by_imsi(command.imsi) != nullptr ||
      (known != nullptr && known->state == reattached) || mme.by_m_tmsi.contains(command.m_tmsi) ||
      (holder != nullptr && holder != known))
    return false;
  drive(step, mme, record_of(step, mme, command.imsi), fsm::trigger(command));
  return true;
}

void expire(fsm::Step& step, Node& mme, RestorationRecord& record) {
  mme.resting.erase({record.timer.deadline, record.id});
  record.timer.fire(step.now);
  drive(step, mme, record, fsm::trigger(GuardExpired{}));
}

void schedule(Node& mme, const RestorationRecord& record) {
  mme.records.schedule(record, record.timer.deadline);
  if (record.state != searching) mme.resting.emplace(record.timer.deadline, record.id);
}

void erase(Node& mme, RestorationRecord& record) {
  mme.resting.erase({record.timer.deadline, record.id});
  forget_identity(mme, record);
  mme.records.erase(record.id);
}

}  // namespace n1n2::mme::detail
