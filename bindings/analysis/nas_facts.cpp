#include "nas_facts.h"

#include <n1n2/nas5gs.h>
#include <n1n2/naseps.h>

namespace n1n2::analysis::detail {

enum class NasReader::Tag : std::uint8_t {
  none,
  container,
  imsi,
  suci,
  temporary,
  imei,
  imeisv,
  address
};

namespace {

using reflect::Ref;
using security::System;
using Tag = NasReader::Tag;

Tag choose(const reflect::Type& owner, const reflect::Field& field) {
  const std::string_view name = field.name;
  const reflect::Type& type = *field.type;
  if (is_any<nas5gs::PduAddress, naseps::PdnAddress, naseps::DualStackAddress>(owner)) {
    return name == "ipv4" ? Tag::address : Tag::none;
  }
  const bool is_identity =
      is_any<nas5gs::MobileIdentity, naseps::MobileIdentity, naseps::EpsMobileIdentity>(owner);
  if (owner.family == nullptr && !is_identity) return Tag::none;
  if (type.kind == reflect::Kind::encoded && name.ends_with("container")) return Tag::container;
  if (is_any<Guti, nas5gs::STmsi, naseps::EpsGuti>(type)) return Tag::temporary;
  if (name == "imsi") return Tag::imsi;
  if (name == "suci") return Tag::suci;
  if (name == "imei") return Tag::imei;
  return name == "imeisv" ? Tag::imeisv : Tag::none;
}

Temporary temporary_of(Ref member) {
  if (const auto* guti = as<Guti>(member)) return Temporary::of(System::five_gs, *guti);
  if (const auto* id = as<nas5gs::STmsi>(member))
    return Temporary::of_5gs(id->amf_set_id, id->amf_pointer, id->tmsi);
  return Temporary::of(System::eps, naseps::to_guti(*as<naseps::EpsGuti>(member)));
}

}  // namespace

AnyValue without_header(AnyValue pdu) {
  if (const auto* header = pdu.as<nas5gs::SecurityProtectedMessage>())
    return header->message.value();
  if (const auto* header = pdu.as<naseps::SecurityProtectedMessage>())
    return header->message.value();
  return pdu;
}

NasReader::NasReader() : selector_(choose) {}

const NasFacts& NasReader::read(AnyValue pdu) {
  // The lists keep their memory.
  facts_ = {.messages = std::move(facts_.messages), .temporaries = std::move(facts_.temporaries)};
  facts_.messages.clear();
  facts_.temporaries.clear();
  protocol_ = pdu.type().protocol;
  add(pdu);
  return facts_;
}

void NasReader::add(AnyValue message) {
  message = without_header(message);
  if (!message) return;
  facts_.messages.push_back(message);
  selector_.each(reflect::ref(message), [this](Tag tag, Ref member) { take(tag, member); });
}

void NasReader::take(Tag tag, Ref member) {
  switch (tag) {
    case Tag::container:
      if (const Ref content = member.content();
          content && content.type().family == protocol_->pdu) {
        add({content.type(), content.address()});
      } else if (member.type().foreign != nullptr) {
        facts_.foreign = member;
      }
      return;
    case Tag::imsi:
      if (const Result<Supi> supi = Supi::parse(member.text())) facts_.imsi = *supi;
      return;
    case Tag::suci: facts_.suci = member; return;
    case Tag::temporary: return facts_.temporaries.push_back(temporary_of(member));
    case Tag::imei: facts_.imei = member; return;
    case Tag::imeisv: facts_.imeisv = member; return;
    case Tag::address: facts_.address = *static_cast<const Ipv4Address*>(member.address()); return;
    case Tag::none: return;
  }
}

}  // namespace n1n2::analysis::detail
