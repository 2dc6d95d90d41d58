// An MME with the model HSS behind it. A test plays the eNBs, the UE and the gateways by hand, so
// that it shares no code with our own.
#pragma once

#include <deque>
#include <map>
#include <stdexcept>

#include <gmock/gmock.h>

#include <n1n2/fsm/procedure.h>
#include <n1n2/gtpv2.h>
#include <n1n2/mme.h>
#include <n1n2/naseps.h>
#include <n1n2/s1ap.h>
#include <n1n2/udm.h>

#include "support/driver.h"

namespace n1n2::test {

namespace nas = naseps;
using gtpv2::CauseValue;
using gtpv2::InterfaceType;
using nas::EmmCause;
using nas::EsmCause;
using security::HeaderType;

template <class T>
const T& must_be(AnyValue value) {
  if (value.as<T>() != nullptr) return *value.as<T>();
  throw std::runtime_error(std::string("expected ") + reflect::type_of<T>().name + ", got " +
                           (value ? std::string(value.name()) : "nothing"));
}

class MmeRig : public Driver<mme::Mme, mme::Config> {
 public:
  static constexpr fsm::LinkId enb1 = 1, enb2 = 2, sgw1 = 11, sgw2 = 12, amf = 13;
  static constexpr fsm::PeerId hss_peer = 5;
  static constexpr std::uint32_t sgw_teid = 0x5000;
  static inline const Plmn plmn = *Plmn::parse("00101");
  static inline const TransportAddress anywhere = *TransportAddress::parse("192.0.2.1");

  MmeRig();
  virtual ~MmeRig() = default;
  /// Sets both eNBs up, in tracking areas 1 and 2.
  void start();
  const mme::Mme& machine() const { return *operator->(); }
  mme::UeView ue() const;

  /// Gives an input, and lets the HSS answer unless it is silent.
  template <class Input>
  void input(const Input& value) {
    give(value);
    pump();
  }
  void pass(fsm::Duration length);
  template <class Event>
  Event only() {
    const std::vector<Event> events = take<Event>();
    if (events.size() == 1) return events[0];
    throw std::runtime_error(std::to_string(events.size()) + " of " +
                             reflect::type_of<Event>().name);
  }
  bool is_quiet(fsm::LinkId on) { return sent[on].empty(); }
  Bytes wire_of(AnyValue message);
  template <class Message>
  Bytes wire(const Message& message) {
    return wire_of(fsm::trigger(message));
  }
  /// Takes the oldest message that was sent on a link.
  AnyValue next(fsm::LinkId on);

  // The eNB, on `link`.

  void set_up(fsm::LinkId on, const Plmn& broadcast = plmn);
  template <class Message>
  void from_enb(Message message) {
    if constexpr (requires { message.mme_ue_s1ap_id = 0U; }) message.mme_ue_s1ap_id = mme_id;
    if constexpr (requires { message.enb_ue_s1ap_id = 0U; }) message.enb_ue_s1ap_id = enb_id;
    input(fsm::BytesReceived{link, 1, wire(message)});
  }
  template <class Message>
  const Message& to_enb() {
    return must_be<Message>(next(link));
  }
  void initial(Bytes nas);
  void uplink(Bytes nas);
  /// Answers an Initial Context Setup Request. `refused` get no E-RAB.
  void admit(const s1ap::InitialContextSetupRequest& request, const SessionSet& refused = {});
  void admit_e_rab(std::uint8_t ebi);
  /// Expects the command, and answers it.
  void released();
  void go_idle(s1ap::CauseRadioNetwork cause = s1ap::CauseRadioNetwork::user_inactivity);

  // The UE.

  Bytes protect(Bytes plain, HeaderType type = HeaderType::integrity_ciphered);
  AnyValue open(const Encoded<nas::Pdu>& nas);
  template <class Message>
  void from_ue(const Message& message) {
    uplink(protect(wire(message)));
  }
  template <class Message>
  const Message& to_ue() {
    return must_be<Message>(open(to_enb<s1ap::DownlinkNasTransport>().nas_pdu));
  }
  nas::AttachRequest attach_request(const nas::PdnConnectivityRequest& pdn = first_pdn);
  nas::TrackingAreaUpdateRequest update_request(
      nas::UpdateKind kind = nas::UpdateKind::ta_updating);
  /// Each answers the MME's next message.
  void identify();
  void authenticate();
  void secure(const nas::SecurityModeComplete& complete = {});
  /// Up to the Create Session Request.
  const gtpv2::CreateSessionRequest& begin_attach();
  /// From there up to the Attach Accept, whose context the eNB has yet to answer for.
  const s1ap::InitialContextSetupRequest& get_accept(const gtpv2::CreateSessionRequest& request);
  void finish_attach(const gtpv2::CreateSessionRequest& request);
  void attach() { finish_attach(begin_attach()); }
  void request_service();
  /// From idle, with all that follows.
  void connect();
  /// Up to the E-RAB Setup Request.
  std::uint8_t begin_pdn();
  std::uint8_t add_pdn();
  std::uint8_t add_bearer(std::uint8_t linked = 5);

  // The S-GW, on `sgw`.

  template <class Message>
  const Message& to_sgw() {
    return must_be<Message>(next(sgw));
  }
  template <class Message>
  void from_sgw(Message message) {
    message.teid = teid;
    message.sequence_number = ++sequence_number;
    input(fsm::BytesReceived{sgw, 0, wire(message)});
  }
  template <class Request, class Response>
  void answer(const Request& request, Response response,
              CauseValue cause = CauseValue::request_accepted) {
    response.teid = teid;
    response.sequence_number = request.sequence_number;
    response.cause = {cause};
    input(fsm::BytesReceived{sgw, 0, wire(response)});
  }
  void create(const gtpv2::CreateSessionRequest& request);
  /// Each expects the request, and accepts it.
  const gtpv2::ModifyBearerRequest& modified();
  void access_released();
  std::uint8_t deleted();
  gtpv2::CreateBearerRequest bearer_request(std::uint8_t linked = 5);

  static inline const nas::PdnConnectivityRequest first_pdn = {
      .pti = 1, .pdn_type = nas::PdnType::ipv4, .request_type = nas::RequestType::initial_request};

  HeapArena arena{std::size_t{1} << 26};
  udm::Subscriber subscriber;
  Driver<udm::Udm, udm::Config> hss{{}, /*watched=*/false};
  bool hss_is_silent = false;
  /// Those that it has not answered.
  std::vector<fsm::SendCall> calls;
  std::map<fsm::LinkId, std::deque<Bytes>> sent;

  fsm::LinkId link = enb1;
  fsm::LinkId sgw = sgw1;
  std::uint32_t enb_id = 0;
  std::uint32_t mme_id = 0;
  /// The MME's, on S11.
  std::uint32_t teid = 0;
  std::uint32_t sequence_number = 0;
  security::SqnState usim;
  security::NasContext keys;
  nas::EpsGuti guti;

 protected:
  virtual void call_hss(const fsm::SendCall& call);

 private:
  void pump();
};

class MmeTest : public MmeRig, public testing::Test {
 protected:
  void SetUp() override { start(); }
};

}  // namespace n1n2::test
