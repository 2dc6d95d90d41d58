#include "describe.h"

#include <n1n2/fsm.h>
#include <n1n2/gtpv2.h>
#include <n1n2/nas5gs.h>
#include <n1n2/naseps.h>
#include <n1n2/ngap.h>
#include <n1n2/pfcp.h>
#include <n1n2/reflect/text.h>
#include <n1n2/s1ap.h>

namespace n1n2::sim::detail {
namespace {

using reflect::Field;
using reflect::Kind;
using reflect::Ref;

constexpr std::size_t max_shown_octets = 16;

bool contains(std::string_view text, std::string_view part) {
  return text.find(part) != std::string_view::npos;
}

std::string_view name_of(Ref enumeration) {
  const reflect::Enumerator* named = enumeration.type().find_enumerator(enumeration.number());
  return named != nullptr ? named->name : "unknown";
}

/// In 5GS the first octet is a whole protocol discriminator, and ends in these four bits.
security::System system_of(ByteSpan nas) {
  constexpr std::uint8_t extended = 0x0e;
  return nas.empty() || (nas[0] & 0x0f) == extended ? security::System::five_gs
                                                    : security::System::eps;
}

bool names_a_bearer(std::string_view name) {
  return name == "eps_bearer_id" || name == "eps_bearer_ids" || name == "e_rab_id" ||
         name == "linked_eps_bearer_id";
}

/// Whether it makes a request or a payload other than the plain one of its name.
bool is_unusual_kind(Ref value) {
  const AnyValue any(value.type(), value.address());
  if (const auto* kind = any.as<naseps::UpdateKind>()) return *kind == naseps::UpdateKind::periodic;
  if (const auto* kind = any.as<nas5gs::RegistrationKind>()) {
    return *kind != nas5gs::RegistrationKind::initial;
  }
  if (const auto* type = any.as<nas5gs::ServiceType>()) return *type > nas5gs::ServiceType::data;
  const auto* type = any.as<nas5gs::PayloadContainerType>();
  return type != nullptr && *type != nas5gs::PayloadContainerType::n1_sm_information;
}

/// Sets of sessions or bearers, each under a word, in the order in which the words came.
class Groups {
 public:
  void add(std::string_view word, std::uint8_t id) {
    auto group = std::ranges::find(groups_, word, &Group::first);
    if (group == groups_.end()) group = groups_.emplace(group, word, SessionSet());
    group->second.insert(id);
  }

  std::string text() const {
    std::string text;
    for (const auto& [word, ids] : groups_) {
      text.append(word.empty() ? "" : " ").append(word).append(" ").append(to_string(ids));
    }
    return text;
  }

 private:
  using Group = std::pair<std::string, SessionSet>;
  std::vector<Group> groups_;
};

class Describer {
 public:
  explicit Describer(const Plaintexts& plaintexts) : plaintexts_(plaintexts) {}

  template <class Pdu>
  std::string wire(Bytes bytes) {
    const auto pdu = decode<Pdu>(bytes, arena_, {.allow_missing = true});
    if (pdu) return record(reflect::ref(*pdu));
    return "undecodable " + to_hex(bytes.first(std::min(bytes.size(), max_shown_octets)));
  }

  std::string record(Ref value) {
    if (!value) return "(none)";
    const AnyValue any(value.type(), value.address());
    if (const auto* call = any.as<services::UpdateSmContexts>()) return updates(*call);
    if (const auto* answer = any.as<services::SmContextsUpdated>()) return results(*answer);
    const std::string_view name = value.type().name;
    Line line;
    line.imsi_is_news = name.ends_with("Paging") || name == "AttachRequest" ||
                        name.starts_with("DownlinkDataNotification");
    visit(value, "", line);
    // NGAP's and S1AP's own names are single words, and are what people know.
    const std::string_view standard = value.type().display_name();
    return std::string(contains(standard, " ") ? name : standard) + line.sessions.text() +
           line.facts + line.nested;
  }

 private:
  struct Line {
    Groups sessions;
    std::string facts;
    std::string nested;
    /// The payload container that follows has a 5GSM message.
    bool has_session_message = false;
    /// The message names a UE by its IMSI only if the usual identity is lost.
    bool imsi_is_news = false;
  };

