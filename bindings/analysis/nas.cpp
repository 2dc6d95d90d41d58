#include "nas.h"

#include <algorithm>

#include <n1n2/catalog.h>
#include <n1n2/nas5gs.h>
#include <n1n2/naseps.h>

#include "checks.h"
#include "nas_security.h"
#include "sessions.h"

namespace n1n2::analysis::detail {
namespace {

using reflect::Ref;
using Kind = Identity::Kind;
using Life = Session::Life;

const reflect::Type& pdu_type(System system) {
  return system == System::eps ? *naseps::protocol.pdu : *nas5gs::protocol.pdu;
}

DecodeOptions shallow_options(const NasPlace& place) {
  return {.allow_missing = true,
          .nas_direction =
              place.direction == Direction::uplink ? NasDirection::uplink : NasDirection::downlink};
}

/// The container that is ciphered in an initial message which is not (TS 24.501 §4.4.6,
/// TS 24.301 §4.4.5).
Ref ciphered_container(AnyValue plain) {
  if (!plain) return {};
  if (is_any<naseps::ControlPlaneServiceRequest>(plain.type()))
    return member_of(reflect::ref(plain), "esm_message_container");
  const bool has_one =
      is_any<nas5gs::RegistrationRequest, nas5gs::ServiceRequest,
             nas5gs::ControlPlaneServiceRequest, nas5gs::DeregistrationRequestUeOriginating>(
          plain.type());
  return has_one ? member_of(reflect::ref(plain), "nas_message_container") : Ref();
}

void follow_identities(Scene& scene, const NasFacts& facts, Direction direction) {
  const auto name_text = [&](Kind kind, Ref member) {
    if (member) scene.name(kind, [&] { return Identity{kind, std::string(member.text())}; });
  };
  scene.identify(facts.imsi);
  if (const auto* concealed = as<nas5gs::ImsiSuci>(facts.suci)) {
    if (const Result<Suci> suci = nas5gs::to_suci(nas5gs::MobileIdentity::suci(*concealed)))
      scene.identify(scene.keyring.reveal(*suci));
    scene.name(Kind::suci, [&] {
      std::string text;
      facts.suci.type().notation->print(concealed, text);
      return Identity{Kind::suci, text.starts_with("suci-") ? text.substr(5) : text};
    });
  }
  for (const Temporary& identity : facts.temporaries) {
    if (direction == Direction::uplink) {
      scene.present(identity);
    } else {
      scene.assign(identity);
    }
  }
  name_text(Kind::imei, facts.imei);
  name_text(Kind::imeisv, facts.imeisv);
  if (!facts.address) return;
  const TransportAddress address = {*facts.address};
  // The core has set the session up by now, perhaps without saying whose it is.
  Ue* holder = scene.holder_of(ue_address_key(address));
  if (holder != nullptr && holder->connections.empty()) scene.merge(holder);
  scene.name_address(address);
}

template <class T>
bool follow_life(Scene& scene, AnyValue message, Life life) {
  const T* known = message.as<T>();
  if (known == nullptr) return false;
  if constexpr (requires { known->pdu_session_id; }) {
    set_life(scene, System::five_gs, known->pdu_session_id, life);
  } else {
    set_life(scene, System::eps, known->eps_bearer_id, life);
  }
  return true;
}

/// Sessions that either end lacks are released without a word (TS 24.501 §5.6.1.4.1).
void follow_status(Scene& scene, AnyValue message, System system) {
  if (!is_any<nas5gs::RegistrationAccept, nas5gs::ServiceAccept, naseps::TrackingAreaUpdateAccept>(
          message.type()))
    return;
  const Ref status =
      member_of(reflect::ref(message),
                system == System::eps ? "eps_bearer_context_status" : "pdu_session_status");
  if (!status) return;
  for (const Session& session : scene.ue->sessions) {
    if (session.system == system && session.life == Life::established &&
        !status.sessions().contains(session.id))
      set_life(scene, system, session.id, Life::released);
  }
}

void follow_sessions(Scene& scene, AnyValue message, const NasPlace& place) {
  const auto* registration = message.as<nas5gs::RegistrationRequest>();
  if ((registration != nullptr &&
       registration->registration_type.value == nas5gs::RegistrationKind::initial) ||
      is_any<nas5gs::DeregistrationRequestUeOriginating, nas5gs::DeregistrationRequestUeTerminated,
             naseps::AttachRequest, naseps::DetachRequestUeOriginating,
             naseps::DetachRequestUeTerminated>(message.type())) {
    return end_sessions(scene, place.system);
  }
  const bool is_uplink = place.direction == Direction::uplink;
  // A request that comes down again was not forwarded.
  const bool is_followed =
      follow_life<nas5gs::PduSessionEstablishmentRequest>(
          scene, message, is_uplink ? Life::requested : Life::rejected) ||
      follow_life<nas5gs::PduSessionEstablishmentAccept>(scene, message, Life::established) ||
      follow_life<nas5gs::PduSessionEstablishmentReject>(scene, message, Life::rejected) ||
      follow_life<nas5gs::PduSessionReleaseRequest>(
          scene, message, is_uplink ? Life::releasing : Life::established) ||
      follow_life<nas5gs::PduSessionReleaseReject>(scene, message, Life::established) ||
      follow_life<nas5gs::PduSessionReleaseCommand>(scene, message, Life::released) ||
      follow_life<naseps::ActivateDefaultEpsBearerContextRequest>(scene, message,
                                                                  Life::established) ||
      follow_life<naseps::ActivateDefaultEpsBearerContextReject>(scene, message, Life::rejected) ||
      follow_life<naseps::ActivateDedicatedEpsBearerContextRequest>(scene, message,
                                                                    Life::established) ||
      follow_life<naseps::ActivateDedicatedEpsBearerContextReject>(scene, message,
                                                                   Life::rejected) ||
      follow_life<naseps::DeactivateEpsBearerContextRequest>(scene, message, Life::released);
  if (!is_followed) follow_status(scene, message, place.system);
}

void follow_messages(Scene& scene, AnyValue pdu, const NasPlace& place) {
  const NasFacts& facts = scene.nas_reader.read(pdu);
  follow_identities(scene, facts, place.direction);
  if (facts.foreign && !scene.connection()->is_from_handover)
    scene.connection()->is_from_other_system = true;
  if (facts.messages.empty()) return excuse_nas_requests(scene, place.direction);
  for (const AnyValue message : facts.messages) {
    follow_security(scene, message, place);
    follow_sessions(scene, message, place);
    check_attach(scene, message);
    check_capabilities(scene, message);
    check_nas_cause(scene, message);
    check_nas_request(scene, message, place.direction);
  }
}

/// Verifies and deciphers `wire`, which then lies in the arena if it has been changed.
Opening unprotect(Scene& scene, Bytes& wire, const security::Envelope& envelope, NasPlace place) {
  ByteSpan ciphered = envelope.payload;
  if (!is_ciphered(envelope.type)) {
    ciphered = {};
    // An initial message says whose context protects it.
    if (const auto plain =
            decode(pdu_type(place.system), envelope.payload, scene.arena, shallow_options(place))) {
      if (!place.is_returned) {
        if (place.direction == Direction::uplink)
          follow_identities(scene, scene.nas_reader.read(*plain), place.direction);
        place.is_under_5gs = is_idle_move_to_eps(scene, *plain);
        if (!place.is_under_5gs) choose_context(scene, *plain, place);
      }
      if (const Ref container = ciphered_container(*plain)) ciphered = container.octets();
    }
  }
  const Bytes original = wire;
  MutableBytes part;
  if (!ciphered.empty() && !scene.keyring.empty()) {
    const MutableBytes copy = wire.edit(scene.arena);
    if (copy.size() != original.size()) return wire = original, Opening{Protection::ciphered};
    part = copy.subspan(ciphered.data() - original.data(), ciphered.size());
  }
  Opening opening = open_protected(scene, envelope, original, part, place);
  if (place.is_under_5gs) map_idle_to_eps(scene);
  if (ciphered.empty()) return opening;
  // A temporary identity may have gone to another UE, under a cipher.
  if (opening.is_readable && !opening.is_sure)
    opening.is_readable = is_plain_message(scene, ciphered, place);
  opening.is_readable |= scene.options.null_ciphering;
  if (!opening.is_readable) {
    scene.doubt(Doubt::Kind::ciphered, scene.now.frame);
    if (opening.protection != Protection::bad_mac) opening.protection = Protection::ciphered;
  }
  return opening;
}

template <class Header>
Protection protection_in(AnyValue pdu) {
  const auto* header = pdu.as<Header>();
  if (header == nullptr) return Protection::none;
  const auto type = security::HeaderType{static_cast<std::uint8_t>(header->security_header_type)};
  return is_ciphered(type) && header->message.holds_bytes() ? Protection::ciphered
                                                            : Protection::unverified;
}

}  // namespace

bool is_plain_message(Scene& scene, ByteSpan bytes, const NasPlace& place) {
  const auto message = decode(pdu_type(place.system), Bytes(bytes.data(), bytes.size()),
                              scene.arena, {.nas_direction = shallow_options(place).nas_direction});
  return message && message->type().id != reflect::Field::no_id;
}

Protection protection_of(AnyValue pdu) {
  return std::max(protection_in<nas5gs::SecurityProtectedMessage>(pdu),
                  protection_in<naseps::SecurityProtectedMessage>(pdu));
}

void follow_nas(Scene& scene, Ref container, const NasPlace& place) {
  const ByteSpan received = container.octets();
  Bytes wire(received.data(), received.size());
  const bool has_ue = scene.connection() != nullptr;
  const Result<security::Envelope> envelope = security::read_envelope(wire, place.system);
  Opening opening;
  if (has_ue && envelope && envelope->type != security::HeaderType::plain)
    opening = unprotect(scene, wire, *envelope, place);

  DecodeOptions options = shallow_options(place);
  options.nested = true;
  options.registry = &catalog::registry();
  options.null_ciphering = opening.is_readable || scene.options.null_ciphering;
  const AnyValue pdu = scene.open(container, pdu_type(place.system), wire, options);
  scene.message.protection =
      std::max(scene.message.protection, has_ue || !pdu ? opening.protection : protection_of(pdu));
  if (!has_ue || place.is_returned) return;
  if (pdu) {
    follow_messages(scene, pdu, place);
  } else {
    excuse_nas_requests(scene, place.direction);
  }
  scene.ue->nas_system = place.system;
}

}  // namespace n1n2::analysis::detail
