// A real AMF and a real subscriber database. The test plays the gNBs, the UE and the SMFs.
//
// The AMF is saved and loaded into a new one before every input, so each test also shows that its
// records hold all of its state.
#pragma once

#include <deque>
#include <memory>
#include <string>
#include <vector>

#include <gmock/gmock.h>

#include <n1n2/amf.h>
#include <n1n2/amf/detail/contexts.h>
#include <n1n2/fsm/procedure.h>
#include <n1n2/nas5gs.h>
#include <n1n2/ngap.h>
#include <n1n2/reflect.h>
#include <n1n2/udm.h>

#include "support/data.h"

namespace n1n2::test {

namespace nas = nas5gs;

inline constexpr fsm::PeerId udm_peer = 1;
inline constexpr fsm::PeerId smf_peer = 2;
inline constexpr fsm::PeerId policy_peer = 3;
inline constexpr fsm::PeerId other_amf = 4;

/// Stands for any transfer or 5GSM message, which the AMF does not read.
inline constexpr std::uint8_t opaque[] = {0x00};

/// Gives the queued octets for the next challenges, and counts for all else.
class ScriptedRandom : public fsm::Random {
 public:
  void fill(const fsm::Draw& draw, MutableBytes out) override;
  std::deque<security::Rand> challenges;

 private:
  std::uint8_t counter_ = 0;
};

/// One of the test gNB's N2 connections.
struct Link {
  fsm::LinkId link = 1;
  std::uint32_t ran_id = 1;
  std::uint64_t amf_id = 0;
};

class AmfRig {
 public:
  static amf::Config default_config();

  AmfRig();
  virtual ~AmfRig() = default;

  /// Makes the machines from `config` and `subscriber`, and sets up the links 1 and 2.
  void start();
  void give(const fsm::Input& input);
  template <MemberOf<fsm::Input> T>
  void give(const T& input) {
    give(fsm::Input(input));
  }
  /// Changes each UE's context, to reach a state that would take millions of messages.
  void edit_context(const std::function<void(amf::detail::Ue&)>& change);
  /// Moves time to the AMF's next deadline.
  void expire();

  template <Record T>
  Bytes wire(const T& message) {
    const auto bytes = encode(message, arena.make_list<std::uint8_t>(8192));
    if (!bytes) throw std::runtime_error(bytes.error().message());
    return *bytes;
  }
  template <Record T>
  void from_gnb(fsm::LinkId link, const T& message) {
    give(fsm::BytesReceived{.link = link, .stream = 1, .bytes = wire(message)});
  }
  ngap::NgSetupRequest setup_request(std::uint32_t gnb_id = 1);
  /// Fills in the connection's IDs.
  template <Record T>
  void from_gnb(const Link& on, T message) {
    message.amf_ue_ngap_id = on.amf_id;
    if constexpr (requires { message.ran_ue_ngap_id; }) message.ran_ue_ngap_id = on.ran_id;
    from_gnb(on.link, message);
  }
  ngap::UserLocationInformation location();
  ngap::InitialUeMessage initial_message(const Link& on, Bytes nas);
  void initial(const Link& on, Bytes nas) { from_gnb(on.link, initial_message(on, nas)); }
  void uplink(const Link& on, Bytes nas);

  /// Takes the oldest NGAP message that the AMF has sent, which must be a T.
  template <Record T>
  const T& expect_ngap() {
    return must_be<T>(next_ngap());
  }
  /// Takes the oldest NGAP message, and returns its NAS-PDU. Notes the AMF's ID in `on`.
  Bytes next_nas(Link& on);
  /// Makes a call to the AMF, and returns its reply if it gives one at once.
  fsm::Response call(fsm::PeerId from, const fsm::Request& request, fsm::Token token = 77);
  template <Record T>
  fsm::Response call(fsm::PeerId from, const T& request, fsm::Token token = 77) {
    return call(from, fsm::Request(request), token);
  }
  template <MemberOf<fsm::Input> T>
  void tell_udm(const T& command) {
    const std::size_t first = outputs_.size();
    udm->handle(now, command, outputs_);
    pass_on(first);
  }
  /// Takes the oldest call that the subscriber database has not answered.
  fsm::SendCall next_call();
  template <Record T>
  void answer(const fsm::SendCall& call, const T& response) {
    give(fsm::ReplyReceived{.peer = call.peer, .token = call.token, .response = response});
  }

  template <class T>
  static const T& must_be(AnyValue value) {
    if (const T* typed = value.as<T>()) return *typed;
    throw std::runtime_error("expected " + std::string(reflect::type_of<T>().name) + ", not " +
                             std::string(value.name()));
  }
  template <class Event>
  std::vector<Event> events() const {
    std::vector<Event> found;
    for (const fsm::Output& output : outputs_) {
      if (const Event* event = output.as<Event>()) found.push_back(*event);
    }
    return found;
  }

