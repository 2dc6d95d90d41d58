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
  ngap::NgSetupRequest setup_request();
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
  /// Takes the oldest call to the SMF.
  fsm::SendCall next_call();
  template <Record T>
  void answer(const fsm::SendCall& call, const T& response) {
    give(fsm::ReplyReceived{.peer = call.peer, .token = call.token, .response = response});
  }

  template <Record T>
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

 protected:
  virtual void call_udm(const fsm::CallReceived& call) { udm->handle(now, call, outputs_); }

 private:
  AnyValue next_ngap();
  void reload();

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
  void establish(Link& on, std::uint8_t id);
  void go_idle(Link& on);
  /// Answers an UpdateSmContexts as an SMF that does what it is asked.
  void oblige(const fsm::SendCall& call);

  amf::UeView view() const { return *amf->find(subscriber.supi); }

  nas::UeSecurityCapability capability = {.ciphering = 0xe0, .integrity = 0x60};
  security::SqnState usim;
  security::NasContext keys;
  Guti guti;

 private:
  Suci suci_;
};

}  // namespace n1n2::test
