// Takes each message of N26 to its UE, and runs the two procedures of a UE's EPS record.
#include <n1n2/fsm/persistence.h>

#include "eps.h"

namespace n1n2::amf::detail {
namespace {

bool give(EpsStep& s, AnyValue trigger) {
  const bool taken = fsm::dispatch(eps_entry, s.self.entry, s, trigger);
  return fsm::dispatch(eps_exit, s.self.exit, s, trigger) || taken;
}

/// False if no procedure takes it.
bool give(fsm::Step& step, Node& amf, Ue* ue, const GtpArrival& arrival) {
  if (ue == nullptr) return false;
  UeStep outer(step, amf, *ue);
  EpsStep s(outer, &arrival);
  const bool taken = give(s, arrival.message);
  outer.finish();
  return taken;
}

/// Null unless the UE is on a move with the sender.
Crossing* crossing_with(Node& amf, const Ue* ue, const GtpArrival& arrival) {
  Crossing* crossing =
      ue != nullptr && ue->eps ? amf.pool.get(amf.pool.get(ue->eps)->crossing) : nullptr;
  return crossing != nullptr && crossing->link == arrival.link ? crossing : nullptr;
}

void take_answer(fsm::Step& step, Node& amf, const GtpArrival& arrival) {
  Ue* ue = amf.ues.find(static_cast<UeId>(*arrival.owner));
  Crossing* crossing = crossing_with(amf, ue, arrival);
  if (crossing == nullptr || crossing->sequence_number != arrival.sequence_number) return;
  crossing->sequence_number.reset();
  give(step, amf, ue, arrival);
}

Ue* named_by(Node& amf, const Opt<gtpv2::Imsi>& digits) {
  return amf.find_by_supi(gtpv2::to_supi(digits.value_or({})).value_or({}));
}

void take_request(fsm::Step& step, Node& amf, const GtpArrival& arrival) {
  const AnyValue message = arrival.message;
  Ue* ue = amf.ues.find(arrival.teid);
  CauseValue refusal = CauseValue::context_not_found;
  if (const auto* fetch = message.as<gtpv2::ContextRequest>()) {
    ue = fsm::detail::is_validated(*fetch)
             ? named_by(amf, fetch->imsi)
             : amf.find_by_guti(nas_common::to_guti(fetch->guti.value_or({})));
    refusal = ue != nullptr && ue->eps ? CauseValue::temporarily_rejected_due_to_mobility
                                       : CauseValue::imsi_imei_not_known;
    if (ue != nullptr && !ue->eps) ue = nullptr;
  } else if (message.as<gtpv2::ForwardRelocationRequest>() != nullptr) {
    ue = amf.create_ue();
    refusal = CauseValue::no_resources_available;
  } else if (message.as<gtpv2::RelocationCancelRequest>() != nullptr ||
             message.as<gtpv2::ForwardRelocationCompleteNotification>() != nullptr) {
    if (const auto* cancel = message.as<gtpv2::RelocationCancelRequest>();
        cancel && arrival.teid == 0)
      ue = named_by(amf, cancel->imsi);
    if (crossing_with(amf, ue, arrival) == nullptr) ue = nullptr;
  } else {
    return amf.gtp.hand_to_host(step, arrival);
  }
  if (!give(step, amf, ue, arrival)) amf.gtp.refuse(step, arrival, refusal);
}

}  // namespace

bool receive_n26(fsm::Step& step, Node& amf, const fsm::Input& input) {
  const auto take = [&](const GtpArrival& arrival) {
    if (arrival.owner) {
      take_answer(step, amf, arrival);
    } else if (arrival.requester) {
      take_request(step, amf, arrival);
    }
  };
  if (input.as<fsm::Tick>() != nullptr) amf.gtp.tick(step, take);
  return amf.gtp.handle(step, input, take);
}

bool tell_eps(UeStep& outer, AnyValue trigger) {
  EpsStep s(outer);
  return give(s, trigger);
}

void note_return(UeStep& s, AnyValue initial_message) {
  const auto* request = initial_message.as<nas::RegistrationRequest>();
  tell_eps(s, fsm::trigger(CameBack{request != nullptr && is_update(*request)}));
}

void fire_eps_timers(UeStep& outer) {
  EpsStep s(outer);
  if (!s.self.crossing) return;
  for (Part& part : s.parts()) {
    if (!part.call.guard.fire(s.step.now)) continue;
    const services::Problem timeout = {.status = 504};
    // A UE that has given up may be back in EPS, where a late call would take its connection away.
    const bool wanted = s.self.entry != EntryState::moving ||
                        s.ue.registration == RegistrationState::fetching_sessions;
    (wanted && may_call_again(s, part.call)) ? call_smf(s, part) : conclude(s, part, timeout);
  }
  outer.drain();
  if (s.self.crossing && s.crossing().guard.fire(s.step.now)) give(s, fsm::trigger(GuardExpired{}));
  outer.drain();
}

bool answer_parts(UeStep& outer, const fsm::ReplyReceived& reply) {
  EpsStep s(outer);
  if (!s.self.crossing) return false;
  for (Part& part : s.parts()) {
    if (part.call.token != reply.token || part.smf != reply.peer || !part.call.guard.running)
      continue;
    is_worth_repeating(s, part.call, reply.response) ? call_smf(s, part)
                                                     : conclude(s, part, reply.response);
    return true;
  }
  return false;
}

void consider_eps(Opt<fsm::Time>& earliest, const Eps& eps, const Pool& pool) {
  const Crossing* crossing = pool.get(eps.crossing);
  if (crossing == nullptr) return;
  fsm::consider(earliest, crossing->guard);
  for (const Part& part : pool.get(crossing->parts)) fsm::consider(earliest, part.call.guard);
}

void inherit_eps(UeStep& s, UeStep& old) {
  tell_eps(old, fsm::trigger(Superseded{}));
  if (s.ue.eps && old.ue.registered) s.pool.get(s.ue.eps)->owners = s.pool.get(old.ue.eps)->owners;
}

const MmePeer* mme_named_by(const Config& config, const nas::RegistrationRequest& request) {
  const Guti* guti = request.mobile_identity.as_guti();
  if (guti == nullptr || guti->guami.plmn != config.guami.plmn || !is_update(request))
    return nullptr;
  const nas_common::EpsGuti old = nas_common::to_eps_guti(*guti);
  const auto* mme = std::ranges::find_if(config.n26.mmes, [&](const MmePeer& each) {
    return each.mme_group_id == old.mme_group_id && each.mme_code == old.mme_code;
  });
  return mme != config.n26.mmes.end() ? mme : nullptr;
}

// TS 33.501 §6.7.2. EPS numbers its algorithms as 5GS does, so the same order of preference holds.
void offer_eps_algorithms(UeStep& s, nas::SecurityModeCommand& command) {
  command.ngksi.mapped = s.ue.eps && s.pool.get(s.ue.eps)->mapped;
  const security::Capability capability = {s.ue.capability.eps_ciphering.value_or(0),
                                           s.ue.capability.eps_integrity.value_or(0)};
  const auto chosen = security::select_algorithms(s.step.crypto, s.config.ciphering,
                                                  s.config.integrity, capability);
  if (!chosen || s.ue.unauthenticated) return;
  command.selected_eps_nas_security_algorithms = s.pool.make(s.ue.eps).algorithms = {
      {static_cast<std::uint8_t>(chosen->ciphering), static_cast<std::uint8_t>(chosen->integrity)}};
  command.replayed_s1_ue_security_capabilities = {{capability.ciphering, capability.integrity}};
}

Status check_n26(const Config& config) {
  const N26Config& n26 = config.n26;
  const nas_common::EpsGuti own = nas_common::to_eps_guti({config.guami});
  const auto is_other_node = [&](const MmePeer& mme) {
    return std::ranges::count(config.gtp.peers, mme.link, &fsm::GtpPeer::link) != 0 &&
           (mme.mme_group_id != own.mme_group_id || mme.mme_code != own.mme_code);
  };
  const Status sound =
      fsm::require("n26",
                   {{std::ranges::all_of(n26.mmes, is_other_node),
                     "each MME is among gtp.peers, with a GUMMEI that is not our own GUAMI"},
                    {n26.mmes.size() >= config.gtp.peers.size(), "each of gtp.peers is an MME"},
                    {std::ranges::count(n26.gateways, 0U, &CombinedGateway::smf) == 0,
                     "each gateway needs the peer number of its SMF"},
                    {n26.intersection != Intersection::amf ||
                         n26.qfi_policy.scheme != interworking::QfiScheme::allocated,
                     "the AMF cannot intersect flows whose QFIs the SMF allocates"},
                    {n26.late_delivery != LateDelivery::registration_accept || n26.carriers.enabled,
                     "delivery in the Registration Accept needs the private carriers"},
                    {n26.hold > fsm::Duration::zero(), "hold must run for some time"}},
                   ErrorCode::invalid_argument);
  return sound ? fsm::detail::check(config.gtp, config.shard) : sound;
}

gtpv2::FTeid own_f_teid(const UeStep& s) {
  return s.amf.gtp.f_teid(gtpv2::InterfaceType::n26_amf_gtpc, s.ue.id);
}

void close_request(EpsStep& s) {
  Crossing& crossing = s.crossing();
  if (crossing.sequence_number) s.amf.gtp.cancel(crossing.link, *crossing.sequence_number);
  crossing.sequence_number.reset();
}

bool keep(UeStep& s, PooledBytes& kept, AnyValue value) {
  const auto mark = s.step.arena.mark();
  const Result<Bytes> wire = encode(value, s.step.scratch(max_crossing_octets));
  s.pool.assign(kept, wire ? *wire : Bytes());
  s.step.arena.rewind(mark);
  return !kept.empty();
}

void end_crossing(EpsStep& s) {
  close_request(s);
  reflect::release(s.self.crossing, s.pool);
}

void report(EpsStep& s, bool to_eps, MoveOutcome outcome) {
  s.step.emit(MoveEnded{s.party().supi, to_eps, s.crossing().by_handover, outcome,
                        outcome == MoveOutcome::completed ? sessions_of_parts(s) : SessionSet()});
}

}  // namespace n1n2::amf::detail
