// A group's URSP rule (TS 24.526 §5.2), in the UE policy delivery service (TS 24.501 annex D).
#include <n1n2/nas5gs.h>

#include "core.h"

namespace n1n2::nef::detail {
namespace {

using Buffer = std::vector<std::uint8_t>;

/// A UE is in one group, so one section serves.
constexpr std::uint16_t section_code = 1;
/// The first that a PCF may give out (TS 24.501 §D.1.2).
constexpr std::uint8_t pti = 0x80;
constexpr std::uint8_t precedence = 1;

constexpr std::uint8_t dnn_type = 0x88;
constexpr std::uint8_t s_nssai_type = 0x02;

void add_component(Buffer& out, std::uint8_t type, ByteSpan value) {
  out.push_back(type);
  out.push_back(static_cast<std::uint8_t>(value.size()));
  out.insert(out.end(), value.begin(), value.end());
}

/// `head`, and then `body` after its length in two octets.
Buffer sized(Buffer head, const Buffer& body) {
  head.push_back(static_cast<std::uint8_t>(body.size() >> 8));
  head.push_back(static_cast<std::uint8_t>(body.size()));
  head.insert(head.end(), body.begin(), body.end());
  return head;
}

Buffer rule_of(const Policy& policy) {
  Buffer traffic;
  add_component(traffic, dnn_type, policy.dnn->labels());
  Buffer route;
  Buffer slice = {policy.slice->sst};
  for (int shift = 16; policy.slice->sd != Snssai::no_sd && shift >= 0; shift -= 8)
    slice.push_back(static_cast<std::uint8_t>(policy.slice->sd >> shift));
  add_component(route, s_nssai_type, slice);
  const Buffer routes = sized({}, sized({precedence}, route));
  return sized({}, sized(sized({precedence}, traffic), routes));
}

}  // namespace

Bytes ue_policy_command(fsm::Step& step, const Plmn& plmn, const Opt<Policy>& policy) {
  using namespace nas5gs;
  const Buffer rule = policy ? rule_of(*policy) : Buffer();
  const UePolicyPart part = {.type = UePolicyPartType::ursp, .contents = rule};
  const UePolicyInstruction instruction = {.upsc = section_code,
                                           .parts = List<UePolicyPart>(&part, policy ? 1 : 0)};
  const UePolicySectionSublist sublist = {.plmn = plmn, .instructions = std::span(&instruction, 1)};
  const ManageUePolicyCommand command = {.sections = std::span(&sublist, 1)};
  return step.encode({},
                     UePolicyContainer{.pti = pti, .message = UePolicyMessage::command(command)});
}

}  // namespace n1n2::nef::detail
