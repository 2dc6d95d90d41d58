#include "ciphering.h"

#include <n1n2/nas5gs.h>
#include <n1n2/ngap.h>
#include <n1n2/reflect/ref.h>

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

std::optional<std::uint64_t> id_in(AnyValue message, std::string_view name) {
  const reflect::Field* field = message.type().find_field(name);
  const Ref id = field != nullptr ? reflect::ref(message).member(*field) : Ref();
  return id ? std::optional(id.number()) : std::nullopt;
}

/// The 5G-S-TMSI that a NAS message gives or assigns, as one number.
std::optional<std::uint64_t> s_tmsi_in(AnyValue message) {
  const auto number = [](std::uint64_t set, std::uint64_t pointer, std::uint32_t tmsi) {
    return set << 38 | pointer << 32 | tmsi;
  };
  if (const auto* s_tmsi = find<nas5gs::STmsi>(reflect::ref(message))) {
    return number(s_tmsi->amf_set_id, s_tmsi->amf_pointer, s_tmsi->tmsi);
  }
  const auto* guti = find<Guti>(reflect::ref(message));
  if (guti == nullptr) return std::nullopt;
  return number(guti->guami.amf_set_id, guti->guami.amf_pointer, guti->tmsi);
}

}  // namespace

bool holds_ciphered_nas(AnyValue message) {
  using nas5gs::SecurityHeaderType;
  const auto* envelope = find<nas5gs::SecurityProtectedMessage>(reflect::ref(message));
  return envelope != nullptr && envelope->message.holds_bytes() &&
         (envelope->security_header_type == SecurityHeaderType::integrity_ciphered ||
          envelope->security_header_type == SecurityHeaderType::integrity_ciphered_new_context);
}

bool NullCiphering::applies_to(const capture::Pdu& pdu, AnyValue message) {
  const auto ran_id = id_in(message, "ran_ue_ngap_id");
  if (!ran_id) return false;
  const Connection connection = {pdu.association, *ran_id};
  if (message.as<ngap::InitialUeMessage>() != nullptr) {
    connections_.erase(connection);
    const auto s_tmsi = s_tmsi_in(message);
    if (s_tmsi && s_tmsis_.contains(*s_tmsi)) connections_.emplace(connection, std::nullopt);
  }
  const auto known = connections_.find(connection);
  if (known == connections_.end()) return false;
  const auto amf_id = id_in(message, "amf_ue_ngap_id");
  if (!known->second) known->second = amf_id;
  return !amf_id || known->second == amf_id;
}

void NullCiphering::learn_from(const capture::Pdu& pdu, AnyValue message) {
  const auto ran_id = id_in(message, "ran_ue_ngap_id");
  if (!ran_id) return;
  if (connections_.size() >= max_entries || s_tmsis_.size() >= max_entries) *this = {};
  const Connection connection = {pdu.association, *ran_id};
  const Ref root = reflect::ref(message);
  if (const auto* command = find<nas5gs::SecurityModeCommand>(root)) {
    if (has(*command, &nas5gs::SecurityModeCommand::selected_nas_security_algorithms) &&
        command->selected_nas_security_algorithms.ciphering == nas5gs::TypeOfCiphering::ea0) {
      connections_[connection] = id_in(message, "amf_ue_ngap_id");
    } else {
      connections_.erase(connection);
      // From now on any of them may be given to this UE, unseen.
      s_tmsis_.clear();
    }
  } else if (message.as<ngap::UeContextReleaseComplete>() != nullptr) {
    connections_.erase(connection);
  } else if (connections_.contains(connection)) {
    const bool assigns = find<nas5gs::RegistrationAccept>(root) != nullptr ||
                         find<nas5gs::ConfigurationUpdateCommand>(root) != nullptr;
    if (const auto s_tmsi = s_tmsi_in(message); s_tmsi && assigns) s_tmsis_.insert(*s_tmsi);
  }
}

}  // namespace n1n2::cli
