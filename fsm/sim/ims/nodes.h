// The two ends of SIP in a simulation.
#pragma once

#include <span>
#include <utility>

#include <n1n2/reflect/algorithms.h>
#include <n1n2/sim/multihoming.h>

#include "sip.h"

namespace n1n2::sim::detail {

/// A machine whose state is one record, and that has no tables.
template <class State>
class RecordMachine : public fsm::Machine {
 public:
  const State& state() const { return state_; }

  void save(const std::function<void(reflect::Ref)>& visit) const final {
    visit(reflect::ref(state_, &pool_));
  }
  Status load(reflect::Ref record) final {
    if (&record.type() != &reflect::type_of<State>())
      return Error(ErrorCode::invalid_argument, "this is not the node's record");
    reflect::release(state_, pool_);
    state_ = {};
    return reflect::copy(record, reflect::mut(state_, nullptr, &pool_));
  }
  std::span<const fsm::Procedure* const> procedures() const final { return {}; }

 protected:
  using Machine::Machine;

  Pool pool_;
  State state_;
};

/// What a vendor's SIP stack does with <n1n2/ims.h>. It decides nothing about addresses.
class Phone final : public RecordMachine<PhoneState> {
 public:
  Phone(const Supi& supi, const fsm::Host& host) : RecordMachine(host), supi_(supi) {}

  Opt<fsm::Time> next_deadline() const override;

 private:
  void run(fsm::Step& step, const fsm::Input& input) override;
  void fire_timers(fsm::Step& step);
  void receive(fsm::Step& step, Bytes packet);
  void send_register(fsm::Step& step) const;
  void end_register(fsm::Step& step, const sip::Message& response);
  void call(fsm::Step& step, const PlaceCall& command);
  void take_answer(fsm::Step& step, const sip::Datagram& response);
  void take_invite(fsm::Step& step, const sip::Datagram& invite, Bytes packet);
  void accept(fsm::Step& step, const sip::Datagram& invite);
  std::optional<sip::Datagram> take_held();
  void reply(fsm::Step& step, const sip::Datagram& to, const sip::Message& message) const;
  Opt<std::uint8_t> session_of(const TransportAddress& address) const;
  std::string identity() const;

  Supi supi_;
};

/// Each P-CSCF, the S-CSCF and the far end of every call. It challenges nobody, and echoes media.
class Stub final : public RecordMachine<StubState> {
 public:
  Stub(const TransportAddress& media, const fsm::Host& host) : RecordMachine(host), media_(media) {}

  Opt<fsm::Time> next_deadline() const override { return {}; }

 private:
  void run(fsm::Step& step, const fsm::Input& input) override;
  void receive(fsm::Step& step, Bytes packet);
  sip::Message answer_register(const sip::Datagram& request, Arena& arena);
  std::uint16_t bind(const sip::Datagram& request);
  sip::Message answer_invite(const sip::Datagram& invite) const;
  void call(fsm::Step& step, const PlaceCall& command);
  Opt<TransportAddress> choose_contact(const PlaceCall& command) const;

  TransportAddress media_;
};

/// The streams of a call, in their order, as yet without addresses.
inline std::vector<sip::Stream> streams_of(const PlaceCall& call) {
  std::vector<sip::Stream> streams = {{.media = "audio", .port = sip::first_media_port}};
  if (call.video) streams.push_back({.media = "video", .port = sip::first_media_port + 2});
  return streams;
}

inline ims::Traffic invite_traffic(std::string_view media, address_policy::Direction direction) {
  return {.method = "INVITE",
          .media = media,
          .service = "urn:urn-7:3gpp-service.ims.icsi.mmtel",
          .protocol = packets::udp,
          .source_port = sip::port,
          .destination_port = sip::port,
          .direction = direction};
}

/// That of the UE's first session, and where the stub takes media.
TransportAddress first_address();
TransportAddress media_address();

void add_ims_invariants(const Multihoming& plan, const Testbed& testbed, Scenario& scenario);

}  // namespace n1n2::sim::detail