  /// Throws if there has been none.
  template <class Event>
  Event last() const {
    return events<Event>().at(events<Event>().size() - 1);
  }

  std::unique_ptr<security::Provider> crypto;
  ScriptedRandom random;
  HeapArena arena;
  amf::Config config = default_config();
  udm::Subscriber subscriber;
  fsm::Time now{};
  std::vector<fsm::Hooks*> hooks;
  std::unique_ptr<amf::Amf> amf;
  std::unique_ptr<udm::Udm> udm;
  /// What has not been taken yet.
  std::deque<fsm::SendBytes> sent;
  std::deque<fsm::SendCall> calls;
  /// Leaves the calls to the subscriber database for the test to answer.
  bool plays_udm = false;

 protected:
  virtual void call_udm(const fsm::CallReceived& call) { udm->handle(now, call, outputs_); }

  AnyValue next_ngap();

  /// How many of `calls` a transcript has shown.
  std::size_t calls_told_ = 0;

 private:
  void reload();
  void pass_on(std::size_t first_output);

  fsm::Outbox outputs_;
};

/// The rig with a UE whose steps the test takes one by one.
class AmfTest : public testing::Test, public AmfRig {
 protected:
  nas::RegistrationRequest registration_request();
  nas::ServiceRequest service_request(const Opt<SessionSet>& wanted);

  template <Record T>
  Bytes protect(const T& message,
                security::HeaderType type = security::HeaderType::integrity_ciphered) {
    return *security::protect(*crypto, keys, type, wire(message),
                              arena.make_list<std::uint8_t>(4096));
  }
  /// An initial message: the cleartext IEs outside, and all of it ciphered inside.
  Bytes protect_initial(const nas::ServiceRequest& request);

  /// Takes the next NAS message, which must be a T with this header type and a good MAC.
  template <Record T>
  const T& expect_nas(Link& on,
                      security::HeaderType type = security::HeaderType::integrity_ciphered) {
    return must_be<T>(open(next_nas(on), type));
  }
  template <Record T>
  const T& expect_plain(Link& on) {
    return expect_nas<T>(on, security::HeaderType::plain);
  }
  AnyValue open(Bytes nas, security::HeaderType type);

  /// Each takes one exchange of a registration from the AMF, and answers it.
  void answer_challenge(Link& on);
  const nas::SecurityModeCommand& take_security_command(Link& on);
  void complete_security(Link& on);
  void register_ue(Link& on);
  void establish(Link& on, std::uint8_t id,
                 nas::RequestType type = nas::RequestType::initial_request);
  void go_idle(Link& on);
  /// Answers as an SMF that does what it is asked.
  void oblige(const fsm::SendCall& call);
  /// The same for every open call, and for those that follow.
  void oblige_all();
  void ask_for_session(const Link& on, std::uint8_t id,
                       nas::RequestType type = nas::RequestType::initial_request);
  /// An N1N2MessageTransfer. Returns the reply's name, or a problem's cause.
  std::string transfer(std::uint8_t id, bool n1, const Opt<services::N2SmInfoType>& n2 = {});
  void release_complete(const Link& on) { from_gnb(on, ngap::UeContextReleaseComplete{}); }
  /// Starts the AMF, and gives it a registered UE on `ue` with these sessions.
  void start_with(const SessionSet& sessions = {});
  /// The idle UE comes back on a new connection, `ue`, with a Service Request.
  void come_back();
  nas::RegistrationRequest update_request(
      nas::RegistrationKind kind = nas::RegistrationKind::mobility_updating);

  /// Takes all that has been sent and shows the new calls, as in
  /// "Paging@2; DownlinkNasTransport(ServiceReject); UpdateSmContexts(1 activating)".
  std::string said();
  /// The latest NGAP or NAS message of this type that `said` has shown.
  template <Record T>
  const T& latest() const {
    const auto found = std::find_if(seen_.rbegin(), seen_.rend(),
                                    [](AnyValue each) { return each.as<T>() != nullptr; });
    return must_be<T>(found != seen_.rend() ? *found : AnyValue());
  }

  amf::UeView view() const { return *amf->ue(subscriber.supi); }

  nas::UeSecurityCapability capability = {.ciphering = 0xe0, .integrity = 0x60};
  security::SqnState usim;
  security::NasContext keys;
  Guti guti;
  Link ue;

 private:
  std::string describe(AnyValue message);

  std::vector<AnyValue> seen_;
  Suci suci_;
};

}  // namespace n1n2::test