  Bytes deciphered(ByteSpan bytes) const {
    const auto plain = plaintexts_.find({bytes.begin(), bytes.end()});
    return plain != plaintexts_.end() ? Bytes(plain->second) : Bytes(bytes);
  }

  std::string nas(ByteSpan bytes) {
    const security::System system = system_of(deciphered(bytes));
    const Result<security::Envelope> envelope = security::read_envelope(deciphered(bytes), system);
    const Bytes plain = deciphered(envelope ? ByteSpan(envelope->payload) : bytes);
    if (system == security::System::eps) {
      const auto pdu = decode<naseps::Pdu>(plain, arena_, {.allow_missing = true});
      return pdu ? record(reflect::ref(*pdu)) : "unreadable NAS";
    }
    const auto pdu = decode<nas5gs::Pdu>(plain, arena_, {.allow_missing = true});
    if (!pdu) return "unreadable NAS";
    // An initial message repeats itself, with the IEs that it may not send in the clear.
    const Ref message = reflect::ref(*pdu);
    const Field* field = message.type().find_field("nas_message_container");
    if (const Ref container = field != nullptr ? message.member(*field) : Ref()) {
      std::string inner = nas(container.octets());
      if (inner.starts_with(message.type().name)) return inner;
    }
    return record(message);
  }

  static bool holds_nas(std::string_view name, Ref value) {
    if (value.kind() == Kind::octets) return name == "nas" || name == "n1_sm_message";
    const reflect::Type& type = value.type();
    // NGAP gives the NAS container of a handover the type of a message.
    return value.kind() == Kind::encoded && name != "nasc" &&
           (type.foreign != nullptr || type.element == &reflect::type_of<nas5gs::Pdu>() ||
            type.element == &reflect::type_of<naseps::Pdu>());
  }

  void visit(Ref value, std::string_view name, Line& line, std::string_view group = "") {
    if (name == "payload_container_type") line.has_session_message = !is_unusual_kind(value);
    if (name == "payload_container" ? line.has_session_message : holds_nas(name, value)) {
      line.nested += " [" + nas(value.octets()) + "]";
    } else if (name == "pdu_session_reactivation_result_error_cause") {
      // Its sessions are those of the result.
      Line causes;
      visit(value, "", causes);
      line.facts += causes.facts;
    } else if (const auto* cause = AnyValue(value.type(), value.address()).as<gtpv2::Cause>()) {
      add_fact(reflect::ref(cause->value), "cause", line.facts);
    } else if (name == "imsi" && line.imsi_is_news) {
      line.facts += " IMSI";
    } else if (value.kind() == Kind::list) {
      for (std::size_t i = 0; i < value.size(); ++i) {
        visit(value[i], name, line, contains(name, "failed") ? "failed" : group);
      }
    } else if (value.kind() == Kind::record || value.kind() == Kind::choice) {
      const bool passes_name = value.kind() == Kind::choice && name == "cause";
      for (const Field& field : value.type().fields) {
        const Ref member = value.member(field);
        if (member && !field.secret) visit(member, passes_name ? name : field.name, line, group);
      }
    } else if (name == "pdu_session_id" && value.kind() == Kind::integer) {
      line.sessions.add(group, static_cast<std::uint8_t>(value.number()));
    } else if (names_a_bearer(name) && value.kind() == Kind::integer) {
      if (value.number() != 0) line.sessions.add(group, static_cast<std::uint8_t>(value.number()));
    } else {
      add_fact(value, name, line.facts);
    }
  }

