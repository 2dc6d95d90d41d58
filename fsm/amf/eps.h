// What the files on interworking with EPS offer each other.
#pragma once

#include <n1n2/interworking.h>

#include "n26.h"
#include "procedures.h"

namespace n1n2::amf::detail {

using fsm::detail::GtpArrival;
using fsm::detail::GtpUnanswered;
using gtpv2::CauseValue;

/// Of a message of N26 or a container that a context keeps.
inline constexpr std::size_t max_crossing_octets = 16384;

struct EpsStep : UeStep {
  explicit EpsStep(const UeStep& outer, const GtpArrival* message = nullptr)
      : UeStep(outer), self(pool.make(ue.eps)), gtp(message) {}

  Crossing& crossing() const { return pool.make(self.crossing); }
  std::span<Part> parts() const { return pool.get(crossing().parts); }

  Eps& self;
  /// The message of N26 that the step is about.
  const GtpArrival* gtp;
};

// n26.cpp

gtpv2::FTeid own_f_teid(const UeStep& s);
template <class Request>
void ask_mme(EpsStep& s, const Request& request) {
  Crossing& crossing = s.crossing();
  crossing.sequence_number =
      s.amf.gtp.send_request(s.step, {crossing.link, s.party().supi}, s.ue.id, request);
}
/// It is repeated until it is answered, but nothing waits for that.
template <class Request>
void tell_mme(EpsStep& s, const Request& request) {
  s.amf.gtp.send_request(s.step, {s.crossing().link, s.party().supi}, /*owner=*/0, request);
}
/// Answers the MME's message that waits, if one does.
template <class Response>
void answer_mme(EpsStep& s, Response response, CauseValue cause) {
  Crossing& crossing = s.crossing();
  response.teid = crossing.peer_teid;
  response.cause = {cause};
  if (crossing.requester) s.amf.gtp.respond(s.step, *crossing.requester, response, s.party().supi);
  crossing.requester.reset();
}
/// A little longer than a request is repeated. Only a UE that was saved alone, without its request,
/// waits for all of it.
inline fsm::Duration mme_patience(const Config& config) {
  return config.gtp.retransmission.timeout * (config.gtp.retransmission.retries + 2);
}
void close_request(EpsStep& s);
/// False if it is too long.
bool keep(UeStep& s, PooledBytes& kept, AnyValue value);
/// A copy that lasts for the step. It is empty in place of what `keep` did not write.
template <class T>
T reread(UeStep& s, PooledBytes kept) {
  const auto value =
      decode<T>(s.step.arena.copy(s.bytes(kept)), s.step.arena, {.allow_missing = true});
  return value ? *value : T{};
}
void end_crossing(EpsStep& s);
void report(EpsStep& s, bool to_eps, MoveOutcome outcome);

// eps_sessions.cpp

interworking::EbiSet ebis_in(const gtpv2::RelocationPdnConnection& connection);
/// Adds a part for each connection of a combined gateway.
void add_parts(EpsStep& s, List<gtpv2::RelocationPdnConnection> connections);
/// Starts or repeats a part's call: that which makes a session of it, or the reverse.
void call_smf(EpsStep& s, Part& part);
/// Raises PartsSettled if no part waits for its SMF.
void check_parts(EpsStep& s);
/// Gives a reply, or the lack of one, to its part.
void conclude(EpsStep& s, Part& part, const fsm::Response& response);
/// Those that are ours, or are to be.
SessionSet sessions_of_parts(const EpsStep& s);
/// What the sessions of a UE that has been in EPS are now is for their SMFs to say.
void forget_sessions(UeStep& s);
/// The session contexts of the parts that go along, with these flow lists. Empty for nothing.
Bytes items_of_parts(EpsStep& s, List<interworking::SessionFlows> flows = {});
interworking::EbiSet ebis_of(const EpsStep& s, std::uint8_t session);

}  // namespace n1n2::amf::detail
