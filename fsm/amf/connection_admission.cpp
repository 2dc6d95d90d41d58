// Whether a new N2 connection is taken, and under which AMF UE NGAP ID (TS 38.413 §8.6.1).
#include "procedures.h"

namespace n1n2::amf::detail {
namespace {

using enum ApplicantState;

struct ApplicantStep {
  fsm::Step& step;
  GnbStep gnb;
  Applicant& self;
};

ApplicantState ask(ApplicantStep& s, const Applied& signal);
ApplicantState take_decision(ApplicantStep& s, const ConnectionDecision& decision);
ApplicantState take_refusal(ApplicantStep& s, const services::Problem& /*problem*/);
ApplicantState stop_waiting(ApplicantStep& s, const GuardExpired& /*signal*/);
ApplicantState ask_store(ApplicantStep& s, const Sought& signal);
ApplicantState go_on(ApplicantStep& s, const services::NoContent& /*reply*/);
ApplicantState give_up(ApplicantStep& s, const GuardExpired& /*signal*/);

constexpr fsm::Row rows[] = {
    fsm::row<ask>({idle}, {deciding}),
    fsm::row<take_decision>({deciding}, {idle}),
    fsm::row<take_refusal>({deciding, searching}, {idle}),
    fsm::row<stop_waiting>({deciding}, {idle}),
    fsm::row<ask_store>({idle}, {searching}),
    fsm::row<go_on>({searching}, {idle}),
    fsm::row<give_up>({searching}, {idle}),
};

/// Bounds what a stranger can make us keep while the host decides.
constexpr std::size_t max_kept_nas_octets = 8192;

ApplicantState ask(ApplicantStep& s, const Applied& signal) {
  const fsm::PolicyPeer& policy = s.gnb.amf.config.policy;
  s.self.guard.start(s.step.now, policy.patience);
  s.step.call(policy.peer, token_for(s.self.id, 0, 0),
              DecideConnection{.link = s.self.link,
                               .ran_ue_ngap_id = s.self.ran_ue_ngap_id,
                               .tai = s.self.tai,
                               .emergency = signal.emergency,
                               .proposal = {.amf_ue_ngap_id = s.self.proposed_id}});
  return deciding;
}

ApplicantState conclude(ApplicantStep& s, bool admit, ConnectionId id) {
  Node& amf = s.gnb.amf;
  // The host may have given our proposal to another connection meanwhile.
  const Connection connection = {
      .id = amf.is_free_connection_id(id) ? id : amf.next_connection_id(),
      .ran_ue_ngap_id = s.self.ran_ue_ngap_id,
      .link = s.self.link,
      .has_priority = s.self.has_priority,
      .tai = s.self.tai};
  if (!is_new_ran_id(s.gnb, s.self.stream, s.self.ran_ue_ngap_id)) return idle;
  if (admit && takes_connection(s.gnb)) {
    receive_initial_nas(s.gnb, s.self.stream, connection, amf.pool.get(s.self.nas),
                        s.self.state == searching);
  } else {
    turn_away(s.gnb, s.self.stream, connection);
  }
  return idle;
}

ApplicantState fall_back(ApplicantStep& s, PolicyFault fault) {
  return conclude(s, falls_back(s.step, s.gnb.amf.config, {}, "DecideConnection", fault),
                  s.self.proposed_id);
}

ApplicantState take_decision(ApplicantStep& s, const ConnectionDecision& decision) {
  if (decision.admit && !s.gnb.amf.is_free_connection_id(decision.amf_ue_ngap_id))
    return fall_back(s, PolicyFault::unusable);
  return conclude(s, decision.admit, decision.amf_ue_ngap_id);
}

ApplicantState take_refusal(ApplicantStep& s, const services::Problem& /*problem*/) {
  return conclude(s, false, s.self.proposed_id);
}

ApplicantState stop_waiting(ApplicantStep& s, const GuardExpired& /*signal*/) {
  return fall_back(s, PolicyFault::silent);
}

ApplicantState ask_store(ApplicantStep& s, const Sought& signal) {
  const Node& amf = s.gnb.amf;
  s.self.guard.start(s.step.now, amf.config.call_guard);
  s.step.call(amf.config.store, token_for(s.self.id, 0, 0),
              FindUe{signal.guti, amf.pool.get(s.self.nas)});
  return searching;
}

ApplicantState go_on(ApplicantStep& s, const services::NoContent& /*reply*/) {
  return conclude(s, true, s.self.proposed_id);
}

/// With no reject, which would cost the UE its sessions.
ApplicantState give_up(ApplicantStep& s, const GuardExpired& /*signal*/) {
  return take_refusal(s, {});
}

void apply(GnbStep& gnb, std::uint16_t stream, const Connection& connection, Bytes nas,
           AnyValue trigger) {
  Node& amf = gnb.amf;
  if (amf.applicants.size() >= amf.config.max_unproven_ues.value_or(amf.config.max_ues) ||
      nas.size() > max_kept_nas_octets)
    return turn_away(gnb, stream, connection);
  Applicant& applicant = amf.applicants.create(amf.next_ue_id());
  applicant = {.id = applicant.id,
               .link = gnb.self.id,
               .stream = stream,
               .ran_ue_ngap_id = *connection.ran_ue_ngap_id,
               .tai = connection.tai,
               .has_priority = connection.has_priority,
               .proposed_id = connection.id};
  amf.pool.assign(applicant.nas, nas);
  tell(gnb.step, amf, applicant, trigger);
}

}  // namespace

const fsm::Procedure connection_admission =
    fsm::procedure<ApplicantState>("Connection admission", "TS 38.413 §8.6.1", rows);

void open_connection(GnbStep& gnb, std::uint16_t stream, const ngap::InitialUeMessage& message) {
  Node& amf = gnb.amf;
  if (!is_new_ran_id(gnb, stream, message.ran_ue_ngap_id)) return;
  const Opt<Tai> tai = ngap::tai_of(message.user_location_information);
  if (!tai) {
    return send(
        gnb, stream,
        ngap::ErrorIndication{.ran_ue_ngap_id = message.ran_ue_ngap_id,
                              .cause = ngap::Cause::protocol(ngap::CauseProtocol::semantic_error)});
  }
  using enum ngap::RrcEstablishmentCause;
  const ngap::RrcEstablishmentCause cause =
      has(message, &ngap::InitialUeMessage::rrc_establishment_cause)
          ? message.rrc_establishment_cause
          : not_available;
  const Connection connection = {
      .id = amf.next_connection_id(),
      .ran_ue_ngap_id = message.ran_ue_ngap_id,
      .link = gnb.self.id,
      .has_priority = cause == emergency || cause == high_priority_access ||
                      cause == mps_priority_access || cause == mcs_priority_access,
      .tai = *tai};
  const Bytes nas = message.nas_pdu.bytes();
  if (amf.config.max_connections_per_gnb && !takes_connection(gnb))
    return turn_away(gnb, stream, connection);
  if (!amf.config.delegated.connections) return receive_initial_nas(gnb, stream, connection, nas);
  apply(gnb, stream, connection, nas, fsm::trigger(Applied{.emergency = cause == emergency}));
}

void seek(GnbStep& gnb, std::uint16_t stream, const Connection& connection, Bytes nas,
          const Guti& guti) {
  apply(gnb, stream, connection, nas, fsm::trigger(Sought{guti}));
}

void turn_away(GnbStep& gnb, std::uint16_t stream, const Connection& connection) {
  const ngap::UeNgapIdPair ids = {connection.id, *connection.ran_ue_ngap_id};
  send(gnb, stream,
       ngap::UeContextReleaseCommand{
           .ue_ngap_ids = ngap::UeNgapIds::ue_ngap_id_pair(ids),
           .cause = ngap::Cause::misc(ngap::CauseMisc::control_processing_overload)});
  gnb.step.emit(ConnectionRefused{connection.link, ids.ran_ue_ngap_id});
}

void tell(fsm::Step& step, Node& amf, Applicant& applicant, AnyValue trigger) {
  ApplicantStep s = {step, {step, amf, *amf.gnbs.find(applicant.link), true}, applicant};
  fsm::dispatch(connection_admission, applicant.state, s, trigger);
  s.gnb.finish();
  if (applicant.state == idle) return amf.applicants.erase(applicant.id);
  amf.applicants.schedule(applicant, applicant.guard.deadline);
}

void forget_applicants(GnbStep& gnb, const Opt<std::uint32_t>& ran_id) {
  for (const UeId id : gnb.amf.applicants.ids()) {
    const Applicant& each = *gnb.amf.applicants.find(id);
    if (each.link == gnb.self.id && ran_id.value_or(each.ran_ue_ngap_id) == each.ran_ue_ngap_id)
      gnb.amf.applicants.erase(id);
  }
}

}  // namespace n1n2::amf::detail