  static void add_fact(Ref value, std::string_view name, std::string& facts) {
    if (value.kind() == Kind::sessions) {
      const bool says_nothing = value.sessions().empty() && name != "overlap" && name != "active";
      if (says_nothing || name == "pdu_session_status") return;
      const std::string_view word = name == "uplink_data_status"                ? "wanted"
                                    : name == "pdu_session_reactivation_result" ? "refused"
                                                                                : name;
      facts.append(" ").append(word).append(" ").append(to_string(value.sessions()));
    } else if (value.kind() == Kind::enumeration && (name == "cause" || name == "reason")) {
      if (name_of(value) != "request_accepted") facts.append(" ").append(name_of(value));
    } else if (value.kind() == Kind::enumeration && is_unusual_kind(value)) {
      facts.append(" ").append(name_of(value));
    } else if (value.kind() == Kind::boolean && value.number() != 0) {
      if (name == "forw" && !contains(facts, " forward")) facts += " forward";
      if (name == "buff") facts += " buffer";
      if (name == "suspend" || name == "fallback" || name == "transferred" ||
          name == "switch_off" || name == "reregistration_required") {
        facts.append(" ").append(name);
      }
    }
  }

  static std::string_view word_for(const services::UpdateSmContexts& call,
                                   const services::SmContextUpdate& update) {
    using services::ActivationForm;
    if (update.up_cnx_state == services::UpCnxState::activating) {
      if (call.form == ActivationForm::reactivate) return "reactivate";
      const bool deletes = call.form == ActivationForm::activate_delete &&
                           call.delete_an_tunnel.contains(update.pdu_session_id);
      return deletes ? "activate-delete" : "activate";
    }
    if (update.up_cnx_state == services::UpCnxState::deactivated) return "deactivate";
    if (update.ho_state) return name_of(reflect::ref(*update.ho_state));
    if (update.release) return "release";
    if (!update.n2_sm_info) return update.n1_sm_message ? "relay" : "new AMF";
    switch (update.n2_sm_info->type) {
      case services::N2SmInfoType::pdu_res_setup_rsp: return "tunnel";
      case services::N2SmInfoType::pdu_res_setup_fail: return "no tunnel";
      default: return name_of(reflect::ref(update.n2_sm_info->type));
    }
  }

  std::string updates(const services::UpdateSmContexts& call) {
    Line line;
    for (const services::SmContextUpdate& update : call.updates) {
      line.sessions.add(word_for(call, update), update.pdu_session_id);
      if (update.n1_sm_message) line.nested += " [" + nas(*update.n1_sm_message) + "]";
    }
    return "UpdateSmContexts" + line.sessions.text() + line.nested;
  }

  std::string results(const services::SmContextsUpdated& answer) {
    Line line;
    for (const services::SmContextUpdated& result : answer.results) {
      const std::string_view word = result.problem ? name_of(reflect::ref(*result.problem))
                                    : result.up_cnx_state
                                        ? name_of(reflect::ref(*result.up_cnx_state))
                                        : "";
      line.sessions.add(word, result.pdu_session_id);
      if (result.n1_sm_message) line.nested += " [" + nas(*result.n1_sm_message) + "]";
    }
    return "SmContextsUpdated" + line.sessions.text() + line.nested;
  }

  const Plaintexts& plaintexts_;
  HeapArena arena_;
};

}  // namespace

std::string describe(const fsm::Input& input, Medium medium, const Plaintexts& plaintexts) {
  if (std::string packet = describe_packet(input); !packet.empty()) return packet;
  Describer describer(plaintexts);
  if (const auto* received = input.as<fsm::BytesReceived>()) {
    switch (medium) {
      case Medium::n4: return describer.wire<pfcp::Pdu>(received->bytes);
      case Medium::s1: return describer.wire<s1ap::Pdu>(received->bytes);
      case Medium::gtp: return describer.wire<gtpv2::Pdu>(received->bytes);
      default: return describer.wire<ngap::Pdu>(received->bytes);
    }
  }
  const auto* call = input.as<fsm::CallReceived>();
  const auto* reply = input.as<fsm::ReplyReceived>();
  const auto* radio = input.as<fsm::RadioReceived>();
  return describer.record(call != nullptr    ? reflect::ref(call->request)
                          : reply != nullptr ? reflect::ref(reply->response)
                          : radio != nullptr ? reflect::ref(radio->message)
                                             : reflect::ref(input));
}

const reflect::Protocol& nas_protocol(ByteSpan nas) {
  return system_of(nas) == security::System::eps ? naseps::protocol : nas5gs::protocol;
}

std::string describe(const fsm::Output& event) { return reflect::to_summary(reflect::ref(event)); }

}  // namespace n1n2::sim::detail
