// A scripted network for one UE. It decides nothing: each test says what it sends.
#pragma once

#include <cstdint>
#include <deque>
#include <stdexcept>
#include <string>
#include <vector>

#include <gmock/gmock.h>

#include <n1n2/nas5gs.h>
#include <n1n2/ue.h>

#include "support/driver.h"
#include "support/tshark.h"

namespace n1n2::test {

using Wire = std::vector<std::uint8_t>;
using security::HeaderType;

inline const Plmn home = *Plmn::parse("001-01");
inline const Tai area = {home, 1};
inline const Tai other_area = {home, 2};
inline const Guti first_guti = {{home, 1, 2, 3}, 0xc0ffee};
inline const Guti second_guti = {{home, 1, 2, 3}, 0xdecaf};
inline constexpr radio::CorePaging first_page = {2, 3, 0xc0ffee};

ue::Config ue_config();

class UeTest : public testing::Test {
 protected:
  /// Camps on gNB 1 and sends Register.
  void switch_on();
  /// Each goes on from the one before, and takes the UE's answers.
  void authenticate(std::uint8_t ngksi = 0);
  void secure();
  void accept_registration();
  /// All of the above.
  void register_ue();
  void establish(std::uint8_t id);
  /// Registered and idle, with these sessions.
  void rest_with(const SessionSet& ids);

  /// A fresh challenge, whose keys the next `command` takes into use.
  nas5gs::AuthenticationRequest challenge(std::uint8_t ngksi = 0);
  void derive_keys(const security::Key256& kausf, std::uint8_t ngksi);
  nas5gs::SecurityModeCommand command();
  /// Returns the KgNB that the gNB has used.
  security::Key256 start_as_security(std::uint32_t uplink_count);
  static nas5gs::RegistrationAccept registration_accept(Arena& arena);
  Wire session_accept(std::uint8_t id, std::uint8_t pti);

  template <class Message>
  void radio(Message message) {
    message.connection = connection;
    phone.give(fsm::RadioReceived{.peer = gnb, .message = message});
  }
  void page(const radio::CorePaging& paging) {
    phone.give(fsm::RadioReceived{.peer = gnb, .message = paging});
  }
  template <class Message>
  Wire wire_of(const Message& message, HeaderType type = HeaderType::integrity_ciphered) {
    return protect(AnyValue(reflect::type_of<Message>(), &message), type);
  }
  template <class Message>
  void send(const Message& message, HeaderType type = HeaderType::integrity_ciphered) {
    send_wire(wire_of(message, type));
  }
  void send_wire(const Wire& wire) { radio(radio::InformationTransfer{.nas = wire}); }
  /// Protects and sends bytes that need not be a valid message.
  void send_plain(Bytes plain);
  template <class Message>
  void send_sm(const Message& message, Opt<nas5gs::MmCause> cause = {}) {
    send(nas5gs::DlNasTransport{
        .payload_container_type = nas5gs::PayloadContainerType::n1_sm_information,
        .payload_container = message,
        .pdu_session_id = message.pdu_session_id,
        .cause = cause});
  }
  void send_sm_bytes(const Wire& message);

  /// The UE's next radio message, which must be of this type.
  template <class Message>
  Message expect_radio() {
    return require<Message>(next_radio());
  }
  /// The UE's next NAS message, verified and deciphered. It sets `header`, `count` and `initial`.
  template <class Message>
  Message expect() {
    return require<Message>(next_nas());
  }
  template <class Message>
  Message expect_sm() {
    return unpack<Message>(expect<nas5gs::UlNasTransport>().payload_container);
  }
  /// What the container of an initial message holds.
  template <class Message>
  Message inside(const Message& outer) {
    return require<Message>(open(outer.nas_message_container, true));
  }
  template <class Message>
  Message unpack(const Opt<Encoded<nas5gs::Pdu>>& container) {
    return require<Message>(open(container, false));
  }
  /// The whole request that comes first on a new connection.
  template <class Message>
  Message expect_initial() {
    const auto outer = expect<Message>();
    EXPECT_TRUE(initial);
    return inside(outer);
  }
  bool silent();

  /// The only event of this type since the last was taken.
  template <class Event>
  Event event() {
    const std::vector<Event> events = phone.take<Event>();
    if (events.size() != 1)
      throw std::runtime_error(std::to_string(events.size()) + " such events");
    return events[0];
  }
  /// Every NAS message that the UE has sent so far.
  std::vector<tshark::Message> all_sent() const;
  ue::Summary summary() const { return phone->summary(); }

  Driver<ue::Ue, ue::Config> phone{ue_config()};
  HeapArena arena;
  security::Algorithms algorithms = {security::CipheringAlgorithm::nea2,
                                     security::IntegrityAlgorithm::nia2};
  security::Sqn sqn = 0;
  security::HomeVector vector{};
  security::NasContext fresh_keys{};
  security::NasContext keys{};

  /// In which the UE's messages are read.
  security::System system = security::System::five_gs;
  fsm::PeerId gnb = 1;
  radio::ConnectionNumber connection = 0;
  HeaderType header{};
  std::uint32_t count = 0;
  Opt<radio::Setup> initial;

 private:
  template <class Message>
  static Message require(AnyValue value) {
    if (value.as<Message>() != nullptr) return *value.as<Message>();
    throw std::runtime_error("expected " + std::string(reflect::type_of<Message>().display_name()) +
                             ", got '" + std::string(value.name()) + "'");
  }
  AnyValue next_radio();
  AnyValue next_nas();
  AnyValue open(const Opt<Encoded<nas5gs::Pdu>>& container, bool ciphered);
  Wire protect(AnyValue message, HeaderType type);

  std::deque<fsm::SendRadio> uplink_;
};

}  // namespace n1n2::test
