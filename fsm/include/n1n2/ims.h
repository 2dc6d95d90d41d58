// Which of its addresses a multi-homed UE registers with IMS, and which it uses for SIP and media.
//
// It has no SIP stack and no NAS. The host tells it what NAS and the user plane bring, sends each
// RegisterDue, and tells it the answer. <n1n2/ue_ims.h> does the first of these on a `ue::Ue`. The
// host owns the State, which keeps nothing that an input borrows. One thread uses a State at a
// time; threads may share a Config.
//
//   ims::State state;
//   ims::handle(config, state, now, ims::AdvertisementReceived{1, advertisement}, outbox);
//   if (auto* due = outbox.find<ims::RegisterDue>()) sip.send_register(*due);
//   const auto from = ims::select_for_media(ims::steering_of(config, state), {.media = "video"});
#pragma once

#include <cstdint>
#include <string_view>

#include <n1n2/address_policy.h>
#include <n1n2/fsm/outbox.h>
#include <n1n2/ims/records.h>

namespace n1n2::ims {

/// The decision table. Its first row that matches wins.
Decision decide(const Evidence& evidence);

/// What the gate needs beyond the host's Conditions.
struct Access {
  bool contact_bound = false;
  bool voice_over_ps = false;
  /// An IMS session exists, or can be established.
  bool session = false;
};

/// Whether the initial registration may go ahead, for an address that is not media-only.
bool passes(const Gate& gate, const Conditions& conditions, const Access& access);

/// A request or a media stream. A rule that asks about what is empty or absent does not match.
struct Traffic {
  std::string_view method{};
  std::string_view media{};
  std::string_view service{};
  /// With one, only an address of its family is chosen.
  Opt<TransportAddress> destination{};
  Opt<std::uint8_t> protocol{};
  Opt<std::uint16_t> source_port{};
  Opt<std::uint16_t> destination_port{};
  address_policy::Direction direction = address_policy::Direction::out;
};

bool matches(const address_policy::Rule& rule, const Traffic& traffic);

/// A contact, for Via and Contact. It is also where the UE answers a request that IMS has forked.
Opt<Address> select_for_sip(const Steering& steering, const Traffic& traffic);
/// Any address, for SDP. A call keeps what it was given until that is lost.
Opt<Address> select_for_media(const Steering& steering, const Traffic& traffic);

/// Names the first setting that cannot work.
Status check(const Config& config);
/// Says how a state that comes from storage contradicts itself.
Status check(const State& state);

/// Takes an input of <n1n2/ims/records.h> or an fsm::Tick, and is false for any other. The outbox
/// gets the events, and an fsm::Discarded for what is malformed or past a limit.
bool handle(const Config& config, State& state, fsm::Time now, const fsm::Input& input,
            fsm::Outbox& outbox);
template <MemberOf<fsm::Input> T>
bool handle(const Config& config, State& state, fsm::Time now, const T& input,
            fsm::Outbox& outbox) {
  return handle(config, state, now, fsm::Input(input), outbox);
}

/// When it next needs a Tick.
Opt<fsm::Time> next_deadline(const State& state);
Steering steering_of(const Config& config, const State& state);

}  // namespace n1n2::ims
