// Drives a gNB or an eNB from both sides: bytes from the core, and one UE's radio records.
//
//   script.send(ngap::OverloadStop{});
//   script.radio(radio::Setup{.nas = request});
//   const auto message = script.expect<ngap::InitialUeMessage>();
#pragma once

#include <cstdint>
#include <deque>
#include <stdexcept>
#include <string>
#include <vector>

#include <gmock/gmock.h>

#include <n1n2/fsm/radio.h>

#include "support/driver.h"

namespace n1n2::test {

using Wire = std::vector<std::uint8_t>;

template <class Machine, class Config, class Pdu>
class StationScript {
 public:
  static constexpr fsm::PeerId ue = 9;

  explicit StationScript(const Config& config, bool watched = true) : station(config, watched) {}

  template <class Message>
  Wire wire_of(const Message& message) {
    Wire buffer(2048);
    const Result<Bytes> wire = encode(message, buffer, {.plmn_in_nas_order = nas_order});
    if (!wire) throw std::runtime_error(wire.error().message());
    return {wire->begin(), wire->end()};
  }
  void send_wire(const Wire& wire) { station.give(fsm::BytesReceived{link, 1, wire}); }
  template <class Message>
  void send(const Message& message) {
    send_wire(wire_of(message));
  }
  template <class Message>
  void radio(Message message) {
    message.connection = connection;
    station.give(fsm::RadioReceived{.peer = ue, .message = message});
  }

  /// The station's next message to the core, which must be of this type. It sets `sent`.
  template <class Message>
  Message expect() {
    if (quiet_to_core()) throw std::runtime_error("the station has sent the core nothing");
    sent = core_.front();
    core_.pop_front();
    const auto pdu =
        decode<Pdu>(sent.bytes, arena, {.nested = true, .plmn_in_nas_order = nas_order});
    if (!pdu) throw std::runtime_error(pdu.error().message());
    EXPECT_TRUE(pdu.findings().empty());
    return require<Message>(*pdu);
  }
  template <class Message>
  Message expect_radio() {
    if (quiet_on_radio()) throw std::runtime_error("the station has sent nothing by radio");
    const fsm::RadioMessage message = radio_.front().message;
    radio_.pop_front();
    return require<Message>(message);
  }
  /// The one output of this type since the last was taken.
  template <class Output>
  Output only() {
    const std::vector<Output> found = station.template take<Output>();
    if (found.size() != 1) throw std::runtime_error(std::to_string(found.size()) + " outputs");
    return found[0];
  }
  template <class Command>
  bool refuses(const Command& command) {
    station.give(command);
    return station.template take<fsm::CommandRefused>().size() == 1;
  }
  bool is_empty() { return station->counts().ues == 0 && !station->next_deadline(); }
  bool quiet_to_core() { return collect(core_); }
  bool quiet_on_radio() { return collect(radio_); }

  Driver<Machine, Config> station;
  HeapArena arena;
  fsm::LinkId link = 1;
  bool nas_order = false;
  radio::ConnectionNumber connection = 0;
  std::uint32_t ran_id = 0;
  fsm::SendBytes sent;

 private:
  template <class Message>
  static Message require(AnyValue value) {
    if (value.as<Message>() == nullptr)
      throw std::runtime_error("got " + std::string(value.name()));
    return *value.as<Message>();
  }
  template <class Output>
  bool collect(std::deque<Output>& queue) {
    for (const Output& output : station.template take<Output>()) queue.push_back(output);
    return queue.empty();
  }

  std::deque<fsm::SendBytes> core_;
  std::deque<fsm::SendRadio> radio_;
};

}  // namespace n1n2::test
