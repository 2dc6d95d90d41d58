// Asking a UE for its SUCI (TS 24.501 §5.4.3).
#include "procedures.h"

namespace n1n2::amf::detail {
namespace {

using enum IdentificationState;

IdentificationState ask(UeStep& s, const Identify& /*signal*/);
IdentificationState take_answer(UeStep& s, const nas::IdentityResponse& response);
IdentificationState ask_again(UeStep& s, const NasTimerExpired& /*t3570*/);
IdentificationState abort(UeStep& s, const Abort& /*signal*/);

constexpr fsm::Row rows[] = {
    fsm::row<ask>({idle}, {asked}),
    fsm::row<take_answer>({asked}, {idle}),
    fsm::row<ask_again>({asked}, {asked, idle}),
    fsm::row<abort>({asked}, {idle}),
};

IdentificationState ask(UeStep& s, const Identify& /*signal*/) {
  const Bytes request =
      encode_nas(s, nas::IdentityRequest{.identity_type = nas::IdentityType::suci});
  send_nas(s, request);
  await_answer(s, request, s.config.t3570);
  return asked;
}

IdentificationState take_answer(UeStep& s, const nas::IdentityResponse& response) {
  stop_awaiting(s);
  if (const Result<Suci> suci = nas::to_suci(response.mobile_identity)) {
    s.step.raise(Identified{*suci});
  } else {
    s.step.raise(
        Failed{nas::MmCause::ue_identity_cannot_be_derived_by_the_network, "the UE gave no SUCI"});
  }
  return idle;
}

IdentificationState ask_again(UeStep& s, const NasTimerExpired& /*t3570*/) {
  if (retransmit(s)) return asked;
  s.step.raise(Failed{.reason = "the UE did not answer the Identity Request"});
  return idle;
}

IdentificationState abort(UeStep& s, const Abort& /*signal*/) {
  stop_awaiting(s);
  return idle;
}

}  // namespace

const fsm::Procedure identification =
    fsm::procedure<IdentificationState>("Identification", "TS 24.501 §5.4.3", rows);

}  // namespace n1n2::amf::detail
