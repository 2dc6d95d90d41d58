#include "ciphering.h"

#include <n1n2/nas5gs.h>
#include <n1n2/naseps.h>
#include <n1n2/ngap.h>
#include <n1n2/reflect/ref.h>
#include <n1n2/s1ap.h>

namespace n1n2::cli {
namespace {

using reflect::Kind;
using reflect::Ref;

/// The first T at any depth of a message, or null.
template <class T>
const T* find(Ref value) {
  if (!value) return nullptr;
  if (&value.type() == &reflect::type_of<T>()) return static_cast<const T*>(value.address());
  if (value.kind() == Kind::encoded) return find<T>(value.content());
  const bool is_list = value.kind() == Kind::list;
  const List<reflect::Field> fields = value.type().fields;
  for (std::size_t i = 0; i < (is_list ? value.size() : fields.size()); ++i) {
    if (const T* found = find<T>(is_list ? value[i] : value.member(fields[i]))) return found;
  }
  return nullptr;
}

/// The radio node's ID for the UE and the core's, in NGAP or S1AP.
struct Ids {
  Opt<std::uint64_t> radio{};
  Opt<std::uint64_t> core{};
};

Ids ids_in(AnyValue message) {
  const auto id = [&](std::string_view name) {
    const reflect::Field* field = message.type().find_field(name);
    const Ref member = field != nullptr ? reflect::ref(message).member(*field) : Ref();
    return member ? Opt(member.number()) : Opt<std::uint64_t>();
  };
  if (message.type().protocol == &s1ap::protocol)
    return {id("enb_ue_s1ap_id"), id("mme_ue_s1ap_id")};
  return {id("ran_ue_ngap_id"), id("amf_ue_ngap_id")};
}

/// The S-TMSI of either system that a message gives or assigns, as one number.
Opt<std::uint64_t> s_tmsi_in(Ref message) {
  const auto number = [](std::uint64_t set, std::uint64_t pointer, std::uint32_t tmsi) {
    return set << 40 | pointer << 32 | tmsi;
  };
  if (message.type().protocol == &s1ap::protocol) {
    constexpr std::uint64_t no_amf_set = 1 << 10;
    // An EPS Service Request names no UE, so S1AP does.
    if (const auto* s_tmsi = find<s1ap::STmsi>(message)) {
      return number(no_amf_set, s_tmsi->mmec, s_tmsi->m_tmsi);
    }
    const auto* guti = find<naseps::EpsGuti>(message);
    return guti != nullptr ? number(no_amf_set, guti->mme_code, guti->m_tmsi)
                           : Opt<std::uint64_t>();
  }
  if (const auto* s_tmsi = find<nas5gs::STmsi>(message)) {
    return number(s_tmsi->amf_set_id, s_tmsi->amf_pointer, s_tmsi->tmsi);
  }
  const auto* guti = find<Guti>(message);
  if (guti == nullptr) return {};
  return number(guti->guami.amf_set_id, guti->guami.amf_pointer, guti->tmsi);
}

template <class... Types>
bool holds_any(Ref message) {
  return ((find<Types>(message) != nullptr) || ...);
}

template <class Envelope>
bool holds_closed(Ref message) {
  using HeaderType = decltype(Envelope::security_header_type);
  const auto* envelope = find<Envelope>(message);
  return envelope != nullptr && envelope->message.holds_bytes() &&
         (envelope->security_header_type == HeaderType::integrity_ciphered ||
          envelope->security_header_type == HeaderType::integrity_ciphered_new_context);
}

/// Algorithm 0 is the null one in both systems.
template <class Command>
bool selects_null(Ref message) {
  const auto* command = find<Command>(message);
  return command != nullptr && has(*command, &Command::selected_nas_security_algorithms) &&
         static_cast<unsigned>(command->selected_nas_security_algorithms.ciphering) == 0;
}

}  // namespace

bool holds_ciphered_nas(AnyValue message) {
  return holds_closed<nas5gs::SecurityProtectedMessage>(reflect::ref(message)) ||
         holds_closed<naseps::SecurityProtectedMessage>(reflect::ref(message));
}

bool NullCiphering::applies_to(const capture::Pdu& pdu, AnyValue message) {
  const Ids ids = ids_in(message);
  if (!ids.radio) return false;
  const Connection connection = {pdu.association, message.type().protocol->name, *ids.radio};
  if (message.as<ngap::InitialUeMessage>() != nullptr ||
      message.as<s1ap::InitialUeMessage>() != nullptr) {
    connections_.erase(connection);
    const Opt<std::uint64_t> s_tmsi = s_tmsi_in(reflect::ref(message));
    if (s_tmsi && s_tmsis_.contains(*s_tmsi)) connections_[connection] = {};
  }
  const auto known = connections_.find(connection);
  if (known == connections_.end()) return false;
  if (!known->second) known->second = ids.core;
  return !ids.core || known->second == ids.core;
}

void NullCiphering::learn_from(const capture::Pdu& pdu, AnyValue message) {
  const Ids ids = ids_in(message);
  if (!ids.radio) return;
  if (connections_.size() >= max_entries || s_tmsis_.size() >= max_entries) *this = {};
  const Connection connection = {pdu.association, message.type().protocol->name, *ids.radio};
  const Ref root = reflect::ref(message);
  if (selects_null<nas5gs::SecurityModeCommand>(root) ||
      selects_null<naseps::SecurityModeCommand>(root)) {
    connections_[connection] = ids.core;
  } else if (holds_any<nas5gs::SecurityModeCommand, naseps::SecurityModeCommand>(root)) {
    connections_.erase(connection);
    // From now on any of them may be given to this UE, unseen.
    s_tmsis_.clear();
  } else if (holds_any<ngap::UeContextReleaseComplete, s1ap::UeContextReleaseComplete>(root)) {
    connections_.erase(connection);
  } else if (connections_.contains(connection) &&
             holds_any<nas5gs::RegistrationAccept, nas5gs::ConfigurationUpdateCommand,
                       naseps::AttachAccept, naseps::TrackingAreaUpdateAccept,
                       naseps::GutiReallocationCommand>(root)) {
    if (const Opt<std::uint64_t> s_tmsi = s_tmsi_in(root)) s_tmsis_.insert(*s_tmsi);
  }
}

}  // namespace n1n2::cli
